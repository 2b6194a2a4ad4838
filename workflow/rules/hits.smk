NOT_READ = [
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
    """Read a batch of files, in chunks, into per-module hit lists. No other rule opens the user's data."""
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
        settings=lambda _: plan.settings("source", "detector", without=NOT_READ),
        hdf5_search_paths=lambda _: plan.hdf5_search_paths,
        silent_modules=plan.config.counting.silent_modules and not plan.shards,  # those list their own
    script:
        "../../scripts/hit_lists.py"
