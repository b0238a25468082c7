"""The report on how time and memory grow with the size of the task."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from machinery import BUILD, Server, as_flags, nrsd
from measure import Multiples, row, table

FILES_OF_A_JOB = 100


def measure(name: str, server: Server, *arguments: str) -> None:
    start = time.monotonic()
    client = subprocess.Popen([BUILD / "bin/nrs", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(client.pid, 0)
    if status != 0:
        raise SystemExit(f"nrs {arguments[0]} has failed")
    row(
        name,
        f"{time.monotonic() - start:.2f} s",
        f"{server.status('VmHWM') >> 10} MiB",
        f"{usage.ru_maxrss >> 10} MiB",
    )


def scale(_: Path) -> Multiples:
    table("Ten times the size", "task", "time", "peak memory of nrsd", "of nrs")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "nr_inodes=0", "tmpfs", folder], check=True)
        try:
            for start, count in [(0, 100_000), (100_000, 1_000_000)]:
                for number in range(start, count):
                    os.mknod(f"{folder}/{number}")
                with nrsd(Path(folder)) as server:
                    measure(f"list {count:,} entries", server, "ls", "-l", server.url())
            for number in range(FILES_OF_A_JOB):
                Path(folder, str(number)).write_bytes(bytes(4096))
            for count in (10_000, 100_000):
                with nrsd(Path(folder)) as server:
                    job = f"directory={server.url()} filename_format=$filenum bs=4k"
                    job += f" nrfiles={FILES_OF_A_JOB} numjobs={count // FILES_OF_A_JOB}"
                    measure(f"open {count:,} files, and read each", server, "load", *as_flags(job))
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)
    return {}
