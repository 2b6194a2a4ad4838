"""All that knows Snakemake. docs/workflow.md describes what a user sees of it.

A run goes through these files in order:

- ``session`` is called by the Snakefile, and calls the others.
- ``configuration`` decides which config the run uses.
- ``plan`` and ``batches`` work out the files, the jobs and their threads. ``variations`` does so for the samples
  and the declared systematics.
- ``locking`` keeps a second run out of the output folder, and clears up after a run that was killed.
- ``staleness`` finds the jobs whose outputs are out of date, and ``stamps`` tells Snakemake.
- ``output_folder`` moves aside or deletes what is in the way, and never loses a user's file.
- ``job`` is the frame in which each rule's script runs, in a process of its own.
- ``terminal`` shortens Snakemake's messages, and ``ending`` prints the last lines.
"""
