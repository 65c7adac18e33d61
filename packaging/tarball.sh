#!/bin/sh
# Packs bin/PLATFORM as a tree that works when unpacked into any prefix.
# usage: tarball.sh VERSION PLATFORM
set -eu
name=ivy-$1-$2
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

packaging/install.sh "bin/$2" /usr/local "$stage"
mv "$stage/usr/local" "$stage/$name"
case $2 in darwin-*) rm -r "$stage/$name/share/systemd" ;; esac
mkdir -p dist
tar -czf "dist/$name.tar.gz" --owner=0 --group=0 --numeric-owner -C "$stage" "$name"
