#!/bin/bash
# Runs a job on three workers, each with its own network and its own empty folder in place of the
# store's, and cuts one off in the middle. Start it in private network, mount and pid namespaces.
# Usage: three_networks.sh PYTHON JOB
set -eu
python=$1 job=$2
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=10s

mount -t tmpfs none /run
ip link set lo up
ip link add hub type bridge
ip addr add 10.77.0.1/24 dev hub
ip link set hub up
mkdir disk
"$python" -m distributed.cli.dask_scheduler --host 10.77.0.1 --port 8786 --no-dashboard \
  --dashboard-address 127.0.0.1:0 >scheduler.log 2>&1 &

for n in 2 3 4; do
  ip netns add "host$n"
  ip link add "wire$n" type veth peer name eth0 netns "host$n"
  ip link set "wire$n" master hub up
  ip -n "host$n" addr add "10.77.0.$n/24" dev eth0
  ip -n "host$n" link set eth0 up
  ip -n "host$n" link set lo up
  ip netns exec "host$n" bash -ec 'mount -t tmpfs none disk; exec "$@"' - \
    "$python" -m distributed.cli.dask_worker tcp://10.77.0.1:8786 --host "10.77.0.$n" \
    --nthreads 1 --no-nanny --no-dashboard >"worker$n.log" 2>&1 &
done
until [ "$(cat worker?.log | grep -c 'Registered to')" = 3 ]; do sleep 0.1; done

"$python" -m compexp_dist run "$job" -o disk/store.zarr --scheduler tcp://10.77.0.1:8786 --json &
launcher=$!
shards() { find disk -path '*/receipt/c.*' ! -name '*.partial' 2>/dev/null | wc -l; }
until [ "$(shards)" -ge 4 ] || ! kill -0 $launcher; do sleep 0.05; done
ip link set wire3 down
shards >done-at-cut
wait $launcher
