"""HTTP sources that redirect, are busy, fail, change or break the rules."""

import email.utils
import itertools
import json
import os
import subprocess
import threading
import time

import pytest

from support import wire
from support.fake_server import FakeServer
from support.mirrors import MODIFIED, Answer, Mirror, redirect_to
from support.programs import BIN, eventually, failure_of, nrs, run, url
from support.samples import BIG, MIB

pytestmark = pytest.mark.usefixtures("pki")
SOME = BIG[: 3 * MIB + 5]
LATER = "Wed, 15 Nov 2023 22:13:20 GMT"


def listed(*servers):
    return ",".join(server.url for server in servers)


def copy(folder, *servers, flags=()):
    """What it has copied, and what each source did."""
    summary = json.loads(nrs("cp", "--json", *flags, listed(*servers), folder))
    return (folder / "f").read_bytes(), summary["sources"]


def on_reads(script):
    return lambda request: script(request) if request.is_read else None


def read_vectors(folder, server):
    (folder / "local").write_bytes(server.content)
    options = "rw=randread bs=100 vector=300 number_ios=2", f"compare={folder / 'local'}"
    flags = [f"--{each}" for each in (*options[0].split(), options[1])]
    return run(BIN / "nrs", "load", f"--filename={server.url}", *flags)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_followed_once_for_all_reads(status):
    with Mirror(SOME, lambda r: redirect_to("b c?x", status) if r.path == "/a/a" else None) as far:
        with Mirror(b"", lambda _: redirect_to(f"{far.origin}/a/a", status)) as near:
            assert nrs("cat", near.url) == SOME
    assert len(near.seen) == 1 and {seen.path for seen in far.reads()} == {"/a/b%20c?x"}


def test_a_redirect_that_holds_for_one_request_is_asked_for_again():
    numbers, used = itertools.count(), set()

    def once(request):
        if request.path == "/f":
            return redirect_to(f"/{next(numbers)}")
        return Answer(403) if request.path in used else used.add(request.path)

    with Mirror(BIG, once) as server:
        assert nrs("cat", server.url) == BIG


@pytest.mark.parametrize(
    "content, modified, cause",
    [
        (SOME, LATER, None),
        (SOME[1:], MODIFIED, "has another size"),
        (SOME[::-1], "Fri, 01 Jan 2100 00:00:00 GMT", "was written after the open"),
    ],
    ids=["replica", "size", "newer"],
)
def test_a_redirector_may_name_another_copy_but_no_other_version(content, modified, cause):
    with Mirror(SOME, on_reads(lambda _: Answer(500))) as a:
        with Mirror(content, tag='"2"', modified=modified) as b:
            with Mirror(b"", lambda _: redirect_to((b if a.seen else a).url)) as redirector:
                result = run(BIN / "nrs", "cat", redirector.url)
    assert (result.stdout, result.returncode) == ((b"", 1) if cause else (SOME, 0))
    assert (cause or "").encode() in result.stderr


