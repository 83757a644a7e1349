#!/bin/sh
# Writes a random password for each user of docker-compose.yml. Those that exist are kept.
set -eu
folder="$(dirname "$0")/secrets"
mkdir -p "$folder"
# The folder keeps the host's other users out. The files must be readable by each container's own user.
chmod 700 "$folder"
for name in mqtt_modewatch mqtt_viewer mqtt_pmu grafana_admin nats_route; do
    [ -s "$folder/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > "$folder/$name"
    chmod 644 "$folder/$name"
done
echo "The passwords are in $folder"
