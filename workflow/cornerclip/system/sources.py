"""Which of the library's files a file depends on. Neither Snakemake nor Numba follows imports, so both need this."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent

_FROM = re.compile(r"^[ \t]*from (cornerclip[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_BY_NAME = re.compile(r"""(?:^[ \t]*import |["'])(cornerclip(?:\.\w+)+)(\.\{)?""", re.MULTILINE)
_TEMPLATE = re.compile(r'"([\w.]+\.j2)"')


@dataclass(frozen=True)
class _Source:
    digest: bytes
    imports: list[Path]
    candidates: list[Path]
    """The modules of a package from which it picks one at run time, by a name in an f-string."""


def _place(module: str, importer: Path) -> Path:
    if module.startswith("."):
        name = module.lstrip(".")
        return importer.parents[len(module) - len(name) - 1].joinpath(*name.split("."))
    return PACKAGE.joinpath(*module.split(".")[1:])


def _files(places: Iterable[Path]) -> Iterator[Path]:
    for place in places:
        yield from (path for path in (place.with_suffix(".py"), place / "__init__.py") if path.is_file())


@cache
def _scan(path: Path) -> _Source:
    text = path.read_text(encoding="utf-8")
    places, candidates = [], list[Path]()
    for module, names in _FROM.findall(text):
        place = _place(module, path)
        places += [place, *(place / name for name in re.findall(r"\w+", names) if place.is_dir())]
    for module, is_incomplete in _BY_NAME.findall(text):
        places.append(_place(module, path))
        candidates += _place(module, path).glob("*.py") if is_incomplete else []
    templates = [other for name in _TEMPLATE.findall(text) if (other := path.with_name(name)).is_file()]
    return _Source(hashlib.sha256(text.encode()).digest(), [*_files(places), *templates], candidates)


def used_files(path: Path, chosen: str | None = None) -> set[Path]:
    """The file and all that it imports, at any depth. ``chosen`` names the module that it picks at run time."""
    found: set[Path] = set()
    waiting = [path, *_files([_place(chosen, path)] if chosen else [])]
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            source = _scan(current)
            waiting += source.imports + ([] if chosen and current == path else source.candidates)
    return found


@cache
def source_digest(path: Path, chosen: str | None = None) -> str:
    """Changes with any edit to ``used_files``, and not with their place or dates."""
    return hashlib.sha256(b"".join(sorted(_scan(file).digest for file in used_files(path, chosen)))).hexdigest()[:16]
