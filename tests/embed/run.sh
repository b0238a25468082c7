#!/bin/sh
# Installs the build in $1 to a scratch prefix, then builds and runs this folder against that.
set -eu
here=$(dirname "$0")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cmake --install "$1" --prefix "$scratch/prefix" >/dev/null
"$scratch/prefix/bin/nrsd" --version
"$scratch/prefix/bin/nrs" --version
cmake -S "$here" -B "$scratch/build" -G Ninja -DCMAKE_PREFIX_PATH="$scratch/prefix"
cmake --build "$scratch/build"
ctest --test-dir "$scratch/build" --output-on-failure --no-tests=error

# The daemon runs until its input ends, which is when the reader has.
mkfifo "$scratch/input"
# shellcheck disable=SC2094 # the pipe is meant to be read and written at once
"$scratch/build/memory_daemon" <"$scratch/input" | {
  read -r address
  [ "$(xrdcp -s "root://$address//greeting" -)" = "hello from memory" ]
} 3>"$scratch/input"

# The scheduler alone must need neither the other libraries nor their dependencies.
cmake -S "$here/../.." -B "$scratch/alone" -G Ninja -DNRS_SCHEDULER_ONLY=ON --no-warn-unused-cli \
  -DCMAKE_BUILD_TYPE=Debug -DCMAKE_DISABLE_FIND_PACKAGE_PkgConfig=ON \
  -DCMAKE_DISABLE_FIND_PACKAGE_spdlog=ON -DCMAKE_DISABLE_FIND_PACKAGE_tl-expected=ON
cmake --build "$scratch/alone"
