#!/bin/sh
# Runs every fuzz target in turn. Usage: fuzz.sh [TIME]
set -eu
git grep -E '^func Fuzz' -- '*_test.go' | sed -E 's|^(.*)/[^/]*:func (Fuzz[[:alnum:]]*).*|\1 \2|' |
	while read -r package target; do
		echo "== $package $target"
		go test "./$package" -run '^$' -fuzz "^$target\$" -fuzztime "${1:-5m}"
	done
