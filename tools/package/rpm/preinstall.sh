#!/bin/sh
getent passwd nrs >/dev/null ||
  useradd --system --user-group --home-dir /var/lib/nrs --shell /sbin/nologin nrs
