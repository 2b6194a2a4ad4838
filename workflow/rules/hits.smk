# From the input files to hit lists.


rule hit_lists:
    """Read a batch of files, in chunks, into hit lists. No other rule opens the user's data."""
    input:
        data=lambda wildcards: plan.batches[wildcards.batch].inputs,
        tables=lambda _: plan.tables_for_reading,
        reader=lambda _: plan.reader_files,
        made_from=track("hit_lists", batch=plan.batches),
    output:
        directory(plan.path("hits", "{batch}")),
    log:
        plan.path("logs", "hit_lists", "{batch}.log"),
    wildcard_constraints:
        batch="[0-9a-f]{12}",
    conda:
        ENVIRONMENT
    threads: lambda wildcards: session.threads(wildcards)
    params:
        files=lambda wildcards: list(plan.batches[wildcards.batch].files),
        settings=lambda _: plan.reading_settings,
        hdf5_search_paths=lambda _: plan.hdf5_search_paths,
        # A simulated file lists its silent modules itself.
        silent_modules=(plan.config.counting.silent_modules or plan.has_density) and not plan.shards,
        counts_early=True,
    script:
        "../../scripts/hit_lists.py"
