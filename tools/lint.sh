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
each 'bench/*.py' mypy --strict --cache-dir build/mypy
each '*.sh' shellcheck .ci/run

cmake --preset lint --log-level=WARNING >/dev/null
each '*.cpp' -n 1 -P "$(nproc)" clang-tidy-19 --quiet -p build/lint \
  --extra-arg=-fno-caret-diagnostics
each '*.c' -I '{}' clang-tidy-19 --quiet '{}' -- -Inrs/include -fno-caret-diagnostics
