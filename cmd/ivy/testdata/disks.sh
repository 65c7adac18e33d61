#!/usr/bin/env bash
# Runs a script in a mount namespace and a directory of its own, with two members:
# `a` is root, and so is `b` unless AS_NOBODY is set. It leaves no daemon or mount.
set -eux
top=$(mktemp -d -p /tmp)
script=$(realpath "$1")
chmod 777 "$top"
cd "$top"
export TMPDIR=$top LC_ALL=C.UTF-8

user() { setpriv --reuid 65534 --regid 65534 --groups 4000 "$@"; }
a() { IVY_HOME=$top/home-a ivy "$@"; }
b() { IVY_HOME=$top/home-b ${AS_NOBODY:+user} ivy "$@"; }
settle() { for member in b a b a b; do $member sync; done; }

finish() {
	set +ex
	a daemon stop
	b daemon stop
	cd /
	findmnt -rno TARGET | grep "^$top/" | sort -r | xargs -r -n1 umount -l
	rm -rf "$top"
}
trap finish EXIT

# plug KIND DIR [OPTIONS] mounts DIR.img, which it formats the first time.
plug() {
	mkdir -p "$2"
	if [[ ! -e $2.img ]]; then
		truncate -s 16M "$2.img"
		if [[ $1 == exfat ]]; then mkfs.exfat "$2.img"; else mkntfs -FQq "$2.img"; fi >/dev/null 2>&1
	fi
	if [[ $1 == exfat ]]; then
		local loop status=0
		loop=$(losetup -f --show "$2.img")
		mount.exfat-fuse -o "${3:-rw}" "$loop" "$2" >/dev/null || status=$?
		losetup -d "$loop" # once it is no longer in use
		return $status
	fi
	for _ in $(seq 100); do # the last driver may still have the image
		"$1" -o "${3:-rw}" "$top/$2.img" "$2" && return
		sleep 0.1
	done
	return 1
}

is() { [[ $1 == "$2" ]]; }
exits() {
	local status=0
	"${@:2}" >out 2>&1 || status=$?
	cat out >&2
	is $status "$1"
}
# mode PATH prints a mode as the view has it.
mode() { a ls -ld "$1" | cut -c 1-10; }
skipped() { "$1" folder ls --json | jq -r '.. | .skipped? // empty | .[] | "\(.path): \(.reason)"'; }

a init --name a
b init --no-view --name b
b join "$(a invite)"
# shellcheck disable=SC1090
. "$script"
