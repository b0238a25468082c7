"""nrs load, on local files and on servers. Only lower bounds on time are asserted."""

import json
import os
import pty
import signal
import subprocess
import time

import pytest

from support import wire
from support.fake_server import FakeServer
from support.mounts import mounted
from support.programs import BIN, Nrsd, Xrootd, eventually, failure_of, nrs, output_of, run, url
from support.reports import Page
from support.samples import BIG, MIB


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data, "--direct", "--class", "a=1") as nrsd:
        yield nrsd


def load(*arguments, **options):
    return json.loads(nrs("load", *arguments, "--output-format=json", **options))["jobs"]


JOB_FILE = """\
[global]
ioengine=io_uring
directory=${DATA}
filename=sub/big.bin
bs=64k

[whole]
[odd sizes]
bs=3KiB
size=1MiB
[regions]
numjobs=2
offset=1m
offset_increment=25%
size=10%
rw=randread
[together]
stonewall
numjobs=3
iodepth=4
direct=1
size=2m
loops=2
group_reporting
[counted]
new_group
number_ios=7
[capped]
filesize=1m
offset=256k
size=1g
[included]
include more.fio
[own files]
stonewall
directory=${SCRATCH}
filename=one:two
size=1m
"""


def test_a_job_file_does_what_it_does_in_fio(data, scratch):
    (scratch / "job.fio").write_text(JOB_FILE)
    (scratch / "more.fio").write_text("name=renamed\nsize=128k\nkb_base=1024\n")
    variables = os.environ | {"DATA": str(data), "SCRATCH": str(scratch)}
    ours = load(scratch / "job.fio", env=variables)
    fio = output_of("fio", "--readonly", scratch / "job.fio", "--output-format=json", env=variables)
    theirs = json.loads(fio)["jobs"]

    def facts(job):
        read = job["read"]
        counts = [read[key] for key in ("io_bytes", "io_kbytes", "total_ios")]
        return (
            job["jobname"],
            job["groupid"],
            job["error"],
            counts,
            list(read["clat_ns"]["percentile"]),
        )

    assert list(map(facts, ours)) == list(map(facts, theirs))
    assert set(ours[1]) - {"devices"} <= set(theirs[1]) and set(ours[0]["read"]) <= set(
        theirs[0]["read"]
    )
    read = ours[0]["read"]
    assert read["bw_bytes"] == pytest.approx(read["iops"] * 65536, abs=1)
    assert (
        read["clat_ns"]["min"]
        <= read["clat_ns"]["percentile"]["50.000000"]
        <= read["clat_ns"]["max"]
    )


@pytest.mark.parametrize("flags", ["--bsrange=1000-300k", "--vector=40 --bs=5k --rw=randread"])
def test_every_kind_of_target_gives_the_right_bytes(data, server, scratch, flags):
    with Xrootd(data) as stock, Xrootd(scratch, f"xrootd.redirect {server.address} /sub") as pool:
        for target, copy in [
            (url("/sub/big.bin", server), data),
            (url("/sub/big.bin", stock).replace(":", r"\:"), data),
            (url("/sub/big.bin", server, stock), data),
            (url("/sub/big.bin", pool), data),
            (data / "sub/big.bin", data / "sub"),
        ]:
            [job] = load(f"--filename={target}", f"--compare={copy}", "--iodepth=8", *flags.split())
            assert job["read"]["io_bytes"] == pytest.approx(len(BIG), rel=0.02)


def test_a_wrong_byte_is_named(server, data, scratch):
    (scratch / "copy").write_bytes(BIG[:70_000] + b"x" + BIG[70_001:MIB])
    for target in (url("/sub/big.bin", server), data / "sub/big.bin"):
        assert failure_of("nrs", "load", f"--filename={target}", f"--compare={scratch}/copy") == (
            1,
            f"nrs: job load: the byte at offset 70000 differs from {scratch}/copy",
        )


