#!/usr/bin/env python3
"""Checks that includes point one way: between the targets, and between the layers of server/."""

import re
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

# A folder of server/src may include itself, and those of the lines below its own.
SERVER_LAYERS = [
    ["daemon"],
    ["xroot", "http"],
    ["files", "cluster"],
    ["auth", "storage"],
    ["disk"],
    ["qos"],
    ["base"],
]

# Which folders of the server may include a header of io/ that belongs to a protocol or a socket.
# auth/ frames a token as an AuthMethod takes it, and xroot/ recognises HTTP on its port.
SERVER_USERS_OF = {
    "io/src/xroot/login.hpp": {"xroot", "auth", "daemon"},
    "io/src/xroot/wire.hpp": {"xroot", "cluster", "daemon"},
    "io/src/xroot/*": {"xroot"},
    "io/src/http/request.hpp": {"http", "xroot"},
    "io/src/http/*": {"http"},
    "io/src/cms/*": {"cluster", "daemon"},
    "io/src/socket.hpp": {"base", "auth", "files", "cluster", "xroot", "http", "daemon"},
    "io/src/stream.hpp": {"base", "auth", "files", "cluster", "xroot", "http", "daemon"},
}

# The headers that a target shares without installing them, and with whom. Tests may use any.
SHARED: dict[str, dict[str, str]] = {}


def layer_of(folder: str) -> int | None:
    return next((i for i, line in enumerate(SERVER_LAYERS) if folder in line), None)


def fault_in_server(folder: str, header: str) -> str | None:
    if header.startswith("server/src/"):
        other = header.split("/")[2]
        own, theirs = layer_of(folder), layer_of(other)
        if other != folder and (own is None or theirs is None or theirs <= own):
            return f"{folder}/ is not above {other}/"
    for pattern, users in SERVER_USERS_OF.items():
        if fnmatch(header, pattern):
            return None if folder in users else f"{folder}/ must not know it"
    return None


def fault_between_targets(source: str, header: str) -> str | None:
    user, owner = source.split("/")[0], header.split("/")[0]
    if source.startswith("client/xrdcl/") and header.startswith("client/src/"):
        user = "client/xrdcl"
    if user == owner or user == "tests":
        return None
    names = SHARED.get(owner, {}).get(user, "").split()
    if any(fnmatch(header, f"{owner}/src/{name}.hpp") for name in names):
        return None
    return f"{owner}/ does not share it with {user}/"


def faults_of(source: str, text: str) -> list[str]:
    parts = source.split("/")
    is_server = source.startswith("server/src/")
    if is_server and (len(parts) < 4 or layer_of(parts[2]) is None):
        return [f"{source}: it is in none of the server's layers"]
    faults = []
    for header in re.findall(r'^#include "(.+/.+)"', text, re.MULTILINE):
        fault = fault_between_targets(source, header)
        if is_server and not fault:
            fault = fault_in_server(parts[2], header)
        if fault:
            faults.append(f"{source}: includes {header}, but {fault}")
    return faults


def main() -> int:
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*.[ch]pp"]
    sources = subprocess.check_output(listing, text=True).splitlines()
    faults = [fault for source in sources for fault in faults_of(source, Path(source).read_text())]
    print(*faults, sep="\n", end="\n" if faults else "", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
