NOT_SIMULATED = ["channel_map", "dead_time_ns", "inhibit_samples", "readout_window_ns"]

if plan.shards:

    rule simulate:
        """Showers to traces, for one file of the library."""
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
            settings=lambda _: plan.settings("seed", "simulation", "detector", without=NOT_SIMULATED),
        script:
            "../../scripts/simulate.py"
