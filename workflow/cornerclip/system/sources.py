"""Find the library's files on which a source file depends, and digest their text.

Neither Snakemake nor Numba follows imports. So both would keep an old result after an edit to an imported file.
The imports are found with regular expressions, because parsing all files would slow the start of every job.
"""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
"""The folder of the library."""

_FROM_IMPORT = re.compile(r"from (cornerclip[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)")
"""Matches ``from MODULE import NAMES``. The names may stand in brackets, on several lines."""

_MODULE_NAME = re.compile(r"""(?:import |["'])(cornerclip(?:\.\w+)+)(\.\{)?""")
"""Matches a module's name after ``import`` or a quote. The second group tells that an f-string continues the name."""

_TEMPLATE_NAME = re.compile(r'"([\w.]+\.j2)"')
"""Matches the name of a Jinja template in quotes."""


@dataclass(frozen=True)
class _Source:
    """What one file says about its dependencies."""

    digest: bytes
    """The SHA-256 of its text."""
    imports: list[Path]
    """The modules that it imports, and the templates that it names."""
    candidates: list[Path]
    """All modules of a package from which it imports one by a name in an f-string."""


@cache
def source_digest(path: Path, *chosen: str) -> str:
    """Return a digest that changes with any edit to the ``used_files``, but not with their place or their dates."""
    digests = sorted(_scan(file).digest for file in used_files(path, *chosen))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def used_files(path: Path, *chosen: str) -> set[Path]:
    """Return the file and all of the library that it imports, at any depth.

    ``chosen`` names the modules that the file will import by name when it runs. Without them, all candidates count.
    """
    waiting = [path]
    for module in chosen:
        waiting += _files_at(_place_of(module, path))

    found: set[Path] = set()
    while waiting:
        file = waiting.pop()
        if file in found:
            continue
        found.add(file)
        source = _scan(file)
        waiting += source.imports
        if file != path or not chosen:
            waiting += source.candidates
    return found


@cache
def _scan(path: Path) -> _Source:
    text = path.read_text(encoding="utf-8")
    imports: list[Path] = []
    candidates: list[Path] = []

    for module, names in _FROM_IMPORT.findall(text):
        place = _place_of(module, path)
        imports += _files_at(place)
        if place.is_dir():  # the names that are imported from a package may be modules
            for name in re.findall(r"\w+", names):
                imports += _files_at(place / name)

    for module, is_continued in _MODULE_NAME.findall(text):
        place = _place_of(module, path)
        imports += _files_at(place)
        if is_continued:
            candidates += place.glob("*.py")

    for name in _TEMPLATE_NAME.findall(text):
        if path.with_name(name).is_file():
            imports.append(path.with_name(name))

    return _Source(digest=hashlib.sha256(text.encode()).digest(), imports=imports, candidates=candidates)


def _place_of(module: str, importer: Path) -> Path:
    """The path that a module's name stands for, without a suffix. Each leading dot goes up by one folder."""
    name = module.lstrip(".")
    dots = len(module) - len(name)
    if dots:
        return importer.parents[dots - 1].joinpath(*name.split("."))
    return PACKAGE.joinpath(*name.split(".")[1:])


@cache
def _files_at(place: Path) -> tuple[Path, ...]:
    """The file of the module or of the package at this place, if there is one."""
    return tuple(path for path in (place.with_suffix(".py"), place / "__init__.py") if path.is_file())
