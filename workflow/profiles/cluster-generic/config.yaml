# PBS Pro and OpenPBS. docs/clusters.md shows how to set the queue.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime={resources.runtime}:00
  $DKQS_SUBMIT_OPTIONS
cluster-generic-status-cmd: sh "$DKQS_PROFILES"/cluster-generic/status.sh
cluster-generic-cancel-cmd: qdel
max-status-checks-per-second: 2
jobs: 100
retries: 2
latency-wait: 60
local-cores: 2
