#!/bin/sh
# Tries all that `make dist` has left in TARGET/dist, and `cargo install`: run.sh TARGET
set -eu

builds=$(realpath "$1")
cd "$(dirname "$0")/../.."
lintian --fail-on error,warning "$builds"/dist/*.deb
python3 -B tests/lab/boards.py "$builds/release/fluidmon" "$builds/dist"
released=$(tests/dist/released.sh "$builds")
for kernel in 6.1 6.12; do
    python3 -B tests/lab/service.py --kernel $kernel "$released" "$builds"/dist/fluidmon_*_amd64.deb
done
python3 -B tests/lab/power_cut.py "$builds/release/fluidmon"
tests/dist/cargo-install.sh "$builds"
