"""Checksums that are computed in an upload, survive a restart, and are never stale."""

import contextlib
import mmap
import os
import re
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import wire
from support.checksums import (
    COUNTING,
    LONG_AGO,
    bytes_summed,
    hex_of,
    stock_record,
    stock_would_use,
    write_old,
)
from support.mounts import cut_power, make_ext4, mounted, needs_loop_device
from support.programs import Nrsd, eventually, output_of, url
from support.samples import BIG, MIB
from support.wire import NEW, POSC, REPLACE, UPDATE, error_code, request, write_request

DATA = BIG[:65_536]
OTHER = BIG[-65_536:]
ADLER = "user.XrdCks.adler32"
# A change this long after a record was written shows without the server's memory.
STORING_TIME = 0.3


@contextlib.contextmanager
def serving(root, *flags):
    with Nrsd(root, *COUNTING, *flags) as server, server.link() as link:
        yield server, link


def upload(link, name, data, options=NEW):
    handle = link.open(name, options)
    link.write(handle, 0, data)
    link.call(wire.CLOSE, handle)


def check(link, path, kind="adler32"):
    assert link.checksum(f"/{path.name}", kind) == f"{kind} {hex_of(kind, path.read_bytes())}"


def overwrite(path, data, keeps_mtime=False):
    before = path.stat()
    with path.open("r+b") as file:
        file.write(data)
    if keeps_mtime:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def set_attribute(link, path, name, value):
    names = f"{path}\0\0\0{name}\0".encode()
    link.call(wire.FATTR, b"\0\0\0\0\3\1", names + struct.pack(">I", len(value)) + value)


def test_uploads_are_summed_as_they_come_and_the_sums_survive_a_kill(data, scratch):
    expected = {"plain": BIG, "posc": BIG, "empty": b""}
    with serving(scratch, "--writable") as (server, link):
        output_of("xrdcp", "-s", data / "sub/big.bin", url("/plain", server))
        output_of("xrdcp", "-s", "--posc", data / "sub/big.bin", url("/posc", server))
        link.call(wire.CLOSE, link.open("/empty", NEW))
        check(link, scratch / "plain")
        assert bytes_summed(server) == 0
        server.kill()
    with serving(scratch) as (server, link):
        listing = link.call(wire.DIRLIST, bytes(15) + b"\4", b"/").decode()
        assert dict(re.findall(r"(\w+)\n.* \[ adler32:(\w+) \]", listing)) == {
            name: hex_of("adler32", content) for name, content in expected.items()
        }
        for name in expected:
            check(link, scratch / name)
        assert bytes_summed(server) == 0


def test_computed_sums_of_every_type_survive_a_restart(scratch):
    write_old(scratch / "file", DATA)
    for reads in 4, 0:
        with serving(scratch, "--writable") as (server, link):
            for kind in "adler32", "crc32c", "md5", "sha256", "sha-256":
                check(link, scratch / "file", kind)
            assert bytes_summed(server) == reads * len(DATA)
    assert (scratch / "file").stat().st_mtime == LONG_AGO


def test_sums_of_one_file_that_are_stored_at_once_do_not_disturb_each_other(scratch):
    write_old(scratch / "file", BIG)
    with Nrsd(scratch, "--writable") as server, ThreadPoolExecutor() as pool:

        def ask(kind):
            with server.link() as link:
                check(link, scratch / "file", kind)

        list(pool.map(ask, ["md5", "adler32", "sha256"] * 2))


@pytest.mark.parametrize("options", [NEW, NEW | POSC])
def test_an_upload_that_is_not_just_its_data_in_order_is_read_again(scratch, options):
    def truncate(size):
        return lambda handle: link.call(wire.TRUNCATE, struct.pack(">4sq", handle, size))

    def write(offset):
        return lambda handle: link.write(handle, offset, b"more")

    end = len(DATA)
    cases = [[write(9)], [write(end + 1)], [truncate(end + 1)], [truncate(9), write(end)]]
    with serving(scratch, "--writable") as (_, link):
        for number, steps in enumerate(cases):
            handle = link.open(f"/{number}", options)
            link.write(handle, 0, DATA)
            for step in steps:
                step(handle)
            link.call(wire.CLOSE, handle)
            check(link, scratch / str(number))


def test_a_second_writer_during_an_upload_is_noticed(scratch):
    with serving(scratch, "--writable") as (server, link), server.link() as second:
        intruders = {
            "client": lambda path: upload(second, f"/{path.name}", b"new", UPDATE),
            "program": lambda path: overwrite(path, b"new"),
            "truncate": lambda path: os.truncate(path, 9),
        }
        for name, intrude in intruders.items():
            handle = link.open(f"/{name}", NEW)
            link.write(handle, 0, DATA)
            intrude(scratch / name)
            link.write(handle, len(DATA), OTHER)
            link.call(wire.CLOSE, handle)
            assert (scratch / name).read_bytes() != DATA + OTHER
            check(link, scratch / name)


