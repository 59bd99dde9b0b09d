#!/bin/sh
# Write a password file for the three users of the ACL: sh passwords.sh FILE
set -eu
: "${DAEMON_PASSWORD:?}" "${GATEWAY_PASSWORD:?}" "${CONSUMER_PASSWORD:?}"
umask 077
: > "$1"
mosquitto_passwd -b "$1" windcast "$DAEMON_PASSWORD"
mosquitto_passwd -b "$1" gateway "$GATEWAY_PASSWORD"
mosquitto_passwd -b "$1" consumer "$CONSUMER_PASSWORD"
