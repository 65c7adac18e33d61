#!/usr/bin/env bash
# Shares a view between two arm64 members under qemu-user, and a third of this machine's kind.
# Usage: arm64.sh ARM64_IVY NATIVE_IVY
set -euo pipefail
foreign=$(realpath "$1")
native=$(realpath "$2")
work=$(mktemp -d)
cd "$work"
export IVY_LISTEN=/ip4/127.0.0.1/tcp/0,/ip4/127.0.0.1/udp/0/quic-v1

a() { IVY_HOME=$work/a qemu-aarch64 "$foreign" "$@"; }
b() { IVY_HOME=$work/b qemu-aarch64 "$foreign" "$@"; }
c() { IVY_HOME=$work/c "$native" "$@"; }

finish() {
	for member in a b c; do "$member" daemon stop || true; done
	wait
	rm -rf "$work"
}
trap finish EXIT

# Without binfmt_misc a command cannot start an arm64 daemon itself.
for member in a b; do
	"$member" daemon run 2>"$member.log" &
	for _ in $(seq 100); do
		"$member" daemon status >/dev/null 2>&1 && break
		sleep 0.2
	done
done

mkdir tree
head -c 5000000 /dev/urandom >tree/large
echo hello >tree/small
a put tree /tree
b join --timeout 1m "$(a invite)"
c join --timeout 1m "$(a invite)"
b put tree/large /from-b
c put tree/small /from-c
for member in a b c; do
	"$member" sync --timeout 1m
	"$member" get / "out-$member"
	diff -r tree "out-$member/tree"
	cmp tree/large "out-$member/from-b"
	cmp tree/small "out-$member/from-c"
	"$member" check --data
done
a version
echo "all three members have the same files"
