"""The reports on the redirector."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from machinery import BUILD, CLIENT_CORE, SERVER_CORE
from machinery import is_listening, nrsd, pinned, ports, running
from measure import Multiples, medians, row, table

NRS = BUILD / "bin/nrs"
STORMS = {"64 connections": (64, 1), "16 connections x 16 deep": (16, 16)}

Ports = tuple[int, int]  # for clients, and for members


@contextlib.contextmanager
def our_manager(core: int | None) -> Iterator[Ports]:
    port, cms = next(ports), next(ports)
    flags = [f"--listen=127.0.0.1:{port}", f"--cms-listen=127.0.0.1:{cms}"]
    with running(
        [*pinned(core), BUILD / "bin/nrsd", "redirect", *flags], lambda: is_listening(port)
    ):
        yield port, cms


@contextlib.contextmanager
def stock_manager(core: int | None) -> Iterator[Ports]:
    port, cms = next(ports), next(ports)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        Path(folder, "config").write_text(
            f"all.export /\nall.adminpath {folder}\nall.pidpath {folder}\nall.role manager\n"
            f"all.manager localhost:{cms}\nxrd.port {port}\nxrd.port {cms} if exec cmsd\n"
            "cms.delay startup 1 servers 1\ncms.space min 1m 2m\n"
        )
        flags = ["-R", "xrootd", "-I", "v4", "-c", f"{folder}/config"]
        with running([*pinned(core), "cmsd", *flags], lambda: is_listening(cms)):
            with running([*pinned(core), "xrootd", *flags], lambda: is_listening(port)):
                yield port, cms


def holders(port: int) -> int:
    command = [str(NRS), "locate", f"root://127.0.0.1:{port}//f0"]
    return len(subprocess.run(command, capture_output=True, check=False).stdout.split())


def storm(port: int, shape: tuple[int, int], core: int | None) -> float:
    command = [*pinned(core), BUILD / "bench/open_storm", port, *shape]
    return float(subprocess.check_output(list(map(str, command))))


def seconds_to_notice(port: int, victim: int) -> float:
    os.kill(victim, signal.SIGSTOP)
    start = time.monotonic()
    command = [str(NRS), "ctl", "--at", f"127.0.0.1:{port}", "members"]
    while b"silent" not in subprocess.check_output(command) and time.monotonic() < start + 60:
        time.sleep(0.02)
    return time.monotonic() - start


def redirects(folder: Path) -> Multiples:
    table("Redirects", "redirects a second", "XRootD", "nrsd", "ratio")
    for number in range(1000):
        (folder / f"f{number}").touch()
    with contextlib.ExitStack() as stack:
        managers = {
            "stock, one core": (stack.enter_context(stock_manager(SERVER_CORE)), CLIENT_CORE),
            "stock, any core": (stack.enter_context(stock_manager(None)), None),
            "nrsd": (stack.enter_context(our_manager(SERVER_CORE)), CLIENT_CORE),
        }
        flags = " ".join(f"--manager=127.0.0.1:{cms}" for (_, cms), _ in managers.values())
        servers = [stack.enter_context(nrsd(folder, flags)) for _ in range(3)]
        give_up = time.monotonic() + 60
        while any(holders(port) < 3 for (port, _), _ in managers.values()):
            if time.monotonic() > give_up:
                raise SystemExit("the pools did not form")
        for name, shape in STORMS.items():
            rates = medians(
                {who: partial(storm, p, shape, core) for who, ((p, _), core) in managers.items()}
            )
            ours = rates.pop("nrsd")
            peer = max(rates.values())
            row(name, f"{peer:,.0f}", f"{ours:,.0f}", f"{ours / peer:.1f}")
        noticed = seconds_to_notice(managers["nrsd"][0][0], servers[0].pid)
    print(f"\nA frozen server got no more clients after {noticed:.1f} s.")
    return {}


def selection(_: Path) -> Multiples:
    table("Selection among 64 servers", "rule", "time for a decision")
    output = subprocess.check_output([BUILD / "bench/selection_bench", "--benchmark_format=json"])
    for each in json.loads(output)["benchmarks"]:
        row(each["name"], f"{each['real_time']:.0f} ns")
    return {}
