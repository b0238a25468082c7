"""The reports on downloads from two nginx mirrors, beside aria2c."""

import contextlib
import math
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from machinery import BUILD, Server
from measure import Multiples, cache, medians, row, sample, table
from web import nginx

RATE, FAULT_AFTER, GIVE_UP_AFTER = 100e6, 1.0, 20
# aria2c is reported at the best of these. With its own timeout, it waits 60 s for a frozen mirror.
ARIA2 = "aria2c --no-conf -q --file-allocation=none --timeout=1 --connect-timeout=1 -k1M"
ARIA2_TUNINGS = ["-s2 -x1", "-s8 -x4", "-s32 -x16"]
# For the second mirror: the rate of its link, and the signal that it gets.
CASES: dict[str, tuple[float | None, int]] = {
    "healthy, no limit on the links": (None, 0),
    "healthy": (RATE, 0),
    "one is 20 times slower": (RATE / 20, 0),
    "one freezes": (RATE, signal.SIGSTOP),
    "one dies": (RATE, signal.SIGKILL),
}


@contextlib.contextmanager
def limited(rates: dict[int, float]) -> Iterator[None]:
    """What is sent from each port shares a link of that many bytes a second."""
    lines = ["qdisc add dev lo root handle 1: htb"]
    for number, (port, rate) in enumerate(rates.items(), 1):
        lines += [
            f"class add dev lo classid 1:{number} htb rate {rate:.0f}bps"
            f" burst {rate / 200:.0f} cburst {rate / 200:.0f} quantum 65536",
            f"filter add dev lo protocol ip u32 match ip sport {port} 0xffff flowid 1:{number}",
        ]
    subprocess.run(["tc", "-batch", "-"], input="\n".join(lines), text=True, check=True)
    try:
        yield
    finally:
        subprocess.run(["tc", "qdisc", "del", "dev", "lo", "root"], check=True)


def command_for(tuning: str | None, servers: list[Server], name: str, copy: Path) -> list[str]:
    urls = [f"http://127.0.0.1:{server.port}/{name}" for server in servers]
    if tuning is None:
        return [str(BUILD / "bin/nrs"), "cp", "-q", ",".join(urls), str(copy)]
    return [*ARIA2.split(), *tuning.split(), "-d", str(copy.parent), "-o", copy.name, *urls]


def seconds_to_copy(file: Path, tuning: str | None, rate: float | None, fault: int) -> float:
    """Infinite for a copy that fails."""
    with contextlib.ExitStack() as stack:
        a, b = (stack.enter_context(nginx(file.parent, "")) for _ in range(2))
        stack.callback(os.kill, b.pid, signal.SIGCONT)
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")), "copy")
        if rate:
            stack.enter_context(limited({a.port: RATE, b.port: rate}))
        command = ["timeout", str(GIVE_UP_AFTER), *command_for(tuning, [a, b], file.name, copy)]
        timer = threading.Timer(FAULT_AFTER, os.kill, [b.pid, fault])
        start = time.monotonic()
        timer.start()
        code = subprocess.run(command, env=os.environ | {"no_proxy": "127.0.0.1"}).returncode
        seconds = time.monotonic() - start
        timer.cancel()
        if code == 0:
            subprocess.run(["cmp", file, copy], check=True)
    return seconds if code == 0 else math.inf


def ideal_seconds(size: int, rate: float, fault: int) -> float:
    return (size - rate * FAULT_AFTER) / RATE if fault else size / (RATE + rate)


def mirrors(folder: Path) -> Multiples:
    table("Two nginx mirrors", "mirrors", "ideal", "aria2c", "nrs cp", "to aria2c", "to the ideal")
    file = sample(folder, "mirrored", "512m")
    cache(file)
    for name, (rate, fault) in CASES.items():
        measures: dict[str, Callable[[], float]] = {
            tuning or "nrs": partial(seconds_to_copy, file, tuning, rate, fault)
            for tuning in (*ARIA2_TUNINGS, None)
        }
        times = medians(measures, rounds=3 if rate else 7)
        ours = times.pop("nrs")
        tuning, peer = min(times.items(), key=lambda item: item[1])
        ideal = ideal_seconds(file.stat().st_size, rate, fault) if rate else None
        row(
            name,
            f"{ideal:.3f} s" if ideal else "",
            f"{peer:.3f} s (`{tuning}`)",
            f"{ours:.3f} s",
            f"{ours / peer:.2f}",
            f"{ours / ideal:.2f}" if ideal else "",
        )
    return {}
