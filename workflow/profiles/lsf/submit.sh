#!/bin/sh
# bsub answers "Job <123> is submitted to queue <normal>.", and Snakemake wants the number alone.
answer=$(bsub "$@") || exit
id=$(printf '%s\n' "$answer" | sed -n 's/^Job <\([0-9][0-9]*\)> is submitted.*/\1/p')
[ -n "$id" ] || { echo "bsub gave no job id: $answer" >&2; exit 1; }
echo "$id"
