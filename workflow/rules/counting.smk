rule census:
    """What the particle counts of each batch must know of the others."""
    input:
        hits=HIT_LISTS,
        tables=lambda _: plan.detector_files,
        made_from=track("census"),
    output:
        plan.path("cache", "census.pickle"),
    log:
        plan.path("logs", "census.log"),
    conda:
        ENVIRONMENT
    params:
        settings=lambda _: plan.settings("detector"),
        carry=lambda _: plan.config.source.carry,
        silent_modules=plan.config.counting.silent_modules,
        simulated=bool(plan.shards),
    script:
        "../../scripts/census.py"


rule count_particles:
    """Particle counts for one batch, with this run's correction or the one that the config names."""
    input:
        hits=plan.path("hits", "{batch}"),
        calibration=rules.plateau.output[0],
        readout=rules.census.output[0],
        correction=lambda _: plan.config.counting.correction or rules.export.output.correction,
        made_from=track("count_particles", batch=plan.batches),
    output:
        plan.path("particle_counts", "{batch}.parquet"),
    log:
        plan.path("logs", "count_particles", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: min(plan.batches[wildcards.batch].threads, 3)
    params:
        confidence=plan.config.counting.confidence,
    script:
        "../../scripts/count_particles.py"


if plan.is_paper_library:

    rule lateral:
        """The simulated muons' density against the distance from the shower axis: raw, corrected and true."""
        input:
            hits=HIT_LISTS,
            simulated=expand(rules.simulate.output, shard=plan.shards),
            calibration=rules.plateau.output[0],
            correction=rules.export.output.correction,
            made_from=track("lateral"),
        output:
            plan.path("tables", "lateral_distribution.csv"),
        log:
            plan.path("logs", "lateral.log"),
        conda:
            ENVIRONMENT
        params:
            settings=lambda _: plan.settings("simulation", "detector"),
        script:
            "../../scripts/lateral.py"
