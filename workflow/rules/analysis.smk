HIT_LISTS = plan.per_batch("hits", "{batch}")


rule counts:
    """One- and two-segment sub-units of a batch, and their |Δt| distributions. No cut enters."""
    input:
        hits=plan.path("hits", "{batch}"),
        tables=lambda _: plan.detector_files,
    output:
        plan.path("cache", "counts", "{batch}.pickle"),
    log:
        plan.path("logs", "counts", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: plan.batches[wildcards.batch].threads
    params:
        settings=lambda _: plan.settings("detector", without=["height_mm", "width_mm"]),
        code=fingerprint("counts"),
    script:
        "../../scripts/counts.py"


rule plateau:
    """The plateau and the cut, the bins, and dead, hot and delayed channels."""
    input:
        counts=plan.per_batch("cache", "counts", "{batch}.pickle"),
        hits=HIT_LISTS,
        tables=lambda _: plan.detector_files,
    output:
        plan.path("cache", "calibration.pickle"),
    log:
        plan.path("logs", "plateau.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("source", "detector", "analysis", without=["files", "bootstrap"]),
        code=fingerprint("plateau"),
    script:
        "../../scripts/plateau.py"


rule grid:
    """Counts by bootstrap block and direction, published and corrected."""
    input:
        calibration=rules.plateau.output[0],
        hits=HIT_LISTS,
    output:
        plan.path("cache", "tally.pickle"),
    log:
        plan.path("logs", "grid.log"),
    conda:
        ENVIRONMENT
    threads: MAX_THREADS
    params:
        code=fingerprint("grid"),
    script:
        "../../scripts/grid.py"


rule estimates:
    """N_cc and p_cc with bootstrap errors, the fits, the closure test and the diagnostics."""
    input:
        tally=rules.grid.output[0],
        calibration=rules.plateau.output[0],
        hits=HIT_LISTS,
    output:
        summary=report(plan.path("summary.json"), caption="../report/summary.rst", category="Results"),
        tables=[plan.path("tables", f"{name}.csv") for name in plan.tables],
    log:
        plan.path("logs", "estimates.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("output", "seed", "detector", "input", "simulation", "analysis"),
        code=fingerprint("estimates"),
    script:
        "../../scripts/estimates.py"
