"""Reads and vector reads, by every route that the data can take."""

import contextlib
import os
import random
import socket
import stat
import tempfile
from pathlib import Path

import pytest

from support import samples, wire
from support.mounts import mounted, needs_loop_device, own_disk
from support.programs import Nrsd, output_of
from support.samples import BIG, GIB, MIB
from support.wire import error_code, read_request


def random_ranges(count, size=len(BIG), seed=1):
    choose = random.Random(seed)
    lengths = [0, 1, 511, 4096, 65_536, 100_001, 262_144, 262_145, MIB + 5]
    return [(choose.randrange(size + 5000), choose.choice(lengths)) for _ in range(count)]


def check_pipelined_reads(link, path, content):
    handle, ranges = link.open(path), random_ranges(300, len(content))
    link.send(b"".join(read_request(handle, *each, stream=i) for i, each in enumerate(ranges)))
    replies = link.replies(len(ranges))
    wrong = [(at, n) for i, (at, n) in enumerate(ranges) if replies[i] != content[at : at + n]]
    assert wrong == []
    inside = [(handle, at, n) for at, n in ranges[:60] if at + n <= len(content)]
    assert link.readv(inside) == [content[at : at + n] for _, at, n in inside]


@pytest.mark.parametrize("flags", ["", "--direct", "--device rotating --threads 1"])
def test_many_reads_in_flight_cold_and_then_cached(data, flags):
    samples.evict(data)
    with Nrsd(data, *flags.split()) as server, server.link() as link:
        check_pipelined_reads(link, "/sub/big.bin", BIG)
        check_pipelined_reads(link, "/sub/big.bin", BIG)


def test_reads_from_a_file_system_in_memory():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        Path(folder, "file").write_bytes(BIG[: 3 * MIB])
        with Nrsd(folder) as server, server.link() as link:
            check_pipelined_reads(link, "/file", BIG[: 3 * MIB])


@contextlib.contextmanager
def loop_device(image):
    device = output_of("losetup", "--find", "--show", "--read-only", image).decode().strip()
    try:
        yield os.stat(device).st_rdev
    finally:
        output_of("losetup", "--detach", device)


@pytest.mark.skipif(not os.access("/dev/loop-control", os.W_OK), reason="needs a loop device")
def test_a_block_device_is_served_only_when_asked_for(scratch):
    content = BIG[: 4 * MIB + 512]
    (scratch / "image").write_bytes(content)
    with loop_device(scratch / "image") as number:
        os.mknod(scratch / "disk", stat.S_IFBLK | 0o600, number)
        with Nrsd(scratch) as server, server.link() as link:
            assert error_code(link.open, "/disk") == wire.NOT_FILE
        for flags in ([], ["--direct"]):
            with Nrsd(scratch, "--block-devices", *flags) as server, server.link() as link:
                assert link.stat("/disk")[:2] == (len(content), 16)
                check_pipelined_reads(link, "/disk", content)


@pytest.mark.parametrize("flags", ["", "--direct"])
def test_a_small_read_overtakes_a_large_one_that_comes_in_segments(data, flags):
    with Nrsd(data, *flags.split()) as server, server.link() as link:
        handle = link.open("/huge")
        link.send(read_request(handle, 0, GIB, stream=1))
        assert link.frame().status == wire.OK_SO_FAR
        link.send(read_request(handle, 4 * GIB, 100, stream=2))
        overtaken = 0
        while (frame := link.frame()).stream == 1:
            assert len(frame.body) <= MIB
            overtaken += len(frame.body)
        assert frame == (2, wire.OK, samples.MARK[1000:1100])
        assert overtaken < GIB // 8


def test_a_vector_read_may_span_files(link):
    ranges = [(link.open("/small.txt"), 1, 3), (link.open("/sub/big.bin"), 7, 300_000)]
    assert link.readv(ranges) == [b"ell", BIG[7:300_007]]


def test_a_bad_read_is_refused_and_the_connection_lives(link):
    handle = link.open("/sub/big.bin")
    assert error_code(link.read, handle, -1, 1) == wire.ARG_INVALID
    assert error_code(link.read, handle, 0, -1) == wire.ARG_INVALID
    assert error_code(link.read, handle, 2**63 - 1, 10) == wire.ARG_INVALID
    assert error_code(link.readv, []) == wire.ARG_INVALID
    assert error_code(link.call, wire.READV, b"", bytes(17)) == wire.ARG_INVALID
    assert error_code(link.readv, [(handle, 0, 1)] * 1025) == wire.TOO_LONG
    assert error_code(link.readv, [(handle, 0, 2_097_137)]) == wire.NO_MEMORY
    assert error_code(link.readv, [(handle, 0, 1), (b"none", 0, 1)]) == wire.NOT_OPEN
    assert error_code(link.readv, [(handle, len(BIG) - 1, 2), (handle, 0, MIB)]) == wire.FS_ERROR
    assert link.read(handle, len(BIG) - 3, 2**31 - 1) == BIG[-3:]
    assert link.read(handle, 2**62, 10) == b""


