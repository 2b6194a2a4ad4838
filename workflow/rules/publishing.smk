# From the summary and the tables to the files for people and for other programs.

# The tables that the report shows. There is no table `grid` for data without directions.
REPORT_TABLES = [plan.path("tables", "grid.csv")] if "grid" in plan.tables else []

if plan.is_paper_library:

    rule compare:
        """Set each quantity of the paper beside ours, and split p_cc by primary and by energy."""
        input:
            summary=rules.estimates.output.summary,
            by_file=plan.path("tables", "by_file.csv"),
            made_from=track("compare"),
        output:
            comparison=plan.path("tables", "paper_comparison.csv"),
            by_type=plan.path("tables", "by_shower_type.csv"),
        log:
            plan.path("logs", "compare.log"),
        conda:
            ENVIRONMENT
        params:
            groups=lambda _: plan.shower_groups(),
        script:
            "../../scripts/compare.py"

    REPORT_TABLES += rules.compare.output


rule export:
    """Write the corrected fit for correctionlib, and LaTeX macros of the main results."""
    input:
        summary=rules.estimates.output.summary,
        made_from=track("export"),
    output:
        correction=report(plan.path("correction.json"), caption="../report/correction.rst", category="Results"),
        macros=plan.path("macros.tex"),
    log:
        plan.path("logs", "export.log"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/export.py"


rule report:
    """Gather the result, its warnings, the figures and the provenance into one self-contained page."""
    input:
        summary=rules.estimates.output.summary,
        figures=plan.figure_files("png"),
        tables=REPORT_TABLES,
        made_from=track("report"),
    output:
        plan.path("report.html"),
    log:
        plan.path("logs", "report.log"),
    conda:
        ENVIRONMENT
    params:
        has_comparison=bool(plan.config.samples),
    script:
        "../../scripts/report.py"
