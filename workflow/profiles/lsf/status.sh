#!/bin/sh
# Prints running, success or failed for one LSF job, and tells the user why one has failed.
report=$(bjobs -noheader -o stat "$1" 2>&1)
case $report in
  *EXIT* | *ZOMBI*)
    echo "dkqs: LSF says of the job $1: $(bjobs -noheader -o 'stat exit_code exit_reason' "$1" 2>&1)" >&2
    echo failed
    ;;
  # If LSF has forgotten it, Snakemake is left to see whether its output is there.
  *DONE* | *"is not found"*) echo success ;;
  *) echo running ;; # also when LSF does not answer
esac
