#!/bin/sh
# Installs the Debian packages that are missing from the named groups: build, package, test,
# bench, lint.
set -eu

packages_of() {
  case $1 in
    build)
      echo g++ cmake ninja-build pkg-config liburing-dev libboost-dev libfmt-dev libspdlog-dev \
        libexpected-dev libcli11-dev libtomlplusplus-dev nlohmann-json3-dev libpugixml-dev \
        libisal-dev libssl-dev libcurl4-openssl-dev libsqlite3-dev libxrootd-client-dev \
        libxrootd-server-dev ;;
    package)
      echo dpkg-dev file rpm ;;
    test)
      echo doctest-dev librapidcheck-dev python3-pytest python3-xrootd xrootd-client \
        xrootd-server iproute2 mount fio python3-cryptography python3-jwt openssl e2fsprogs \
        xrootd-scitokens-plugins curl davix bindfs util-linux-extra clang-19 libclang-rt-19-dev \
        chromium git man-db systemd libfuse3-dev xfsprogs ethtool strace \
        gfal2-util-scripts gfal2-plugin-http gfal2-plugin-file litmus nginx-light ;;
    bench)
      echo libbenchmark-dev libfuse3-dev fuse3 xfsprogs valgrind python3 xrootd-server xrootd-client fio \
        iproute2 iperf3 nginx-light wrk aria2 openssl xrootd-scitokens-plugins ;;
    lint)
      echo git clang-format-19 clang-tidy-19 libclang-rt-19-dev black flake8 mypy shellcheck ;;
    *)
      echo "install-packages.sh: unknown group '$1'" >&2
      return 2 ;;
  esac
}

if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian; see $0 for the packages to install yourself." >&2
  exit 0
fi

missing=
for group; do
  packages=$(packages_of "$group")
  for package in $packages; do
    state=$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null || true)
    [ "$state" = installed ] || missing="$missing $package"
  done
done

as_root=
[ "$(id -u)" -eq 0 ] || as_root=sudo
if [ -n "$missing" ]; then
  echo "Installing$missing"
  $as_root apt-get update -qq
  # shellcheck disable=SC2086 # the list is meant to split
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
fi

# Only the one program: to install its package would start a Prometheus server.
if echo "$@" | grep -qw test && ! command -v promtool >/dev/null; then
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  cd "$scratch"
  $as_root apt-get update -qq
  apt-get download -qq -o APT::Sandbox::User="$(id -un)" prometheus
  dpkg-deb --extract prometheus_*.deb .
  $as_root install usr/bin/promtool /usr/local/bin
fi
