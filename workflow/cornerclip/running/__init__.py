"""All that knows Snakemake: the plan of a run, what must rerun, the frame of a job, and the terminal."""
