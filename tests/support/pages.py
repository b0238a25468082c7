"""Page reads and page writes for the bare client."""

import itertools
import struct

from support import wire


def crc_table_entry(value):
    for _ in range(8):
        value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


CRC_TABLE = [crc_table_entry(byte) for byte in range(256)]


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = CRC_TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    return crc ^ 0xFFFFFFFF


def with_crcs(offset, data, spoilt=()):
    """The pages that begin at the offsets in `spoilt` get a wrong CRC."""
    cuts = [0, *range(4096 - offset % 4096, len(data), 4096), len(data)] if data else []
    return b"".join(
        struct.pack(">I", crc32c(data[a:b]) ^ (offset + a in spoilt)) + data[a:b]
        for a, b in itertools.pairwise(cuts)
    )


def status_frame(stream, offset, data):
    """The last reply to a page read."""
    body = struct.pack(">HBB4xIq", stream, wire.PGREAD - 3000, 0, len(data), offset)
    return struct.pack(">HHII", stream, wire.STATUS, 24, crc32c(body)) + body + data


def take_status(link):
    """Whether it is the last, its offset, and its data."""
    frame = link.frame()
    if frame.status == wire.ERROR:
        raise wire.Refused(frame.body)
    crc, stream, _, is_partial, size, offset = struct.unpack(">IHBB4xIq", frame.body)
    assert (frame.status, stream, crc) == (wire.STATUS, frame.stream, crc32c(frame.body[4:]))
    return not is_partial, offset, link.input.read(size)


def read_pages(link, handle, offset, length):
    """The reply's data, CRCs and all."""
    link.send(wire.request(wire.PGREAD, struct.pack(">4sqi", handle, offset, length)))
    is_last, _, whole = take_status(link)
    while not is_last:
        is_last, at, data = take_status(link)
        assert at % 4096 == 0, "a frame begins within a page"
        whole += data
    return whole


def write_pages(link, handle, offset, data, spoilt=()):
    """The offsets that the server wants again."""
    parameters = struct.pack(">4sq", handle, offset)
    link.send(wire.request(wire.PGWRITE, parameters, with_crcs(offset, data, spoilt)))
    _, _, bad = take_status(link)
    assert not bad or int.from_bytes(bad[:4], "big") == crc32c(bad[4:])
    return [at for at, in struct.iter_unpack(">q", bad[8:])]
