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
MANY_FILES, SMALL_FILE = 100_000, 16 << 10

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


def many_files(folder: Path) -> None:
    """Makes many/0/0 to many/99/999, and has them in the page cache."""
    for number in range(MANY_FILES):
        path = folder / f"many/{number // 1000}/{number % 1000}"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(os.urandom(SMALL_FILE))
            os.utime(path, (0, time.time() - 3600))
        path.read_bytes()
    os.sync()


def rate(server: Server, file: Path, options: str) -> float:
    return float(
        load(f"filename={server.url(file.name)} group_reporting {options}", CLIENT_CORE)[0]["iops"]
    )


def cache(path: Path) -> None:
    subprocess.run(["cat", path], stdout=subprocess.DEVNULL, check=True)
