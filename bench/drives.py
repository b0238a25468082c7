"""The mixes of bench/jobs on a real file system: over modelled drives, or on the disk under DIR."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from machinery import BUILD, ROOT, Server, evict, load, nrsd, running, whole_jobs_of, xrootd
from measure import Multiples, megabytes, row, table

MIXES = ["copies", "two-copies", "streams", "analysis", "uploads", "random", "files"]
USER_MIXES = ["two-users", "light-user", "stream-and-random"]
# These end early or with a sync, so they have no steady state.
TIMED_WHOLE = ["uploads", "files"]
RAMP, WINDOW = 4, 8  # seconds
# The arguments of drivefs.
DRIVES = {
    "disk": "disks 1 1024 200 8 1",
    "RAID": "disks 8 256 75 8 1",
    "flash": "flash 8 64 80 0.05 4",
}
# The kernel's default, and what sites tune it to. nrsd gets the first, and XRootD the better.
READ_AHEAD_KIB = [128, 4096]
LARGE_FILES, SMALL_FOLDERS, SMALL_FILES, SMALL_SIZE = 64, 64, 250, 128 << 10

ColdFolder = Callable[[int], contextlib.AbstractContextManager[Path]]


class Read(NamedTuple):
    """The times are in seconds."""

    end: float
    latency: float
    size: int


def run(*command: object, stdin: str | None = None) -> str:
    words = list(map(str, command))
    return subprocess.run(words, input=stdin, check=True, capture_output=True, text=True).stdout


def make_folders(root: Path) -> None:
    for name in ["large", "new", *(f"small/{n}" for n in range(SMALL_FOLDERS))]:
        (root / name).mkdir(parents=True)
    (root / "new").chmod(0o777)


def make_template(image: Path) -> None:
    """A sparse XFS image. Its files hold zeros, but in extents that are marked as written."""
    run("truncate", "--size=512G", image)
    run("mkfs.xfs", "-q", "-l", "size=64m", image)
    sizes = {f"large/{n}": 4 << 30 for n in range(LARGE_FILES)} | {
        f"small/{folder}/{n}": SMALL_SIZE
        for folder in range(SMALL_FOLDERS)
        for n in range(SMALL_FILES)
    }
    script = []
    with tempfile.TemporaryDirectory() as mount:
        run("mount", "-o", "loop", image, mount)
        try:
            make_folders(Path(mount))
            for name, size in sizes.items():
                path = Path(mount, name)
                with path.open("wb") as file:
                    os.posix_fallocate(file.fileno(), 0, size)
                os.utime(path, (0, 0))
                extents = run("xfs_bmap", path).count("\n") - 1 if size > SMALL_SIZE else 1
                script.append(f"inode {path.stat().st_ino}\n")
                script += [f"write u3.bmx[{n}].extentflag 0\n" for n in range(extents)]
        finally:
            run("umount", mount)
    run("xfs_db", "-x", "-f", image, stdin="".join(script))


@contextlib.contextmanager
def setting(path: Path, value: object) -> Iterator[None]:
    before = path.read_text()
    path.write_text(str(value))
    try:
        yield
    finally:
        path.write_text(before)


@contextlib.contextmanager
def modelled_drive(template: Path, model: str, read_ahead_kib: int) -> Iterator[Path]:
    with contextlib.ExitStack() as stack:
        fuse, mount = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2))
        image = template.with_name("image")
        run("cp", "--sparse=always", template, image)
        drivefs: list[object] = [BUILD / "bench/drivefs", fuse, image, *model.split()]
        stack.enter_context(running(drivefs, (fuse / "drive").exists))
        stack.callback(run, "umount", "--lazy", fuse)
        loop = run("losetup", "--find", "--show", "--direct-io=on", fuse / "drive").strip()
        stack.callback(run, "losetup", "--detach", loop)
        block = Path("/sys/block", Path(loop).name)
        (block / "queue/scheduler").write_text("none" if "flash" in model else "mq-deadline")
        stack.enter_context(setting(block / "queue/read_ahead_kb", read_ahead_kib))
        # So that the page cache cannot take all of an upload.
        stack.enter_context(setting(block / "bdi/strict_limit", 1))
        stack.enter_context(setting(block / "bdi/max_ratio", 100))
        (block / "bdi/max_bytes").write_text(str(512 << 20))
        run("mount", "-o", "nouuid,noatime", loop, mount)
        stack.callback(run, "umount", "--lazy", mount)
        stack.callback(run, "xfs_io", "-x", "-c", "shutdown", mount)
        yield mount


@contextlib.contextmanager
def own_disk(root: Path, read_ahead_kib: int) -> Iterator[Path]:
    for path in (root / "new").iterdir():
        path.unlink()
    os.sync()
    for path in root.rglob("*"):
        if path.is_file():
            evict(path)
    number = root.stat().st_dev
    block = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}").resolve()
    if not block.exists():
        raise SystemExit(f"{root} is not on a block device, so its read-ahead cannot be set")
    disk = block.parent if (block / "partition").exists() else block
    with setting(disk / "queue/read_ahead_kb", read_ahead_kib):
        yield root


def run_mix(mix: str, server: Server, seconds: int, *flags: str) -> list[dict[str, Any]]:
    os.environ |= {"SERVER": server.url(), "RUNTIME": str(seconds)}
    return whole_jobs_of([BUILD / "bin/nrs", "load", *flags, ROOT / f"bench/jobs/{mix}.fio"])


def steady_reads(mix: str, server: Server) -> list[list[Read]]:
    """For each group of jobs, the reads that end in one window of time.

    A job's own figures would not do: each job begins and ends its clock with a reply, so long turns
    give the jobs different windows, and the run lasts until the last has had one more turn."""
    groups: dict[str, list[Read]] = {}
    with tempfile.TemporaryDirectory(dir="/dev/shm") as logs:
        flags = f"--write_lat_log={logs}/run", "--log_unix_epoch=1"
        for number, job in enumerate(run_mix(mix, server, RAMP + WINDOW, *flags), start=1):
            lines = Path(logs, f"run_lat.{number}.log").read_text().splitlines()
            rows = [[int(word) for word in line.split(",")] for line in lines]
            reads = [Read(ms / 1e3, ns / 1e9, size) for ms, ns, _, size, *_ in rows]
            assert sum(read.size for read in reads) == job["read"]["io_bytes"]
            groups.setdefault(job["jobname"], []).extend(reads)
    start = RAMP + min(read.end - read.latency for group in groups.values() for read in group)
    return [[read for read in group if 0 <= read.end - start < WINDOW] for group in groups.values()]


def steady_megabytes(reads: list[Read]) -> float:
    return sum(read.size for read in reads) / WINDOW / 1e6


def megabytes_of(mix: str, server: Server, has_ramp: bool = True) -> float:
    if has_ramp and mix not in TIMED_WHOLE:
        return steady_megabytes(*steady_reads(mix, server))
    jobs = run_mix(mix, server, WINDOW)
    return megabytes([job["write" if mix == "uploads" else "read"] for job in jobs])


def compare(name: str, cold: ColdFolder, has_ramp: bool) -> Multiples:
    table(f"Mixes: {name}", "MB/s", "XRootD", "nrsd", "ratio")
    multiples = {}
    for mix in MIXES:
        peer = 0.0
        for kib in READ_AHEAD_KIB[: 1 if mix == "uploads" else None]:
            with cold(kib) as root, xrootd(root, "xrootd.async off") as server:
                peer = max(peer, megabytes_of(mix, server, has_ramp))
        with cold(READ_AHEAD_KIB[0]) as root, nrsd(root, "--writable") as server:
            ours = megabytes_of(mix, server, has_ramp)
        row(mix, f"{peer:.1f}", f"{ours:.1f}", f"{ours / peer:.2f}")
        multiples[f"{name}: {mix}"] = ours / peer
    return multiples


def modelled_drives() -> Iterator[tuple[str, ColdFolder]]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        template = Path(memory, "template")
        make_template(template)
        for name, model in DRIVES.items():
            yield name, partial(modelled_drive, template, model)


def drives(_: Path) -> Multiples:
    multiples: Multiples = {}
    for name, cold in modelled_drives():
        multiples |= compare(f"modelled {name}", cold, has_ramp=True)
    return multiples


def two_users(mix: str, server: Server) -> str:
    """The light user's p99 or the first user's MB/s, and then the other's MB/s."""
    first, second = steady_reads(mix, server)
    if mix != "light-user":
        return f"{steady_megabytes(first):.1f}, {steady_megabytes(second):.1f}"
    waits = sorted(read.latency for read in first)
    p99 = f"{waits[len(waits) * 99 // 100] * 1e3:.0f} ms" if waits else "no read"
    return f"{p99}, {steady_megabytes(second):.0f}"


