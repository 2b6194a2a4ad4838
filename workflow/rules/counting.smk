# From the hit lists and a correction to a particle count for each module in each event.

# Two threads count and a third writes the file. The writer cannot keep up with more.
MAX_COUNTING_THREADS = 3


rule census:
    """Gather, over all batches, the modules that were read out and the types of the carried columns."""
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
    """Count the particles of one batch, with this run's correction or the one that the config names."""
    input:
        hits=plan.path("hits", "{batch}"),
        calibration=rules.plateau.output[0],
        census=rules.census.output[0],
        correction=lambda _: plan.config.counting.correction or rules.export.output.correction,
        made_from=track("count_particles", batch=plan.batches),
    output:
        plan.path("particle_counts", "{batch}.parquet"),
    log:
        plan.path("logs", "count_particles", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: min(plan.batches[wildcards.batch].threads, MAX_COUNTING_THREADS)
    params:
        confidence=plan.config.counting.confidence,
    script:
        "../../scripts/count_particles.py"
