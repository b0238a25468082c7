#!/bin/sh
# Installs what the tests need, builds them, and runs them all: under AddressSanitizer and
# UndefinedBehaviorSanitizer, and those with threads again under ThreadSanitizer.
set -eu
cd "$(dirname "$0")/.."
tools/install-packages.sh build test
for preset in asan tsan; do
  tools/build.sh "$preset"
  ctest --preset "$preset" --parallel "$(nproc)"
done
