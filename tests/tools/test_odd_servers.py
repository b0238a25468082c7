"""nrs against servers that defer, redirect or talk nonsense."""

import struct
import threading
import time

import pytest

from support import wire
from support.fake_server import FakeServer, frame
from support.programs import failure_of, nrs, url
from support.samples import BIG

CONTENT = BIG[:700_000]


def honest():
    return FakeServer(CONTENT, lambda *_: None)


def replying(to, reply):
    """A server that answers one kind of request with `reply(stream, right_answer)`."""
    return FakeServer(CONTENT, lambda code, *rest: reply(*rest) if code == to else None)


def redirect(stream, server, query=""):
    host, port = server.address.split(":")
    return frame(stream, wire.REDIRECT, struct.pack(">i", int(port)) + (host + query).encode())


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
    "which nrs does not support": (wire.LOGIN, lambda s, id: frame(s, wire.OK, id + b"&P=ztn")),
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
