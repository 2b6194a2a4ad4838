# For snakemake-executor-plugin-htcondor, on a shared file system. It has not been run on a pool.
# Requests are the measurements in docs/performance.md with room to spare.
executor: htcondor
jobs: 100
max-threads: 4
latency-wait: 60
# All but the source cache, which lies in a home folder that the nodes may be unable to write.
shared-fs-usage: [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
# A job that exceeds a request is held, and nobody will release it. By default the run would wait four hours for that.
htcondor-held-timeout: 300  # seconds
default-resources:
  # Without this, HTCondor also takes a node that lacks our files, and copies only the program there.
  requirements: "TARGET.FileSystemDomain == MY.FileSystemDomain"
  # The variables that a job gets. Some pools forbid `True`, which stands for all. Add any that your own reader needs.
  getenv: "PATH,LD_LIBRARY_PATH,HOME,USER,LANG,LC_*,PYTHON*,VIRTUAL_ENV,CONDA_*,XDG_CACHE_HOME,MPLCONFIGDIR,NUMBA_*,HDF5_*"
  htcondor_request_mem_mb: 500
  htcondor_request_disk_mb: 1000
  allowed_execute_duration: 300  # seconds
set-resources:
  simulate: {htcondor_request_mem_mb: 800, allowed_execute_duration: 900}
  hit_lists: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 1800}
  counts: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 600}
  plateau: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 600}
  grid: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 1200}
  fits: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 600}
  estimates: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 600}
  variation_simulate: {htcondor_request_mem_mb: 800, allowed_execute_duration: 900}
  variation_hit_lists: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 1800}
  sample: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 7200}
  systematic: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 7200}
  count_particles: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 900}
  density_survey: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 7200}
  fit_densities: {htcondor_request_mem_mb: 1000, allowed_execute_duration: 7200}
  validate_bias: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 900}
  validate_sums: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 900}
  validate_density: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 900}
  validate_pulls: {htcondor_request_mem_mb: 800, allowed_execute_duration: 1800}
  validate_counts: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 900}
  validation: {htcondor_request_mem_mb: 1500, allowed_execute_duration: 600}
