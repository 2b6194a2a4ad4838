"""Data moves one way through the library."""

import re

import pytest

import cornerclip
from harness import ROOT

LIBRARY = ROOT / "workflow" / "cornerclip"


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("analysis", "config|reading|simulation|storage|figures|publishing|pipeline"),
        ("reading", "simulation|figures|publishing|pipeline"),
    ],
)
def test_imports_go_one_way(package, forbidden):
    assert [
        path.name
        for path in (LIBRARY / package).glob("*.py")
        if re.search(rf"cornerclip\.({forbidden})", path.read_text())
    ] == []


def test_only_the_command_imports_snakemake():
    importers = [path for path in LIBRARY.rglob("*.py") if re.search(r"(import|from) snakemake", path.read_text())]
    assert [path.name for path in importers if LIBRARY / "cli" not in path.parents] == []


def test_the_public_names_exist():
    assert all(callable(getattr(cornerclip, name)) for name in cornerclip.__all__)
