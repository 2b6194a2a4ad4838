# From the hit lists to the summary. The rule NAME runs scripts/NAME.py, which calls workflow/cornerclip/steps/NAME.py.

HIT_LISTS = plan.per_batch("hits", "{batch}")

# Each thread of the second pass has sums of its own, of about 100 MB. A choice: four keep a job well under 1 GB.
MAX_GRID_THREADS = 4


rule counts:
    """The first pass over a batch: count its sub-units, and fill the histograms that need no cut."""
    input:
        hits=plan.path("hits", "{batch}"),
        tables=lambda _: plan.detector_files,
        made_from=track("counts", batch=plan.batches),
    output:
        plan.path("cache", "counts", "{batch}.pickle"),
    log:
        plan.path("logs", "counts", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: session.threads(wildcards)
    params:
        settings=lambda _: plan.counts_settings,
    script:
        "../../scripts/counts.py"


rule plateau:
    """Find the plateau, choose the cut and the bins, and find dead, hot and delayed channels."""
    input:
        counts=plan.per_batch("cache", "counts", "{batch}.pickle"),
        hits=HIT_LISTS,
        tables=lambda _: plan.detector_files,
        made_from=track("plateau"),
    output:
        plan.path("cache", "calibration.pickle"),
    log:
        plan.path("logs", "plateau.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("detector", "analysis", without=["bootstrap"]),
        has_directions=lambda _: plan.config.source.has_directions,
        is_simulated=plan.config.simulation is not None,
    script:
        "../../scripts/plateau.py"


rule grid:
    """The second pass over a batch: sum it by bootstrap block and direction, for both estimators."""
    input:
        calibration=rules.plateau.output[0],
        hits=plan.path("hits", "{batch}"),
        made_from=track("grid", batch=plan.batches),
    output:
        plan.path("cache", "grid", "{batch}.pickle"),
    log:
        plan.path("logs", "grid", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: min(session.threads(wildcards), MAX_GRID_THREADS)
    script:
        "../../scripts/grid.py"


rule fits:
    """Estimate p_cc in each angular bin with its bootstrap error, fit the model, and test the closure."""
    input:
        grid=plan.per_batch("cache", "grid", "{batch}.pickle"),
        calibration=rules.plateau.output[0],
        made_from=track("fits"),
    output:
        plan.path("cache", "fits.pickle"),
    log:
        plan.path("logs", "fits.log"),
    conda:
        ENVIRONMENT
    params:
        replicas=plan.config.analysis.bootstrap,
        seed=plan.config.seed,
    script:
        "../../scripts/fits.py"


rule estimates:
    """Check the estimates, and write them with their warnings as the summary and the tables."""
    input:
        fits=rules.fits.output[0],
        hits=HIT_LISTS,
        variations=[plan.path("cache", "systematics", f"{name}.pickle") for name in session.variations.systematics],
        survey=[plan.path("cache", "density", "survey.pickle")] if plan.config.density else [],
        made_from=track("estimates"),
    output:
        summary=report(plan.path("summary.json"), caption="../report/summary.rst", category="Results"),
        tables=[plan.path("tables", f"{name}.csv") for name in plan.tables],
    log:
        plan.path("logs", "estimates.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("output", "seed", "detector", "input", "simulation", "analysis", "systematics"),
        silent_modules=plan.config.counting.silent_modules,
    script:
        "../../scripts/estimates.py"
