#!/usr/bin/env bash
# A wheel in a clean environment outside the checkout, used as a new user would.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
quietly() { "$@" >"$work/log" 2>&1 || { tail -n 40 "$work/log"; exit 1; }; }

"$root/.venv/bin/python" -m venv env
quietly "$root/.venv/bin/python" -m build --outdir . "$root" # the wheel comes from the sdist
env/bin/pip install --quiet --constraint "$root/constraints.txt" ./dkqs-*.whl
dkqs=$work/env/bin/dkqs
bundled=$(echo "$work"/env/lib/*/site-packages/dkqs/bundled)
for part in Snakefile workflow config; do
  diff -r "$root/$part" "$bundled/$part"
done

"$dkqs" init "my study"
cd "my study"
quietly "$dkqs" run config.yaml
test -s results/report.html
quietly "$dkqs" run config.yaml --report snakemake.html

"$work/env/bin/pip" install --quiet --force-reinstall --no-deps "$work"/dkqs-*.whl
quietly "$dkqs" run config.yaml
grep -q "Nothing to be done" "$work/log"

for profile in default slurm cluster-generic pbs lsf; do
  quietly "$dkqs" run paper --dry-run --profile $profile --cores 2
  grep -q plot_paper "$work/log"
done
echo "The installed wheel runs the workflow."
