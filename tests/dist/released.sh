#!/bin/sh
# Builds the last release's package with its own script, once, and prints its path: released.sh TARGET
set -eu

RELEASE=1f3bb87
folder=$(realpath "$1")/released-$RELEASE
if [ ! -d "$folder/debian" ]; then
    mkdir -p "$folder/source"
    git -C "$(dirname "$0")/../.." archive $RELEASE | tar -x -C "$folder/source"
    cd "$folder/source"
    cargo build --locked --target-dir "$folder/target" >&2
    packaging/deb.sh "$folder/target/debug/fluidmon" "$folder/debian" >&2
fi
ls "$folder"/debian/*.deb
