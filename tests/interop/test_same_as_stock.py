"""The script of stock clients, run against nrsd and against a stock server."""

from support.programs import Nrsd, Xrootd
from support.script import play

# docs/compatibility.md gives the reasons. The first of each pair is ours.
DIFFERENCES = {
    "xrdfs query checksum /up/big?cks.type=nonsense": (3013, 3012),
    "xrdfs query prepare id /up/big": (3013, 3000),
    "xrdfs prepare -a id /up/big": (3013, 3000),
    "a second writer": (None, 3003),
}


def test_stock_clients_see_no_difference_but_those_intended(scratch):
    checksums = "xrootd.chksum adler32 crc32c md5"
    ours, our_files = play(lambda root: Nrsd(root, "--writable"), scratch / "ours")
    stock, stock_files = play(lambda root: Xrootd(root, checksums), scratch / "stock")
    differences = {step: (a, b) for (step, a), (_, b) in zip(ours, stock) if a != b}
    assert differences == DIFFERENCES, str(differences)
    assert our_files == stock_files
