"""The order of writes, what reads see of them, and how they fail."""

import os
import random
import resource
import struct

import pytest

from support import samples, wire
from support.mounts import small_file_system
from support.programs import SANITIZERS, Nrsd, eventually, failure_of
from support.samples import BIG, MIB
from support.wire import NEW, POSC, REPLACE, UPDATE, error_code, request, write_request

SETTINGS = [
    "--policy fcfs",
    "--policy frr --device rotating",
    "--policy greedy --device rotating",
    "--policy timeslice --class a=1 --epoch 10ms",
    "--direct",
]


@pytest.fixture
def server(scratch):
    with Nrsd(scratch, "--writable") as nrsd:
        yield nrsd


@pytest.mark.parametrize("settings", SETTINGS)
def test_overlapping_writes_land_in_the_order_sent(scratch, settings):
    rng, expected, burst = random.Random(settings), bytearray(4 * MIB), bytearray()
    with Nrsd(scratch, "--writable", *settings.split()) as server, server.link() as link:
        handle = link.open("/file", NEW)
        link.call(wire.TRUNCATE, struct.pack(">4sq", handle, len(expected)))
        for stream in range(1, 201):
            size = rng.choice([1, 1000, 4096, 70_000, 200_000, 1_500_000])
            offset = rng.randrange(len(expected) - size)
            expected[offset : offset + size] = bytes([stream]) * size
            burst += write_request(handle, offset, bytes([stream]) * size, stream)
        link.send(burst + request(wire.CLOSE, handle, stream=999))
        assert len(link.replies(201)) == 201
    assert (scratch / "file").read_bytes() == expected


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_reader_that_is_read_ahead_for_sees_each_acknowledged_write(scratch, settings):
    block = 128 << 10
    (scratch / "file").write_bytes(BIG[: 8 * MIB])
    samples.age(scratch)
    samples.evict(scratch)
    with Nrsd(scratch, "--writable", *settings.split()) as server:
        with server.link() as reader, server.link() as writer:
            reading, writing = reader.open("/file"), writer.open("/file", UPDATE)
            for offset in range(0, 8 * MIB, block):
                expected = BIG[offset : offset + block]
                if offset % (8 * block) == 7 * block:
                    expected = b"new" + expected[3:]
                    writer.write(writing, offset, b"new")
                assert reader.read(reading, offset, block) == expected


def test_a_truncation_comes_between_the_writes_around_it(link, scratch):
    handle = link.open("/file", NEW)
    cut = request(wire.TRUNCATE, struct.pack(">4sq", handle, 2), stream=2)
    link.send(write_request(handle, 0, BIG[: 4 * MIB]) + cut + write_request(handle, 3, b"z", 3))
    link.replies(3)
    assert (scratch / "file").read_bytes() == BIG[:2] + b"\0z"


def test_a_vector_write_reaches_several_files(link, scratch):
    a, b = link.open("/a", NEW), link.open("/b", NEW)
    listed = wire.elements([(a, 2, 3), (b, 0, 0), (b, 0, 2 * MIB), (a, 0, 3)])
    link.send(request(wire.WRITEV, b"\1", listed) + b"xyz" + BIG[: 2 * MIB] + b"abc")
    link.reply()
    assert (scratch / "a").read_bytes() == b"abcyz"
    assert (scratch / "b").read_bytes() == BIG[: 2 * MIB]


def test_a_refused_write_has_its_data_skipped(link, scratch):
    (scratch / "old").write_bytes(b"old")
    for handle, offset, code in [
        (link.open("/old"), 0, wire.NOT_OPEN),
        (b"none", 0, wire.NOT_OPEN),
        (link.open("/old", UPDATE), -1, wire.ARG_INVALID),
        (link.open("/old", UPDATE), 2**63 - 2, wire.ARG_INVALID),
    ]:
        assert error_code(link.write, handle, offset, BIG[: 3 * MIB]) == code
    assert link.call(wire.PING) == b""
    assert (scratch / "old").read_bytes() == b"old"


