"""Checksums as other implementations compute them, and as stock XRootD stores them."""

import hashlib
import json
import os
import struct
import zlib

from support import wire
from support.pages import crc32c

# With these, bytes_summed() counts all that is read for checksums.
COUNTING = ["--direct", "--class=background=1"]
LONG_AGO = 1_700_000_000


def hex_of(kind, data):
    if kind in ("adler32", "crc32c"):
        return f"{(zlib.adler32 if kind == 'adler32' else crc32c)(data):08x}"
    return hashlib.new(kind.replace("-", ""), data).hexdigest()


def bytes_summed(server):
    with server.link() as link:
        link.authenticate("host", b"host\0")
        devices = json.loads(link.call(wire.QUERY, b"\0\7", b"nrs.stats"))["devices"]
    rows = [row for device in devices for row in device["classes"]]
    return sum(row["bytes"] for row in rows if row["class"] == "background")


def write_old(path, data):
    path.write_bytes(data)
    os.utime(path, (0, LONG_AGO))


def stock_record(kind, value, modified):
    raw = bytes.fromhex(value)
    return struct.pack(">16sqi3xB64s", kind.encode(), modified, 0, len(raw), raw)


def stock_would_use(path, kind="adler32"):
    """The value that a stock server would take from the file's attribute, or None."""
    if f"user.XrdCks.{kind}" not in os.listxattr(path):
        return None
    record = os.getxattr(path, f"user.XrdCks.{kind}")
    modified, length, value = struct.unpack(">16xq7xB64s", record)
    return value[:length].hex() if modified == path.stat().st_mtime_ns // 10**9 else None
