#!/bin/sh
# Builds the Debian package: deb.sh BINARY FOLDER. Prints the package's path.
# DEB_REVISION, DEBFULLNAME and DEBEMAIL set its revision and maintainer.
set -eu
umask 022

binary=$(realpath "$1")
mkdir -p "$2"
folder=$(realpath "$2")
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
root=$scratch/root
share=$root/usr/share
doc=$share/doc/fluidmon

put() { install -D -m 644 "$1" "$2"; }
put_all() {
    [ -d "$1" ] || return 0
    (cd "$1" && find . -type f) | while read -r file; do put "$1/$file" "$2/$file"; done
}

install -D -s "$binary" "$root/usr/bin/fluidmon"
put config/fluidmon.toml "$root/etc/fluidmon/fluidmon.toml"
put systemd/fluidmon.service "$root/lib/systemd/system/fluidmon.service"
put_all config/prometheus "$share/fluidmon/prometheus"
put_all config/models "$share/fluidmon/models"
put_all config/profiles "$share/fluidmon/profiles"
put_all dashboards "$share/fluidmon/dashboards"
put_all docs "$doc/docs"
[ ! -f README.md ] || put README.md "$doc/README.md"
{
    echo "fluidmon is under either the Apache License 2.0 (/usr/share/common-licenses/Apache-2.0)"
    printf 'or the MIT license below, at your option.\n\n'
    cat LICENSE-MIT
} >"$scratch/copyright"
put "$scratch/copyright" "$doc/copyright"

manuals=$scratch/manuals
"$binary" manuals "$manuals"
gzip -9n "$manuals"/*.1
install -D -m 644 -t "$share/man/man1" "$manuals"/*.1.gz
put "$manuals/fluidmon.bash" "$share/bash-completion/completions/fluidmon"
put "$manuals/fluidmon.fish" "$share/fish/vendor_completions.d/fluidmon.fish"
put "$manuals/_fluidmon" "$share/zsh/vendor-completions/_fluidmon"

install -D -t "$root/DEBIAN" packaging/debian/postinst packaging/debian/prerm packaging/debian/postrm

# dpkg-shlibdeps works only beside a debian/control, even an empty one.
put /dev/null "$scratch/debian/control"
libraries=$(cd "$scratch" && dpkg-shlibdeps --warnings=0 -O root/usr/bin/fluidmon)
version=$("$binary" --version | cut -d ' ' -f 2 | tr - '~')-${DEB_REVISION:-1}
architecture=$(dpkg --print-architecture)

echo /etc/fluidmon/fluidmon.toml >"$root/DEBIAN/conffiles"
(cd "$root" && find lib usr -type f -exec md5sum {} + | sort -k 2) >"$root/DEBIAN/md5sums"
cat >"$root/DEBIAN/control" <<CONTROL
Package: fluidmon
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-fluidmon} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: ${libraries#shlibs:Depends=}, procps
Suggests: prometheus
Section: net
Priority: optional
Description: predicts a link's packet loss and the capacity it needs
 fluidmon watches the traffic offered to a router's queues, fits a Markov
 model to it, and exports the predicted loss and the required capacity to
 Prometheus. It also analyses capture files and counter exports.
CONTROL

package=$folder/fluidmon_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >/dev/null
echo "$package"
