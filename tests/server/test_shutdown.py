import collections
import signal
import socket

import pytest

from support import wire
from support.programs import Nrsd, eventually
from support.samples import BIG, GIB
from support.wire import PATIENCE, read_request


def refuses_connections(server):
    try:
        with server.link(login=False):
            return False
    except ConnectionError:
        return True


def begin_a_read_that_is_never_taken(link):
    link.send(read_request(link.open("/huge"), 0, GIB))
    link.frame()


@pytest.mark.parametrize("flags", ["", "--direct"])
def test_sigterm_finishes_what_is_in_flight_and_exits_0(data, flags):
    with Nrsd(data, *flags.split()) as server, server.link() as idle, server.link() as busy:
        handle = busy.open("/sub/big.bin")
        reads = b"".join(read_request(handle, 0, len(BIG), stream) for stream in range(4))
        busy.send(wire.request(wire.PING, stream=9) + reads)
        assert busy.frame().stream == 9
        server.process.terminate()
        assert idle.frame() is None
        eventually(lambda: refuses_connections(server))
        # Input that is left unread must not cost the client the end of its replies.
        busy.send(wire.request(wire.PING, stream=10) * 1000)
        bodies = collections.defaultdict(list)
        while frame := busy.frame():
            bodies[frame.stream].append(frame.body)
        assert [b"".join(bodies[stream]) == BIG for stream in range(4)] == [True] * 4
        assert server.process.wait(PATIENCE) == 0


def test_a_client_that_takes_no_replies_holds_up_a_shutdown_only_so_long(data):
    with Nrsd(data, "--drain-timeout", "100ms") as server, server.link() as link:
        begin_a_read_that_is_never_taken(link)
        server.process.terminate()
        assert server.process.wait(PATIENCE) == 0
        assert "it has not taken its replies in time" in server.log()


def test_a_second_signal_ends_the_server_at_once(data):
    with Nrsd(data, "--drain-timeout", "1h") as server, server.link() as link:
        begin_a_read_that_is_never_taken(link)
        server.process.terminate()
        eventually(lambda: refuses_connections(server))
        server.process.terminate()
        assert server.process.wait(PATIENCE) == -signal.SIGTERM
        server.kill()


def test_requests_that_had_reached_the_socket_are_answered(data):
    with Nrsd(data) as server, server.link() as link:
        handle = link.open("/sub/big.bin")
        link.send(b"".join(read_request(handle, 0, 30_000, stream) for stream in range(2000)))
        link.socket.recv(1, socket.MSG_PEEK)
        server.process.terminate()
        eventually(lambda: refuses_connections(server))
        assert set(link.replies(2000).values()) == {BIG[:30_000]}
        assert server.process.wait(PATIENCE) == 0
