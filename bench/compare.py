#!/usr/bin/env python3
"""Measures nrsd beside stock XRootD and fio, and prints the tables of docs/performance.md.

It needs root, 30 GiB in DIR, and a machine that is doing nothing else. It installs and builds what
it needs, and runs in a network that has only loopback.
"""

import argparse
import contextlib
import os
import resource
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from chart import bar_chart
from drives import drives, mixes, users
from machinery import BUILD, CLIENT_CORE, ROOT, SERVER_CORE, Reads
from machinery import evict, fio, load, nrsd, seekfs, xrootd
from measure import TUNINGS, Multiples, cache, medians, megabytes, rate, row, sample, table
from mirrors import mirrors
from oss_plugin import plugin_cached, plugin_disk, plugin_raid
from page_cache import cached, encrypted, opens, vector_reads
from pools import redirects, selection
from scale import scale
from sources import copies, failover, long_link
from web import web
from web_drives import web_drives
from writes import cost_of_copies

UNCACHED = {"4 KiB random": "bs=4k iodepth=16", "256 KiB random": "bs=256k iodepth=4"}
LOCAL = {
    "4 KiB random, 1 deep": "rw=randread bs=4k",
    "4 KiB random, 32 deep": "rw=randread bs=4k iodepth=32",
    "the same, submitted in batches": "rw=randread bs=4k iodepth=32 iodepth_batch=0",
    "256 KiB random, 4 jobs x 4 deep": "rw=randread bs=256k numjobs=4 iodepth=4",
    "1 MiB sequential, 8 deep": "rw=read bs=1m iodepth=8",
}
STREAMS = {
    "64 streams, 8 x 1 MiB": "filename_format=f$jobnum bs=1m iodepth=8",
    # A rate far above its share makes each stream send its first requests one by one.
    "64 streams, 8 x 1 MiB, sent singly": "filename_format=f$jobnum bs=1m iodepth=8 rate=100m",
    "64 streams, 8 x 256 KiB": "filename_format=f$jobnum bs=256k iodepth=8",
    "64 streams, 1 x 256 KiB": "filename_format=f$jobnum bs=256k",
    "64 parts of one file, 8 x 1 MiB": "filename=f0 size=16m offset_increment=16m bs=1m iodepth=8",
}
ON_DISK = "time_based ramp_time=3 runtime=10"


def uncached(folder: Path) -> Multiples:
    variants = {"nrsd": "", "nrsd --direct": "--direct", "the same, fcfs": "--direct --policy fcfs"}
    table("From the disk", "reads a second (of XRootD; of fio)", "fio", "XRootD", *variants)
    file, multiples = sample(folder, "uncached", "4g"), {}

    def cold(measure: Callable[[], float]) -> float:
        evict(file)
        return measure()

    for name, shape in UNCACHED.items():
        # Each job has a part of its own, and reads no block twice.
        options = f"{shape} rw=randread numjobs=16 size=256m offset_increment=256m runtime=2"
        raw = f"{options} filename={file.name} direct=1 group_reporting"
        with contextlib.ExitStack() as stack:
            servers = {t: stack.enter_context(xrootd(folder, t, SERVER_CORE)) for t in TUNINGS}
            for who, flags in variants.items():
                servers[who] = stack.enter_context(nrsd(folder, flags, SERVER_CORE))
            measures: dict[str, Callable[[], float]] = {
                who: partial(cold, partial(rate, each, file, options))
                for who, each in servers.items()
            }
            rates = medians(measures | {"fio": lambda: fio(raw, folder)[0]["iops"]})
        peer, device = max(rates[tuning] for tuning in TUNINGS), rates["fio"]
        ours = [
            f"{rates[v]:,.0f} ({rates[v] / peer:.2f}; {rates[v] / device:.2f})" for v in variants
        ]
        row(name, f"{device:,.0f}", f"{peer:,.0f} (1; {peer / device:.2f})", *ours)
        multiples[f"disk: {name}"] = rates["nrsd"] / peer
    return multiples


