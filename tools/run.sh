#!/bin/sh
# tools/run.sh               builds nrs, then shows a copy that survives losing a server, and fairness
# tools/run.sh DIR [FLAG...] builds nrs, then serves DIR until stopped
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
bin=$root/build/release/bin

"$root/tools/install-packages.sh" build
"$root/tools/build.sh" release
[ $# -eq 0 ] || exec "$bin/nrsd" serve "$@"

# Not /tmp, which may be in memory and have no device to share.
scratch=$(mktemp -d -p /var/tmp)
servers=
clean_up() {
  # shellcheck disable=SC2086 # the list is meant to split
  [ -z "$servers" ] || kill $servers 2>/dev/null || true
  wait
  rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

export XDG_RUNTIME_DIR="$scratch"

# Runs a command until it succeeds, for ten seconds at most.
await() {
  for _ in $(seq 100); do
    if "$@"; then return 0; fi
    sleep 0.1
  done
  cat "$scratch"/*.log >&2
  return 1
}
has_logged() { [ "$(grep -c "$2" "$scratch/redirector.log")" -ge "$1" ]; }
show() {
  printf '\n$ nrs %s\n' "$*"
  "$bin/nrs" "$@" 2>&1
}

: >"$scratch/redirector.log"
"$bin/nrsd" redirect --listen 127.0.0.1:0 --cms-listen 127.0.0.1:0 2>>"$scratch/redirector.log" &
servers=$!
await has_logged 1 'redirecting on'
redirector=$(sed -n 's/.*redirecting on \([0-9.:]*\) .*/\1/p' "$scratch/redirector.log")
manager=$(sed -n 's/.*members on //p' "$scratch/redirector.log")

mkdir "$scratch/data"
head -c 128M /dev/urandom >"$scratch/data/sample.bin"
# The limit makes the copy last long enough to be disturbed.
for host in 127.0.0.2 127.0.0.3 127.0.0.4; do
  "$bin/nrsd" serve "$scratch/data" --listen $host:0 --manager "$manager" --limit default=25MB/s \
    2>"$scratch/$host.log" &
  servers="$servers $!"
  echo $! >"$scratch/$host.pid"
done
await has_logged 3 'has joined'

show ctl --at "$redirector" why /sample.bin
(
  sleep 1
  victim=$("$bin/nrs" ctl --at "$redirector" members | awk 'NR > 1 && $(NF - 1) > 0 { print $1; exit }')
  echo "(killing $victim)"
  kill -KILL "$(cat "$scratch/${victim%:*}.pid")"
) &
show cp "root://$redirector//sample.bin" "$scratch/copy.bin"
show ctl --at "$redirector" members
cmp "$scratch/data/sample.bin" "$scratch/copy.bin"
printf '\nThe copy is identical to the original.\n'

printf '\nNext, a user with one slow reader shares a disk with a user who has 16 fast ones.\n'
"$bin/nrsd" serve "$scratch/data" --listen 127.0.0.5:0 --direct 2>"$scratch/shared.log" &
servers="$servers $!"
await grep -q 'serving .* on' "$scratch/shared.log"
server=$(sed -n 's/.* on \([0-9.:]*\) with.*/\1/p' "$scratch/shared.log")
"$bin/nrs" load --filename="root://$server//sample.bin" --rw=randread --time_based --runtime=3 \
  --name=heavy --user=heavy --numjobs=16 --bs=1m --iodepth=8 \
  --name=light --user=light --bs=16k --thinktime=20ms >"$scratch/load.log" 2>&1 &
load=$!
sleep 1
show ctl --at "$server" users
wait $load
printf '\nThe programs are in %s.\n' "$bin"
