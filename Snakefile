# Measure the corner-clipping probability. The data go through the rules in this order:
# hit_lists, counts, plateau, grid, fits, estimates, and from there to export, the figures and the report.

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

CORNERCLIP_RELEASE = "1.2.0"
CORNERCLIP_SNAKEFILE = workflow.snakefile

# In a user's workflow, our rule `all` must not take the place of a default target that the user has already given.
CORNERCLIP_COMES_FIRST = workflow.default_target is None

# A checkout runs its own library, whether that is installed or not.
_library = Path(CORNERCLIP_SNAKEFILE).resolve().with_name("workflow")
if (_library / "cornerclip").is_dir():
    sys.path.insert(0, str(_library))

# A module that is given by its URL brings only the rules, so the library must be installed.
if not find_spec("cornerclip") or import_module("cornerclip").__version__ != CORNERCLIP_RELEASE:
    sys.exit(
        f"cornerclip error: these rules need the Python package cornerclip {CORNERCLIP_RELEASE}. "
        "Install it beside Snakemake, from the same place: pip install git+URL@TAG"
    )


report: "workflow/report/workflow.rst"


include: "workflow/rules/setup.smk"
include: "workflow/rules/common.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/hits.smk"
include: "workflow/rules/variations.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/publishing.smk"
include: "workflow/rules/counting.smk"
include: "workflow/rules/density.smk"
include: "workflow/rules/validation.smk"


rule all:
    """Every result, every figure and the report."""
    default_target: CORNERCLIP_COMES_FIRST
    input:
        rules.report.output,
        rules.export.output,
        plan.figure_files("pdf"),
        SAMPLE_RESULTS,


rule summary:
    """summary.json and the tables, without any figure."""
    input:
        rules.estimates.output,


rule particle_counts:
    """A corrected particle count for each module in each event."""
    input:
        plan.per_batch("particle_counts", "{batch}.parquet"),
