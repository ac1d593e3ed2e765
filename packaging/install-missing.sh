#!/bin/sh
# Installs those of the named Debian packages that are missing.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian; make sure that you have the equivalents of: $*" >&2
    exit 0
fi

missing=
for package in "$@"; do
    dpkg-query --show --showformat '${db:Status-Status}\n' "$package" 2>/dev/null |
        grep -qx installed || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=
if [ "$(id -u)" != 0 ]; then
    as_root=sudo
    if ! command -v sudo >/dev/null; then
        echo "There is no sudo here. As root, run: apt-get install$missing" >&2
        exit 1
    fi
fi

echo "These Debian packages are missing, so this will now run: ${as_root:+sudo }apt-get install$missing"
# One broken repository need not stop the others from serving.
$as_root apt-get update -qq || true
# shellcheck disable=SC2086 # a list of words
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends -o DPkg::Lock::Timeout=120 $missing

# Debian starts these servers on every address. The tests want only their programs.
for package in $missing; do
    case $package in prometheus | prometheus-alertmanager | victoria-metrics)
        [ ! -d /run/systemd/system ] || $as_root systemctl disable --now "$package" ;;
    esac
done
