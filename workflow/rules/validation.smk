# The checks of the method on generated data, for the target `validation`. docs/validation.md gives their results.

# How the work is split into jobs. Both numbers are choices that change no result.
BIAS_JOBS = 4
EXPERIMENTS_PER_JOB = 125

VALIDATION = plan.config.validation
FIRST_EXPERIMENTS = range(0, VALIDATION.experiments, EXPERIMENTS_PER_JOB)

# Each check gives a table and a figure of this name.
CHECKS = ["estimator_bias", "pulls", "clean_data", "count_sums", "density_bias"]
if plan.is_paper_library:
    CHECKS.append("count_bias")


rule validate_bias:
    """Measure the bias of both estimators on the toy, under some of the conditions."""
    input:
        made_from=track("validate_bias", part=range(BIAS_JOBS)),
    output:
        plan.path("cache", "validation", "bias", "{part}.pickle"),
    log:
        plan.path("logs", "validate_bias", "{part}.log"),
    conda:
        ENVIRONMENT
    params:
        parts=BIAS_JOBS,
        events=VALIDATION.events,
        seed=plan.config.seed,
    script:
        "../../scripts/validate_bias.py"


rule validate_pulls:
    """Run some repetitions of every sample, and some clean data sets."""
    input:
        made_from=track("validate_pulls", first=FIRST_EXPERIMENTS),
    output:
        plan.path("cache", "validation", "pulls", "{first}.pickle"),
    log:
        plan.path("logs", "validate_pulls", "{first}.log"),
    conda:
        ENVIRONMENT
    params:
        stop=lambda wildcards: min(int(wildcards.first) + EXPERIMENTS_PER_JOB, VALIDATION.experiments),
        seed=plan.config.seed,
    script:
        "../../scripts/validate_pulls.py"


rule validate_counts:
    """Apply this run's correction to one file of a library with the next seed."""
    input:
        correction=rules.export.output.correction,
        made_from=track("validate_counts", shard=plan.validation_shards),
    output:
        plan.path("cache", "validation", "counts", "{shard}.pickle"),
    log:
        plan.path("logs", "validate_counts", "{shard}.log"),
    conda:
        ENVIRONMENT
    params:
        shard=lambda wildcards: asdict(plan.validation_shards[wildcards.shard]),
        settings=lambda _: plan.settings("seed", "simulation", "detector", "analysis", "counting"),
    script:
        "../../scripts/validate_counts.py"


rule validate_sums:
    """Compare summed particle counts with the number of particles that entered the toy."""
    input:
        made_from=track("validate_sums"),
    output:
        plan.path("cache", "validation", "sums.pickle"),
    log:
        plan.path("logs", "validate_sums.log"),
    conda:
        ENVIRONMENT
    params:
        events=VALIDATION.events,
        seed=plan.config.seed,
    script:
        "../../scripts/validate_sums.py"


rule validate_density:
    """Compare the density of each shower on a toy array with its true one."""
    input:
        made_from=track("validate_density"),
    output:
        plan.path("cache", "validation", "density.pickle"),
    log:
        plan.path("logs", "validate_density.log"),
    conda:
        ENVIRONMENT
    params:
        events=VALIDATION.events,
        seed=plan.config.seed,
    script:
        "../../scripts/validate_density.py"


rule validation:
    """Make tables and figures of the estimators' bias, the coverage of the errors, and the bias of the counts."""
    input:
        bias=expand(rules.validate_bias.output, part=range(BIAS_JOBS)),
        pulls=expand(rules.validate_pulls.output, first=FIRST_EXPERIMENTS),
        counts=expand(rules.validate_counts.output, shard=plan.validation_shards),
        sums=rules.validate_sums.output[0],
        density=rules.validate_density.output[0],
        made_from=track("validation"),
    output:
        [plan.path("validation", f"{check}.{suffix}") for check in CHECKS for suffix in ("csv", "pdf", "png")],
    log:
        plan.path("logs", "validation.log"),
    conda:
        ENVIRONMENT
    params:
        segments=plan.config.detector.segments_per_module,
        dphi_bins=plan.config.analysis.dphi_bins,
    script:
        "../../scripts/validation.py"
