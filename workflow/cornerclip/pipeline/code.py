"""A fingerprint of the library code that a rule runs, since Snakemake does not follow imports."""

import hashlib
import re
from functools import cache
from pathlib import Path

from cornerclip.pipeline.locations import PACKAGE, workflow_root

_IMPORT = re.compile(r"^\s*from cornerclip((?:\.\w+)*) import (\w*)", re.MULTILINE)
_TEMPLATE = re.compile(r'"([\w.]+\.j2)"')


@cache
def _scan(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the modules and templates that it names."""
    source = path.read_text(encoding="utf-8")
    named = [path.with_name(name) for name in _TEMPLATE.findall(source)]
    for module, first_name in _IMPORT.findall(source):
        target = PACKAGE.joinpath(*module.split("."))
        named += [target.with_suffix(".py"), target / f"{first_name}.py"]
    return hashlib.sha256(source.encode()).digest(), [other for other in named if other.is_file()]


def used_files(script: str, *modules: str) -> set[Path]:
    """The script, the given modules that it imports by name at run time, and all that they import."""
    waiting = [workflow_root() / "scripts" / f"{script}.py"]
    waiting += [PACKAGE.joinpath(*module.split(".")).with_suffix(".py") for module in modules]
    found = set()
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _scan(path)[1]
    return found


@cache
def fingerprint(script: str, *modules: str) -> str:
    return hashlib.sha256(b"".join(sorted(_scan(path)[0] for path in used_files(script, *modules)))).hexdigest()[:16]
