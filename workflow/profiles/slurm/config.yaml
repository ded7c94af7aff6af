# docs/clusters.md shows how to set the account and the partition.
executor: slurm
jobs: 100
retries: 2
latency-wait: 60
local-cores: 2
