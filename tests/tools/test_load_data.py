"""What nrs load writes, and how it verifies that, beside fio."""

import re
import shutil
import subprocess
import zlib

import pytest

from support import wire
from support.fake_server import FakeServer, refusal
from support.mounts import bytes_read_from, needs_loop_device, own_disk
from support.programs import BIN, Xrootd, eventually, url
from support.samples import MIB

FILE = "job.0.0"


class KeepsFirstWrite(FakeServer):
    def answer(self, code, parameters, payload):
        if code == wire.WRITE and not any(self.content):
            self.content = payload
        return super().answer(code, parameters, payload)


def written_by(runner, options):
    runner(f"rw=write size=1m {options}")
    return (runner.files / FILE).read_bytes()


def flip(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def bad_offset(outcome):
    return int(re.search(r"is bad at offset (\d+)", outcome.errors)[1])


@pytest.mark.parametrize(
    "options",
    [
        "buffer_pattern=0xdeadbeef",
        'buffer_pattern="abc"-12',
        "verify=pattern verify_pattern=0x0102%o",
        "zero_buffers",
    ],
)
def test_a_pattern_gives_the_bytes_that_it_gives_in_fio(runners, options):
    expected = written_by(runners.fio, options)
    for runner in runners.ours:
        assert written_by(runner, options) == expected


@pytest.mark.parametrize(
    "options",
    [
        "refill_buffers",
        "buffer_compress_percentage=70 refill_buffers",
        "buffer_compress_percentage=30 buffer_compress_chunk=4k refill_buffers",
        "dedupe_percentage=50",
    ],
)
def test_data_compresses_and_deduplicates_as_fios_does(runners, options):
    def measures(data):
        blocks = {data[at : at + 4096] for at in range(0, MIB, 4096)}
        compressed = sum(len(zlib.compress(block, 1)) for block in blocks)
        return len(blocks) / 256, compressed / len(blocks) / 4096

    distinct, size = measures(written_by(runners.fio, options))
    for runner in runners.ours:
        ours = measures(written_by(runner, options))
        assert ours == (pytest.approx(distinct, abs=0.1), pytest.approx(size, abs=0.04))


def test_data_does_not_compress_by_default(runners):
    theirs, *ours = (len(zlib.compress(written_by(each, "bs=128k"))) for each in runners.all)
    assert min(ours) >= max(theirs, 0.99 * MIB)


@pytest.mark.parametrize(
    "options",
    [
        "rw=write verify=crc32c",
        "rw=randwrite verify=md5 iodepth=8 bs=16k loops=2",
        "rw=write verify=crc32c do_verify=0",
        "rw=write verify=crc32c verify_backlog=8",
        "rw=write verify_pattern=0xaa55 verify_interval=512 nrfiles=2",
    ],
)
def test_a_job_reads_back_as_much_as_fio_does(runners, options):
    expected = runners.fio(f"size=256k {options}").counts()
    for runner in runners.ours:
        assert runner(f"size=256k {options}").counts() == expected


@pytest.mark.parametrize(
    "method",
    ["verify=crc32c", "verify=crc32c verify_pattern=0xfeed", "verify=pattern verify_pattern=%o"],
)
def test_each_program_verifies_what_the_other_has_written(runners, method):
    job = f"size=256k bs=8k {method}"
    for writer, reader in (runners.fio, runners.remote), (runners.remote, runners.fio):
        writer(f"rw=write do_verify=0 {job}")
        shutil.copy(writer.files / FILE, reader.files)
        assert reader(f"rw=read {job}").counts() == [[(256 << 10, 32), (0, 0)]]
        flip(reader.files / FILE, 100_000)
        failure = reader(f"rw=read {job}", status=1)
        assert failure.job["error"] == 84
        assert reader is runners.fio or bad_offset(failure) in (98_304, 100_000)


def test_verify_only_writes_nothing_and_names_the_first_bad_offset(runners):
    job = "rw=write size=256k verify=crc32c"
    for runner in runners.all:
        runner(f"{job} do_verify=0")
        path = runner.files / FILE
        assert runner(f"{job} verify_only").job["read"]["io_bytes"] == 256 << 10
        for offset in 70_001, 74_000, 200_000:
            flip(path, offset)
        damaged = path.read_bytes()
        failure = runner(f"{job} verify_only iodepth=16", status=1)
        assert failure.job["error"] == 84 and path.read_bytes() == damaged
        assert runner is runners.fio or bad_offset(failure) == 70_001


def test_a_block_in_the_wrong_place_or_a_missing_file_does_not_pass(runners):
    job = "rw=write size=64k verify=crc32c"
    for runner in runners.ours:
        assert "no such file" in runner(f"{job} verify_only", status=1).errors.lower()
        data = written_by(runner, "verify=crc32c")
        (runner.files / FILE).write_bytes(data[:8192] + data[:4096] + data[12288:])
        errors = runner(f"{job} verify_only", status=1).errors
        assert "at offset 8192: the block there was written for offset 0" in errors


def test_continue_on_error_counts_every_bad_block(runners):
    job = "size=256k verify=crc32c"
    for runner in runners.all:
        runner(f"rw=write do_verify=0 {job}")
        for offset in 5000, 50_000, 150_000:
            flip(runner.files / FILE, offset)
        outcome = runner(f"rw=read continue_on_error=verify {job}", status=None)
        assert (outcome.status, outcome.job["total_err"], outcome.job["first_error"]) == (0, 3, 84)
        assert outcome.job["read"]["total_ios"] == 64
        assert runner(f"rw=read continue_on_error=write {job}", status=1).job["error"] == 84


def test_a_job_proves_what_a_stock_server_has_stored(runners, scratch):
    scratch.chmod(0o777)
    with Xrootd(scratch) as stock:
        runners.local.directory = url("/", stock)
        outcome = runners.local("rw=randwrite size=1m bsrange=4k-64k iodepth=8 verify=crc32c")
    assert outcome.job["read"]["io_bytes"] == outcome.job["write"]["io_bytes"] == MIB


def test_a_server_that_drops_writes_is_found_out_though_it_has_an_earlier_runs_blocks(runners):
    earlier = written_by(runners.local, "verify=crc32c")
    with FakeServer(earlier) as forgetful:
        runners.local.directory = url("/", forgetful)
        errors = runners.local("rw=write size=1m verify=crc32c", status=1).errors
    assert "at offset 0: the block there is from an earlier write" in errors


@pytest.mark.parametrize(
    "order, is_sound",
    [("", True), ("stonewall", False), ("wait_for=a", False), ("filename=g", False)],
)
def test_another_jobs_block_passes_only_if_both_write_that_file_together(runners, order, is_sound):
    job = "filename=f rw=write size=4k verify=crc32c"
    with KeepsFirstWrite(bytes(4096)) as server:
        runners.local.directory = url("/", server)
        outcome = runners.local(f"name=a {job} name=b {job} {order}", status=int(not is_sound))
    assert is_sound or "from an earlier write, or from another file" in outcome.errors


@pytest.mark.parametrize(
    "job",
    ["rw=write nrfiles=3 size=100k", "rw=randwrite size=8m io_size=64k", "rw=randrw size=256k"],
)
def test_verify_only_finds_what_the_same_job_has_written(runners, job):
    for runner in runners.ours:
        written = runner(f"{job} verify=crc32c do_verify=0 startdelay=20ms").job
        checked = runner(f"{job} verify=crc32c verify_only").job
        assert (
            checked["read"]["io_bytes"]
            == written["read"]["io_bytes"] + written["write"]["io_bytes"]
        )


def test_what_was_not_verified_is_no_success(runners):
    runners.fio("rw=write size=64k verify_pattern=0xaa")
    shutil.copy(runners.fio.files / FILE, runners.local.files)
    assert "has no checksum" in runners.local("verify=crc32c", status=1).errors

    path = runners.local.files / "slow"
    flags = [f"--filename={path}", "--rw=write", "--size=1g", "--rate=400k", "--verify=crc32c"]
    with subprocess.Popen([BIN / "nrs", "load", *flags], stderr=subprocess.PIPE) as job:
        eventually(lambda: path.exists() and path.stat().st_size > 0)
        job.terminate()
        assert b"stopped before it had verified" in job.stderr.read()
    assert job.returncode == 1


@pytest.mark.parametrize("order", ["stonewall", "wait_for=a", "startdelay=1000"])
@pytest.mark.parametrize("check", ["rw=write", "rw=write verify_only", "time_based runtime=9"])
def test_a_run_that_is_interrupted_before_a_job_that_verifies_fails(runners, order, check):
    written_by(runners.local, "verify=crc32c")
    first = "name=a filename=slow rw=write size=1g rate=400k exitall"
    options = f"{first} name=b filename={FILE} size=1m verify=crc32c {check} {order}"
    command = [BIN / "nrs", "load", *(f"--{option}" for option in options.split())]
    path = runners.local.files / "slow"
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=path.parent) as job:
        eventually(lambda: path.exists() and path.stat().st_size > 0)
        job.terminate()
        assert b"job b: it was stopped before it had verified" in job.stderr.read()
    assert job.returncode == 1


