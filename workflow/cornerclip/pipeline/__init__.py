"""The plan of a run, and the steps that its jobs take. None of it knows Snakemake."""
