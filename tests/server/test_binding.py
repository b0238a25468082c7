"""Further connections of one session."""

import contextlib
import struct

import pytest

from support import wire
from support.programs import Nrsd, eventually
from support.samples import BIG, MIB
from support.wire import error_code, request


@pytest.fixture
def server(data, pki):
    with Nrsd(data, "--threads=3", *pki.tls) as nrsd:
        yield nrsd


@contextlib.contextmanager
def bound(server, session, ca=None, source=""):
    with server.link(login=False, source=source) as path:
        path.greet(ca)
        path.number = path.call(wire.BIND, session)
        yield path


def refusal_to_bind(server, session, **options):
    with pytest.raises(wire.Refused) as refused, bound(server, session, **options):
        pass
    return refused.value.code


def read_by(path, handle, offset, length, stream=1):
    parameters = struct.pack(">4sqi", handle, offset, length)
    return request(wire.READ, parameters, path + bytes(7), stream)


def test_replies_come_by_the_path_that_the_read_names(server, link, pki):
    handle = link.open("/sub/big.bin")
    with contextlib.ExitStack() as stack:
        paths = [
            stack.enter_context(bound(server, link.session, ca)) for ca in (None, pki.ca, None)
        ]
        for i, path in enumerate(paths):
            link.send(read_by(path.number, handle, i, 5 * MIB))
        # The others have not taken their replies, and hold nobody up.
        assert link.read(handle, 7, 9) == BIG[7:16]
        for i, path in reversed(list(enumerate(paths))):
            assert path.reply() == BIG[i : i + 5 * MIB]
        link.send(request(wire.READV, bytes(15) + paths[1].number, wire.elements([(handle, 3, 4)])))
        assert paths[1].reply()[16:] == BIG[3:7]


def test_only_a_live_session_of_the_same_host_takes_a_path(server, link):
    assert refusal_to_bind(server, link.session[:8] + bytes(8)) == wire.NOT_FOUND
    assert refusal_to_bind(server, b"\xff" * 16) == wire.NOT_FOUND
    assert refusal_to_bind(server, link.session, source="127.0.0.9") == wire.NOT_AUTHORIZED
    assert error_code(link.call, wire.BIND, link.session) == wire.INVALID_REQUEST
    with contextlib.ExitStack() as stack:
        for _ in range(15):
            stack.enter_context(bound(server, link.session))
        assert refusal_to_bind(server, link.session) == wire.NO_MEMORY


def test_a_session_that_has_yet_to_authenticate_takes_none(data):
    with Nrsd(data, "--auth=unix") as server, server.link() as link:
        assert refusal_to_bind(server, link.session[:16]) == wire.NOT_FOUND


def test_either_end_may_leave_with_reads_under_way(server):
    with server.link() as link:
        handle = link.open("/sub/big.bin")
        with bound(server, link.session) as path:
            link.send(read_by(path.number, handle, 0, 20 * MIB))

        def is_gone():
            with bound(server, link.session) as again:
                return again.number == path.number

        eventually(is_gone)
        link.send(read_by(b"\x0f", handle, 0, 1))
        assert error_code(link.reply) == wire.ARG_INVALID
        with bound(server, link.session) as path:
            link.send(read_by(path.number, handle, 0, 20 * MIB))
            assert path.frame().status == wire.OK_SO_FAR
            link.__exit__()
            while path.frame() is not None:
                pass


def test_a_shutdown_answers_the_reads_of_every_path(server, link):
    with bound(server, link.session) as path:
        link.send(read_by(path.number, link.open("/sub/big.bin"), 0, len(BIG)))
        server.process.terminate()
        assert path.reply() == BIG
        assert server.process.wait(wire.PATIENCE) == 0


def test_the_data_of_a_write_comes_by_the_path_that_it_names(scratch):
    def write_by(path, offset, size):
        return request(wire.WRITE, struct.pack(">4sq", handle, offset) + path.number, size=size)

    with Nrsd(scratch, "--writable") as server, server.link() as link:
        handle = link.open("/file", wire.REPLACE)
        with bound(server, link.session) as path:
            path.send(b"early")
            link.send(write_by(path, 0, 5) + write_by(path, 5, len(BIG)) + request(wire.PING))
            path.send(BIG)
            assert [link.reply() for _ in range(3)] == [b""] * 3
            link.write(handle, 5 + len(BIG), b"end")
            assert (scratch / "file").read_bytes() == b"early" + BIG + b"end"
            link.send(write_by(path, 0, MIB))
            path.send(b"unfinished")
        assert link.frame() is None
