"""nrs bench, with small files and short runs. No speed is asserted."""

import contextlib
import os
import pty
import re
import shutil
import signal
import subprocess
import threading
import tomllib

import pytest

from support import wire
from support.mounts import small_file_system
from support.programs import BIN, eventually, failure_of, output_of, run
from support.reports import Page
from support.samples import MIB

QUICK = ["--size=16m", "--runtime=800ms"]
JUDGED = {
    "8 uploads": "uploads",
    "32 copies": "copies",
    "32 analysis jobs": "analysis",
    "a user with 2 copies": "two users",
    "a light reader, p99": "a light reader",
}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def named_after(words, summary):
    found = re.search(f"{words}: (.*)\\.\n", summary)
    return set(found[1].split(", ")) if found else set()


def test_anybody_gets_a_verdict_settings_and_a_page_and_the_directory_is_as_it_was(scratch):
    disk = scratch / "disk: <b>$jobnum"
    (disk / "new").mkdir(parents=True)
    (disk / "new/0").write_text("precious")
    for folder in scratch, disk:
        folder.chmod(0o777)
    before = contents(disk)
    program = shutil.copy(BIN / "nrs", scratch)
    command = [program, "bench", disk, *QUICK]
    summary = output_of(*command, cwd=scratch, user=65534, group=65534).decode()
    assert contents(disk) == before

    rows = re.findall(r"^(\S.*?) +([\d.]+) \S+ +([\d.]+) (\S+) +(\S+?)x?$", summary, re.M)
    assert [row[0] for row in rows] == list(JUDGED)
    winners, cached = named_after("gains on", summary), named_after("answered reads", summary)
    losers = named_after("loses on", summary) | named_after("were the limit", summary)
    for name, arrival, scheduled, unit, gain in rows:
        better, worse = map(float, (arrival, scheduled) if unit == "ms" else (scheduled, arrival))
        gain = float(gain.replace("-", "inf"))
        assert gain >= 1 if better > worse else gain <= 1 or better == worse
        assert JUDGED[name] not in winners or gain >= 1.15
        assert JUDGED[name] not in losers or gain <= 0.87
        assert JUDGED[name] in winners | losers | cached or 0.86 < gain < 1.16 or unit == "ms"
    assert ("gains nothing here" in summary) == (not winners)
    assert "the files were too short" in summary

    settings = "".join(re.findall(r"^    #?([a-z-]+ = .*\n)", summary, re.M))
    assert set(tomllib.loads(settings)) == {"policy", "fair-by", "device"}
    (scratch / "serve.toml").write_text(settings)
    output_of(BIN / "nrsd", "--check", "serve", disk, "--config", scratch / "serve.toml")

    [report] = scratch.glob("nrs-bench-*.html")
    page = Page(report.read_text())
    assert report.name in summary and page.tags.count("svg") == 6
    assert "b" not in page.tags and disk.name in page.text and all(n in page.text for n in JUDGED)


@contextlib.contextmanager
def running(*arguments, cwd, stderr=subprocess.PIPE):
    command = ["env", "--default-signal", BIN / "nrs", "bench", *arguments]
    with subprocess.Popen(command, stderr=stderr, cwd=cwd) as bench:
        watchdog = threading.Timer(120, bench.terminate)
        watchdog.start()
        try:
            yield bench
        finally:
            watchdog.cancel()
            bench.terminate()


def child_of(process):
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
        return int(children.read())


@pytest.mark.parametrize(
    "victim, number, cause",
    [
        ("nrs", signal.SIGINT, "interrupted"),
        ("nrs", signal.SIGTERM, "interrupted"),
        ("nrs", signal.SIGHUP, "interrupted"),
        ("its worker", signal.SIGKILL, "the measurement was ended by signal 9"),
    ],
)
def test_an_interrupted_run_leaves_nothing(scratch, victim, number, cause):
    with running(scratch, "--size=16m", "--runtime=1h", cwd=scratch) as bench:
        assert any(b"sequential reads" in line for line in bench.stderr)
        assert len(list(scratch.glob("nrs-bench-*/*/*/data"))) == 34
        worker = child_of(bench)
        os.kill(bench.pid if victim == "nrs" else worker, number)
        last_words = bench.stderr.read().decode()
        bench.wait()
    assert (bench.returncode, last_words) == (1, f"nrs: {cause}\n")
    assert not any(scratch.iterdir()) and not os.path.exists(f"/proc/{worker}")


def test_a_terminal_shows_progress_and_other_users_cannot_reach_the_files(scratch):
    def strangers_errors():
        """Only half of the steps have a server."""
        assert bench.poll() is None
        sockets = output_of("ss", "--listening", "--tcp", "--numeric", "--processes").decode()
        for address in re.findall(rf"(127.0.0.1:\d+) .*pid={child_of(bench)},", sockets):
            with contextlib.suppress(OSError), wire.Link(address) as stranger:
                listing = wire.error_code(stranger.dirlist, "/")
                return listing, wire.error_code(stranger.open, "/mine", wire.NEW)

    screen, terminal = pty.openpty()
    with running(scratch, "--size=16m", "--runtime=2s", cwd=scratch, stderr=terminal) as bench:
        os.close(terminal)
        shown = b""
        while not re.search(rb"step 10 of 16: copies, under the scheduler \(\d+ s, ", shown):
            shown += os.read(screen, 1000)
        [private] = scratch.iterdir()
        assert private.stat().st_mode & 0o777 == 0o700 and private.name.encode() in shown
        assert eventually(strangers_errors) == (wire.NOT_AUTHORIZED, wire.NOT_AUTHORIZED)


def test_what_cannot_work_is_refused_before_anything_is_written(scratch):
    (scratch / "old.html").write_text("precious")
    with small_file_system(scratch / "small", 16 * MIB) as small:
        for arguments, code, cause in [
            ([small, *QUICK], 1, "has 16.0 MiB free, and needs 17.6 MiB"),
            ([scratch / "missing"], 1, "No such file or directory"),
            ([scratch / "old.html", *QUICK], 1, "Not a directory"),
            ([scratch, *QUICK, "--report=old.html"], 1, "old.html"),
            ([scratch, "--size=1m"], 2, "a size from 16m"),
            ([scratch, "--runtime=10"], 2, "a time from 100ms to 1h"),
        ]:
            outcome = failure_of("nrs", "bench", *arguments, cwd=scratch)
            assert outcome[0] == code and cause in outcome[1]
        assert contents(scratch) == {small: False, scratch / "old.html": b"precious"}


def test_a_disk_that_fills_up_meanwhile_ends_the_run_and_is_cleared(scratch):
    with small_file_system(scratch / "small", 20 * MIB) as small:
        with running(small, *QUICK, cwd=scratch) as bench:
            assert any(b"step 9 " in line for line in bench.stderr)
            worker = child_of(bench)
            os.kill(worker, signal.SIGSTOP)
            run("dd", "if=/dev/zero", f"of={small}/filler", "bs=1M", "count=20")
            os.kill(worker, signal.SIGCONT)
            last_words = bench.stderr.read().decode().splitlines()[-1]
            bench.wait()
        assert bench.returncode == 1 and "No space left on device" in last_words
        assert list(small.iterdir()) == [small / "filler"]


def test_reads_that_a_cache_has_answered_are_not_judged(scratch):
    with small_file_system(scratch / "memory", 20 * MIB) as memory:
        summary = output_of(BIN / "nrs", "bench", memory, *QUICK, cwd=scratch).decode()
    assert "copies" in named_after("a cache answered reads", summary)
    assert "copies" not in named_after("gains on", summary) and "caches of their own" in summary
