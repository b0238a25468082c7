"""What starts, paces and ends a job of nrs load, and what it leaves behind, beside fio."""

import os
import re

import pytest

from support import wire
from support.fake_server import FakeServer, refusal
from support.mounts import small_file_system
from support.programs import url
from support.samples import BIG, MIB

ENDLESS = "size=64k time_based runtime=1000"
# fio's exitall goes wrong if the other jobs are still starting.
SHORT = "name=a filename=f exitall rate_iops=8"


@pytest.mark.parametrize(
    "options, files",
    [
        ("create_only=1 rw=read nrfiles=2 size=128k", 2),
        ("create_only=1 rw=randrw numjobs=3 size=64k", 3),
        ("unlink=1 rw=write nrfiles=2 size=128k", 0),
        ("ioengine=filecreate nrfiles=20 filesize=4k openfiles=1 create_on_open=1", 20),
        ("ioengine=filedelete nrfiles=20 filesize=4k", 0),
    ],
)
def test_a_job_leaves_the_files_that_fio_leaves(runners, options, files):
    theirs = runners.fio(options)
    assert len(theirs.files()) == files
    for runner in runners.ours:
        ours = runner(options)
        assert ours.files() == theirs.files()
        for way in "read", "write":
            timed = [sum(job[way]["clat_ns"]["N"] for job in each.jobs) for each in (ours, theirs)]
            assert timed[0] == timed[1]


def test_filestat_times_one_call_for_each_file_and_fails_for_a_missing_one(runners):
    runners.create({f"job.0.{number}": 4096 for number in range(20)})
    job = "ioengine=filestat filesize=4k allow_file_create=0"
    for runner in runners.all:
        assert runner(f"{job} nrfiles=20").job["read"]["clat_ns"]["N"] == 20
        runner(f"{job} nrfiles=21", status=1)


@pytest.mark.parametrize("job", ["rw=randread", "rw=read", "fadvise_hint=0", "fadvise_hint=random"])
def test_the_kernel_gets_the_advice_that_fio_gives(runners, job):
    def advice(runner):
        strace = ["strace", "-f", "-o", "calls", "-e", "trace=/fadvise"]
        no_leak_check = os.environ | {"LSAN_OPTIONS": "detect_leaks=0"}
        runner(job, wrapper=strace, env=no_leak_check)
        return set(re.findall(r"POSIX_FADV_\w+", (runner.folder / "calls").read_text()))

    runners.create({"job.0.0": 16 << 10})
    assert advice(runners.local) == advice(runners.fio) != set()


def test_a_job_that_waits_for_another_finds_its_work_done(runners):
    common = "filename=shared size=64k verify=crc32c"
    jobs = f"name=w {common} rw=write do_verify=0 startdelay=1 name=r {common} wait_for=w"
    runners.create({"shared": 64 << 10})
    for runner in runners.all:
        assert runner(jobs).counts() == [[(0, 0), (65536, 16)], [(65536, 16), (0, 0)]]
    assert "exactly one job before it" in runners.local("size=4k wait_for=nobody", 1).errors


def test_exitall_ends_the_others_when_one_job_has_finished(runners):
    runners.create({"f": 64 << 10})
    for runner in runners.all:
        short, _ = runner(f"{SHORT} name=b filename=f rate=1m {ENDLESS}").jobs
        assert short["read"]["total_ios"] == 16


@pytest.mark.parametrize("what, later_requests", [("group", 16), ("stonewall", 16), ("all", 0)])
def test_exit_what_says_whether_the_jobs_after_a_stonewall_run(runners, what, later_requests):
    runners.create({"f": 64 << 10})
    first = f"{SHORT} exit_what={what} name=b filename=f rate=1m {ENDLESS}"
    for runner in runners.fio, runners.local:
        jobs = runner(f"{first} name=c filename=f stonewall").jobs
        assert sum(job["read"]["total_ios"] for job in jobs[2:]) == later_requests


@pytest.mark.parametrize("rates", ["rate_iops=300,100", "rate=1200k,400k"])
def test_reads_and_writes_have_their_own_rates(runners, rates):
    runners.create({"job.0.0": MIB})
    # fio mixes evenly while it is behind, so only the bound on each rate holds for it.
    for runner in runners.all:
        job = runner(f"rw=randrw {rates} number_ios=120").job
        seconds = job["job_runtime"] / 1000
        assert 20 < job["write"]["total_ios"] <= 100 * seconds + 2
        assert job["read"]["total_ios"] <= 300 * seconds + 2
        assert runner is runners.fio or job["read"]["total_ios"] == pytest.approx(90, abs=1)


