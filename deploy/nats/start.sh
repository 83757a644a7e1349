#!/bin/sh
# Starts a NATS server: start.sh NAME PEER:PORT...
set -eu
secret() {
    [ -s "/run/secrets/$1" ] || { echo "/run/secrets/$1 is missing or empty" >&2; exit 2; }
    cat "/run/secrets/$1"
}
route="$(secret nats_route)"
modewatch="$(secret mqtt_modewatch)"
viewer="$(secret mqtt_viewer)"
# In quotes, or NATS would read a password that begins with a digit as a number.
export NATS_NAME="$1" ROUTE_PASSWORD="'$route'" MODEWATCH_PASSWORD="'$modewatch'" VIEWER_PASSWORD="'$viewer'"
shift
routes=""
for peer; do routes="$routes'nats://route:$route@$peer',"; done
export NATS_ROUTES="[$routes]"
exec nats-server -c "$(dirname "$0")/nats.conf"
