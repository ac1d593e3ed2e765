#!/bin/sh
# Builds the Debian package: deb.sh BINARY FOLDER. Prints the package's path.
# DEB_REVISION, DEBFULLNAME and DEBEMAIL set its revision and maintainer.
# For another DEB_HOST_ARCH, BINARY only writes the manuals. CROSS_BINARY is then packed, CROSS_DEBS is
# a folder with the packages of its libraries, and CROSS_ZIG is the folder of its linker.
set -eu
umask 022

binary=$(realpath "$1")
mkdir -p "$2"
folder=$(realpath "$2")
cd "$(dirname "$0")/.."

architecture=${DEB_HOST_ARCH:-$(dpkg --print-architecture)}
processor=$(dpkg-architecture --host-arch "$architecture" --query DEB_HOST_GNU_CPU 2>/dev/null)
version=$("$binary" --version | cut -d ' ' -f 2 | tr - '~')-${DEB_REVISION:-1}
maintainer="${DEBFULLNAME:-The fluidmon developers} <${DEBEMAIL:-fluidmon@maintainer.invalid}>"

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

install -D "${CROSS_BINARY:-$binary}" "$root/usr/bin/fluidmon"
[ -n "${CROSS_BINARY:-}" ] || strip --remove-section=.comment "$root/usr/bin/fluidmon"
# No conffile: everyone edits the settings, so dpkg would stop to ask whenever the example changed.
put config/fluidmon.toml "$share/fluidmon/fluidmon.toml"
mkdir -p "$root/etc/fluidmon"
put systemd/fluidmon.service "$root/lib/systemd/system/fluidmon.service"
put packaging/debian/lintian-overrides "$share/lintian/overrides/fluidmon"
put_all config/prometheus "$share/fluidmon/prometheus"
put_all config/models "$share/fluidmon/models"
put_all config/profiles "$share/fluidmon/profiles"
put_all dashboards "$share/fluidmon/dashboards"
put_all docs "$doc/docs"
[ ! -f README.md ] || put README.md "$doc/README.md"
python3 -B packaging/copyright.py "$processor-unknown-linux-gnu" ${CROSS_ZIG:+--zig "$CROSS_ZIG"} >"$doc/copyright"
gzip -9n <CHANGELOG.md >"$doc/changelog.gz"
gzip -9n >"$doc/changelog.Debian.gz" <<CHANGELOG
fluidmon ($version) unstable; urgency=medium

  * Built from fluidmon's own source. changelog.gz lists the changes.

 -- $maintainer  $(date --utc --rfc-email --date "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
CHANGELOG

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
# It also looks there for unpacked libraries.
for library in ${CROSS_DEBS:+"$CROSS_DEBS"/lib*.deb}; do
    dpkg-deb --raw-extract "$library" "$scratch/debian/$(dpkg-deb --field "$library" Package)"
done
libraries=$(cd "$scratch" && dpkg-shlibdeps --warnings=0 -O root/usr/bin/fluidmon)

(cd "$root" && find lib usr -type f -exec md5sum {} + | sort -k 2) >"$root/DEBIAN/md5sums"
cat >"$root/DEBIAN/control" <<CONTROL
Package: fluidmon
Version: $version
Architecture: $architecture
Maintainer: $maintainer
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