def test_the_server_sees_the_class_the_deadline_and_each_read_as_written(server):
    target = url("/sub/big.bin", server)
    load(
        f"--filename={target}",
        "--class=a",
        "--deadline=1us",
        "--bs=1m",
        "--number_ios=1",
        "--numjobs=5",
    )
    counted = server.counted("a")
    assert (counted["dispatched"], counted["late"], counted["bytes"]) == (5, 5, 5 * MIB)


@pytest.mark.parametrize("policy", ["fcfs", "frr", "greedy", "timeslice"])
def test_local_files_go_through_each_policy(data, policy):
    common = [
        f"--filename={data}/sub/big.bin",
        f"--policy={policy}",
        "--device=rotating",
        "--bs=5m",
    ]
    jobs = load(
        *common, "--direct=1", "--name=a", "--class=a", "--share=7", "--name=b", "--iodepth=4"
    )
    assert [job["read"]["io_bytes"] for job in jobs] == [20 * MIB] * 2


def test_a_missing_file_is_created_and_an_existing_one_is_never_written(scratch):
    (scratch / "precious").write_bytes(b"x" * 5000)
    load("--name=new", "--size=1m", "--nrfiles=2", cwd=scratch)
    assert [(scratch / f"new.0.{i}").stat().st_size for i in (0, 1)] == [MIB // 2] * 2
    for flags, code, cause in [
        ("--filename=precious --size=1m", 1, "has 5000 bytes, too few to read 1048576"),
        ("--filename=precious --rw=trim", 2, "'trim' is not supported"),
        ("--filename=precious --rw=write --readonly", 2, "readonly is set"),
        ("--filename=precious --rw=write --zonemode=zbd", 2, "zonemode: this option is not"),
        ("--filename=precious --create_only --size=1m", 1, "has 5000 bytes, and not 1048576"),
        ("--filename=precious --rw=randrw --bs=2k,3k --size=3500", 1, "two blocks or more"),
        ("--filename=precious --ioengine=filedelete --ramp_time=1", 2, "each file only once"),
        ("--filename=precious --unlink --readonly", 2, "readonly is set"),
        ("--filename=precious --rw=write --verify_only", 2, "verify_only needs verify"),
        ("--filename=precious --rw=write --vector=2", 2, "for jobs that only read"),
        ("--filename=root://a,b//f --rw=write", 2, "a URL with one server"),
        ("--filename=/dev/no-such-disk --rw=write --size=1m", 1, "No such file or directory"),
        ("--filename=/dev/no-such-disk --size=1m", 1, "No such file or directory"),
        ("--filename=. --create_only --size=1m", 1, "Is a directory"),
        ("--filename=other --size=1m --allow_file_create=0", 1, "No such file or directory"),
        ("--filename=root://a//f --policy=frr", 2, "a server has its own"),
        ("--name=a --policy=frr --name=b --policy=fcfs", 2, "separate them with stonewall"),
        ("--policy=lifo", 2, "unknown policy 'lifo'"),
    ]:
        outcome = failure_of("nrs", "load", *flags.split(), cwd=scratch)
        assert outcome[0] == code and cause in outcome[1]
    assert (scratch / "precious").read_bytes() == b"x" * 5000 and len(list(scratch.iterdir())) == 3


@pytest.mark.parametrize("job", ["rw=write", "rw=read", "create_only=1", "ioengine=filecreate"])
def test_a_mistyped_device_does_not_become_a_file(scratch, job):
    own_dev = 'mount --rbind dev /dev && exec "$@"'
    for folder in "mapper", "shm":
        (scratch / "dev" / folder).mkdir(parents=True)
    (scratch / "dev/null").touch()
    (scratch / "link").symlink_to("/dev/mapper")
    (scratch / "to-disk").symlink_to("/dev/mapper/disk")
    mistyped = ["/dev/disk", "/dev/mapper/disk", "/dev/shm/../disk", "link/disk", "to-disk"]
    for path in *mistyped, "/dev/shm/file":
        command = [BIN / "nrs", "load", f"--filename={path}", "--size=4k", f"--{job}"]
        with mounted(scratch / "dev/null", "--bind", "/dev/null"):
            result = run("unshare", "--mount", "sh", "-c", own_dev, "sh", *command, cwd=scratch)
        assert result.returncode == int(path in mistyped), result.stderr
    assert not list((scratch / "dev").rglob("disk")) and (scratch / "dev/shm/file").exists()


def test_the_reports_leave_out_the_query_of_a_url(server, scratch):
    names = [url(path, server) for path in ("/huge", "/sub/big.bin")]
    listed = ":".join(f"{name}?authz=secret" for name in names)
    [job] = load(f"--filename={listed}", "--number_ios=2", f"--report={scratch}/page.html")
    assert job["job options"]["filename"] == ":".join(names)
    assert "secret" not in (scratch / "page.html").read_text()


@pytest.mark.parametrize(
    "flags",
    ["--rate_iops=100", "--rate=400k", "--thinktime=10ms", "--rate_iops=70 --rate_process=poisson"],
)
def test_a_job_keeps_to_its_pace(server, flags):
    [job] = load(
        f"--filename={url('/huge', server)}", "--iodepth=4", "--number_ios=51", *flags.split()
    )
    assert job["read"]["total_ios"] == 51 and job["read"]["runtime"] >= 500


def test_ramp_time_and_the_start_delay_are_not_measured(server):
    began = time.monotonic()
    timing = ["--startdelay=300ms", "--ramp_time=500ms", "--runtime=200ms", "--time_based"]
    [job] = load(f"--filename={url('/small.txt', server)}", "--bs=6", "--rate_iops=100", *timing)
    elapsed = time.monotonic() - began
    assert 200 <= job["read"]["runtime"] <= 1000 * elapsed - 800


def test_at_a_fixed_rate_latency_counts_from_when_a_read_was_due():
    def stall_once(code, *_):
        time.sleep(stalls.pop() if code == wire.READ and stalls else 0)

    stalls = [1]
    with FakeServer(BIG, stall_once) as slow:
        [job] = load(f"--filename={url('/f', slow)}", "--rate_iops=100", "--number_ios=50")
    assert job["read"]["clat_ns"]["min"] > 0.5e9


def test_a_terminal_shows_a_status_line_and_an_interrupt_still_gives_results(server):
    screen, terminal = pty.openpty()
    flags = [f"--filename={url('/huge', server)}", "--time_based", "--runtime=1h", "--numjobs=2"]
    with subprocess.Popen(
        [BIN / "nrs", "load", *flags], stdout=subprocess.PIPE, stderr=terminal
    ) as job:
        while b"Jobs: 2: [r=" not in os.read(screen, 1000):
            pass
        job.send_signal(signal.SIGINT)
        summary = job.stdout.read().decode()
    assert job.returncode == 0 and summary.count("  read: IOPS=") == 2
    assert "99.99th=[" in summary and "   READ: bw=" in summary


def test_a_server_that_dies_fails_the_job_and_keeps_its_results(data):
    with Nrsd(data) as doomed:
        command = [
            BIN / "nrs",
            "load",
            f"--filename={url('/huge', doomed)}",
            "--rate_iops=100",
            "--output-format=json",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
            eventually(lambda: any(name.endswith("/huge") for name in doomed.descriptors()))
            doomed.kill()
            results, error = job.communicate()
    assert job.returncode == 1 and error.startswith(b"nrs: job load: ")
    assert json.loads(results)["jobs"][0]["error"] != 0


def test_the_report_is_one_page_with_a_line_for_each_job_and_text_stays_text(data, tmp_path):
    name = '<script>"&'
    jobs = [
        f"--filename={data}/sub/big.bin",
        "--bs=64k",
        f"--name={name}",
        "--name=b",
        "--numjobs=2",
    ]
    result = run(
        BIN / "nrs", "load", *jobs, "--report", tmp_path / "r.html", "--output", tmp_path / "r.txt"
    )
    assert (result.returncode, result.stdout) == (0, b"") and "READ" in (
        tmp_path / "r.txt"
    ).read_text()
    page = Page((tmp_path / "r.html").read_text())
    assert (page.tags.count("svg"), page.tags.count("polyline")) == (2, 6)
    assert "script" not in page.tags and name in page.text and "b.1" in page.text