def test_a_read_survives_the_close_that_follows_it(link):
    handle = link.open("/sub/big.bin")
    link.send(read_request(handle, 0, len(BIG)) + wire.request(wire.CLOSE, handle, stream=2))
    assert link.replies(2) == {1: BIG, 2: b""}


@pytest.mark.parametrize("flags", ["", "--direct"])
def test_reads_follow_a_file_that_grows_and_shrinks(scratch, flags):
    path = scratch / "file"
    path.write_bytes(BIG[:MIB])
    with Nrsd(scratch, *flags.split()) as server, server.link() as link:
        handle = link.open("/file")
        for size in (5 * MIB + 1, 300_000, 0):
            path.write_bytes(BIG[:size])
            assert link.read(handle, 0, 8 * MIB) == BIG[:size]


@pytest.mark.parametrize("flags", ["", "--always-copy"])
def test_a_truncation_under_a_reader_leaves_whole_frames(scratch, flags):
    (scratch / "file").write_bytes(BIG * 4)
    samples.age(scratch)
    with Nrsd(scratch, *flags.split()) as server, server.link() as link:
        link.send(read_request(link.open("/file"), 0, 4 * len(BIG)))
        first = link.frame().body
        os.truncate(scratch / "file", 3 * len(BIG))
        if flags:
            assert first + link.reply() == BIG * 3
        else:
            assert wire.error_code(link.reply) == wire.IO_ERROR
        assert link.call(wire.PING) == b""


@pytest.mark.parametrize("flags", ["", "--always-copy"])
def test_a_reply_that_was_copied_is_not_changed_by_a_truncation(scratch, flags):
    (scratch / "file").write_bytes(BIG[:200_000])
    if flags:
        samples.age(scratch)
    with Nrsd(scratch, *flags.split()) as server, server.link() as link:
        link.send(read_request(link.open("/file"), 0, 200_000))
        link.socket.recv(1, socket.MSG_PEEK)
        os.truncate(scratch / "file", 100)
        assert link.reply() == BIG[:200_000]


@pytest.fixture(params=["plain", pytest.param("overlay", marks=needs_loop_device)])
def changing_root(request, scratch):
    if request.param == "plain":
        yield scratch
        return
    with own_disk(scratch, "ext4") as layers:
        folders = {name: layers / name for name in ("lowerdir", "upperdir", "workdir")}
        for folder in folders.values():
            folder.mkdir()
        options = ",".join(f"{name}={folder}" for name, folder in folders.items())
        with mounted(scratch / "merged", "-t", "overlay", "-o", options, "overlay") as merged:
            yield merged


def test_a_copy_that_races_with_truncations_has_none_of_their_zeros(changing_root):
    content, rng, path = BIG[: 3 * MIB], random.Random(1), changing_root / "file"
    with Nrsd(changing_root) as server, server.link() as link:
        for _ in range(500):
            path.unlink(missing_ok=True)
            path.write_bytes(content)
            handle = link.open("/file")
            link.send(read_request(handle, 0, len(content)))
            for size in range(len(content) - rng.randrange(1, 99_999), 0, -100_001):
                os.truncate(path, size)
            assert content.startswith(link.reply())
            link.call(wire.CLOSE, handle)


def test_a_small_read_and_a_listing_overtake_many_vector_reads(scratch):
    (scratch / "file").write_bytes(BIG)
    for i in range(1000):
        (scratch / f"{i:0200}").touch()
    with Nrsd(scratch, "--direct") as server, server.link() as link:
        handle = link.open("/file")
        vector = wire.elements([(handle, i * 8192, 4096) for i in range(1024)])
        link.send(
            b"".join(wire.request(wire.READV, payload=vector, stream=i) for i in range(2, 66))
        )
        link.send(read_request(handle, 0, 100, stream=0) + wire.request(wire.DIRLIST, payload=b"/"))
        assert set(link.replies(30)) >= {0, 1}
