#!/bin/bash
# A scheduler and its workers on this machine, until Ctrl-C. In another terminal:
#   compexp run JOB --scheduler-file scheduler.json
# Across machines, run the two commands apart, with each machine's own address as --host.
set -eu
private=(--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0)
dask scheduler --scheduler-file scheduler.json --port 0 "${private[@]}" &
trap "kill $!" EXIT
dask worker --scheduler-file scheduler.json --nworkers "${1:-2}" --nthreads 1 "${private[@]}"