@pytest.mark.parametrize(
    "end", ["runtime=50ms", "runtime=50ms time_based", "name=other ioengine=null size=4k exitall"]
)
def test_verify_only_fails_if_it_is_cut_short(runners, end):
    written_by(runners.local, "verify=crc32c")
    job = f"name=job rw=write size=1m verify=crc32c verify_only thinktime=100ms {end}"
    assert "stopped before it had verified" in runners.local(job, status=1).errors


@needs_loop_device
@pytest.mark.parametrize("options", ["", "verify_backlog=16", "verify_backlog=16 direct=1"])
def test_blocks_are_read_back_from_the_device(runners, options):
    with own_disk(runners.local.folder, "ext4") as disk:
        runners.local.directory = disk
        before = bytes_read_from(disk)
        runners.local(f"rw=write size=1m verify=crc32c {options}")
        assert bytes_read_from(disk) - before >= MIB


def test_a_job_whose_backlog_is_empty_at_the_end_still_syncs(runners):
    def refuse_sync(code, stream, _):
        return refusal(stream, wire.IO_ERROR, "bad sector") if code == wire.SYNC else None

    with KeepsFirstWrite(bytes(4096), refuse_sync) as server:
        runners.local.directory = url("/", server)
        outcome = runners.local("rw=write size=4k verify=crc32c verify_backlog=1", status=1)
    assert "bad sector" in outcome.errors


def test_unlink_leaves_a_file_that_is_bad_or_that_the_job_was_refused(runners):
    for runner in runners.ours:
        written_by(runner, "verify=crc32c")
        flip(runner.files / FILE, 1000)
        halves = "size=512k offset_increment=512k numjobs=2 verify=crc32c"
        for job in halves, "bs=2m":
            assert runner(f"filename={FILE} unlink {job}", status=1).files() == {FILE: MIB}
