# For snakemake-executor-plugin-slurm. Add slurm_account and slurm_partition to the defaults as needed.
# Requests are the measurements in docs/performance.md with room to spare. The grid job reads all hit lists,
# so raise its time for more than about ten thousand million hits.
executor: slurm
jobs: 100
max-threads: 4
latency-wait: 60
default-resources:
  mem_mb: 500
  runtime: 5  # minutes
set-resources:
  simulate: {mem_mb: 800, runtime: 15}
  hit_lists: {mem_mb: 1500, runtime: 30}
  counts: {mem_mb: 1000, runtime: 10}
  plateau: {mem_mb: 1000, runtime: 10}
  grid: {mem_mb: 1500, runtime: 120}
  estimates: {mem_mb: 1000, runtime: 10}
  count_particles: {mem_mb: 1000, runtime: 15}
  validate_bias: {mem_mb: 1000, runtime: 15}
  validate_pulls: {mem_mb: 800, runtime: 15}
  validate_counts: {mem_mb: 1200, runtime: 15}
  validation: {mem_mb: 1000, runtime: 10}
