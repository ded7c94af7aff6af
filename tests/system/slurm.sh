#!/usr/bin/env bash
# The workflow on a real one-node Slurm, against a local run; and what it says when Slurm refuses. Needs root.
# Slurm lives in namespaces of its own: it sees no other Slurm's files, sockets or ports, and ends with this script.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)

if [ "${1:-}" != inside ]; then
  for tool in slurmctld slurmd sbatch munged ip unshare; do
    command -v $tool >/dev/null || { echo "$tool is missing: install slurmctld slurmd slurm-client munge iproute2" >&2; exit 2; }
  done
  [ "$(id -u)" = 0 ] || { echo "this test needs root, for its namespaces" >&2; exit 2; }
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  # unshare ignores every other signal while it waits. Its death ends all that is in the namespaces.
  timeout --foreground --signal=KILL "${SLURM_TEST_SECONDS:-900}" \
    unshare --net --mount --uts --ipc --pid --fork --kill-child --mount-proc "$0" inside "$work" &
  trap 'pkill -KILL -P $! || true' INT TERM
  wait $!
  exit
fi

[ $$ = 1 ] || { echo "not in a namespace of its own" >&2; exit 2; }
work=$2
unset "${!SLURM@}" "${!SBATCH@}"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # so that localhost resolves
# The job-step plugin drops SLURM_CONF, so the file must be in its usual place.
mount -t tmpfs tmpfs /etc/slurm
mount -t tmpfs tmpfs /run
chmod 755 "$work"
mkdir "$work"/{state,spool}
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=dkqs
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$work/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
NodeName=localhost CPUs=2 RealMemory=4000
PartitionName=test Nodes=localhost Default=YES State=UP
PartitionName=narrow Nodes=localhost State=UP MaxTime=1
SchedulerParameters=sched_interval=1,batch_sched_delay=0
CONF
(umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" --pid-file="$work/munge.pid" \
  --log-file="$work/munge.log" --seed-file="$work/munge.seed"
slurmctld
slurmd
for _ in $(seq 60); do
  [ "$(sinfo --noheader --format=%T)" = idle ] && break
  sleep 0.5
done

cd "$work"
DKQS_OWN_SLURM=1 "$root/.venv/bin/pytest" -q --numprocesses 3 -p no:cacheprovider --basetemp "$work/tests" "$root/tests/system/on_slurm.py"
