#!/bin/sh
# Runs the searches in checks.txt, or those whose line matches the pattern given.
set -euf
for tool in spin gcc; do
	command -v $tool >/dev/null || { echo "$tool is missing: install Debian's spin and gcc packages." >&2; exit 1; }
done
models=$(cd "$(dirname "$0")" && pwd)
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
cd "$build"
grep -v -e '^#' -e '^$' "$models/checks.txt" | grep -E -e "${1:-.}" >checks || { echo "No check matches ${1:-}." >&2; exit 1; }

status=0
while read -r want model flags; do
	defines=
	for flag in $flags; do defines="$defines -D$flag"; done
	spin $defines -a "$models/$model.pml" >log || { cat log; exit 1; }
	if [ "$want" = holds ]; then optimise=-O1 table=-w24; else optimise=-O0 table=-w20; fi
	gcc $optimise -w -DSAFETY -DNOREDUCE -DNOFAIR -DMEMLIM=3500 -o pan pan.c
	./pan -n -m3000000 $table >log || true
	# pan also reports no errors when it runs out of depth or memory.
	if grep -q 'assertion violated.*invalid array index' log; then got=broken
	elif grep -q 'assertion violated' log; then got=fails
	elif grep -q -e 'too small' -e 'not completed' -e 'MEMLIM' log; then got=incomplete
	elif grep -q 'errors: 0' log; then got=holds
	else got=broken
	fi
	printf '%-6s %9s states  %s %s\n' $got "$(awk '/states, stored/ { print $1 }' log)" "$model" "$flags"
	if [ $got != "$want" ]; then
		echo "FAIL: expected \"$want\". $(grep -m1 -e '^pan:' -e '^error' log)"
		status=1
	fi
done <checks
exit $status
