"""Sample files, medians and tables, for every report."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from machinery import CLIENT_CORE, Server, load

# Stock XRootD is reported at the best of these.
TUNINGS = ["", "xrootd.async off", "xrootd.async off nosf"]
ROUNDS = 5
CACHED = {
    "4 KiB, 16 connections x 16 deep": "rw=randread bs=4k numjobs=16 iodepth=16",
    "4 KiB, 1,000 connections": "rw=randread bs=4k numjobs=1000",
    "vector read, 128 x 4 KiB": "rw=randread bs=4k vector=128 numjobs=16 iodepth=2",
    "256 KiB random": "rw=randread bs=256k numjobs=16 iodepth=4",
    "1 MiB streams": "rw=read bs=1m numjobs=4 iodepth=4",
}

Multiples = dict[str, float]


def megabytes(jobs: list[dict[str, Any]]) -> float:
    return float(sum(job["io_bytes"] for job in jobs) / max(job["runtime"] for job in jobs) / 1e3)


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def medians(measures: dict[str, Callable[[], float]], rounds: int = ROUNDS) -> dict[str, float]:
    """The measures take turns, so that a slow spell of the machine falls on all alike."""
    runs = [{name: measure() for name, measure in measures.items()} for _ in range(rounds)]
    return {name: statistics.median(run[name] for run in runs) for name in measures}


def sample(folder: Path, name: str, size: str) -> Path:
    """A file of random bytes. It counts as old, because nrsd copies a file that may be changing."""
    load(f"filename={name} size={size} number_ios=1 invalidate=0", folder=folder)
    os.utime(folder / name, (0, time.time() - 3600))
    return folder / name


def rate(server: Server, file: Path, options: str) -> float:
    return float(
        load(f"filename={server.url(file.name)} group_reporting {options}", CLIENT_CORE)[0]["iops"]
    )


def cache(path: Path) -> None:
    subprocess.run(["cat", path], stdout=subprocess.DEVNULL, check=True)
