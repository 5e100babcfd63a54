#!/usr/bin/env bash
# Runs an MPICH job over TCP, between three hosts that are network namespaces on a bridge.
#   usage: hosts.sh LAUNCHER ARGUMENT...
# All of it lies in namespaces of this script's own, so it needs no privilege, reaches no other network, and goes
# away when the script ends.
set -euo pipefail
self=$(readlink -f "$0")
hosts=(10.0.0.1 10.0.0.2 10.0.0.3)

make_hosts() {
  mount -t tmpfs none /run
  ip link add switch up type bridge
  local number=0 host
  for host in "${hosts[@]}"; do
    ip netns add "$host"
    ip link add "port$((++number))" up master switch type veth peer name eth0 netns "$host"
    ip -n "$host" address add "$host/24" dev eth0
    ip -n "$host" link set lo up
    ip -n "$host" link set eth0 up
  done
  for host in "${hosts[@]}"; do
    until ip -n "$host" link show eth0 | grep -q 'state UP'; do sleep 0.1; done
  done
}

case ${LOOPCAST_HOSTS_STAGE:-} in
  '')
    LOOPCAST_HOSTS_STAGE=launch exec unshare --map-root-user --net --mount "$self" "$@"
    ;;
  launch)
    make_hosts
    export LOOPCAST_HOSTS_STAGE=enter UCX_TLS=tcp,self UCX_NET_DEVICES=eth0 MPIR_CVAR_NOLOCAL=1
    ip netns exec "${hosts[0]}" "$1" -launcher rsh -launcher-exec "$self" -iface eth0 \
      -hosts "$(IFS=,; echo "${hosts[*]}")" "${@:2}"
    # The launcher itself runs on the first host, so packets between the others are the job's.
    ip -n "${hosts[1]}" neighbour show "${hosts[2]}" | grep -q lladdr ||
      { echo "Nothing passed between ${hosts[1]} and ${hosts[2]}." >&2; exit 1; }
    ;;
  enter) # in the place of rsh: HOST COMMAND...
    exec ip netns exec "$1" sh -c "${*:2}"
    ;;
esac
