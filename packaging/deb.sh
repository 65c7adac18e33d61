#!/bin/sh
# Packs bin/linux-ARCH for Debian, where the name ivy belongs to a Java library.
# usage: deb.sh VERSION ARCH
set -eu
umask 022
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
chmod 755 "$stage"

packaging/install.sh "bin/linux-$2" /usr "$stage"
mkdir -p "$stage/DEBIAN" "$stage/usr/lib" dist
mv "$stage/usr/share/systemd" "$stage/usr/lib/"
mv "$stage/usr/share/zsh/site-functions" "$stage/usr/share/zsh/vendor-completions"
gzip -9n "$stage"/usr/share/man/man1/*.1
(cd "$stage" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)

# To dpkg, 1.0.0~rc1 comes before 1.0.0 and 1.0.0-rc1 after it.
cat >"$stage/DEBIAN/control" <<CONTROL
Package: ivy-fs
Version: $(printf %s "$1" | tr - '~')
Architecture: $2
Maintainer: ${MAINTAINER:-The Ivy project <ivy@example.org>}
Installed-Size: $(du -sk "$stage/usr" | cut -f1)
Recommends: fuse3
Section: net
Priority: optional
Description: shared file system that needs no server
 Ivy shares files among people who do not fully trust each other. Each member
 appends to a signed log, works offline, and keeps every side of a conflict.
CONTROL
dpkg-deb --root-owner-group -Zgzip --build "$stage" "dist/ivy-fs_$1_$2.deb"
