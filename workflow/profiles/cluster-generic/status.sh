#!/bin/sh
# Prints running, success or failed for one job of PBS or Torque, and tells the user why one has failed.
# Without -x, PBS knows only jobs that have not ended. With it, Torque answers in XML.
report=$(qstat -x -f "$1" 2>&1) || report=$(qstat -f "$1" 2>&1)
field() {
  printf '%s\n' "$report" | sed -n -e "s/^ *$1 = //p" -e "s/.*<$1>\([^<]*\)<.*/\1/p" | head -n 1
}
job=$1
status=$(field '[Ee]xit_status')
comment=$(field comment)

fail() {
  echo "dkqs: PBS says of the job $job: $1${comment:+; $comment}" >&2
  echo failed
}

judge() {
  case $status in
    0) echo success ;;
    -29 | -11) fail "it passed its time limit (exit status $status)" ;;
    -27 | -26 | -10) fail "it passed its memory limit (exit status $status)" ;;
    '') fail "it ended before it had started" ;;
    *) fail "it ended with the exit status $status" ;;
  esac
}

case $(field job_state) in
  F | X | C) judge ;;
  M) # It was moved to another server, and keeps this state when it has ended there.
    case $status/$(field substate) in
      /92) echo success ;; # Snakemake is left to see whether its output is there
      /91 | /93) fail "it failed on the server to which it was moved" ;;
      /*) echo running ;;
      *) judge ;;
    esac
    ;;
  Q | H)
    case $comment in
      "Can Never Run"*) qdel "$job" >&2; fail "no node can take it, so it is cancelled" ;;
      *) echo running ;;
    esac
    ;;
  ?) echo running ;;
  *)
    case $report in
      # The server has forgotten it, so Snakemake is left to see whether its output is there.
      *"Unknown Job Id"* | *"Job has finished"*) echo success ;;
      *) echo running ;; # the server did not answer
    esac
    ;;
esac
