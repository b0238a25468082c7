#!/bin/sh
# Checks the format and the style of all code. With --fix it reformats first.
set -eu
cd "$(dirname "$0")/.."
tools/install-packages.sh build test bench lint

each() {
  pattern=$1
  shift
  git ls-files -z --cached --others --exclude-standard "$pattern" | xargs -0 -r "$@"
}

if [ "${1:-}" = --fix ]; then
  each '*.[ch]pp' clang-format-19 -i
  each '*.[ch]' clang-format-19 -i
  each '*.py' black --quiet
fi
each '*.[ch]pp' clang-format-19 --dry-run --Werror
each '*.[ch]' clang-format-19 --dry-run --Werror
each '*.py' black --quiet --check --diff
each '*.py' flake8
each 'bench/*.py' mypy --strict --cache-dir build/mypy tools/check_includes.py
tools/check_includes.py
each '*.sh' shellcheck .ci/run tools/package/completion.bash tools/package/debian/p*

# Each target's sources are checked as one unit, so that the headers are read once.
# libstdc++ 12's stable algorithms call a function that it has itself deprecated.
cmake --preset lint --log-level=WARNING >/dev/null
# The largest go first, so that no core is left idle at the end.
find build/lint -name 'unity_*.cxx' -printf '%s %p\n' | sort -rn | cut -d ' ' -f 2 |
  xargs -n 1 -P "$(nproc)" clang-tidy-19 --quiet -p build/lint \
    --extra-arg=-fno-caret-diagnostics --extra-arg=-Wno-unknown-warning-option \
    --extra-arg=-Wno-deprecated-declarations
each 'tests/embed/*.cpp' -P "$(nproc)" -I '{}' clang-tidy-19 --quiet '{}' -- -std=c++20 \
  -fno-caret-diagnostics -Inrs/include -Iio/include -Iserver/include -Iclient/include
each '*.c' -I '{}' clang-tidy-19 --quiet '{}' -- -Inrs/include -fno-caret-diagnostics
