#!/bin/sh
# Starts Mosquitto with one user for each secret mqtt_<user>.
set -eu
umask 077
passwords=/mosquitto/data/passwords
for secret in /run/secrets/mqtt_*; do
    [ -s "$secret" ] || { echo "$secret is missing or empty: run deploy/make-secrets.sh" >&2; exit 2; }
    printf '%s:%s\n' "${secret##*/mqtt_}" "$(cat "$secret")"
done > "$passwords"
# Hashed in place, so that no password is ever on a command line.
mosquitto_passwd -U "$passwords"
exec mosquitto -c /mosquitto/config/mosquitto.conf