def test_jobs_with_a_flow_make_requests_in_its_proportion(runners):
    common = "ioengine=null size=2m startdelay=3 log_unix_epoch=1 write_iops_log=x"
    for runner in runners.fio, runners.local:
        runner(f"name=a {common} flow=5 thinktime=1ms name=b {common} flow=1")
        halfway = runner.log("x_iops.1.log")[250][0]
        assert sum(line[0] < halfway for line in runner.log("x_iops.2.log")) < 100


@pytest.mark.parametrize("floor", ["rate_min=10m", "rate_iops_min=1000"])
def test_a_job_below_its_least_rate_fails(runners, floor):
    runners.create({"job.0.0": 64 << 10})
    for runner in runners.fio, runners.remote:
        outcome = runner(f"{ENDLESS} thinktime=10ms rate_cycle=100 {floor}", status=1)
        assert outcome.job["error"] == 5 and outcome.job["job_runtime"] >= 2000


def test_the_least_rate_of_writes_does_not_hold_for_reads(runners):
    runners.create({"job.0.0": 64 << 10})
    job = "size=64k time_based runtime=2500ms thinktime=10ms rate_cycle=100 rate_min=1,10m"
    for runner in runners.fio, runners.local:
        runner(f"{job} rw=read")
        assert runner(f"{job} rw=rw runtime=1000", status=1).job["error"] == 5


def test_the_least_rate_holds_for_a_job_that_verifies_after_each_short_round(runners):
    job = f"{ENDLESS} rw=write verify=crc32c thinktime=10ms rate_cycle=100 rate_min=10m"
    assert "rate_min is" in runners.local(job, status=1).errors


@pytest.mark.parametrize("share", ["", "latency_percentile=99.5"])
def test_a_latency_target_that_is_always_met_leads_to_the_full_depth(runners, share):
    runners.create({"job.0.0": 64 << 10})
    job = f"{ENDLESS} ioengine=libaio iodepth=8 latency_target=60s latency_window=20ms {share}"
    theirs = runners.fio(job).job
    fields = ["latency_depth", "latency_target", "latency_percentile", "latency_window"]
    for runner in runners.ours:
        ours = runner(job).job
        assert [ours[field] for field in fields] == [theirs[field] for field in fields]
        assert ours["latency_depth"] == 8 and ours["latency_depth_confirmed"]


def test_with_latency_run_a_job_goes_on_to_its_end(runners):
    runners.create({"job.0.0": 64 << 10})
    search = "ioengine=libaio iodepth=2 latency_target=60s latency_window=10ms latency_run=1"
    for runner in runners.all:
        job = runner(f"{search} rate_iops=400 loops=12").job
        assert (job["read"]["total_ios"], job["latency_depth"]) == (192, 2)


@pytest.mark.parametrize(
    "search",
    ["latency_window=1000s", "latency_window=1ms latency_run=1", "latency_window=1ms number_ios=1"],
)
def test_a_job_that_ends_without_having_met_its_latency_target_fails(runners, search):
    runners.create({"job.0.0": 64 * MIB})
    job = f"bs=8m latency_target=1us latency_percentile=50 {search}"
    assert runners.local(job, status=1).job["error"] == 110


@pytest.mark.parametrize("limit", ["latency_target=1us latency_window=20ms", "max_latency=1us"])
def test_a_latency_that_cannot_be_had_fails_the_job(runners, limit):
    runners.create({"job.0.0": 64 * MIB})
    for runner in runners.all:
        assert runner(f"bs=8m time_based runtime=1000 {limit}", status=1).job["error"] == 110


@pytest.mark.parametrize("criterion, least_time", [("iops:90%", 2), ("bw_slope:1m ss_ramp=1", 3)])
def test_a_steady_job_ends_early(runners, criterion, least_time):
    runners.create({"job.0.0": 64 << 10})
    steady = f"{ENDLESS} rate_iops=100 ss_dur=2 steadystate={criterion}"
    jobs = [runner(steady).job for runner in (runners.fio, runners.remote)]
    assert all(job["job_runtime"] >= 900 * least_time for job in jobs)
    theirs, ours = (job["steadystate"] for job in jobs)
    assert set(ours) == set(theirs) and set(ours["data"]) == set(theirs["data"])
    for field in "ss", "duration", "attained":
        assert ours[field] == theirs[field]
    assert ours["attained"] == 1 and len(ours["data"]["iops"]) == len(theirs["data"]["iops"])