@pytest.mark.parametrize("restarts", [False, True])
def test_no_change_leaves_a_stale_sum(scratch, restarts):
    changes = {
        "rewritten": lambda path: overwrite(path, OTHER),
        "mtime_restored": lambda path: overwrite(path, OTHER, keeps_mtime=True),
        "truncated": lambda path: os.truncate(path, 9),
        "renamed_onto": lambda path: (scratch / "spare").rename(path),
        "updated_by_client": lambda path: upload(link, f"/{path.name}", b"new", UPDATE),
        "replaced_by_client": lambda path: upload(link, f"/{path.name}", OTHER, REPLACE),
        "cut_by_client": lambda path: link.call(wire.TRUNCATE, payload=f"/{path.name}".encode()),
    }
    with contextlib.ExitStack() as stack:
        _, link = stack.enter_context(serving(scratch, "--writable"))
        upload(link, "/spare", OTHER)
        for name, change in changes.items():
            upload(link, f"/{name}", DATA)
            assert ADLER in os.listxattr(scratch / name)
            if restarts and name == "mtime_restored":
                time.sleep(STORING_TIME)
            change(scratch / name)
        if restarts:
            stack.close()
            _, link = stack.enter_context(serving(scratch, "--writable"))
        for name in changes:
            content = (scratch / name).read_bytes()
            assert content != DATA
            assert stock_would_use(scratch / name) in (None, hex_of("adler32", content))
            check(link, scratch / name)


def test_no_sum_is_kept_of_a_file_that_is_open_for_writing(scratch):
    for name in "mapped", "open":
        (scratch / name).write_bytes(DATA)
    with serving(scratch, "--writable") as (_, link), (scratch / "mapped").open("r+b") as file:
        link.open("/open", UPDATE)
        with mmap.mmap(file.fileno(), 0) as mapping:
            mapping[:3] = b"one"
            for name in "mapped", "open":
                os.utime(scratch / name, (0, LONG_AGO))
                check(link, scratch / name)
                assert not os.listxattr(scratch / name)
            mapping[:3] = b"two"
            check(link, scratch / "mapped")


def test_the_servers_own_renames_and_changes_of_mode_and_attributes_keep_the_sums(scratch):
    with serving(scratch, "--writable") as (_, link):
        for name in "moved", "mode", "attribute":
            upload(link, "/before" if name == "moved" else f"/{name}", DATA)
        time.sleep(STORING_TIME)
        link.rename("/before", "/moved")
        link.call(wire.CHMOD, struct.pack(">14xH", 0o600), b"/mode")
        set_attribute(link, "/attribute", "colour", b"red")
    with serving(scratch) as (server, link):
        for name in "moved", "mode", "attribute":
            check(link, scratch / name)
        assert bytes_summed(server) == 0


def test_a_client_cannot_forge_a_sum(scratch):
    write_old(scratch / "file", DATA)
    with serving(scratch, "--writable") as (_, link):
        for name in "XrdCks.adler32", ADLER, "../XrdCks.adler32":
            set_attribute(link, "/file", name, stock_record("adler32", "00000bad", LONG_AGO))
        assert [name[:7] for name in os.listxattr(scratch / "file")] == ["user.U."] * 3
        check(link, scratch / "file")


def test_a_stock_record_is_used_only_if_it_is_sound_and_current(scratch):
    bad = stock_record("adler32", "00000bad", LONG_AGO)
    records = {
        "older": stock_record("adler32", "00000bad", LONG_AGO - 1),
        "far": stock_record("adler32", "00000bad", 2**63 - 1),
        "type": stock_record("crc32c", "00000bad", LONG_AGO),
        "length": stock_record("adler32", "00" * 64, LONG_AGO),
        "short": bad[:40],
        "long": bad + b"\0",
    }
    for name, record in {**records, "sound": bad}.items():
        write_old(scratch / name, DATA)
        os.setxattr(scratch / name, ADLER, record)
    with serving(scratch, "--writable") as (_, link):
        for name in records:
            check(link, scratch / name)
        assert link.checksum("/sound") == "adler32 00000bad"
        overwrite(scratch / "sound", OTHER, keeps_mtime=True)
        check(link, scratch / "sound")


