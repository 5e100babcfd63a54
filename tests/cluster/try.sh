#!/usr/bin/env bash
# Runs `loopcast scale` on a cluster that it sets up on this machine. Each trial is a function below, and is run by
# hand, as root. It first installs the Debian packages that are missing. Then it has a network and processes of its
# own, so nothing of the trial reaches the outside or outlives it.
#   usage: try.sh TRIAL BUILD_FOLDER
set -euxo pipefail
root=$(readlink -f "$(dirname "$0")/../..")
if (($$ != 1)); then
  "$root/.ci/install" iproute2 jq
  [[ $1 != slurm ]] || "$root/.ci/install" slurm-wlm munge
  exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc "$0" "$@"
fi
build=$(readlink -f "$2")
nest=$root/tests/nests/algorithms/lu.c
launcher=$(sed -n 's/^MPIEXEC_EXECUTABLE:[A-Z]*=//p' "$build/CMakeCache.txt")
mount -t tmpfs none /run
cd /run
hostname head
echo '127.0.0.1 localhost' >hosts
mount --bind hosts /etc/hosts
ip link set lo up

study() { "$build/loopcast" scale "$nest" n=600 --ranks 1,2,4 --strong --weak n --check "$@"; }

# usage: holds FOLDER CONDITION_ON_EACH_POINT
holds() { jq --exit-status ".points | length == 6 and all(.measured.seconds > 0 and $2)" "$1/scaling.json"; }

# usage: await COMMAND...
await() {
  for _ in {1..300}; do
    if "$@"; then return; fi
    sleep 0.2
  done
  return 1
}

node_is_idle() { [[ $(sinfo --noheader --format=%T) == idle ]]; }
link_is_up() { [[ $(ip -netns "$1" link show eth0) == *'state UP'* ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

# One node on loopback.
slurm() {
  echo '127.0.0.1 head' >>hosts
  # Without an address of this family beside the loopback's, glibc resolves no name for Slurm.
  ip address add 127.0.0.2/8 dev lo
  mkdir munge
  mungekey --create --keyfile munge/key
  munged --force --key-file munge/key --log-file munge/log --seed-file munge/seed
  export SLURM_CONF=$PWD/slurm.conf
  cat >slurm.conf <<TEXT
ClusterName=trial
SlurmctldHost=head
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName=head CPUs=4
PartitionName=all Nodes=head Default=YES
TEXT
  mkdir state spool
  slurmctld -D >slurmctld.log 2>&1 &
  slurmd -D >slurmd.log 2>&1 &
  await node_is_idle

  study --launcher 'srun --mpi=pmi2' --out direct
  holds direct true

  study --slurm --launcher 'srun --mpi=pmi2' --out "jobs of 'mine'"
  sh "jobs of 'mine'/submit.sh" --time=2
  await queue_is_empty
  study --slurm --launcher 'srun --mpi=pmi2' --out "jobs of 'mine'"
  holds "jobs of 'mine'" true

  # A job that runs out of time is named.
  local late=(scale "$nest" n=600 --ranks 1 --repeat 10000000 --slurm --launcher 'srun --mpi=pmi2' --out late)
  "$build/loopcast" "${late[@]}"
  sh late/submit.sh --time=1
  await queue_is_empty || await queue_is_empty || await queue_is_empty
  if "$build/loopcast" "${late[@]}" 2>errors; then exit 1; fi
  grep 'ran out of time' errors

  # Without a process manager each task is a world of its own, which must not pass for a point.
  if study --launcher 'srun --mpi=none' --out apart 2>errors; then exit 1; fi
  cat errors
  grep -q -- --mpi=pmi2 errors
  if srun --mpi=none -n 2 "$build/loopcast" run "$nest" n=600 2>errors; then exit 1; fi
  grep 'MPI sees each alone' errors
  jq --exit-status '[.points[] | select(.measured).ranks] | unique == [1]' apart/scaling.json
}

# Four hosts on a bridge, which talk by TCP.
namespaces() {
  ip link add bridge type bridge
  ip address add 10.0.0.254/24 dev bridge
  ip link set bridge up
  echo '10.0.0.254 head' >>hosts
  for k in 1 2 3 4; do
    echo "10.0.0.$k node$k" >>hosts
    ip netns add "node$k"
    ip link add "port$k" type veth peer name eth0 netns "node$k"
    ip link set "port$k" master bridge up
    ip -netns "node$k" address add "10.0.0.$k/24" dev eth0
    ip -netns "node$k" link set eth0 up
    ip -netns "node$k" link set lo up
    await link_is_up "node$k"
  done
  cat >enter <<'TEXT'
#!/bin/sh
host=$1
shift
exec ip netns exec "$host" unshare --uts sh -c "hostname $host && $*"
TEXT
  chmod +x enter
  UCX_TLS=tcp,self UCX_NET_DEVICES=eth0 study --out hosts-scaling \
    --launcher "$launcher -launcher rsh -launcher-exec $PWD/enter -hosts node1,node2,node3,node4"
  holds hosts-scaling '.measured.environment.hosts == .ranks'
  (($(ip -json -statistics link show port4 | jq '.[0].stats64.tx.bytes') > 100000))
}

"$1"
