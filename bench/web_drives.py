"""HTTP downloads and uploads on the modelled array, beside XRootD's own HTTP."""

import os
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from drives import READ_AHEAD_KIB, modelled_drives
from machinery import nrsd, xrootd
from measure import Multiples, row, table

READERS, RAMP_SECONDS, READ_SECONDS = 32, 4, 8
WRITERS, UPLOAD_SIZE = 8, 768 << 20
BLOCK = bytes(1 << 20)


def get_rate(port: int) -> float:
    start = time.monotonic() + RAMP_SECONDS

    def get(number: int) -> int:
        counted, room = 0, bytearray(BLOCK)
        with socket.create_connection(("127.0.0.1", port)) as link:
            link.sendall(b"GET /large/%d HTTP/1.1\r\nHost: a\r\n\r\n" % number)
            while size := link.recv_into(room):
                if (now := time.monotonic()) > start + READ_SECONDS:
                    return counted
                counted += size * (now > start)
        raise SystemExit("a GET has ended early")

    with ThreadPoolExecutor(READERS) as threads:
        return sum(threads.map(get, range(READERS))) / READ_SECONDS / 1e6


def put_rate(port: int, root: Path) -> float:
    """Until the files are on disk, which XRootD does not wait for by itself."""

    def put(number: int) -> None:
        with socket.create_connection(("127.0.0.1", port)) as link:
            head = b"PUT /new/%d HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n"
            link.sendall(head % (number, UPLOAD_SIZE))
            for _ in range(UPLOAD_SIZE // len(BLOCK)):
                link.sendall(BLOCK)
            if not (answer := link.recv(1000)).startswith(b"HTTP/1.1 20"):
                raise SystemExit(f"a PUT has failed: {answer!r}")
        with (root / f"new/{number}").open("rb") as file:
            os.fsync(file.fileno())

    start = time.monotonic()
    with ThreadPoolExecutor(WRITERS) as threads:
        list(threads.map(put, range(WRITERS)))
    return WRITERS * UPLOAD_SIZE / (time.monotonic() - start) / 1e6


def web_drives(_: Path) -> Multiples:
    table("HTTP on a modelled RAID", "MB/s", "XRootD", "nrsd", "ratio")
    with_http = "xrootd.async off\nxrd.protocol http libXrdHttp.so"
    loads: dict[str, Callable[[int, Path], float]] = {
        f"{READERS} GETs": lambda port, _: get_rate(port),
        f"{WRITERS} PUTs": put_rate,
    }
    for drive, cold in modelled_drives():
        for name, rate in loads.items() if drive == "RAID" else []:
            with cold(READ_AHEAD_KIB[-1]) as root, xrootd(root, with_http) as server:
                peer = rate(server.port, root)
            with cold(READ_AHEAD_KIB[0]) as root, nrsd(root, "--writable") as server:
                ours = rate(server.port, root)
            row(name, f"{peer:.0f}", f"{ours:.0f}", f"{ours / peer:.2f}")
    return {}
