# From the input files to hit lists.

# The hit lists do not depend on these keys of the config, so a change of one must not have the input read again.
# The key `files` is among them because each job gets the files of its own batch instead.
KEYS_NOT_FOR_READING = [
    "files",
    "height_mm",
    "width_mm",
    "readout_window_ns",
    "layout",
    "grid_columns",
    "grid_diagonals",
    "neighbours",
]


rule hit_lists:
    """Read a batch of files, in chunks, into hit lists. No other rule opens the user's data."""
    input:
        data=lambda wildcards: plan.batches[wildcards.batch].inputs,
        tables=lambda _: [path for path in plan.detector_files if path != plan.config.detector.neighbours],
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
        settings=lambda _: plan.settings("source", "detector", without=KEYS_NOT_FOR_READING),
        hdf5_search_paths=lambda _: plan.hdf5_search_paths,
        # A simulated file lists its silent modules itself.
        silent_modules=plan.config.counting.silent_modules and not plan.shards,
    script:
        "../../scripts/hit_lists.py"
