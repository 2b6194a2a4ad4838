rule figure:
    """One figure, as PDF and PNG. Schematics need only the config; the others only the summary and tables."""
    input:
        lambda wildcards, plan=plan, estimates=rules.estimates.output: (
            plan.path("tables", f"{wildcards.figure}.csv")
            if plan.figures[wildcards.figure].own_table
            else plan.detector_files if plan.figures[wildcards.figure].is_schematic else estimates
        ),
        made_from=track("figure", figure=plan.figures),
    output:
        pdf=plan.path("figures", "{figure}.pdf"),
        png=report(
            plan.path("figures", "{figure}.png"),
            caption="../report/figure.rst",
            category=lambda wildcards: plan.figures[wildcards.figure].category,
            labels=lambda wildcards: {"figure": plan.figures[wildcards.figure].title},
        ),
    log:
        plan.path("logs", "figure", "{figure}.log"),
    wildcard_constraints:
        figure=r"\w+",
    conda:
        ENVIRONMENT
    params:
        settings=lambda wildcards: plan.settings("detector") if plan.figures[wildcards.figure].is_schematic else {},
        module=lambda wildcards: f"cornerclip.publishing.figures.{plan.figures[wildcards.figure].module}",
        column=lambda wildcards: plan.figures[wildcards.figure].column,
        caption=lambda wildcards: plan.figures[wildcards.figure].caption,
    script:
        "../../scripts/figure.py"
