"""Where the requests of nrs load go, beside fio's for the same job. Both write them to an iolog."""

from collections import Counter
from itertools import accumulate, groupby, pairwise

import pytest

from support.samples import MIB

FILES = {f"job.0.{number}": MIB for number in range(4)}


def requests_of(runner, options):
    return runner(options + " write_iolog=iolog").requests()


def distance(ours, theirs):
    """The most by which the cumulative shares of two lists of counts differ."""
    shares = [[part / sum(counts) for part in accumulate(counts)] for counts in (ours, theirs)]
    return max(abs(a - b) for a, b in zip(*shares, strict=True))


def counts_by_block(requests):
    counts = Counter(each.offset // 4096 for each in requests)
    assert max(counts) < 256
    return [counts[block] for block in range(256)]


@pytest.mark.parametrize(
    "options",
    [
        "rw=read:4k size=40k",
        "rw=read:4k size=40k io_size=60k",
        "rw=read:124k size=1m",
        "rw=read:-8k size=36k",
        "rw=write:12k bs=8k size=100k offset=16k",
        "rw=write bs=4k,16k size=64k",
        "nrfiles=3 size=48k file_service_type=sequential",
        "nrfiles=3 size=48k file_service_type=roundrobin",
        "nrfiles=3 size=48k file_service_type=roundrobin:2",
        "nrfiles=4 size=32k openfiles=2",
    ],
)
def test_a_job_without_chance_makes_the_requests_that_fio_makes(runners, options):
    runners.create(FILES)
    expected = requests_of(runners.fio, options)
    assert len(expected) >= 4
    for runner in runners.ours:
        assert requests_of(runner, options) == expected


@pytest.mark.parametrize(
    "law, is_scattered",
    [
        ("pareto:0.2", True),
        ("pareto:0.9", True),
        ("zipf:1.2", True),
        ("normal", True),
        ("normal:30", True),
        ("zoned:60/10:30/20:10/70", False),
        ("zoned_abs:70/64k:20/192k:10/512k", False),
    ],
)
def test_blocks_are_as_popular_as_in_fio(runners, law, is_scattered):
    options = f"ioengine=null rw=randread size=1m io_size=40m norandommap random_distribution={law}"
    theirs, ours = (counts_by_block(requests_of(r, options)) for r in (runners.fio, runners.local))
    if is_scattered:
        theirs, ours = sorted(theirs), sorted(ours)
    assert sum(ours) == sum(theirs) and distance(ours, theirs) < 0.06
    assert distance(ours, [1] * 256) > 0.12


def test_a_server_is_asked_for_the_blocks_that_a_local_job_reads(runners):
    runners.create(FILES)
    options = (
        "rw=randread size=1m blockalign=512 percentage_random=50 random_distribution=pareto:0.3"
    )
    expected = requests_of(runners.local, options)
    assert requests_of(runners.remote, options) == expected and len(expected) == 256


@pytest.mark.parametrize(
    "options, expected",
    [
        ("rw=randread percentage_random=30 norandommap", {"read": 0.7}),
        ("rw=randrw percentage_random=80,10 norandommap", {"read": 0.2, "write": 0.9}),
        ("rw=randread:4 norandommap", {"read": 0.75}),
    ],
)
def test_as_many_requests_follow_the_one_before_as_in_fio(runners, options, expected):
    for runner in runners.fio, runners.local:
        requests = requests_of(runner, f"ioengine=null size=1g number_ios=4000 {options}")
        for action, share in expected.items():
            own = [each for each in requests if each.action == action]
            following = sum(a.offset + a.length == b.offset for a, b in pairwise(own))
            assert following / len(own) == pytest.approx(share, abs=0.04)


def test_an_identical_sequencer_repeats_each_offset(runners):
    options = "ioengine=null size=1g number_ios=60 rw=randread:3 rw_sequencer=identical norandommap"
    for runner in runners.fio, runners.local:
        runs = [len(list(same)) for _, same in groupby(requests_of(runner, options))]
        assert set(runs[1:-1]) == {3}


@pytest.mark.parametrize("align", [512, 65536])
def test_blockalign_decides_which_offsets_come_up(runners, align):
    options = f"ioengine=null rw=randread size=16m number_ios=500 norandommap blockalign={align}"
    for runner in runners.fio, runners.local:
        offsets = [each.offset for each in requests_of(runner, options)]
        assert {offset % (2 * align) for offset in offsets} == {0, align}
        assert 15 * MIB < max(offsets) <= 16 * MIB - 4096


@pytest.mark.parametrize(
    "sizes", ["bs=4k,16k", "bsrange=4k-8k,16k-48k", "bssplit=4k/80:32k/20,8k/50:64k/50"]
)
def test_reads_and_writes_have_their_own_sizes(runners, sizes):
    runners.create({"job.0.0": 256 * MIB})
    options = f"rw=randrw norandommap number_ios=800 {sizes}"

    def shares(runner):
        counts = Counter((each.action, each.length) for each in requests_of(runner, options))
        return {kind: count / 800 for kind, count in counts.items()}

    expected = shares(runners.fio)
    for runner in runners.ours:
        assert shares(runner) == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize("service", ["random", "zipf:1.2:0.5", "pareto:0.3:0", "normal"])
def test_files_are_as_popular_as_in_fio(runners, service):
    options = f"ioengine=null nrfiles=8 size=8g number_ios=4000 file_service_type={service}"

    def counts(runner):
        by_file = Counter(each.file for each in requests_of(runner, options))
        return [by_file[f"job.0.{number}"] for number in range(8)]

    assert distance(counts(runners.local), counts(runners.fio)) < 0.05


def test_a_random_file_gets_as_many_requests_in_a_row_as_the_job_says(runners):
    options = "ioengine=null nrfiles=8 size=8g number_ios=400 file_service_type=random:5"
    for runner in runners.fio, runners.local:
        files = [each.file for each in requests_of(runner, options)]
        runs = [len(list(same)) for _, same in groupby(files)]
        assert min(runs) == 5 and {run % 5 for run in runs} == {0}


def test_files_get_sizes_from_all_over_their_range(runners):
    for runner in runners.all:
        outcome = runner("rw=write nrfiles=60 filesize=16k-80k")
        sizes = list(outcome.files().values())
        assert len(sizes) == 60 and {size % 4096 for size in sizes} == {0}
        assert 16 << 10 <= min(sizes) <= 24 << 10 and 72 << 10 <= max(sizes) <= 80 << 10
        assert sum(sizes) / 60 == pytest.approx(48 << 10, rel=0.2)
        assert outcome.job["write"]["io_bytes"] == sum(sizes)


def test_each_program_replays_the_iolog_of_the_other(runners):
    runners.create(FILES)
    options = "rw=randrw nrfiles=2 size=2m number_ios=50 bsrange=4k-16k"
    for writer, reader in (runners.fio, runners.local), (runners.local, runners.fio):
        recorded = requests_of(writer, options)
        (reader.folder / "recorded").write_bytes((writer.folder / "iolog").read_bytes())
        reader.directory = ""
        reader("read_iolog=recorded write_lat_log=x log_offset=1")
        reader.directory = "files"
        replayed = [(("read", "write")[n[2]], n[4], n[3]) for n in reader.log("x_lat.1.log")]
        assert replayed == [each[1:] for each in recorded] and len(replayed) == 50


def test_a_log_of_version_2_is_replayed_on_a_server_with_its_waits(runners):
    runners.create(FILES)
    lines = ["add", "open", "read 0 4096", "wait 200000 0", "write 8192 512", "sync 0 0", "close"]
    log = "fio version 2 iolog\n" + "".join(f"job.0.1 {line}\n" for line in lines)
    (runners.remote.folder / "recorded").write_text(log)
    outcome = runners.remote("read_iolog=recorded")
    assert outcome.counts() == [[(4096, 1), (512, 1)]] and outcome.job["job_runtime"] >= 200
    content = (runners.remote.files / "job.0.1").read_bytes()
    assert any(content[8192:8704]) and not any(content[:8192] + content[8704:])


def test_a_log_with_urls_is_not_replayed_there_when_the_job_names_another_place(runners):
    runners.remote("rw=write size=4k write_iolog=iolog")
    assert "use replay_redirect" in runners.remote("read_iolog=iolog", status=1).errors
    moved = runners.remote("read_iolog=iolog replay_redirect=other")
    assert moved.files() == {"job.0.0": 4096, "other": 4096}


def test_a_log_cannot_lead_out_of_the_directory(runners):
    runner = runners.local
    (runner.folder / "original").write_text("precious")
    (runner.folder / "recorded").write_text("fio version 2 iolog\n../original write 0 8\n")
    assert "use replay_redirect" in runner("read_iolog=recorded", status=1).errors
    assert (runner.folder / "original").read_text() == "precious"


def test_the_copies_of_a_log_that_the_jobs_hold_are_bounded(runners):
    (runners.local.folder / "recorded").write_text("fio version 2 iolog\n" + "f read 0 1\n" * 2000)
    outcome = runners.local("read_iolog=recorded numjobs=40000 parse-only", status=1)
    assert "requests to replay" in outcome.errors


@pytest.mark.parametrize("scale, least, most", [(50, 400, 1e9), (1_000_000, 0, 100_000)])
def test_replay_time_scale_changes_the_pace_of_a_log(runners, scale, least, most):
    runners.create(FILES)
    last = 200_000 if scale < 100 else 200_000_000
    lines = ["0 {} add", "0 {} open", "1 {} read 0 4096", f"{last + 1} {{}} read 4096 4096"]
    log = "".join(line.format("files/job.0.0") + "\n" for line in lines)
    for runner in runners.fio, runners.local:
        (runner.folder / "recorded").write_text("fio version 3 iolog\n" + log)
        runner.directory = ""
        job = runner(f"read_iolog=recorded replay_time_scale={scale}").job
        assert job["read"]["total_ios"] == 2 and least - 5 <= job["job_runtime"] <= most
