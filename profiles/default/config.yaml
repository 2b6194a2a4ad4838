# Snakemake reads this by itself, since it lies beside the Snakefile.

# After a kill, the same command resumes. Each output folder has a lock of its own, which ends with the process.
nolock: true
rerun-incomplete: true

# The default scheduler starts a solver whenever a job ends, and these jobs gain nothing from that.
scheduler: greedy