def connections(folder: Path) -> Multiples:
    table("Many connections", "connections", "peak memory", "threads", "time for each read")
    file = sample(folder, "cached", "1g")
    cache(file)
    with nrsd(folder, core=SERVER_CORE) as few, nrsd(folder, core=SERVER_CORE) as many:
        servers = {"1000": few, "10000": many}

        def cpu_for_each_read(count: str) -> float:
            server = servers[count]
            options = (
                f"filename={server.url(file.name)} rw=randread numjobs={count} group_reporting"
            )

            def spend(more: str) -> tuple[float, int]:
                before = server.cpu_seconds()
                [reads] = load(f"{options} {more}", CLIENT_CORE)
                return server.cpu_seconds() - before, reads["total_ios"]

            # The first run is only connecting and opening, which the second does too.
            (set_up, first), (whole, all_reads) = spend("number_ios=1"), spend(
                "time_based runtime=4"
            )
            return (whole - set_up) / (all_reads - first)

        costs = medians({count: partial(cpu_for_each_read, count) for count in servers}, 3)
        for count, server in servers.items():
            memory, threads = f"{server.status('VmHWM') / 1024:.0f} MiB", str(
                server.status("Threads")
            )
            row(f"{int(count):,}", memory, threads, f"{costs[count] * 1e6:.1f} µs")
    return {}


def local(folder: Path) -> Multiples:
    table("nrs load beside fio", "reads a second", "fio", "nrs load", "ratio")
    file = sample(folder, "uncached", "4g")
    for name, shape in LOCAL.items():
        options = f"{shape} filename={file.name} direct=1 time_based runtime=2 group_reporting"
        rates = medians(
            {
                "fio": lambda: float(fio(options, folder)[0]["iops"]),
                "nrs": lambda: float(load(options, folder=folder)[0]["iops"]),
            }
        )
        row(
            name, *(f"{each:,.0f}" for each in rates.values()), f"{rates['nrs'] / rates['fio']:.2f}"
        )
    return {}


def on_model_disk(flags: str | None, options: str) -> list[Reads]:
    """With no flags it is stock XRootD, at its fastest setting for streams that compete."""
    with seekfs() as disk:
        with xrootd(disk, TUNINGS[-1]) if flags is None else nrsd(disk, flags) as server:
            return load(f"directory={server.url()} {ON_DISK} {options}")


def streams(_: Path) -> Multiples:
    table(
        "Streams on the model disk",
        "MB/s",
        "XRootD",
        "fcfs",
        "frr",
        "frr: fairness",
        "frr: longest read",
    )
    for name, shape in STREAMS.items():
        runs = [
            on_model_disk(flags, f"numjobs=64 {shape}") for flags in (None, "--policy fcfs", "")
        ]
        shares = [job["io_bytes"] for job in runs[-1]]
        fairness = sum(shares) ** 2 / len(shares) / sum(share**2 for share in shares)
        # At a fixed rate, latency counts from a schedule that these streams cannot keep.
        longest = (
            "-"
            if "rate=" in shape
            else f"{max(job['clat_ns']['max'] for job in runs[-1]) / 1e9:.1f} s"
        )
        row(name, *(f"{megabytes(run):.0f}" for run in runs), f"{fairness:.3f}", longest)
    return {}


def shares(_: Path) -> Multiples:
    table(
        "Shares of 70 and 30 on the model disk",
        "server",
        "a stream alone",
        "beside 64 random readers",
        "4 streams against 32",
    )
    stream = "name=a class=a bs=1m iodepth=8 filename_format=f$jobnum"
    other = "name=b class=b filename_format=f1$jobnum"
    sliced = "--policy timeslice --class a=70 --class b=30 --epoch"
    for name, flags in [
        ("XRootD", None),
        ("epoch 1 s", f"{sliced} 1s"),
        ("epoch 200 ms", f"{sliced} 200ms"),
    ]:
        alone = on_model_disk(flags, stream)
        beside = on_model_disk(flags, f"{stream} {other} rw=randread numjobs=64 iodepth=4")
        both = on_model_disk(flags, f"{stream} numjobs=4 {other} numjobs=32 bs=1m iodepth=8")
        # Each stream's last eight reads end after the run, when the classes no longer compete.
        reads = [job["total_ios"] - 8 for job in both]
        part = sum(reads[:4]) / sum(reads)
        row(
            name, f"{megabytes(alone):.0f} MB/s", f"{megabytes(beside[:1]):.0f} MB/s", f"{part:.1%}"
        )
    return {}