def users(_: Path) -> Multiples:
    table("Two users", "drive", "mix", "XRootD, 128 KiB", "XRootD, 4 MiB", "nrsd")
    for name, cold in modelled_drives():
        for mix in USER_MIXES:
            cells = []
            for kib in READ_AHEAD_KIB:
                with cold(kib) as root, xrootd(root, "xrootd.async off") as server:
                    cells.append(two_users(mix, server))
            with cold(READ_AHEAD_KIB[0]) as root, nrsd(root) as server:
                row(name, mix, *cells, two_users(mix, server))
    return {}


def mixes(folder: Path) -> Multiples:
    """There is no ramp, because a fast disk would reach the end of its files during it."""
    root = folder / "mixes"
    make_folders(root)
    once = "number_ios=1 invalidate=0"
    load(f"filename_format=large/$jobnum numjobs={LARGE_FILES} size=256m {once}", folder=root)
    for number in range(SMALL_FOLDERS):
        for name in range(SMALL_FILES):
            (root / f"small/{number}/{name}").write_bytes(os.urandom(SMALL_SIZE))
    for path in root.rglob("*"):
        os.utime(path, (0, 0))
    try:
        return compare("this disk", partial(own_disk, root), has_ramp=False)
    finally:
        shutil.rmtree(root)
