#!/bin/sh
# Lays out Ivy under a prefix, for `make install` and for every package.
# usage: install.sh BINARIES|--remove PREFIX [DESTDIR]
set -eu
umask 022
binaries=$1
case $2 in
/*) prefix=$2 ;;
'~' | '~/'*) prefix=$HOME${2#?} ;; # zsh and dash pass PREFIX=~/.local on as it is
*) prefix=$PWD/$2 ;;
esac
root=${3-}$prefix

place() { # MODE SOURCE TARGET
	if [ "$binaries" = --remove ]; then
		rm -f "$root/$3"
	else
		mkdir -p "$(dirname "$root/$3")"
		install -m "$1" "$2" "$root/$3"
	fi
}

place 755 "$binaries/ivy" bin/ivy
place 755 "$binaries/ivycheck" bin/ivycheck
place 644 completions/ivy.bash share/bash-completion/completions/ivy
place 644 completions/_ivy share/zsh/site-functions/_ivy
place 644 completions/ivy.fish share/fish/vendor_completions.d/ivy.fish
for page in man/*.1; do
	place 644 "$page" "share/man/man1/${page#man/}"
done
place 644 man/ivy-check.1 share/man/man1/ivycheck.1
place 644 completions/ivy.bash share/bash-completion/completions/ivycheck
place 644 completions/ivy.fish share/fish/vendor_completions.d/ivycheck.fish
for page in README.md docs/*.md; do
	[ ! -e "$page" ] || place 644 "$page" "share/doc/ivy-fs/$page"
done

# systemd reads share/systemd/user under /usr, /usr/local and ~/.local alike.
unit=$(mktemp)
trap 'rm -f "$unit"' EXIT
quoted=$(printf %s "$prefix" | sed 's/[\\"]/\\&/g; s/%/%%/g; s/[\\&|]/\\&/g')
sed "s|@PREFIX@|$quoted|" packaging/ivy.service >"$unit"
place 644 "$unit" share/systemd/user/ivy.service