def test_writes_go_through_the_scheduler_in_their_class(scratch):
    with Nrsd(scratch, "--writable", "--class=bulk=1") as server, server.link() as link:
        link.write(link.open("/file?nrs.class=bulk", NEW), 0, BIG[: 3 * MIB])
        assert server.counted("bulk")["bytes"] == 3 * MIB


def test_a_writer_that_outruns_its_class_is_held_back(scratch):
    with Nrsd(scratch, "--writable", "--limit=default=1MB/s", "--threads=1") as server:
        with server.link() as link:
            before = server.peak_memory()
            link.send(request(wire.WRITE, link.open("/file", NEW), size=1 << 30))
            link.socket.settimeout(2)
            with pytest.raises(TimeoutError):
                link.send(bytes(256 * MIB))
            assert SANITIZERS or server.peak_memory() - before < 24 * MIB


def test_a_file_that_persists_on_close_appears_only_then(server, scratch):
    (scratch / "file").write_bytes(b"old")
    with server.link() as link:
        link.write(link.open("/file", REPLACE | POSC), 0, b"lost with its connection")
    with server.link() as link:
        handle = link.open("/file", REPLACE | POSC)
        link.write(handle, 0, b"new")
        link.call(wire.SYNC, handle)
        assert (scratch / "file").read_bytes() == b"old"
        link.call(wire.CLOSE, handle)
    assert (scratch / "file").read_bytes() == b"new"
    assert os.listdir(scratch) == ["file"]
    eventually(lambda: not any(str(scratch / "#") in name for name in server.descriptors()))


def test_an_upload_that_persists_on_close_cannot_go_on_in_the_old_file(link, scratch):
    (scratch / "file").write_bytes(b"old")
    for path, options in ("/file", UPDATE | POSC), ("/file?ofs.posc=1", UPDATE):
        with pytest.raises(wire.Refused, match="cannot be resumed"):
            link.open(path, options)


@pytest.mark.parametrize("options", [REPLACE, REPLACE | POSC])
def test_what_replaces_a_file_has_its_mode_and_none_of_its_writers(link, scratch, options):
    late = link.open("/file", NEW)
    (scratch / "file").chmod(0o600)
    handle = link.open("/file", options)
    link.write(handle, 0, b"new")
    link.call(wire.CLOSE, handle)
    link.write(late, 0, b"too late")
    assert (scratch / "file").read_bytes() == b"new"
    assert (scratch / "file").stat().st_mode & 0o777 == 0o600


def test_a_held_write_is_announced_and_freed_by_a_shutdown_but_dropped_with_its_client(scratch):
    with Nrsd(scratch, "--writable", "--limit=default=1kB/s", "--early-reply=10ms") as server:
        with server.link(takes_async=True) as stays:
            with server.link(takes_async=True) as leaves:
                for link, name in (stays, "/kept"), (leaves, "/dropped"):
                    link.send(write_request(link.open(name, NEW), 0, BIG[: 2 * MIB]))
                    assert link.frame().status == wire.WAITRESP
            eventually(lambda: str(scratch / "dropped") not in server.descriptors())
            server.process.terminate()
            while (frame := stays.frame()).status == wire.WAITRESP:
                pass
            assert (frame.status, frame.body[8:]) == (wire.ATTN, struct.pack(">HHI", 1, wire.OK, 0))
        assert server.process.wait(wire.PATIENCE) == 0
    assert [(scratch / name).read_bytes() for name in ("kept", "dropped")] == [BIG[: 2 * MIB], b""]


def test_of_two_uploads_that_may_not_replace_the_second_fails(link, scratch):
    first, second = link.open("/file", NEW | POSC), link.open("/file", NEW | POSC)
    link.write(first, 0, b"first")
    link.call(wire.CLOSE, first)
    assert error_code(link.call, wire.CLOSE, second) == wire.EXISTS
    assert (scratch / "file").read_bytes() == b"first"


