"""Checksums, and the CRCs of page reads and page writes."""

import hashlib
import os
import re
import struct
import zlib

import pytest

from support import samples, wire
from support.pages import crc32c, read_pages, with_crcs, write_pages
from support.programs import Nrsd
from support.samples import BIG, FILES, MIB, ODD_NAME
from support.wire import NEW, POSC, UPDATE, error_code


def adler32(data):
    return f"adler32 {zlib.adler32(data):08x}"


@pytest.fixture
def writer(scratch):
    with Nrsd(scratch, "--writable") as server, server.link() as link:
        yield link


def test_the_reference_crc_is_the_castagnoli_one():
    assert crc32c(b"123456789") == 0xE3069283


@pytest.mark.parametrize("name", FILES)
def test_checksums_agree_with_other_implementations(link, data, name):
    samples.evict(data)
    assert link.checksum(name) == adler32(FILES[name])
    assert link.checksum(name, "md5") == f"md5 {hashlib.md5(FILES[name]).hexdigest()}"
    assert link.checksum(name, "sha256") == f"sha256 {hashlib.sha256(FILES[name]).hexdigest()}"
    if len(FILES[name]) < MIB:
        assert link.checksum(name, "crc32c") == f"crc32c {crc32c(FILES[name]):08x}"


def test_a_bad_checksum_query_is_refused(link):
    assert error_code(link.checksum, "/small.txt", "sha1") == wire.UNSUPPORTED
    assert error_code(link.checksum, "/missing") == wire.NOT_FOUND
    assert error_code(link.checksum, "/sub") == wire.IS_DIRECTORY


def test_a_checksum_is_background_work_and_is_kept_until_the_file_changes(scratch):
    for name in "ours", "theirs":
        (scratch / name).write_bytes(BIG[: 2 * MIB])
    samples.age(scratch)  # it is not kept while a change could hide in the same time stamp
    flags = ["--writable", "--direct", "--class=background=1"]
    with Nrsd(scratch, *flags) as server, server.link() as link:
        for name in "ours", "theirs", "ours", "theirs":
            assert link.checksum(name) == adler32(BIG[: 2 * MIB])
        assert server.counted("background")["bytes"] == 4 * MIB

        def sums_in_listing():
            listing = link.call(wire.DIRLIST, bytes(15) + b"\4", b"/").decode()
            return re.findall(r" \[ adler32:(\w+) \]", listing)

        assert sums_in_listing() == [adler32(BIG[: 2 * MIB]).split()[1]] * 2

        link.write(link.open("/ours", UPDATE), 0, b"new")
        before = (scratch / "theirs").stat()
        with (scratch / "theirs").open("r+b") as file:
            file.write(b"new")
        os.utime(scratch / "theirs", ns=(before.st_atime_ns, before.st_mtime_ns))
        assert sums_in_listing() == ["none"] * 2
        for name in "ours", "theirs":
            assert link.checksum(name) == adler32(b"new" + BIG[3 : 2 * MIB])


@pytest.mark.parametrize("is_cached", [False, True])
def test_page_reads_have_a_crc_for_each_page_of_the_file(link, data, is_cached):
    big, odd = link.open("/sub/big.bin"), link.open(ODD_NAME)
    for handle, content, offset, length in [
        (big, BIG, 0, 4096),
        (big, BIG, 4095, 2),
        (big, BIG, 1000, MIB + 70_000),
        (odd, FILES[ODD_NAME], 8192, MIB),
        (odd, FILES[ODD_NAME], 200_000, 10),
    ]:
        link.read(handle, offset, length) if is_cached else samples.evict(data)
        expected = with_crcs(offset, content[offset : offset + length])
        assert read_pages(link, handle, offset, length) == expected


@pytest.mark.parametrize("offset", [0, 1000])
def test_no_tls_record_ends_within_a_page(data, pki, offset):
    """The stock client would misplace all that follows. Each recv() gives at most one record."""
    with Nrsd(data, *pki.tls) as server, server.link(ca=pki.ca) as link:
        handle, end = link.open("/sub/big.bin"), offset + MIB
        assert read_pages(link, handle, offset, MIB) == with_crcs(offset, BIG[offset:end])
        link.send(wire.request(wire.PGREAD, struct.pack(">4sqi", handle, offset, MIB)))
        while offset < end:
            [left] = struct.unpack(">20xI8x", link.socket.recv(32))
            while left > 0:
                record = link.socket.recv(left)
                left -= len(record)
                offset += len(record) - 4 * -(-(offset % 4096 + len(record)) // 4100)
                assert offset % 4096 == 0 or offset == end


def test_a_page_read_runs_past_the_end_of_a_file_that_is_read_ahead(scratch):
    content = BIG[: 3 * MIB + 100]
    (scratch / "file").write_bytes(content)
    samples.evict(scratch)
    with Nrsd(scratch, "--device=rotating") as server, server.link() as link:
        assert read_pages(link, link.open("/file"), 0, 8 * MIB) == with_crcs(0, content)


def test_a_limit_on_a_class_cuts_no_page(data):
    with Nrsd(data, "--limit=default=1000MB/s") as server, server.link() as link:
        expected = with_crcs(5, FILES[ODD_NAME][5:])
        assert read_pages(link, link.open(ODD_NAME), 5, MIB) == expected


@pytest.mark.parametrize("offset, length", [(0, 1), (4095, 2), (0, MIB), (77, MIB + 9000)])
def test_page_writes_land_without_their_crcs(writer, scratch, offset, length):
    assert write_pages(writer, writer.open("/file", NEW), offset, BIG[:length]) == []
    assert (scratch / "file").read_bytes() == bytes(offset) + BIG[:length]


def test_a_bad_page_is_not_written_and_is_asked_for_again(writer, scratch):
    (scratch / "file").write_bytes(bytes(20_000))
    handle, data = writer.open("/file", UPDATE), BIG[100:20_000]
    assert write_pages(writer, handle, 100, data, {100, 8192, 16384}) == [100, 8192, 16384]
    good = bytes(4096) + BIG[4096:8192] + bytes(4096) + BIG[12288:16384] + bytes(3616)
    assert (scratch / "file").read_bytes() == good
    for start, end in (100, 4096), (8192, 12288), (16384, 20_000):
        assert write_pages(writer, handle, start, BIG[start:end]) == []
    writer.call(wire.CLOSE, handle)
    assert (scratch / "file").read_bytes() == bytes(100) + data


@pytest.mark.parametrize("count, code", [(1, wire.BAD_CRC), (129, wire.TOO_MANY_ERRORS)])
def test_a_file_with_a_page_missing_is_not_kept(writer, scratch, count, code):
    handle, spoilt = writer.open("/file", NEW | POSC), range(0, count * 4096, 4096)
    refusal = error_code(write_pages, writer, handle, 0, BIG[: 130 * 4096], spoilt)
    assert refusal == (None if count == 1 else code)
    assert error_code(writer.call, wire.CLOSE, handle) == code
    assert os.listdir(scratch) == []


@pytest.mark.parametrize("size", [0, 3, 4, 4101, 4104])
def test_a_page_write_of_an_impossible_size_is_refused(writer, size):
    parameters = struct.pack(">4sq", writer.open("/file", NEW), 0)
    assert error_code(writer.call, wire.PGWRITE, parameters, bytes(size)) == wire.ARG_INVALID
    assert writer.call(wire.PING) == b""
