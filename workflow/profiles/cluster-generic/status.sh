#!/bin/sh
# Prints running, success or failed for one PBS job. Without -x, qstat knows only jobs that have not ended.
report=$(qstat -x -f "$1" 2>&1) || report=$(qstat -f "$1" 2>&1)
field() { printf '%s\n' "$report" | sed -n "s/^ *$1 = //p"; }

case $(field job_state) in
  F | X | C) [ "$(field Exit_status)" = 0 ] && echo success || echo failed ;;
  ?) echo running ;;
  *)
    case $report in
      # The server has forgotten it, so Snakemake is left to see whether its output is there.
      *"Unknown Job Id"* | *"Job has finished"*) echo success ;;
      *) echo running ;; # the server did not answer
    esac
    ;;
esac
