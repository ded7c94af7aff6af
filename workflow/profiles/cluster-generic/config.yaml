# For other schedulers. This submits to PBS Pro; docs/clusters.md has others.
executor: cluster-generic
cluster-generic-submit-cmd: qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
cluster-generic-cancel-cmd: qdel
jobs: 100
retries: 2
latency-wait: 60
local-cores: 2
