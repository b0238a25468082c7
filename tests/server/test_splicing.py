"""Pages that are sent in place, and a truncation that reaches them on their way."""

import contextlib
import ctypes
import fcntl
import http.client
import os
import socket
import struct
import termios
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import samples, wire
from support.programs import Nrsd, eventually, output_of
from support.samples import BIG

SIZE, CUT = 200_000, 100_001
CONTENT = BIG[:SIZE]


@pytest.fixture
def server(scratch):
    (scratch / "file").write_bytes(CONTENT)
    samples.age(scratch)
    with Nrsd(scratch, "--threads=1", listen="0.0.0.0:1094") as nrsd:
        nrsd.address = "127.0.0.1:1094"
        yield nrsd


def await_unread(connection, count):
    """So many bytes have been acknowledged, and wait in the receiver's own queue."""
    eventually(
        lambda: struct.unpack("i", fcntl.ioctl(connection, termios.FIONREAD, bytes(4)))[0] >= count
    )


def frame_sizes(link):
    link.send(wire.read_request(link.open("/file"), 0, SIZE))
    segments = link.segments()
    assert b"".join(segments) == CONTENT
    return list(map(len, segments))


def pipes_of(server):
    names = []
    for fd in Path(f"/proc/{server.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            names.append(os.readlink(fd))
    return {name for name in names if name.startswith("pipe:")}


def test_a_spliced_reply_ends_in_a_frame_of_its_own_and_its_pipe_is_closed_later(server):
    before = pipes_of(server)
    with server.link() as link:
        assert frame_sizes(link) == [SIZE, 0]
        eventually(lambda: pipes_of(server) == before)


@pytest.mark.parametrize("grows_again", [False, True])
def test_a_reply_that_waits_in_the_clients_own_socket_is_taken_back(server, scratch, grows_again):
    with server.link() as link:
        handle = link.open("/file")
        link.send(wire.read_request(handle, 0, 80_000))
        await_unread(link.socket, 60_000)
        os.truncate(scratch / "file", 1001)
        if grows_again:
            os.truncate(scratch / "file", 2 * SIZE)
        with pytest.raises(wire.Refused, match="has changed while it was being sent"):
            link.reply()
        assert link.read(handle, 0, 80_000) == (scratch / "file").read_bytes()[:80_000]


def test_a_download_over_http_is_cut_short(server, scratch):
    with contextlib.closing(http.client.HTTPConnection(server.address, timeout=60)) as client:
        client.request("GET", "/file")
        await_unread(client.sock, 10_000)
        os.truncate(scratch / "file", CUT)
        with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
            client.getresponse().read()


def in_another_network(work, like_a_card):
    """Runs `work` behind a veth pair. With GRO, its packets come from a queue as a card's do."""

    def enter():
        assert ctypes.CDLL(None).unshare(0x40000000) == 0
        return threading.get_native_id()

    def set_up(name, address, *offloads):
        output_of("ip", "address", "add", f"{address}/24", "dev", name)
        if like_a_card:
            output_of("ethtool", "-K", name, *offloads)
        output_of("ip", "link", "set", name, "up")

    with ThreadPoolExecutor(1) as other:
        thread = other.submit(enter).result()
        output_of("ip", "link", "add", "v0", "type", "veth", "peer", "name", "v1", "netns", thread)
        try:
            set_up("v0", "192.0.2.1", "gro", "on")
            other.submit(set_up, "v1", "192.0.2.2", "tso", "off").result()
            return other.submit(work).result()
        finally:
            output_of("ip", "link", "delete", "v0")


@pytest.mark.parametrize(
    "like_a_card, expected", [(False, [SIZE]), (True, [SIZE - 32768, 32768, 0])]
)
def test_only_a_client_whose_copy_can_be_known_of_gets_spliced_data(server, like_a_card, expected):
    def read():
        with wire.Link("192.0.2.1:1094") as link:
            link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return frame_sizes(link)

    assert in_another_network(read, like_a_card) == expected
