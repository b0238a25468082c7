"""The reports on the multi-source client."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from machinery import BUILD, ROOT, as_flags, nrsd, running, whole_jobs_of, xrootd
from measure import Multiples, cache, medians, row, sample, table

NRS = BUILD / "bin/nrs"
READS = {
    "4 KiB random, 32 deep": "bs=4k iodepth=32",
    "256 KiB random, 4 deep": "bs=256k iodepth=4",
    "vector read, 128 x 4 KiB, 4 deep": "bs=4k vector=128 iodepth=4",
}
# Each way, and in bytes a second. The addresses are of the range set aside for benchmarks.
LINK_MS, LINK_RATE, NEAR, FAR = 50, 125e6, "198.18.0.1", "198.18.0.2"


def seconds_for(command: list[object], copy: Path) -> float:
    if copy.is_file():
        copy.unlink()
    start = time.monotonic()
    subprocess.run([*map(str, command), copy], check=True)
    return time.monotonic() - start


def copiers(url: str) -> dict[str, list[object]]:
    return {
        "xrdcp": ["env", "XRD_CPUSEPGWRTRD=0", "xrdcp", "-s", "-f", url],
        "nrs cp": [NRS, "cp", "-q", url],
    }


def synced(command: list[object]) -> list[object]:
    """Its last word is the file, and /dev/null needs no sync."""
    script = '"$@" && for last; do :; done && { [ ! -f "$last" ] || sync "$last"; }'
    return ["sh", "-c", script, "sh", *command]


def copies(folder: Path) -> Multiples:
    table("One cached source", "MB/s", "xrdcp and sync", "nrs cp", "ratio", "neither syncs")
    file = sample(folder, "cached", "1g")
    cache(file)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        places = {
            "memory": Path(memory, "copy"),
            "/dev/null": Path("/dev/null"),
            "the disk": folder / "copy",
        }
        for who, start in (("XRootD", xrootd(folder)), ("nrsd", nrsd(folder))):
            with start as server:
                peer, ours = copiers(server.url(file.name)).values()
                commands = {"a": synced(peer), "b": ours, "c": peer, "d": [*ours, "--no-sync"]}
                for place, copy in places.items():
                    times = medians({k: partial(seconds_for, c, copy) for k, c in commands.items()})
                    a, b, c, d = (file.stat().st_size / 1e6 / each for each in times.values())
                    cells = f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.2f}", f"{d / c:.2f}"
                    row(f"from {who} to {place}", *cells)
    (folder / "copy").unlink()
    return {}


def read_two(file: Path, options: str, fault: signal.Signals | None) -> dict[str, Any]:
    with nrsd(file.parent) as a, nrsd(file.parent) as b:
        url = f"root://127.0.0.1:{a.port},127.0.0.1:{b.port}//{file.name}"
        timer = threading.Timer(1.5, os.kill, [a.pid, fault or 0])
        timer.start()
        flags = as_flags(f"filename={url} rw=randread time_based runtime=3 {options}")
        [job] = whole_jobs_of([NRS, "load", *flags])
        timer.join()
        return job


def failover(folder: Path) -> Multiples:
    table("Two sources", "reads", "healthy: read twice", "frozen: longest", "killed: longest")
    file = sample(folder, "cached", "1g")
    cache(file)
    for name, options in READS.items():
        extra, longest = [], []
        for _ in range(3):
            job = read_two(file, options, None)
            extra.append(sum(s["wasted_bytes"] for s in job["sources"]) / job["read"]["io_bytes"])
        for fault in (signal.SIGSTOP, signal.SIGKILL):
            jobs = [read_two(file, options, fault) for _ in range(3)]
            longest.append(max(job["read"]["clat_ns"]["max"] for job in jobs) / 1e6)
        row(name, f"{max(extra):.3%}", *(f"{each:.0f} ms" for each in longest))
    return {}


@contextlib.contextmanager
def far_host() -> Iterator[list[object]]:
    """Gives the start of a command that runs across the link."""

    def shell(prefix: list[object], script: str) -> None:
        subprocess.run([*map(str, prefix), "sh", "-ec", script], check=True)

    def has_device() -> bool:
        return "far" in [name for _, name in socket.if_nameindex()]

    link: list[object] = [sys.executable, ROOT / "bench/link.py", "near", "far", LINK_MS, LINK_RATE]
    with running(link, has_device), running(
        ["unshare", "--net", "sleep", "1h"], lambda: True
    ) as pid:
        while os.readlink(f"/proc/{pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        there: list[object] = ["nsenter", f"--net=/proc/{pid}/ns/net"]
        shell([], f"ip link set far netns {pid}")
        ends: list[tuple[list[object], str, str, str]]
        ends = [([], "near", NEAR, FAR), (there, "far", FAR, NEAR)]
        for prefix, device, own, peer in ends:
            shell(
                prefix,
                f"ip addr add {own} peer {peer} dev {device}\n"
                f"ip link set {device} mtu 9000 txqueuelen 10000 up\n"
                "for each in rmem wmem; do\n"
                "  echo 4096 131072 67108864 >/proc/sys/net/ipv4/tcp_$each\n"
                "done",
            )
        yield there


def long_link(folder: Path) -> Multiples:
    table("Across a long link", "reader", "MB/s", "of plain TCP")
    file = sample(folder, "cached", "1g")
    cache(file)
    size = file.stat().st_size

    def listens(port: int) -> Callable[[], bool]:
        command = [*map(str, there), "ss", "-Hltn", f"sport = {port}"]
        return lambda: subprocess.check_output(command) != b""

    def plain_tcp() -> float:
        report = json.loads(subprocess.check_output(["iperf3", "-RJ", "-c", FAR, "-n", str(size)]))
        return float(report["end"]["sum_received"]["bits_per_second"]) / 8

    def copy_rate(command: list[object]) -> float:
        return size / seconds_for(command, Path("/dev/null"))

    # With a second server listed, even a dead one, the first is held to its window.
    url, pair = f"root://{FAR}:1094//{file.name}", f"root://{FAR}:1094,127.0.0.1:1//{file.name}"
    measures: dict[str, Callable[[], float]] = {
        "iperf3": plain_tcp,
        **{who: partial(copy_rate, command) for who, command in copiers(url).items()},
        "nrs cp, with a dead second source": partial(copy_rate, copiers(pair)["nrs cp"]),
    }
    with far_host() as there:
        serve: list[object] = [BUILD / "bin/nrsd", "serve", folder, "--listen", f"{FAR}:1094"]
        with running([*there, *serve], listens(1094)):
            with running([*there, "iperf3", "-s", "-B", FAR], listens(5201)):
                rates = medians(measures, rounds=3)
    for who, rate in rates.items():
        row(who, f"{rate / 1e6:.0f}", f"{rate / rates['iperf3']:.2f}")
    return {}
