#!/bin/sh
# Writes the password file, from the environment, and the ACL into the broker's data folder.
set -eu
data=$1
umask 077
rm -f "$data/passwords" "$data/acl"
cat >"$data/passwords" <<USERS
fairobd:$DAEMON_PASSWORD
producer:$PRODUCER_PASSWORD
operator:$OPERATOR_PASSWORD
consumer:$CONSUMER_PASSWORD
USERS
[ -z "${GATE_PASSWORD:-}" ] || echo "gate:$GATE_PASSWORD" >>"$data/passwords"
mosquitto_passwd -U "$data/passwords"
cat "$(dirname "$0")/acl" >"$data/acl"
