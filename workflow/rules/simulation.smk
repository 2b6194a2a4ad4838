# Simulate the input files, if the config has a section `simulation` in place of `input`.

# These keys of the config only tell the analysis about the detector, so a change of one starts no new simulation.
KEYS_NOT_FOR_SIMULATING = ["channel_map", "dead_time_ns", "inhibit_samples", "readout_window_ns"]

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
            settings=lambda _: plan.settings("seed", "simulation", "detector", without=KEYS_NOT_FOR_SIMULATING),
        script:
            "../../scripts/simulate.py"
