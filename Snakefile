# Measure the corner-clipping probability: files, hit lists, counts, cut, grid, fits, figures, report.

import sys
from pathlib import Path

ROOT = Path(workflow.snakefile).resolve().parent
if (ROOT / "workflow" / "cornerclip").is_dir():  # a checkout runs its own library, installed or not
    sys.path.insert(0, str(ROOT / "workflow"))


report: "workflow/report/workflow.rst"


include: "workflow/rules/setup.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/hits.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/publishing.smk"
include: "workflow/rules/counting.smk"
include: "workflow/rules/validation.smk"


rule all:
    """Every result, every figure and the report."""
    default_target: True
    input:
        rules.report.output,
        rules.export.output,
        expand(rules.figure.output.pdf, figure=plan.figures),


rule summary:
    """summary.json and the tables; draws nothing."""
    input:
        rules.estimates.output,


rule particle_counts:
    """A corrected particle count for each module in each event."""
    input:
        plan.per_batch("particle_counts", "{batch}.parquet"),
