rule count_particles:
    """Particle counts for one batch, with this run's correction or the one that the config names."""
    input:
        hits=plan.path("hits", "{batch}"),
        calibration=rules.plateau.output[0],
        correction=lambda _: plan.config.counting.correction or rules.export.output.correction,
        made_from=track("count_particles", batch=plan.batches),
    output:
        plan.path("particle_counts", "{batch}.parquet"),
    log:
        plan.path("logs", "count_particles", "{batch}.log"),
    conda:
        ENVIRONMENT
    params:
        confidence=plan.config.counting.confidence,
    script:
        "../../scripts/count_particles.py"
