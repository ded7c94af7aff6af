# IBM LSF. docs/clusters.md shows how to set the queue and the project.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  sh "$DKQS_PROFILES"/lsf/submit.sh -n {threads} -R "span[hosts=1] rusage[mem={resources.mem_mb}MB]"
  -M {resources.mem_mb}MB -W {resources.runtime} -o .snakemake/log/lsf_%J.log $DKQS_SUBMIT_OPTIONS
cluster-generic-status-cmd: sh "$DKQS_PROFILES"/lsf/status.sh
cluster-generic-cancel-cmd: bkill
max-status-checks-per-second: 2
jobs: 100
retries: 2
latency-wait: 60
local-cores: 2
