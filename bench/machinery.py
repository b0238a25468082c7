"""Starts the servers and the load for compare.py."""

import contextlib
import itertools
import json
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build/release"
SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
ports = itertools.count(21100)

Reads = dict[str, Any]  # the "read" object of one job in fio's JSON


@dataclass
class Server:
    port: int
    pid: int

    def url(self, path: str = "") -> str:
        return f"root://127.0.0.1:{self.port}//{path}"

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def status(self, key: str) -> int:
        [value] = re.findall(rf"{key}:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())
        return int(value)


def pinned(core: int | None) -> list[str]:
    return [] if core is None else ["taskset", "-c", str(core)]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command: list[object], is_ready: Callable[[], bool]) -> Iterator[int]:
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        try:
            give_up = time.monotonic() + 15
            while not is_ready():
                if process.poll() is not None or time.monotonic() > give_up:
                    log.seek(0)
                    raise SystemExit(f"{command} did not start: {log.read()[-500:]}")
                time.sleep(0.05)
            yield process.pid
        finally:
            # A FUSE process must get to unmount.
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(2)
            process.kill()
            process.wait()


@contextlib.contextmanager
def nrsd(
    root: Path, flags: str = "", core: int | None = None, engine: str = ""
) -> Iterator[Server]:
    port = next(ports)
    command = [BUILD / "bin/nrsd", "serve", root, "--listen", f"127.0.0.1:{port}", *flags.split()]
    on_engine = ["env", f"NRS_ENGINE={engine}"] if engine else []
    with running([*on_engine, *pinned(core), *command], lambda: is_listening(port)) as pid:
        yield Server(port, pid)


@contextlib.contextmanager
def bare_server(root: Path, arguments: str) -> Iterator[Server]:
    port = next(ports)
    command = [BUILD / "bench/bare_server", f"root={root}", f"port={port}", *arguments.split()]
    with running([*pinned(SERVER_CORE), *command], lambda: is_listening(port)) as pid:
        yield Server(port, pid)


@contextlib.contextmanager
def xrootd(root: Path, tuning: str = "", core: int | None = None) -> Iterator[Server]:
    port = next(ports)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        config = Path(folder, "config")
        config.write_text(
            f"all.export /\noss.localroot {root}\nxrd.port {port}\nxrd.network nodnr\n"
            f"all.adminpath {folder}\nall.pidpath {folder}\n{tuning}\n"
        )
        command = ["xrootd", "-R", "xrootd", "-I", "v4", "-c", config]
        with running([*pinned(core), *command], lambda: is_listening(port)) as pid:
            yield Server(port, pid)


@contextlib.contextmanager
def seekfs() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            with running([BUILD / "bench/seekfs", folder], Path(folder, "f0").exists):
                yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=False)


def whole_jobs_of(command: list[object]) -> list[dict[str, Any]]:
    words = [*map(str, command), "--output-format=json"]
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise SystemExit(f"{' '.join(words)}: {result.stderr}")
    return list(json.loads(result.stdout)["jobs"])


def jobs_of(command: list[object]) -> list[Reads]:
    return [job["read"] for job in whole_jobs_of(command)]


def as_flags(options: str) -> list[str]:
    return [f"--{option}" for option in options.split()]


def load(options: str, core: int | None = None, folder: Path | None = None) -> list[Reads]:
    place = [f"--directory={folder}"] if folder else []
    return jobs_of([*pinned(core), BUILD / "bin/nrs", "load", *place, *as_flags(options)])


def fio(options: str, folder: Path) -> list[Reads]:
    common = ["--readonly", "--thread", "--ioengine=io_uring", f"--directory={folder}"]
    return jobs_of(["fio", *common, "--name=fio", *as_flags(options)])


def evict(path: Path) -> None:
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