def test_a_full_file_system_says_so_and_loses_nothing(scratch):
    with small_file_system(scratch / "small", 4 * MIB) as root:
        (root / "old").write_bytes(BIG[:MIB])
        with Nrsd(root, "--writable") as server, server.link() as link:
            kept = link.open("/kept", NEW)
            link.write(kept, 0, BIG[:MIB])
            link.call(wire.SYNC, kept)
            handle = link.open("/old", REPLACE | POSC)
            assert error_code(link.write, handle, 0, BIG[MIB : 9 * MIB]) == wire.NO_SPACE
            assert error_code(link.call, wire.SYNC, handle) == wire.NO_SPACE
            assert error_code(link.call, wire.CLOSE, handle) == wire.NO_SPACE
            eventually(lambda: os.statvfs(root).f_bfree * 4096 >= 2 * MIB)
            link.write(kept, MIB, BIG[MIB : 2 * MIB])
        assert {path.name: path.read_bytes() for path in root.iterdir()} == {
            "old": BIG[:MIB],
            "kept": BIG[: 2 * MIB],
        }


def test_a_limit_on_file_sizes_is_an_error_and_not_a_signal(scratch):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    with Nrsd(scratch, "--writable", preexec_fn=limit) as server, server.link() as link:
        with pytest.raises(wire.Refused, match="/file: cannot write .*File too large"):
            link.write(link.open("/file", NEW), MIB - 1, b"ab")


def test_a_shutdown_finishes_the_write_that_has_arrived(server, scratch):
    with server.link() as link:
        handle = link.open("/file", NEW)
        link.send(write_request(handle, 0, BIG[:30_000]))
        server.process.terminate()
        assert link.reply() == b""
    assert server.process.wait(wire.PATIENCE) == 0
    assert (scratch / "file").read_bytes() == BIG[:30_000]


def test_no_change_leaves_the_served_directory(scratch):
    root, outside = scratch / "root", scratch / "outside"
    for folder in root, outside:
        folder.mkdir()
        (folder / "file").write_bytes(b"old")
    (root / "out").symlink_to("../outside")
    (root / "link").symlink_to("../outside/file")
    (root / "dangling").symlink_to("../outside/new")
    with Nrsd(root, "--writable") as server, server.link() as link:
        for path in "/out/file", "/out/new/new", "/../outside/file", "/link", "/dangling":
            for options in NEW, REPLACE, REPLACE | POSC, UPDATE:
                assert error_code(link.open, path, options) == wire.NOT_AUTHORIZED, (path, options)
            for code in wire.CHMOD, wire.TRUNCATE:
                assert error_code(link.call, code, b"", path.encode()) == wire.NOT_AUTHORIZED
        for code in wire.RM, wire.RMDIR, wire.MKDIR:
            assert error_code(link.call, code, b"", b"/out/file") == wire.NOT_AUTHORIZED
        assert error_code(link.rename, "/file", "/out/moved") == wire.NOT_AUTHORIZED
        assert error_code(link.rename, "/out/file", "/moved") == wire.NOT_AUTHORIZED
        assert error_code(link.call, wire.RMDIR, b"", b"/") == wire.NOT_AUTHORIZED
    assert {path.name: path.read_bytes() for path in outside.iterdir()} == {"file": b"old"}


def test_a_server_is_writable_beyond_loopback_only_if_guarded_or_told(scratch):
    (scratch / "authdb").write_text("u * / rl\n")
    (scratch / "all").write_text("u * /in i\n")
    (scratch / "one").write_text("u ann / a\n")
    by_rules = [f"--authdb={scratch}/all"], ["--auth=unix", f"--authdb={scratch}/one"]
    for flags in [], ["--auth=unix"], ["--auth=host"], *by_rules:
        code, line = failure_of(
            "nrsd", "serve", scratch, "--writable", "--listen=0.0.0.0:0", *flags
        )
        assert code == 2 and "anyone-may-write" in line
    with Nrsd(scratch, "--writable", "--anyone-may-write", listen="0.0.0.0:0"):
        pass
    (scratch / "config").write_text('authdb = "authdb"\n')
    with Nrsd(scratch, "--writable", "--config", scratch / "config", listen="0.0.0.0:0") as server:
        (scratch / "config").write_text("")
        assert "keeping the old settings: whoever reaches" in server.reload()