def test_a_stock_record_from_before_a_write_in_its_second_is_not_used(scratch):
    path = scratch / "file"
    path.write_bytes(DATA)
    with serving(scratch, "--writable") as (_, link):

        def outdate_within_a_second():
            os.setxattr(path, ADLER, stock_record("adler32", "00000bad", int(time.time())))
            overwrite(path, OTHER)
            return stock_would_use(path)

        eventually(outdate_within_a_second)
        check(link, path)
        link.rename("/file", "/moved")
        check(link, scratch / "moved")


def test_a_write_removes_sums_of_all_types_before_it_begins(scratch):
    write_old(scratch / "file", DATA)
    os.setxattr(scratch / "file", "user.XrdCks.crc32", stock_record("crc32", "00000bad", LONG_AGO))
    with serving(scratch, "--writable") as (_, link):
        check(link, scratch / "file")
        assert len(os.listxattr(scratch / "file")) == 2
        link.open("/file", UPDATE)
        assert not os.listxattr(scratch / "file")


def test_a_read_only_server_keeps_sums_in_memory_alone(scratch):
    write_old(scratch / "file", DATA)
    before = (scratch / "file").stat()
    with serving(scratch) as (server, link):
        check(link, scratch / "file")
        check(link, scratch / "file")
        assert bytes_summed(server) == len(DATA)
    assert (scratch / "file").stat().st_ctime_ns == before.st_ctime_ns


@pytest.mark.skipif(os.geteuid() != 0, reason="needs to mount ramfs")
def test_a_file_system_without_attributes_works_all_the_same(scratch):
    with mounted(scratch / "ram", "-t", "ramfs", "ramfs") as root:
        write_old(root / "old", DATA)
        with pytest.raises(OSError):
            os.setxattr(root / "old", ADLER, b"")
        with serving(root, "--writable") as (_, link):
            upload(link, "/new", DATA)
            for name in "old", "new":
                check(link, root / name)
                upload(link, f"/{name}", b"new", UPDATE)
                check(link, root / name)


def test_the_sums_in_memory_are_bounded_and_shared_out_among_directories(scratch):
    roots = [scratch / str(number) for number in range(128)]
    for root in roots:
        root.mkdir()
    kept = 65_536 // len(roots)
    for number in range(kept + 1):
        write_old(roots[0] / str(number), b"x")
    with Nrsd(*range(len(roots)), *COUNTING, cwd=scratch) as server, server.link() as link:
        for number in range(kept + 1):
            link.checksum(f"/{number}")
        before = bytes_summed(server)
        link.checksum(f"/{kept // 2}")
        assert bytes_summed(server) == before
        link.checksum("/0")
        assert bytes_summed(server) > before


def test_an_upload_with_a_failed_write_has_no_sum(scratch):
    with serving(scratch, "--writable") as (_, link):
        handle = link.open("/file", NEW)
        link.write(handle, 0, DATA)
        assert error_code(link.write, handle, -1, OTHER) and error_code(
            link.call, wire.CLOSE, handle
        )
        assert not os.listxattr(scratch / "file")
        check(link, scratch / "file")


def test_a_close_does_not_keep_an_upload_whose_writes_were_dropped_when_its_client_left(scratch):
    (scratch / "file").write_bytes(b"old")
    with Nrsd(scratch, "--writable", "--limit=default=1kB/s") as server:
        with server.link() as link:
            handle = link.open("/file", REPLACE | POSC)
            writes = [write_request(handle, at * MIB, BIG[:MIB], 2 + at) for at in range(3)]
            link.send(b"".join(writes) + request(wire.CLOSE, handle, stream=8))
            link.send(request(wire.PING, stream=9))
            while link.frame().stream != 9:
                pass
            link.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        eventually(lambda: not any(f"{scratch}/#" in name for name in server.descriptors()))
    assert (scratch / "file").read_bytes() == b"old"


@needs_loop_device
def test_after_a_power_cut_a_sum_is_right_or_missing(scratch):
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", "-o", "loop", scratch / "image") as root:
        write_old(root / "updated", DATA * 4)
        with serving(root, "--writable") as (server, link):
            check(link, root / "updated")
            upload(link, "/closed", DATA)
            output_of("sync", "-f", root)
            link.write(link.open("/updated", UPDATE), 0, OTHER * 4)
            # This writes the data out, and not the journal with its mtime.
            with (root / "updated").open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            cut_power(root)
            server.kill()
    with mounted(scratch / "disk", "-o", "loop", scratch / "image") as root:
        with serving(root) as (server, link):
            check(link, root / "closed")
            assert bytes_summed(server) == 0
            assert not os.listxattr(root / "updated")
            check(link, root / "updated")
