# Simulate the input files, if the config has a section `simulation` in place of `input`.

if plan.shards:

    rule simulate:
        """Follow showers to the traces of the channels, for one file of the library."""
        input:
            lambda wildcards: plan.shards[wildcards.shard].corsika_file or [],
            made_from=track("simulate", shard=plan.shards),
        output:
            plan.path("simulated", "{shard}.root"),
        log:
            plan.path("logs", "simulate", "{shard}.log"),
        conda:
            ENVIRONMENT
        params:
            shard=lambda wildcards: asdict(plan.shards[wildcards.shard]),
            settings=lambda _: plan.simulation_settings,
        script:
            "../../scripts/simulate.py"
