"""The write modes of nrs load."""

import json

import pytest

from support.mounts import make_ext4, mounted, needs_loop_device, small_file_system
from support.programs import BIN, Nrsd, nrs, output_of, run, url
from support.samples import BIG, MIB


def load(*arguments, **options):
    [job] = json.loads(nrs("load", *arguments, "--output-format=json", **options))["jobs"]
    return job


def counts(job):
    return [(job[way]["io_bytes"], job[way]["total_ios"]) for way in ("read", "write")]


@pytest.mark.parametrize(
    "options",
    [
        "--rw=write --bs=4k,64k --size=1m --end_fsync=1",
        "--rw=randwrite --bs=16k --size=1m --offset=64k --iodepth=8 --fsync=16",
        "--rw=write --bs=4m --size=8m --direct=1",
    ],
)
def test_a_job_writes_what_fio_does_here_and_on_a_server(scratch, options):
    flags = ["--name=job", *options.split()]
    report = output_of("fio", "--output-format=json", "--filename=fio", *flags, cwd=scratch)
    [expected] = json.loads(report[report.index(b"{") :])["jobs"]
    with Nrsd(scratch, "--writable") as server:
        for name, target in ("local", scratch / "local"), ("remote", url("/remote", server)):
            assert counts(load(*flags, f"--filename={target}")) == counts(expected)
            written, size = (scratch / name).read_bytes(), expected["write"]["io_bytes"]
            assert len(written) == (scratch / "fio").stat().st_size
            assert bytes(64) not in written[-size:] and not any(written[:-size])


@pytest.mark.parametrize("mix", ["--rwmixwrite=25", "--rate_iops=30000,10000"])
def test_a_mixed_job_changes_as_many_blocks_as_it_reports(scratch, mix):
    (scratch / "file").write_bytes(BIG[: 4 * MIB])
    with Nrsd(scratch, "--writable") as server:
        job = load(f"--filename={url('/file', server)}", "--rw=randrw", "--iodepth=4", mix)
    after = (scratch / "file").read_bytes()
    changed = sum(after[at : at + 4096] != BIG[at : at + 4096] for at in range(0, 4 * MIB, 4096))
    assert 200 < changed == job["write"]["total_ios"] == 1024 - job["read"]["total_ios"] < 312


def test_a_write_that_fails_ends_the_job(scratch):
    with small_file_system(scratch / "small", MIB) as root, Nrsd(root, "--writable") as server:
        for target in root / "local", url("/remote", server):
            result = run(BIN / "nrs", "load", f"--filename={target}", "--rw=write", "--size=2m")
            assert result.returncode == 1 and b"No space left on device" in result.stderr


@needs_loop_device
def test_a_mounted_device_is_not_written(scratch):
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", scratch / "image") as root:
        device = output_of("findmnt", "--noheadings", "--output=SOURCE", root).decode().strip()
        result = run(BIN / "nrs", "load", f"--filename={device}", "--rw=write", "--size=4k")
        assert result.returncode == 1 and b"is mounted or in use" in result.stderr


@pytest.mark.parametrize(
    "option, kinds",
    [("", 128), ("zero_buffers", 1), ("refill_buffers", 128), ("scramble_buffers=0", 8)],
)
def test_the_sectors_that_are_written_differ_as_the_job_asks(scratch, option, kinds):
    flags = ["--rw=write", "--size=64k", "--iodepth=4", *[f"--{option}"] * bool(option)]
    load(f"--filename={scratch}/file", *flags)
    written = (scratch / "file").read_bytes()
    assert len({written[at : at + 512] for at in range(0, 65536, 512)}) == kinds
    assert any(written) == (option != "zero_buffers")


def test_with_exitall_on_error_a_failure_ends_the_other_jobs(scratch):
    endless = ["--name=a", f"--filename={scratch}/a", "--time_based", "--runtime=1000", "--rate=1m"]
    with small_file_system(scratch / "small", MIB) as root:
        failing = ["--name=b", f"--filename={root}/b", "--rw=write", "--exitall_on_error"]
        assert run(BIN / "nrs", "load", "--size=2m", *endless, *failing).returncode == 1


def test_the_writes_of_a_mixed_sequential_job_follow_each_other(scratch):
    (scratch / "file").write_bytes(bytes(1 << 20))
    nrs("load", f"--filename={scratch}/file", "--rw=rw", "--bs=4k")
    content = (scratch / "file").read_bytes()
    is_written = [any(content[at : at + 4096]) for at in range(0, len(content), 4096)]
    assert 64 < sum(is_written) < 192 and is_written == sorted(is_written, reverse=True)
