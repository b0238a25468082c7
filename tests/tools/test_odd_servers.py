"""nrs against servers that defer, redirect or talk nonsense."""

import struct
import threading
import time

import pytest

from support import wire
from support.fake_server import FakeServer, frame, redirect, refusal
from support.programs import Nrsd, failure_of, nrs, url
from support.samples import BIG

CONTENT = BIG[:700_000]


def honest():
    return FakeServer(CONTENT)


def replying(to, reply):
    """A server that answers one kind of request with `reply(stream, right_answer)`."""
    return FakeServer(CONTENT, lambda code, *rest: reply(*rest) if code == to else None)


def test_a_request_is_sent_again_after_a_wait():
    waits = [struct.pack(">i", 1)]
    with replying(
        wire.READ, lambda s, _: frame(s, wire.WAIT, waits.pop()) if waits else None
    ) as server:
        assert nrs("cat", url("/f", server)) == CONTENT
    assert waits == []


def test_an_answer_may_follow_later_inside_an_attention():
    def later(stream, answer):
        notice = frame(0, wire.ATTN, struct.pack(">i", 5002) + b"a message for the user")
        wrapped = frame(0, wire.ATTN, struct.pack(">ii", 5008, 0) + frame(stream, wire.OK, answer))
        return frame(stream, wire.WAITRESP, struct.pack(">i", 5)) + notice + wrapped

    with replying(wire.READ, later) as server:
        assert nrs("cat", url("/f", server)) == CONTENT


def test_a_redirect_passes_its_query_on():
    with honest() as target, replying(wire.OPEN, lambda s, _: redirect(s, target, "?b=2")) as first:
        assert nrs("cat", url("/f?a=1", first)) == CONTENT
    assert target.paths == ["/f?a=1&b=2"]


def test_a_redirect_loop_ends():
    with replying(wire.OPEN, lambda stream, _: redirect(stream, server)) as server:
        assert failure_of("nrs", "cat", url("/f", server))[1].endswith("more than 16 redirects")
    assert len(server.paths) == 17


def test_a_loop_of_two_redirectors_ends():
    with replying(wire.OPEN, lambda stream, _: redirect(stream, b)) as a:
        with replying(wire.OPEN, lambda stream, _: redirect(stream, a)) as b:
            assert "more than 16 redirects" in failure_of("nrs", "cat", url("/f", a))[1]


def redirector(*members):
    """It names the first member that the client has not tried."""

    def choose(stream, _):
        left = [m for m in members if m.address.split(":")[0] not in server.paths[-1]]
        return redirect(stream, left[0]) if left else refusal(stream, wire.NOT_FOUND, "no more")

    server = replying(wire.OPEN, choose)
    return server


@pytest.mark.parametrize("profile", ["adaptive", "cms"])
def test_a_redirector_is_asked_again_without_the_servers_that_failed(profile):
    def failing(to, code, host):
        return FakeServer(
            CONTENT, lambda c, s, _: refusal(s, code, "no") if c == to else None, host
        )

    with (
        failing(wire.OPEN, wire.NOT_FOUND, "127.0.0.2") as lacking,
        failing(wire.READ, wire.FS_ERROR, "127.0.0.3") as broken,
        FakeServer(CONTENT, host="127.0.0.4") as good,
        redirector(lacking, broken, good) as manager,
    ):
        assert nrs("cat", "--profile", profile, url("/f?a=1", manager)) == CONTENT
    assert manager.paths[:2] == [
        "/f?a=1",
        f"/f?a=1&tried=127.0.0.2&triedrc=enoent&nrs.tried={lacking.address}",
    ]
    assert manager.paths[2].startswith("/f?a=1&tried=127.0.0.2,127.0.0.3&triedrc=enoent,")


def test_a_redirect_of_a_read_is_followed():
    with honest() as target, replying(wire.READ, lambda s, _: redirect(s, target)) as first:
        assert nrs("cat", url("/f", first)) == CONTENT


def test_a_passing_error_is_tried_again_unless_the_file_has_changed():
    def fail_once(stream, _):
        if len(server.reads) == 1:
            server.modified += changes
            return refusal(stream, wire.FS_ERROR, "try again")

    changes = 0
    with replying(wire.READ, fail_once) as server:
        assert nrs("cat", url("/f", server)) == CONTENT
    changes = 1
    with replying(wire.READ, fail_once) as server:
        assert failure_of("nrs", "cat", url("/f", server))[1].endswith(
            "changed since it was opened"
        )


