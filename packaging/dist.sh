#!/bin/sh
# Builds what `make dist` ships: dist.sh BINARY [PART...], where BINARY is this machine's build.
# The parts are Debian packages (amd64, arm64) and static binaries (x86_64, aarch64, armv7).
set -eu
umask 022

native=$(realpath "$1")
shift
[ $# -gt 0 ] || set -- amd64 arm64 x86_64 aarch64 armv7
cd "$(dirname "$0")/.."
mkdir -p "${CARGO_TARGET_DIR:-target}/dist"
builds=$(realpath "${CARGO_TARGET_DIR:-target}")
dist=$builds/dist
tools=$builds/dist-tools

# Debian 12's.
GLIBC=2.36
# Zig is the C compiler, the linker and the C library for every target.
ZIG_PACKAGES="cargo-zigbuild==0.24.1 ziglang==0.17.1"

install_zig() {
    if [ "$(cat "$tools/installed" 2>/dev/null)" != "$ZIG_PACKAGES" ]; then
        echo "This will now install from PyPI, into $tools: $ZIG_PACKAGES"
        python3 -m venv "$tools"
        # shellcheck disable=SC2086 # a list of words
        "$tools/bin/pip" install --quiet --disable-pip-version-check $ZIG_PACKAGES
        echo "$ZIG_PACKAGES" >"$tools/installed"
    fi
    zig=$("$tools/bin/python" -c 'import ziglang; print(ziglang.__path__[0])')
}

install_standard_library() {
    [ -z "${CARGO_UNSTABLE_BUILD_STD:-}" ] || return 0
    [ ! -d "$(rustc --print target-libdir --target "$1")" ] || return 0
    if ! command -v rustup >/dev/null; then
        echo "Rust's standard library for $1 is missing: install it, or use rustup" >&2
        exit 1
    fi
    echo "Rust's standard library for $1 is missing, so this will now run: rustup target add $1"
    rustup target add "$1"
}

# cross_build TARGET[.GLIBC] [FLAG...]
cross_build() {
    install_zig
    install_standard_library "${1%%.*}"
    PATH=$tools/bin:$PATH "${CARGO:-cargo}" zigbuild --locked --profile small --features ebpf --target "$@"
    binary=$builds/${1%%.*}/small/fluidmon
}

debian_package() {
    architecture=$1 target=$2
    rm -f "$dist"/fluidmon_*_"$architecture".deb
    if [ "$architecture" = "$(dpkg --print-architecture)" ]; then
        packaging/deb.sh "$native" "$dist"
        return
    fi
    libraries=$builds/dist-libraries/$architecture
    packaging/fetch-debs.sh "$architecture" "$libraries" libpcap0.8
    pcap=$(echo "$libraries"/root/usr/lib/*/libpcap.so.1.*)
    ln -sf "$pcap" "${pcap%.1.*.*}"
    # The pcap crate would ask this machine's library for its version.
    export LIBPCAP_LIBDIR="${pcap%/*}" LIBPCAP_VER="${pcap##*.so.}"
    cross_build "$target.$GLIBC"
    DEB_HOST_ARCH=$architecture CROSS_BINARY=$binary CROSS_DEBS=$libraries/debs CROSS_ZIG=$zig \
        packaging/deb.sh "$native" "$dist"
}

# The binary alone, and an archive to unpack at the root of OpenWrt.
static_binary() {
    processor=$1 target=$2 most_bytes=$3
    cross_build "$target" --no-default-features
    bytes=$(wc -c <"$binary")
    if [ "$bytes" -ge "$most_bytes" ]; then
        echo "$binary has $bytes bytes, and must stay under $most_bytes: see [profile.small]" >&2
        exit 1
    fi
    install "$binary" "$dist/fluidmon-$processor"

    root=$builds/$target/openwrt
    rm -rf "$root"
    install -D "$binary" "$root/usr/bin/fluidmon"
    install -D packaging/openwrt/fluidmon.init "$root/etc/init.d/fluidmon"
    install -D -m 644 config/fluidmon.toml "$root/etc/fluidmon/fluidmon.toml.example"
    install -D -m 644 packaging/openwrt/keep "$root/lib/upgrade/keep.d/fluidmon"
    install -D -m 644 -t "$root/usr/share/doc/fluidmon" LICENSE-APACHE
    python3 -B packaging/copyright.py "$target" --zig "$zig" >"$root/usr/share/doc/fluidmon/copyright"
    # No folders, whose modes would replace the router's.
    (cd "$root" && find . -type f | sort | tar --owner=0 --group=0 -czf "$dist/fluidmon-$processor.tar.gz" -T -)
    echo "$dist/fluidmon-$processor: $bytes bytes"
}

for part in "$@"; do
    case $part in
    amd64) debian_package amd64 x86_64-unknown-linux-gnu ;;
    arm64) debian_package arm64 aarch64-unknown-linux-gnu ;;
    # Its code is the longest, and its routers have the most flash.
    x86_64) static_binary x86_64 x86_64-unknown-linux-musl 16000000 ;;
    aarch64) static_binary aarch64 aarch64-unknown-linux-musl 10000000 ;;
    armv7) static_binary armv7 armv7-unknown-linux-musleabihf 10000000 ;;
    *)
        echo "There is no part called $part: name amd64, arm64, x86_64, aarch64 or armv7" >&2
        exit 2
        ;;
    esac
done
