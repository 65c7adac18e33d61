#!/bin/sh
# Shares a directory between two homes on loopback, and leaves nothing behind.
# Usage: demo.sh IVY [DIR]
set -eu

bin=$(cd "$(dirname "$1")" && pwd)
source=$(cd "${2:-$(go env GOROOT)/src/net}" && pwd)
work=$(mktemp -d)
export PATH="$bin:$PATH" IVY_LISTEN=/ip4/127.0.0.1/tcp/0
unset IVY_VIEW

clean_up() {
	for home in a b; do IVY_HOME="$work/$home" ivy daemon stop || true; done
	chmod -R u+w "$work"
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM
cd "$work"

# on HOME COMMAND shows a command and runs it there.
on() {
	printf '\n%s$ %s\n' "$1" "$2"
	export IVY_HOME="$work/$1"
	eval "$2"
}

on a 'ivy init --name a'
on a 'ivy put "$source" /src'
on a 'ticket=$(ivy invite)'
on b 'ivy join --name b "$ticket"'
on b 'ivy get /src ./src'
on b 'diff -r "$source" ./src && echo identical'
diff -r "$source" ./src >/dev/null
on b 'echo hello | ivy put - /note'
on a 'ivy cat /note'
on a 'ivy ls -l /'
on a 'ivy status'
