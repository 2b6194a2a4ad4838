# The figures are drawn in a few jobs, which `plan.figure_jobs` lists. No wildcard in a figure's path could name its
# job, so each job is a rule of its own: figure, figure_2, figure_schematics and one for the densities.
# The three functions that the rule calls are in common.smk.

for figure_rule, figure_names in plan.figure_jobs.items():

    rule:
        """Some of the figures, each as PDF and PNG."""
        name:
            figure_rule
        input:
            figure_inputs(figure_names),
            made_from=track(figure_rule, script="figure"),
        output:
            pdf=[plan.path("figures", f"{name}.pdf") for name in figure_names],
            png=[png_for_report(name) for name in figure_names],
        log:
            plan.path("logs", f"{figure_rule}.log"),
        conda:
            ENVIRONMENT
        params:
            **figure_params(figure_names),
        script:
            "../../scripts/figure.py"
