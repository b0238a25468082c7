#!/bin/sh
# Installs the build in $1 to a scratch prefix, then builds and runs this folder against that.
# $2 names the sanitizers of that build.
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

# With pkg-config, from C and from C++.
export PKG_CONFIG_PATH="$scratch/prefix/lib/pkgconfig"
# shellcheck disable=SC2046 # the flags are meant to split
{
  cc ${2:+"-fsanitize=$2"} "$here/thread_pool.c" -o "$scratch/c" -pthread $(pkg-config --cflags --libs nrs)
  c++ ${2:+"-fsanitize=$2"} "$scratch/build/CMakeFiles/serve_and_read.dir/serve_and_read.cpp.o" -o "$scratch/c++" \
    $(pkg-config --libs nrs-server nrs-client)
}
"$scratch/c" "$here/thread_pool.c"
"$scratch/c++" "$here"

# The shared library has a soname, and exports nothing that the installed headers do not declare.
library=$scratch/prefix/lib/libnrs.so.1
readelf -d "$library" | grep -q 'SONAME.*libnrs.so.1'
[ "$(pkg-config --libs-only-l nrs-shared | xargs)" = -l:libnrs.so.1 ]
if nm -DC --defined-only "$library" | grep -Ev ' (NRS_1|nrs_|nrs::[A-Za-z]+::[^:]*\()'; then
  exit 1
fi

# Fetched into another project, the scheduler needs neither the other libraries nor what they use.
mkdir "$scratch/repository"
git -C "$here/../.." ls-files --cached --others --exclude-standard |
  tar -C "$here/../.." -cf - --ignore-failed-read -T - | tar -C "$scratch/repository" -xf -
git -C "$scratch/repository" init --quiet --initial-branch main
git -C "$scratch/repository" add .
git -C "$scratch/repository" -c user.name=test -c user.email=test@localhost commit --quiet -m all
cmake -S "$here/fetched" -B "$scratch/fetched" -G Ninja --no-warn-unused-cli \
  -DNRS_REPOSITORY="file://$scratch/repository" -DCMAKE_DISABLE_FIND_PACKAGE_PkgConfig=ON \
  -DCMAKE_DISABLE_FIND_PACKAGE_spdlog=ON -DCMAKE_DISABLE_FIND_PACKAGE_tl-expected=ON
cmake --build "$scratch/fetched"
"$scratch/fetched/own_policy"
if ninja -C "$scratch/fetched" -t deps | grep -E 'include/(spdlog|liburing|tl|openssl|nlohmann)'; then
  exit 1
fi
