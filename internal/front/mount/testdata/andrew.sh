#!/bin/sh
# The Andrew benchmark, with git in place of the compiler: andrew.sh SOURCE TARGET
# makes the directories of SOURCE under TARGET, copies, stats, reads and commits
# its files, and prints the milliseconds of each phase and of all.
set -eu
from=$(cd "$1" && pwd)
mkdir "$2"
cd "$2"
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
now() { echo $(($(date +%s%N) / 1000000)); }
start=$(now)
last=$start
phase() {
	at=$(now)
	printf '%s %d\t' "$1" $((at - last))
	last=$at
}
(cd "$from" && find . -mindepth 1 -type d -print0) | xargs -0 mkdir
phase mkdir
cp -r --no-preserve=mode "$from"/. .
phase copy
find . -exec stat -c %s {} + >/dev/null
phase stat
find . -type f -exec cat {} + >/dev/null
phase read
git init -q
git -c safe.directory='*' add .
git -c safe.directory='*' -c gc.auto=0 -c user.name=a -c user.email=a@example.org commit -qm all
phase git
echo "total $((last - start))"
