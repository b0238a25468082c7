#!/usr/bin/env python3
"""Checks that includes point one way: between the targets, and between the layers within each."""

import re
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

# Beneath each of these, a folder may include itself and those that follow it. Folders that are
# joined by a + may not include each other.
LAYERS = {
    "server/src/": "daemon xroot+http files+cluster auth+storage+plugin disk qos base",
    "client/src/": "copy api read requests http connection logic",
    "tools/": "nrs+nrsd+oss bench load+sim+admin common",
}

# Which folders of the server may include a header of io/ that belongs to a protocol or a socket.
# auth/ frames a token as an AuthMethod takes it, and xroot/ recognises HTTP on its port.
SERVER_USERS_OF = {
    "io/src/xroot/login.hpp": {"xroot", "auth", "daemon"},
    "io/src/xroot/wire.hpp": {"xroot", "cluster", "daemon"},
    "io/src/xroot/*": {"xroot"},
    "io/src/http/request.hpp": {"http", "xroot"},
    "io/src/http/*": {"http"},
    "io/src/cms/*": {"cluster", "daemon"},
    "io/src/socket.hpp": {"plugin", "base", "auth", "files", "cluster", "xroot", "http", "daemon"},
    "io/src/stream.hpp": {"base", "auth", "files", "cluster", "xroot", "http", "daemon"},
}

# The headers that a target shares without installing them, and with whom. Tests may use any.
IO_BASICS = "blocking_pool endpoint fail non_movable text thread unique_fd"
IO_FILES = "buffer checksum digest file file_read file_write json random text_file"
IO_NETWORK = "dialer receive_buffer socket stream tls xroot/*"
CLIENT_EXTRAS = "api/settings api/source_reports connection/url"
SHARED = {
    "nrs": {"server": "classes", "tools": "classes"},
    "io": {
        "server": f"{IO_BASICS} {IO_FILES} {IO_NETWORK} loop task list payload pipe process "
        "delivery shared_library name_lookup spare_descriptor cms/* http/*",
        "client": f"{IO_BASICS} {IO_FILES} {IO_NETWORK} task shared_library http/digest",
        "client/xrdcl": f"{IO_BASICS} xroot/responses xroot/wire",
        "tools": f"{IO_BASICS} {IO_FILES} loop task socket control_socket xroot/changes "
        "http/escape http/status_server",
        "bench": f"{IO_BASICS} xroot/*",
    },
    "server": {
        # For nrsd and the plug-in, the load generator's local files, and the simulator.
        "tools": "daemon/admin auth/authdb auth/tokens qos/rule_set base/log "
        "base/subnet base/request_target disk/device_table disk/server_report plugin/oss_wrapper "
        "cluster/load_meter cluster/pool disk/sequential_run disk/kernel_settings",
        "bench": "cluster/selector disk/device_batch",
    },
    "client": {
        "client/xrdcl": CLIENT_EXTRAS,
        "tools": f"{CLIENT_EXTRAS} copy/copy copy/metalink copy/output_file logic/balancer "
        "read/reader requests/file_writes",
        "bench": "requests/remote_file",
    },
    "tools": {"bench": "sim/drive_array"},
}


def folder_of(path: str, root: str) -> str:
    return path.removeprefix(root).split("/")[0]


def fault_between_layers(source: str, header: str) -> str | None:
    for root, order in LAYERS.items():
        if not (source.startswith(root) and header.startswith(root)):
            continue
        depth = {name: i for i, line in enumerate(order.split()) for name in line.split("+")}
        own, other = folder_of(source, root), folder_of(header, root)
        if own not in depth or other not in depth:
            return f"one of them is in no layer of {root}"
        if other != own and depth[other] <= depth[own]:
            return f"{own}/ is not above {other}/"
    return None


def fault_of_protocol(source: str, header: str) -> str | None:
    folder = folder_of(source, "server/src/")
    for pattern, users in SERVER_USERS_OF.items():
        if source.startswith("server/src/") and fnmatch(header, pattern):
            return None if folder in users else f"{folder}/ must not know it"
    return None


def fault_between_targets(source: str, header: str) -> str | None:
    user, owner = source.split("/")[0], header.split("/")[0]
    if source.startswith("client/xrdcl/") and header.startswith("client/src/"):
        user = "client/xrdcl"
    if user == owner or user == "tests":
        return None
    name = header.removeprefix(f"{owner}/").removeprefix("src/").removesuffix(".hpp")
    if any(fnmatch(name, each) for each in SHARED.get(owner, {}).get(user, "").split()):
        return None
    return f"{owner}/ does not share it with {user}/"


def faults_of(source: str, text: str) -> list[str]:
    return [
        f"{source} includes {header}, but {fault}"
        for header in re.findall(r'^#include "(.+/.+)"', text, re.MULTILINE)
        for rule in (fault_between_targets, fault_between_layers, fault_of_protocol)
        if (fault := rule(source, header))
    ]


def main() -> int:
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*.[ch]pp"]
    sources = subprocess.check_output(listing, text=True).splitlines()
    faults = [fault for source in sources for fault in faults_of(source, Path(source).read_text())]
    print(*faults, sep="\n", end="\n" if faults else "", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