def test_a_server_that_asks_to_wait_holds_nothing_up():
    with replying(wire.READ, lambda s, _: frame(s, wire.WAIT, struct.pack(">i", 1000))) as busy:
        with honest() as good:
            assert nrs("cat", url("/f", busy, good)) == CONTENT
    assert len(set(busy.reads)) == len(busy.reads)


def test_a_server_that_never_answers_a_stat_holds_nothing_up(data):
    with replying(wire.STAT, lambda *_: b"") as mute, Nrsd(data) as good:
        assert b"size:     6\n" in nrs("stat", "--timeout", "1h", url("/small.txt", mute, good))


@pytest.mark.parametrize("size, longest", [(1000, 5), (1001, 0)])
def test_vector_reads_are_cut_to_the_limits_of_each_server(tmp_path, size, longest):
    (tmp_path / "f").write_bytes(CONTENT)
    with replying(wire.QUERY, lambda s, _: frame(s, wire.OK, b"5\n1000\n")) as strict:
        with honest() as lenient:
            job = [f"--filename={url('/f', strict, lenient)}", f"--compare={tmp_path}/f"]
            nrs("load", *job, "--rw=randread", f"--bs={size}", "--vector=20", "--iodepth=4")
    assert max(map(len, strict.vectors), default=0) == longest
    assert strict.vectors or strict.reads
    assert max(map(len, lenient.vectors)) == 20


FAULTS = {
    "a reply that is too long": (wire.READ, lambda s, data: frame(s, wire.OK, data + b"!")),
    "the file has shrunk since it was opened": (
        wire.READ,
        lambda s, data: frame(s, wire.OK, data[1:]),
    ),
    "not an xroot reply to any request": (wire.READ, lambda _, data: frame(999, wire.OK, data)),
    "the unknown status 17": (wire.READ, lambda s, _: frame(s, 17)),
    "a malformed wait": (wire.READ, lambda s, _: frame(s, wire.WAIT)),
    "more than 30 minutes": (wire.READ, lambda s, _: frame(s, wire.WAIT, b"\x7f\0\0\0")),
    r"disk\x0aon \x1b[1mfire": (
        wire.READ,
        lambda s, _: frame(s, wire.ERROR, b"1234disk\non \x1b[1mfire"),
    ),
    "malformed stat reply": (wire.OPEN, lambda s, _: frame(s, wire.OK, b"abc")),
    "gsi: nrs does not have this method": (
        wire.LOGIN,
        lambda s, id: frame(s, wire.OK, id + b"&P=gsi"),
    ),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_server_is_named_with_its_fault_and_another_takes_over(cause):
    with replying(*FAULTS[cause]) as bad, honest() as good:
        code, line = failure_of("nrs", "cat", url("/f", bad))
        assert code == 1 and line.startswith(f"nrs: {bad.address}: ") and line.endswith(cause)
        assert nrs("cat", url("/f", bad, good)) == CONTENT


def test_a_server_that_never_opens_the_file_holds_nothing_up():
    with replying(wire.OPEN, lambda *_: b"") as mute, honest() as good:
        assert nrs("cat", "--timeout", "1h", url("/f", mute, good)) == CONTENT


def test_a_slow_server_that_keeps_answering_is_not_dropped():
    def slowly(code, *_):
        time.sleep(0.4 * (code == wire.READ))

    with FakeServer(BIG[: 2 << 20], slowly) as server:
        assert nrs("cat", "--timeout", "2s", url("/f", server)) == BIG[: 2 << 20]


def test_a_replica_that_turns_out_to_differ_fails_the_copy(tmp_path):
    reading, opened = threading.Event(), threading.Event()

    def open_late(code, *_):
        if code == wire.OPEN:
            reading.wait()
        elif code == wire.CLOSE:
            opened.set()

    def read_late(code, *_):
        if code == wire.READ:
            reading.set()
            opened.wait()

    with FakeServer(CONTENT, open_late) as whole, FakeServer(CONTENT[:9], read_late) as partial:
        code, line = failure_of("nrs", "cp", url("/f", whole, partial), tmp_path)
    assert code == 1 and "the replicas differ" in line and list(tmp_path.iterdir()) == []
