"""Data moves one way through the library."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import cornerclip
from cornerclip.system.sources import used_files
from harness import ROOT

LIBRARY = ROOT / "workflow" / "cornerclip"
LAYERS = ["errors", "system", "hits", "declared", "geometry", "lateral", "config", "simulation"]
LAYERS += ["reading.formats", "reading", "analysis", "storage", "comparison", "density", "publishing", "steps"]
LAYERS += ["validation", "running", "result", "api", "cli"]


def imports():
    """Of each module, also those inside functions."""
    paths = {
        ".".join(path.relative_to(LIBRARY).with_suffix("").parts).removesuffix(".__init__"): path
        for path in LIBRARY.rglob("*.py")
    }
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cornerclip."):
                module = node.module.removeprefix("cornerclip.")
                found[name] |= {f"{module}.{a.name}" if f"{module}.{a.name}" in paths else module for a in node.names}
    return found


def layer(module):
    return next(i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))


def test_no_import_goes_upward():
    assert [(user, used) for user, every in imports().items() for used in every if layer(used) > layer(user)] == []


def test_no_import_goes_in_a_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_analysis_knows_no_config_and_no_file():
    used = {used for user, every in imports().items() if user.startswith("analysis") for used in every}
    assert {name.partition(".")[0] for name in used} == {"errors", "system", "hits", "declared", "geometry", "analysis"}


def test_only_running_and_the_command_import_snakemake():
    importers = [path for path in LIBRARY.rglob("*.py") if re.search(r"(import|from) snakemake", path.read_text())]
    assert [path.name for path in importers if path.parent.name not in ("running", "cli")] == []


def test_the_public_names_exist():
    assert all(callable(getattr(cornerclip, name)) for name in cornerclip.__all__)


def test_the_steps_between_the_passes_do_not_load_numba():
    """Loading it takes longer than all their work."""
    steps = ", ".join(f"cornerclip.steps.{name}" for name in ("plateau", "fits", "estimates"))
    script = f"import sys, {steps}; print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_an_edit_to_a_figure_repeats_no_measurement():
    for script in ("estimates", "sample", "systematic"):
        used = used_files(ROOT / "scripts" / f"{script}.py")
        assert [path.name for path in used if path.parent.name == "figures" or path.suffix == ".j2"] == [], script


def test_importing_the_package_loads_no_library():
    script = "import sys, cornerclip; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