def test_sampling_follows_the_ramp_time_and_an_unsteady_job_runs_its_time(runners):
    runners.create({"job.0.0": 64 << 10})
    brief = "ramp_time=300ms ss=iops:1000000 ss_dur=20ms ss_interval=10ms"
    assert runners.local(f"{ENDLESS} {brief}").job["read"]["total_ios"] > 0

    never = "time_based runtime=300ms ss=bw:0.000001% ss_dur=100ms ss_interval=10ms"
    job = runners.local(never).job
    assert job["steadystate"]["attained"] == 0 and job["job_runtime"] >= 300


def test_the_logs_have_fios_names_and_lines(runners):
    runners.create({"job.0.0": 64 << 10})
    job = "rw=write bs=8k write_bw_log=x write_iops_log=x write_lat_log=x log_offset=1"
    for runner in runners.all:
        runner(job)
    for name in "x_bw.1.log", "x_iops.1.log", "x_lat.1.log", "x_clat.1.log":
        expected = [line[2:] for line in runners.fio.log(name)]
        for runner in runners.ours:
            lines = runner.log(name)
            assert [line[2:] for line in lines] == expected and len(lines) == 8
            assert all(line[1] == 1 if "iops" in name else line[1] > 0 for line in lines)


def test_jobs_can_share_a_log(runners):
    runners.create({"f": 64 << 10})
    for runner in runners.all:
        runner("filename=f numjobs=3 write_lat_log=x per_job_logs=0")
        assert len(runner.log("x_lat.log")) == 48 and not list(runner.folder.glob("x_lat.*.log"))


def test_with_log_max_value_a_log_has_the_longest_latency(runners):
    runners.create({"job.0.0": 64 << 10})
    for runner in runners.all:
        job = runner("rate_iops=50 write_lat_log=x log_avg_msec=100 log_max_value=1").job
        longest = job["read"]["clat_ns"]["max"]
        logged = max(line[1] for line in runner.log("x_clat.1.log"))
        # fio may leave out the last interval.
        assert logged == longest or (runner is runners.fio and logged < longest)


def test_averaged_logs_add_up_to_what_was_done(runners):
    runners.create({"job.0.0": MIB})
    job = "rate_iops=400 write_bw_log=x write_iops_log=x write_iolog=iolog log_avg_msec=100"
    for runner in runners.all:
        runner(job)
        lines = runner.log("x_bw.1.log") + runner.log("x_iops.1.log")
        assert {tuple(line[2:]) for line in lines} == {(0, 0, 0)}
    # fio samples its two logs at different moments.
    for runner in runners.ours:
        bandwidth, iops = runner.log("x_bw.1.log"), runner.log("x_iops.1.log")
        assert [line[1] for line in bandwidth] == pytest.approx([4 * n[1] for n in iops], abs=4)
        assert [line[0] for line in iops] == [100 * (n + 1) for n in range(len(iops))]
        lines = [line.split() for line in (runner.folder / "iolog").read_text().splitlines()]
        issued = sum(words[2] == "read" and int(words[0]) < 1000 * iops[-1][0] for words in lines)
        assert sum(line[1] for line in iops) / 10 == pytest.approx(issued, abs=2)


def test_a_job_goes_on_after_the_errors_that_it_names(runners):
    for runner in runners.fio, runners.local:
        with small_file_system(runner.folder / "small", MIB):
            runner.directory = "small"
            job = "rw=write bs=64k size=2m fallocate=none"
            outcome = runner(f"{job} ignore_error=,ENOSPC error_dump=0", status=None)
            assert (outcome.job["total_err"], outcome.job["first_error"]) == (16, 28)
            assert runner(f"{job} continue_on_error=all", status=1).job["error"] == 28


def test_a_job_goes_on_after_a_servers_read_errors(runners):
    def fail_every_fourth(code, stream, _):
        if code == wire.READ:
            reads.append(code)
            return refusal(stream, wire.IO_ERROR, "bad sector") if len(reads) % 4 == 0 else None

    reads = []
    with FakeServer(BIG, fail_every_fourth) as server:
        runners.local.directory = url("/", server)
        outcome = runners.local("size=80k continue_on_error=read")
    assert (outcome.job["total_err"], outcome.job["read"]["total_ios"]) == (5, 15)
    assert "went on after 5 errors" in outcome.errors and "bad sector" in outcome.errors


def test_fill_device_ends_without_an_error_when_the_space_does(runners):
    for runner in runners.fio, runners.local:
        with small_file_system(runner.folder / "small", MIB):
            runner.directory = "small"
            assert runner("rw=write bs=64k fill_device=1").job["write"]["io_bytes"] == MIB
