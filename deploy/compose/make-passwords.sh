#!/bin/sh
# Writes random passwords to .env, where Compose finds them and git does not.
set -eu
file=${1:-$(dirname "$0")/.env}
[ -e "$file" ] && { echo "$file exists already, and stays as it is."; exit 0; }
umask 077
for user in DAEMON PRODUCER OPERATOR CONSUMER GATE GRAFANA; do
    echo "${user}_PASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')"
done >"$file"
echo "Wrote $file."
