HIT_LISTS = plan.per_batch("hits", "{batch}")


rule counts:
    """One- and two-segment sub-units of a batch, and their |Δt| distributions. No cut enters."""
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
    """The plateau and the cut, the bins, and dead, hot and delayed channels."""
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
        settings=lambda _: plan.settings("source", "detector", "analysis", without=["files", "bootstrap"]),
    script:
        "../../scripts/plateau.py"


rule grid:
    """Sums of one batch by bootstrap block and direction, for both estimators."""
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
    threads: lambda wildcards: min(session.threads(wildcards), 4)  # each takes 100 MB
    script:
        "../../scripts/grid.py"


rule fits:
    """p_cc in each angular bin with bootstrap errors, the model fitted to it, and the closure test."""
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
    """The estimates with their checks, as the summary and the tables."""
    input:
        fits=rules.fits.output[0],
        hits=HIT_LISTS,
        made_from=track("estimates"),
    output:
        summary=report(plan.path("summary.json"), caption="../report/summary.rst", category="Results"),
        tables=[plan.path("tables", f"{name}.csv") for name in plan.tables],
    log:
        plan.path("logs", "estimates.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("output", "seed", "detector", "input", "simulation", "analysis"),
    script:
        "../../scripts/estimates.py"
