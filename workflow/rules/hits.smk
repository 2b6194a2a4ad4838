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
    output:
        directory(plan.path("hits", "{batch}")),
    log:
        plan.path("logs", "hit_lists", "{batch}.log"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: plan.batches[wildcards.batch].threads
    params:
        files=lambda wildcards: json.dumps(plan.batches[wildcards.batch].files),
        stamp=lambda wildcards: plan.batches[wildcards.batch].stamp,
        settings=lambda _: plan.settings("source", "detector", without=NOT_READ),
        code=fingerprint("hit_lists"),
    message:
        "Reading batch {wildcards.batch} into hit lists"
    script:
        "../../scripts/hit_lists.py"
