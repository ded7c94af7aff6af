#!/bin/sh
# Prints running, success or failed for one LSF job.
report=$(bjobs -noheader -o stat "$1" 2>&1)
case $report in
  *EXIT* | *ZOMBI*) echo failed ;;
  # If LSF has forgotten it, Snakemake is left to see whether its output is there.
  *DONE* | *"is not found"*) echo success ;;
  *) echo running ;; # also when LSF does not answer
esac
