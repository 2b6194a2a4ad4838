# For snakemake-executor-plugin-slurm. Add slurm_account and slurm_partition to the defaults as needed.
# Requests are the measurements in docs/performance.md with room to spare.
executor: slurm
jobs: 100
max-threads: 4
latency-wait: 60
# All but the source cache, which lies in a home folder that the nodes may be unable to write.
shared-fs-usage: [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
default-resources:
  mem_mb: 500
  runtime: 5  # minutes
set-resources:
  simulate: {mem_mb: 800, runtime: 15}
  hit_lists: {mem_mb: 1500, runtime: 30}
  counts: {mem_mb: 1000, runtime: 10}
  plateau: {mem_mb: 1000, runtime: 10}
  grid: {mem_mb: 1500, runtime: 20}
  fits: {mem_mb: 1000, runtime: 10}
  estimates: {mem_mb: 1000, runtime: 10}
  variation_simulate: {mem_mb: 800, runtime: 15}
  variation_hit_lists: {mem_mb: 1500, runtime: 30}
  sample: {mem_mb: 1500, runtime: 120}
  systematic: {mem_mb: 1500, runtime: 120}
  count_particles: {mem_mb: 1000, runtime: 15}
  density_survey: {mem_mb: 1000, runtime: 120}
  fit_densities: {mem_mb: 1000, runtime: 120}
  validate_bias: {mem_mb: 1500, runtime: 15}
  validate_sums: {mem_mb: 1500, runtime: 15}
  validate_density: {mem_mb: 1500, runtime: 15}
  validate_pulls: {mem_mb: 800, runtime: 30}
  validate_counts: {mem_mb: 1500, runtime: 15}
  validation: {mem_mb: 1500, runtime: 10}
