#!/usr/bin/env bash
# A plain Dask cluster over TLS, for machines that share storage but have no batch system.
#
#   scheduler_and_workers.sh keys      DIR                 once
#   scheduler_and_workers.sh scheduler DIR [HOST]          on one machine
#   scheduler_and_workers.sh worker    DIR [HOST [...]]    on each machine; the rest is for Dask
#   scheduler_and_workers.sh run       DIR segment SCENE -o SEGMENTS.tif --model MODEL
#
# DIR is a shared folder for the key and the scheduler's address. HOST is the address that this
# machine listens on: loopback, unless you name another.
set -euo pipefail
role=${1:?Name a role: keys, scheduler, worker or run}
folder=${2:?Name a shared folder}
shift 2

for setting in CA_FILE SCHEDULER__CERT WORKER__CERT CLIENT__CERT; do
  export "DASK_DISTRIBUTED__COMM__TLS__$setting=$folder/tls.pem"
done
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
# A worker whose link is cut gives its tasks back after this long. Dask's own is five minutes.
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=${DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL:-60s}
export GDAL_CACHEMAX=${GDAL_CACHEMAX:-128}
address=$folder/scheduler.json
listen=(--scheduler-file "$address" --protocol tls --host "${1:-127.0.0.1}"
  --no-dashboard --dashboard-address 127.0.0.1:0)

case $role in
  keys)
    umask 077
    mkdir -p -- "$folder"
    openssl req -x509 -newkey rsa:3072 -nodes -days 90 -subj /CN=scenesegs \
      -keyout "$folder/key.pem" -out "$folder/certificate.pem"
    cat -- "$folder/key.pem" "$folder/certificate.pem" >"$folder/tls.pem"
    ;;
  scheduler) exec dask scheduler --port 0 "${listen[@]}" ;;
  worker) exec dask worker "${listen[@]}" "${@:2}" ;;
  run) exec scenesegs "$@" --scheduler "$address" ;;
  *)
    echo "There is no role '$role'. Choose keys, scheduler, worker or run." >&2
    exit 2
    ;;
esac
