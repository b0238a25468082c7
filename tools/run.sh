#!/bin/sh
# tools/run.sh               builds nrs, then copies a sample file from two servers at once
# tools/run.sh DIR [FLAG...] builds nrs, then serves DIR until stopped
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
bin=$root/build/release/bin

"$root/tools/install-packages.sh" build
"$root/tools/build.sh" release
[ $# -eq 0 ] || exec "$bin/nrsd" serve "$@"

scratch=$(mktemp -d)
servers=
clean_up() {
  # shellcheck disable=SC2086 # the list is meant to split
  [ -z "$servers" ] || kill $servers 2>/dev/null || true
  wait
  rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

# Serves the folder $1 on a free port of host $2, and sets $address.
start_server() {
  : >"$scratch/$1.log"
  "$bin/nrsd" serve "$scratch/$1" --listen "$2:0" 2>>"$scratch/$1.log" &
  servers="$servers $!"
  for _ in $(seq 100); do
    address=$(sed -n 's/.* on \([0-9.:]*\) with .*/\1/p' "$scratch/$1.log")
    [ -z "$address" ] || return 0
    sleep 0.1
  done
  cat "$scratch/$1.log" >&2
  return 1
}

mkdir "$scratch/a" "$scratch/b"
head -c 128M /dev/urandom >"$scratch/a/sample.bin"
cp "$scratch/a/sample.bin" "$scratch/b/"
start_server a 127.0.0.2
first=$address
start_server b 127.0.0.3
url=root://$first,$address//sample.bin

printf '\n$ nrs cp %s copy.bin\n' "$url"
"$bin/nrs" cp "$url" "$scratch/copy.bin" 2>&1
cmp "$scratch/a/sample.bin" "$scratch/copy.bin"
printf 'The copy is identical to the original.\n\nThe programs are in %s.\n' "$bin"
