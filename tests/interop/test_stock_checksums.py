"""nrsd and a stock server use the checksums that the other has stored."""

import os

from support.checksums import COUNTING, bytes_summed, hex_of, stock_would_use, write_old
from support.programs import Nrsd, Xrootd, eventually, output_of, url
from support.samples import BIG

KINDS = "adler32", "crc32c", "md5"
DIRECTIVE = f"xrootd.chksum {' '.join(KINDS)}"
DATA = BIG[:100_003]


def check(server, name, kind):
    answer = output_of("xrdfs", server.address, "query", "checksum", f"/{name}?cks.type={kind}")
    assert answer.decode().strip("\0\n") == f"{kind} {hex_of(kind, DATA)}"


def records_of(path):
    return {name: os.getxattr(path, name) for name in os.listxattr(path)}


def test_nrsd_uses_what_a_stock_server_has_stored_and_leaves_it_as_it_is(scratch):
    write_old(scratch / "file", DATA)
    (scratch / "file").chmod(0o666)
    with Xrootd(scratch, DIRECTIVE) as stock:
        for kind in KINDS:
            check(stock, "file", kind)
    records = records_of(scratch / "file")
    with Nrsd(scratch, "--writable", *COUNTING) as server:
        with server.link() as link:
            link.rename("/file", "/moved")
        for kind in KINDS:
            check(server, "moved", kind)
        assert bytes_summed(server) == 0
    assert records_of(scratch / "moved") == records


def test_a_stock_server_uses_what_nrsd_has_stored(scratch):
    write_old(scratch / "old", DATA)
    with Nrsd(scratch, "--writable") as server, server.link() as link:
        for kind in KINDS:
            check(server, "old", kind)
        output_of("xrdcp", "-s", scratch / "old", url("/upload", server))
        link.rename("/upload", "/new")
        eventually(lambda: stock_would_use(scratch / "new"))
    with Xrootd(scratch, DIRECTIVE) as stock:
        for name, kinds in ("old", KINDS), ("new", ["adler32"]):
            (scratch / name).chmod(0o666)
            records = records_of(scratch / name)
            for kind in kinds:
                check(stock, name, kind)
            # It would have written a record of its own, had it read the file.
            assert records_of(scratch / name) == records


def test_a_stock_server_sees_a_rewrite_in_the_second_of_an_upload(scratch):
    with Xrootd(scratch, DIRECTIVE) as stock, Nrsd(scratch, "--writable") as server:
        for name in "first", "second":  # one may straddle two seconds
            output_of("xrdcp", "-s", "-", url(f"/{name}", server), input=bytes(len(DATA)))
            assert os.listxattr(scratch / name)
            (scratch / name).write_bytes(DATA)
            (scratch / name).chmod(0o666)
            check(stock, name, "adler32")