@pytest.mark.parametrize(
    "answer, cause, requests",
    [
        (redirect_to("/again"), "more than 16 redirects", 17),
        (redirect_to("ftp://127.0.0.1/f"), "something other than an HTTP server", 1),
        (Answer(302), "does not say where", 1),
        (Answer(204), "HTTP 204", 1),
        (Answer(500, body=bytes(MIB)), "HTTP 500", 1),
        (Answer(503), "HTTP 503", 6),
        (Answer(429, {"Retry-After": 1801}), "a wait of 1801 s, which is too long", 1),
        (Answer(200, {f"X-{i}": "x" * 1000 for i in range(70)}), "header is over 64 KiB", 1),
        (b"SSH-2.0\r\n\r\n", "not HTTP", 1),
        (b"HTTP/1.1 404 \x1b[2J\r\n\r\n", r"HTTP 404 \x1b[2J", 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_open_that_cannot_succeed_says_why(answer, cause, requests):
    with Mirror(b"", lambda _: answer) as server:
        code, line = failure_of("nrs", "cat", server.url)
    assert code == 1 and cause in line and len(server.seen) == requests


@pytest.mark.parametrize("form", ["seconds", "date"])
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(form):
    times = []

    def busy_once(_):
        times.append(time.monotonic())
        now, later = (email.utils.formatdate(at, usegmt=True) for at in (1e9, 1e9 + 1))
        fields = f"Retry-After: {later}\r\nDate: {now}" if form == "date" else "Retry-After: 1"
        return f"HTTP/1.1 503 Busy\r\n{fields}\r\n\r\n".encode() if len(times) == 1 else None

    with Mirror(SOME, on_reads(busy_once) if form == "date" else busy_once) as server:
        assert nrs("cat", server.url) == SOME
    assert times[1] - times[0] >= 1


FAULTS = {
    "freezes": lambda request: request.server.freeze(),
    "dies": lambda _: b"",
    "fails": lambda _: Answer(500),
    "is busy": lambda _: Answer(503, {"Retry-After": 600}),
    "loses the file": lambda _: Answer(404),
    "sends other bytes": lambda request: request.answer([(0, 1)]),
}


def reading_after(first, protocol="http"):
    """A sound source that cannot end the copy before `first` has had a part in it."""

    def wait(*_):
        eventually(first.reads)

    if protocol == "http":
        return Mirror(BIG, on_reads(wait))
    return FakeServer(BIG, lambda code, *_: wait() if code == wire.READ else None)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("other", ["http", "xroot"])
def test_the_other_source_takes_over_from_a_mirror_that(tmp_path, fault, other):
    with Mirror(BIG, on_reads(FAULTS[fault])) as bad:
        with reading_after(bad, other) as good:
            good.url = good.url if other == "http" else url("/f", good)
            content, sources = copy(tmp_path, bad, good, flags=["--timeout=1h"])
    assert content == BIG and [each["bytes"] for each in sources] == [0, len(BIG)] and bad.reads()


def test_a_frozen_mirror_is_stolen_from_and_speculated_on(tmp_path):
    """This profile sets no stalled source aside, so nothing else can end the copy."""
    with Mirror(BIG, on_reads(FAULTS["freezes"])) as frozen, reading_after(frozen) as good:
        content, sources = copy(tmp_path, frozen, good, flags=["--profile=cms", "--timeout=1h"])
    assert content == BIG and sources[1]["steals"] > 0 and sources[1]["speculations"] > 0


def test_reads_are_redirected_to_a_bounded_number_of_servers():
    """The proxy stands in for all of them."""
    numbers = itertools.count()

    def scattering(request):
        if request.path == "http://127.0.0.1:1/f":
            return redirect_to(f"http://127.0.0.1:{2 + next(numbers)}/f")
        if not request.is_read or request.path == "http://127.0.0.1:2/f":
            return Answer(404) if request.is_read else None
        return request.answer([(request.ranges[0][0], request.ranges[0][0] + 1)])

    with Mirror(bytes(100), scattering) as proxy:
        env = {**os.environ, "http_proxy": proxy.origin, "no_proxy": "a.test"}
        _, line = failure_of("nrs", "cat", "--profile=cms", "http://127.0.0.1:1/f", env=env)
    assert "more than 64 servers" in line


def test_a_silent_server_times_out():
    with Mirror(SOME, lambda request: request.server.freeze()) as server:
        for command in "cat", "stat":
            _, line = failure_of("nrs", command, "--timeout=100ms", server.url)
            assert line == f"nrs: {server.origin}: silent for 0.1 s"


def test_no_more_than_16_requests_go_to_a_server_at_once(tmp_path):
    together, lock, counts = threading.Barrier(16), threading.Lock(), [0]

    def counting(request):
        with lock:
            counts.append(counts[-1] + 1)
        if not request.is_read and len(request.server.seen) <= 16:
            together.wait(30)
        with lock:
            counts.append(counts[-1] - 1)

    with Mirror(b"data", counting) as server:
        nrs("cp", "-j40", *(f"{server.origin}/{i}" for i in range(40)), tmp_path)
    assert max(counts) == 16 and len(os.listdir(tmp_path)) == 40


def cut_short(request):
    answer = request.answer(request.ranges)
    answer.cut = 400_000
    return answer


def without_size(request):
    answer = request.answer(request.ranges)
    if "Content-Range" in answer.fields:
        answer.fields["Content-Range"] = answer.fields["Content-Range"].split("/")[0] + "/*"
    return answer


def whole(**fields):
    def script(request):
        answer = request.answer()
        answer.fields |= {name.replace("_", "-"): value for name, value in fields.items()}
        return answer

    return script


HABITS = {
    "drops connections": cut_short,
    "shortens ranges": lambda r: r.answer([(a, min(b, a + 99_999)) for a, b in r.ranges]),
    "widens ranges": lambda r: r.answer([(a - a % 4096, b + 200_000) for a, b in r.ranges[:1]]),
    "joins ranges": lambda r: r.answer([(r.ranges[0][0], r.ranges[-1][1])] if r.ranges else []),
    "reverses ranges": lambda r: r.answer(r.ranges[::-1]),
    "answers three ranges": lambda r: r.answer(r.ranges[:3]),
    "refuses many ranges": lambda r: Answer(416) if len(r.ranges) > 20 else None,
    "refuses all ranges": lambda r: Answer(416) if r.ranges else None,
    "gives no size with a range": without_size,
    "has ranges only at the open": on_reads(whole()),
    "has no ranges and no HEAD": lambda r: Answer(405) if r.command == "HEAD" else r.answer(),
    "sends chunks": whole(Content_Length=None, Transfer_Encoding="chunked"),
    "ends a body by closing": whole(Content_Length=None, ETag=None, Last_Modified=None),
}


@pytest.mark.parametrize("habit", HABITS)
def test_all_is_read_from_a_server_that(tmp_path, habit):
    with Mirror(SOME, HABITS[habit]) as server:
        assert copy(tmp_path, server)[0] == SOME
        assert f"size:     {len(SOME)}\n" in nrs("stat", server.url).decode()
        result = read_vectors(tmp_path, server)
        assert result.returncode == 0, result.stderr
    assert max(len(seen.ranges) for seen in server.seen) <= 200


def test_a_mirror_that_gives_no_size_is_not_read_twice_beside_one_that_does(tmp_path):
    def late(request):
        eventually(good.reads)
        return HABITS["sends chunks"](request)

    with Mirror(SOME) as good, Mirror(SOME, late) as vague:
        assert copy(tmp_path, vague, good)[0] == SOME
    assert vague.reads() == []


def multipart(body):
    return Answer(206, {"Content-Type": "multipart/byteranges; boundary=b"}, body)


PART = b"--b\r\nContent-Range: bytes 0-0/%d\r\n\r\nx\r\n"


@pytest.mark.parametrize(
    "answer, cause",
    [
        (Answer(206, body=b"x"), "malformed Content-Range"),
        (Answer(206, {"Content-Range": "bytes 5-6/*"}, b"abc"), "too many bytes"),
        (Answer(206, {"Content-Range": "bytes 5-999/*"}, b"abc"), "not of a file of 100 bytes"),
        (multipart(PART % 101), "not of a file of 100 bytes"),
        (multipart(PART % 100 * 1025), "more than 1024 ranges"),
        (multipart(b"--b\r\n" + b"X: y\r\n" * 1000), "is over 4096 bytes"),
        (multipart((PART % 100).replace(b"x", b"xy")), "does not end where its range does"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_answer_gives_no_bytes(answer, cause):
    with Mirror(bytes(100), on_reads(lambda _: answer)) as server:
        result = run(BIN / "nrs", "cat", "--profile=cms", server.url)
    assert (result.returncode, result.stdout) == (1, b"") and cause in result.stderr.decode()


def test_a_range_with_the_status_200_does_not_pass_for_the_file(tmp_path):
    def always_200(request):
        right = request.answer(request.ranges)
        return Answer(200, right.fields, right.body)

    with Mirror(SOME, always_200) as server:
        assert copy(tmp_path, server)[0] == SOME


def test_mirrors_of_different_sizes_are_refused(tmp_path):
    def after_the_other(_):
        eventually(lambda: b.seen)

    with Mirror(SOME[1:]) as b, Mirror(SOME, after_the_other) as a:
        _, line = failure_of("nrs", "cp", listed(a, b), tmp_path)
    assert "the replicas differ" in line and a.origin in line and b.origin in line
    assert os.listdir(tmp_path) == []


CHANGES = {
    "tag": {"tag": '"2"'},
    "time": {"modified": LATER},
    "grown": {"content": BIG[::-1] + b"more"},
    "shrunk": {"content": BIG[:MIB]},
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("offset", [8 * MIB, None], ids=["midway", "at the end"])
def test_a_file_that_changes_is_not_kept(tmp_path, change, offset):
    def changing(request):
        server = request.server
        if request.ranges[0][0] == offset or (not request.is_read and server.reads()):
            vars(server).update({"content": BIG[::-1]} | CHANGES[change])

    with Mirror(BIG, changing, tag='"1"' if change == "tag" else None) as server:
        _, line = failure_of("nrs", "cp", server.url, tmp_path)
    assert "the file has changed" in line or "the file has shrunk" in line
    assert os.listdir(tmp_path) == []


def test_a_server_that_takes_one_request_at_a_time_is_seldom_sent_a_second():
    serving, has_refused, refusals = threading.Lock(), threading.Event(), []

    def one_at_a_time(request):
        if not serving.acquire(blocking=False):
            refusals.append(request)
            has_refused.set()
            return Answer(503)
        has_refused.wait(0.5)
        serving.release()

    with Mirror(BIG, on_reads(one_at_a_time)) as server:
        assert nrs("cat", server.url) == BIG
    assert 0 < len(refusals) < 16


def test_a_change_at_one_of_two_mirrors_fails_the_copy(tmp_path):
    def changing(request):
        if len(request.server.reads()) > 4:
            request.server.content, request.server.tag = BIG[::-1], '"2"'

    def after_the_change(_):
        eventually(lambda: a.tag == '"2"')

    with Mirror(BIG, changing) as a, Mirror(BIG, on_reads(after_the_change)) as b:
        _, line = failure_of("nrs", "cp", listed(a, b), tmp_path)
    assert "the file has changed" in line and os.listdir(tmp_path) == []


@pytest.mark.parametrize("second", [SOME + b"more", SOME[::-1]], ids=["longer", "other"])
def test_without_validators_or_ranges_two_versions_are_still_not_mixed(tmp_path, second):
    def changing(request):
        answer = HABITS["ends a body by closing"](request)
        if len(request.server.reads()) == 1 and request.is_read:
            answer.cut, request.server.content = MIB, second
        return answer

    with Mirror(SOME, changing) as server:
        _, line = failure_of("nrs", "cp", server.url, tmp_path)
    assert ("has changed" in line or "is longer" in line) and os.listdir(tmp_path) == []


def interrupt(folder, *servers):
    """Kills a copy once its first 8 MiB are on record."""
    part = folder / "f.nrs-part"

    def freezing(request):
        ranges = [(start, min(end, 8 * MIB)) for start, end in request.ranges if start < 8 * MIB]
        return request.answer(ranges) if ranges else request.server.freeze()

    for server in servers:
        server.script = freezing
    with subprocess.Popen([BIN / "nrs", "cp", "--resume", listed(*servers), folder]) as process:
        try:
            eventually(lambda: part.exists() and b" 8388608 " in part.read_bytes()[-512:])
        finally:
            process.kill()
    for server in servers:
        server.script = lambda _: None


@pytest.mark.parametrize("case", ["same", "new tag", "no validators"])
def test_a_copy_is_resumed_only_if_the_validators_show_the_same_file(tmp_path, case):
    validators = {"tag": None, "modified": None} if case == "no validators" else {}
    with Mirror(BIG, **validators) as server:
        interrupt(tmp_path, server)
        if case != "same":
            server.content, server.tag = BIG[::-1], server.tag and '"2"'
        content, [source] = copy(tmp_path, server, flags=["--resume"])
    assert content == server.content and os.listdir(tmp_path) == ["f"]
    assert source["bytes"] == len(BIG) - (8 * MIB if case == "same" else 0)


def test_a_copy_starts_over_if_one_of_its_mirrors_has_changed(tmp_path):
    with Mirror(BIG) as a, Mirror(BIG) as b:
        interrupt(tmp_path, a)
        record = (tmp_path / "f.nrs-part").read_bytes()
        _, sources = copy(tmp_path, a, b, flags=["--resume"])
        assert sum(each["bytes"] for each in sources) == len(BIG) - 8 * MIB

        (tmp_path / "f").unlink()
        (tmp_path / "f.nrs-part").write_bytes(record)
        a.tag = '"2"'
        _, sources = copy(tmp_path, a, b, flags=["--resume"])
        assert sum(each["bytes"] for each in sources) == len(BIG)
