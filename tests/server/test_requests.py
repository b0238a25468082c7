"""Each request other than a read, byte for byte."""

import socket
import struct

import pytest

from support import wire
from support.programs import Nrsd, eventually
from support.samples import BIG
from support.wire import error_code


def test_the_server_announces_itself_as_a_data_server_with_page_crcs(link):
    assert link.greeting == struct.pack(">ii", 0x511, 1)
    assert link.protocol == struct.pack(">ii", 0x511, 0x300001)
    assert len(link.session) == 16


def test_requests_may_arrive_a_byte_at_a_time(server):
    with server.link(login=False) as link:
        link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stat = wire.request(wire.STAT, payload=b"/small.txt")
        for byte in wire.HANDSHAKE + wire.request(wire.LOGIN) + stat:
            link.send(bytes([byte]))
        assert [link.reply() for _ in range(3)][2].split()[1] == b"6"


def test_nothing_is_served_before_the_one_login(server):
    with server.link(login=False) as link:
        link.send(wire.HANDSHAKE)
        link.reply()
        assert error_code(link.stat, "/") == wire.INVALID_REQUEST
        assert error_code(link.call, wire.LOGIN) is None
        assert error_code(link.call, wire.LOGIN) == wire.INVALID_REQUEST


def test_endsess_ends_only_the_own_session(link):
    assert error_code(link.call, wire.ENDSESS, b"an older session") == wire.NOT_FOUND
    assert link.call(wire.PING) == b""
    assert link.call(wire.ENDSESS, link.session) == b""
    assert link.frame() is None


def test_stat_by_path_and_by_handle(link, data):
    assert link.stat("/small.txt") == (6, 16, int((data / "small.txt").stat().st_mtime))
    assert link.stat("/sub")[1] == 16 | 2 | 1
    by_handle = link.call(wire.STAT, bytes(12) + link.open("/sub/big.bin"))
    assert int(by_handle.split()[1]) == len(BIG)
    assert error_code(link.stat, "/missing") == wire.NOT_FOUND
    assert error_code(link.call, wire.STAT, bytes(12) + b"none") == wire.NOT_OPEN


def test_statx_gives_a_byte_for_each_path(link):
    assert link.call(wire.STATX, payload=b"/empty\n/sub\n/huge") == bytes([0, 2, 0])
    assert error_code(link.call, wire.STATX, b"", b"/empty\n/missing") == wire.NOT_FOUND


def test_open_returns_a_stat_when_asked(link):
    assert len(link.call(wire.OPEN, struct.pack(">HH", 0, 0x10), b"/small.txt")) == 4
    reply = link.call(wire.OPEN, struct.pack(">HH", 0, 0x410), b"/small.txt")
    assert reply[4:12] == bytes(8) and reply[12:].split()[1] == b"6"


@pytest.mark.parametrize("options", [0x2, 0x8, 0x20, 0x200, 0x8000])
def test_an_open_to_modify_is_refused(link, options):
    assert error_code(link.open, "/small.txt", options) == wire.READ_ONLY


def test_close_frees_the_handle_and_the_descriptor(server, link):
    handle = link.open("/empty")
    assert any(name.endswith("/empty") for name in server.descriptors())
    assert link.call(wire.CLOSE, handle) == b""
    assert error_code(link.call, wire.CLOSE, handle) == wire.NOT_OPEN
    assert error_code(link.read, handle, 0, 1) == wire.NOT_OPEN
    eventually(lambda: not any(name.endswith("/empty") for name in server.descriptors()))


def test_open_files_are_limited_and_share_descriptors(server, link):
    link.send(b"".join(wire.request(wire.OPEN, payload=b"/huge", stream=i) for i in range(4096)))
    handles = link.replies(4096)
    assert error_code(link.open, "/huge") == wire.OVERLOADED
    assert sum(name.endswith("/huge") for name in server.descriptors()) == 64
    link.call(wire.CLOSE, handles[0])
    assert error_code(link.open, "/huge") is None


@pytest.mark.parametrize("host", ["127.0.0.2", "[::1]"])
def test_locate_names_the_address_that_the_client_reached(data, host):
    with Nrsd(data, listen=f"{host}:0") as server, server.link() as link:
        assert server.address.startswith(host)
        for path in (b"/empty", b"*/missing", b"*"):
            assert link.call(wire.LOCATE, payload=path) == f"Sr{server.address}\0".encode()
        assert error_code(link.call, wire.LOCATE, b"", b"/missing") == wire.NOT_FOUND


def test_a_config_query_is_answered_in_the_order_asked(link):
    reply = link.call(wire.QUERY, struct.pack(">H", 7), b"role odd\nreadv_iov_max nrs.policy")
    assert reply == b"server\nodd\n1024\nfrr\n"


def test_a_large_listing_comes_in_segments_of_whole_entries(scratch):
    names = {f"a rather long name for file number {i}" for i in range(5000)}
    for name in [*names, "two\nlines"]:
        (scratch / name).touch()
    names.add("two?lines")
    with Nrsd(scratch) as server, server.link() as link:
        link.send(wire.request(wire.DIRLIST, payload=b"/"))
        *early, last = link.segments()
        assert len(early) > 1 and all(body.endswith(b"\n") for body in early)
        assert last.endswith(b"\0")
        assert sorted(link.dirlist("/")) == sorted(names)
        with_stats = link.dirlist("/", stats=True)
        assert with_stats[:2] == [".", "0 0 0 0"] and set(with_stats[2::2]) == names


def test_an_empty_listing_and_a_listing_of_a_file(scratch):
    (scratch / "folder").mkdir()
    (scratch / "file").touch()
    with Nrsd(scratch) as server, server.link() as link:
        assert link.dirlist("/folder") == []
        assert link.dirlist("/folder", stats=True) == [".", "0 0 0 0"]
        assert error_code(link.dirlist, "/file") == wire.FS_ERROR


def test_everything_else_is_unsupported_and_the_connection_lives(link):
    for code in 0, 2999, 3005, 3012, 3029, 3032, 65535:
        assert error_code(link.call, code, b"", bytes(1 << 20)) == wire.UNSUPPORTED
    assert error_code(link.call, wire.QUERY, struct.pack(">H", 2), b"/empty") == wire.UNSUPPORTED
    assert link.stat("/small.txt")[0] == 6


def test_nothing_changes_on_a_server_that_is_not_writable(link):
    for code in wire.CHMOD, wire.MKDIR, wire.MV, wire.RM, wire.RMDIR, wire.TRUNCATE:
        assert error_code(link.call, code, b"", b"/small.txt") == wire.READ_ONLY
    assert error_code(link.call, wire.FATTR, b"\0\0\0\0\0\1", b"/empty\0\0\0a\0") == wire.READ_ONLY
    assert error_code(link.write, link.open("/small.txt"), 0, bytes(8 << 20)) == wire.NOT_OPEN
    assert link.stat("/small.txt")[0] == 6


def test_a_replaced_file_is_not_confused_with_the_one_that_many_have_open(scratch):
    (scratch / "file").write_text("old")
    with Nrsd(scratch) as server, server.link() as link:
        handles = [link.open("/file") for _ in range(100)]
        (scratch / "next").write_text("new")
        (scratch / "next").rename(scratch / "file")
        assert link.read(link.open("/file"), 0, 9) == b"new"
        assert {link.read(handle, 0, 9) for handle in handles} == {b"old"}
