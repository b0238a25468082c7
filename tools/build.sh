#!/bin/sh
# Builds one CMake preset (release, bench, asan, tsan or fuzz) under build/.
set -eu
cd "$(dirname "$0")/.."
preset=${1:-release}
cmake --preset "$preset" --log-level=WARNING >/dev/null
cmake --build --preset "$preset" --parallel "$(nproc)"
