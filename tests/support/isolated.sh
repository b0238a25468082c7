#!/bin/sh
# Runs a command in a network that has only loopback. A stock xrootd listens on every interface,
# and a stock cluster wants a host name that resolves. What the tests mount stays inside too.
set -eu
as_user=
[ "$(id -u)" -eq 0 ] || as_user='--map-current-user --keep-caps'
PATH=$PATH:/usr/sbin:/sbin
# shellcheck disable=SC2086,SC2016 # the flags are meant to split, and the inner shell expands "$@"
exec unshare $as_user --net --uts --mount sh -c 'ip link set lo up && hostname localhost && exec "$@"' sh "$@"
