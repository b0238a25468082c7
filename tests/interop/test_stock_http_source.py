"""nrs reads from a stock server's HTTP plug-in."""

import json
import zlib

import pytest

from support.programs import Xrootd, nrs
from support.samples import BIG, FILES, ODD_NAME

pytestmark = pytest.mark.usefixtures("pki")


def test_nrs_copies_sums_and_loads_over_http(scratch, tmp_path):
    files = {"big": BIG, "empty": b"", ODD_NAME: FILES[ODD_NAME]}
    for name, content in files.items():
        (scratch / name).write_bytes(content)
    with Xrootd(scratch, "xrd.protocol http libXrdHttp.so\nxrootd.chksum adler32") as stock:
        top = f"http://{stock.address}"
        nrs("cp", *(f"{top}/{name}" for name in files), tmp_path)
        assert f"size:     {len(BIG)}\n" in nrs("stat", f"{top}/big").decode()
        assert nrs("checksum", f"{top}/big").decode() == f"adler32 {zlib.adler32(BIG):08x}\n"
        reads = "--rw=randread", "--bs=1k", "--vector=300", "--number_ios=3", f"--compare={scratch}"
        report = json.loads(nrs("load", "--output-format=json", f"--filename={top}/big", *reads))
    assert report["jobs"][0]["read"]["total_ios"] == 3
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files
