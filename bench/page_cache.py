"""Loads that the page cache answers, with the server on one core and the load on the other."""

import contextlib
import subprocess
from functools import partial
from pathlib import Path

from credentials import Credentials
from machinery import BUILD, CLIENT_CORE, SERVER_CORE, Server, bare_server, nrsd, pinned, xrootd
from measure import TUNINGS, Multiples, cache, many_files, medians, row, sample, table

# The arguments of wire_load.
READS = {
    "4 KiB, 16 connections x 16 deep": "depth=16",
    "4 KiB, 1,000 connections": "connections=1000",
    "vector read, 128 x 4 KiB, aligned": "work=vector depth=2 aligned=1",
    "256 KiB random": "size=262144 depth=4",
    "1 MiB streams": "work=stream size=1048576 connections=4 depth=4",
}
VECTOR_READS = {
    "1,000 x 500 B": "work=vector depth=2 elements=1000 size=500",
    "100 x 5,000 B": "work=vector depth=2 elements=100 size=5000",
    "50 x 20,000 B": "work=vector depth=2 elements=50 size=20000",
    "20 x 100 KiB": "work=vector depth=2 elements=20 size=102400",
    "40 x 500 B to 100 KiB": "work=vector depth=2 elements=40 size=500 most=102400",
}
ENCRYPTED = {
    "4 KiB, 16 connections x 16 deep": READS["4 KiB, 16 connections x 16 deep"],
    "1 MiB streams": READS["1 MiB streams"],
    "logins with a token": "work=logins connections=8",
}
OPENS = {"open, read 16 KiB, close": "work=files connections=64 size=16384"}


def wire_rate(server: Server, arguments: str) -> float:
    command = [*pinned(CLIENT_CORE), f"{BUILD}/bench/wire_load", f"port={server.port}"]
    return float(subprocess.check_output([*command, *arguments.split()]))


def compare(
    title: str, folder: Path, loads: dict[str, str], credentials: Credentials | None = None
) -> Multiples:
    ours = ("io_uring", "epoll", "bare")
    table(title, "a second (of XRootD)", "XRootD", "nrsd", "nrsd on epoll", "the bare server")
    flags, directives, login, keys = "", "", "", ""
    if credentials:
        flags, directives = credentials.flags(), credentials.directives()
        login = f"tls=1 token={credentials.token()}"
        keys = f"certificate={credentials.certificate} key={credentials.key}"
    multiples = {}
    for name, load in loads.items():
        cache(folder / "cached")
        starts = {t: xrootd(folder, f"{t}\n{directives}", SERVER_CORE) for t in TUNINGS}
        starts |= {engine: nrsd(folder, flags, SERVER_CORE, engine) for engine in ours[:2]}
        starts["bare"] = bare_server(folder, keys)
        with contextlib.ExitStack() as stack:
            servers = {who: stack.enter_context(each) for who, each in starts.items()}
            rates = medians(
                {who: partial(wire_rate, each, f"{load} {login}") for who, each in servers.items()}
            )
        peer = max(rates[tuning] for tuning in TUNINGS)
        row(name, f"{peer:,.0f}", *(f"{rates[who]:,.0f} ({rates[who] / peer:.2f})" for who in ours))
        multiples[f"{title}: {name}"] = rates["io_uring"] / peer
    return multiples


def cached(folder: Path) -> Multiples:
    sample(folder, "cached", "1g")
    return compare("Cached", folder, READS)


def vector_reads(folder: Path) -> Multiples:
    sample(folder, "cached", "1g")
    return compare("Vector reads", folder, VECTOR_READS)


def encrypted(folder: Path) -> Multiples:
    sample(folder, "cached", "1g")
    return compare("TLS", folder, ENCRYPTED, Credentials(folder / "credentials"))


def opens(folder: Path) -> Multiples:
    sample(folder, "cached", "1g")
    many_files(folder)
    return compare("100,000 files", folder, OPENS)
