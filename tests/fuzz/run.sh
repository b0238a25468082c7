#!/bin/sh
# tests/fuzz/run.sh SECONDS [HARNESS...] fuzzes each harness, or all of them, for that long.
# The corpora and the input of any finding stay under build/fuzz/targets.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
seconds=$1
shift
[ $# -gt 0 ] || set -- xroot_server xroot_client cms http webdav digests stored_checksum \
  third_party_copy http_response metalink job_file authdb url values

export ASAN_OPTIONS=allow_addr2line=1 UBSAN_OPTIONS=print_stacktrace=1:allow_addr2line=1
# A host name that the fuzzer makes up is never asked of a name server.
# shellcheck disable=SC2016 # the inner shell expands its arguments
confine='mount -t tmpfs -o size=256m tmpfs "$0"
  cd "$0"
  echo "hosts: files" >nsswitch.conf
  mount --bind nsswitch.conf /etc/nsswitch.conf
  exec "$@"'
for harness; do
  kept=$root/build/fuzz/targets/$harness
  mkdir -p "$kept/corpus" "$kept/scratch"
  if ! "$root/tests/support/isolated.sh" sh -ec "$confine" "$kept/scratch" \
    "$root/build/fuzz/tests/fuzz" "$harness" "$kept/corpus" -artifact_prefix="$kept/" -seed=1 \
    -max_total_time="$seconds" -max_len=4096 -timeout=30 -print_funcs=0 \
    </dev/null 2>"$kept/log"; then
    grep -v '^#[0-9]' "$kept/log"
    exit 1
  fi
  echo "$harness: $(grep DONE "$kept/log")"
done
