#!/bin/sh
# Installs what the tests need, builds them, and runs them all: under AddressSanitizer and
# UndefinedBehaviorSanitizer on io_uring, and those with threads again under ThreadSanitizer on
# epoll. Then it fuzzes each parser briefly, and tries the package.
set -eu
cd "$(dirname "$0")/.."
tools/install-packages.sh build package test
for preset in asan tsan; do
  tools/build.sh "$preset"
  # Many tests spend their time waiting.
  ctest --preset "$preset" --parallel $((3 * $(nproc)))
done
tools/build.sh fuzz
tests/fuzz/run.sh 2
tools/build.sh release
tests/package/run.sh build/release