def deadline(_: Path) -> Multiples:
    table(
        "A deadline of 50 ms beside 64 streams on the model disk",
        "server",
        "p99 of the reader",
        "total",
    )
    reader = "name=reader filename=f200 rw=randread deadline=50ms"
    others = "name=streams numjobs=64 bs=1m iodepth=8 filename_format=f$jobnum"
    for name, flags in [("XRootD", None), ("nrsd", "")]:
        jobs = on_model_disk(flags, f"{reader} {others}")
        p99 = jobs[0]["clat_ns"]["percentile"]["99.000000"] / 1e6
        row(name, f"{p99:.0f} ms", f"{megabytes(jobs):.0f} MB/s")
    return {}


def instructions(_: Path) -> Multiples:
    print("\n## Instructions for each request\n", flush=True)
    subprocess.run([ROOT / "bench/instructions.py", "^(frr|timeslice)"], check=True)
    return {}


def device_lock(_: Path) -> Multiples:
    columns = ("million reads a second", "reads for each lock", "held for each read", "limit")
    table("A null device", "loops", "reads of each", "users", *columns)
    sys.stdout.flush()
    subprocess.run([BUILD / "bench/device_bench"], check=True)
    return {}


REPORTS = {
    r.__name__: r
    for r in (drives, users, mixes, plugin_disk, plugin_raid, plugin_cached, web_drives)
    + (cached, vector_reads, encrypted, opens)
    + (uncached, connections, local, streams, shares, deadline, instructions, device_lock)
    + (copies, failover, long_link, mirrors)
    + (redirects, selection, cost_of_copies, web, scale)
}


def isolate() -> None:
    """Builds, and then starts this script again in namespaces of its own."""
    if os.environ.get("NRS_BENCH_ISOLATED"):
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        socket.sethostname("localhost")  # a stock cluster wants a name that resolves
        return
    if os.geteuid() != 0:
        raise SystemExit("compare.py needs root, for its namespaces and for FUSE")
    subprocess.run(
        [ROOT / "tools/install-packages.sh", "build", "bench"], stdout=sys.stderr, check=True
    )
    subprocess.run([ROOT / "tools/build.sh", "bench"], stdout=sys.stderr, check=True)
    os.environ["NRS_BENCH_ISOLATED"] = "1"
    os.execvp("unshare", ["unshare", "--net", "--mount", "--uts", sys.executable, *sys.argv])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "dir",
        type=Path,
        metavar="DIR",
        help="on the disk to measure; the user xrootd must be able to reach it",
    )
    parser.add_argument("--only", nargs="+", choices=REPORTS, default=list(REPORTS))
    parser.add_argument("--chart", type=Path, help="also draw the ratios to XRootD, as SVG")
    arguments = parser.parse_args()
    if not arguments.dir.is_dir():
        parser.error(f"{arguments.dir} is not a directory")
    isolate()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    os.umask(0o022)

    multiples: Multiples = {}
    with tempfile.TemporaryDirectory(prefix="nrs-bench-", dir=arguments.dir.resolve()) as folder:
        Path(folder).chmod(0o755)
        for name in arguments.only:
            multiples |= REPORTS[name](Path(folder))
    if arguments.chart and multiples:
        arguments.chart.write_text(bar_chart("nrsd as a multiple of stock XRootD", multiples))


if __name__ == "__main__":
    main()
