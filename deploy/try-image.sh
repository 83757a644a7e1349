#!/bin/sh
# Builds the Dockerfile with buildah, and runs the demo in the image until it has raised its alarm.
# It needs no container engine, and leaves no image behind. Run it as root.
#
#   deploy/try-image.sh                 pulls the Dockerfile's base image
#   deploy/try-image.sh --debootstrap   makes a stand-in for it from Debian 12, where no registry is in reach
#
# With --debootstrap, the certificates that PIP_CERT names are given to the build's pip.
set -eu

case "${1:-}" in
    "" | --debootstrap) ;;
    *) echo "usage: $0 [--debootstrap]" >&2; exit 2 ;;
esac
for program in buildah ${1:+debootstrap}; do
    command -v "$program" >/dev/null || { echo "$0 needs $program: apt-get install $program" >&2; exit 2; }
done

cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
trap 'exit 130' INT TERM
export BUILDAH_ISOLATION=chroot

in_own_store() {
    buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"
}

pull=--pull
if [ "${1:-}" ]; then
    debootstrap --variant=minbase --include=python3-venv,python-is-python3,ca-certificates \
        bookworm "$work/base" >&2
    rm "$work"/base/var/cache/apt/archives/*.deb
    if [ "${PIP_CERT:-}" ]; then
        cp "$PIP_CERT" "$work/base/etc/pip-certificates.pem"
        printf '[global]\ncert = /etc/pip-certificates.pem\n' >"$work/base/etc/pip.conf"
    fi
    base=$(in_own_store from scratch)
    in_own_store add --quiet "$base" "$work/base" /
    in_own_store config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    name=$(sed -n 's/^FROM \([^ ]*\) AS build$/\1/p' Dockerfile)
    in_own_store commit --quiet --rm "$base" "docker.io/library/$name"
    pull=--pull-never
fi

in_own_store build "$pull" --format docker --tag modewatch .
container=$(in_own_store from --pull-never modewatch)

# The container shares the host's network here, so the page stays on loopback.
in_own_store run "$container" -- modewatch demo --duration 900 --speed 60 --http 127.0.0.1:0 >"$work/demo.txt"
cat "$work/demo.txt"
grep -q low_damping "$work/demo.txt" || { echo "The demo raised no low_damping alarm." >&2; exit 1; }
in_own_store run "$container" -- python -c "import hat.drivers.iec104, nats, sttp"
echo "The image is built, and its demo has raised its alarm as user $(in_own_store run "$container" -- id -u)."
