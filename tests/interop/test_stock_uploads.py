"""Stock uploads that do not go smoothly."""

import subprocess

from support.programs import Nrsd, eventually, output_of, url
from support.samples import BIG


def test_an_upload_that_outlives_its_server_leaves_the_old_file_whole(data, scratch):
    (scratch / "file").write_bytes(b"old")
    with Nrsd(scratch, "--writable", "--limit=default=2MB/s") as first:
        command = ["xrdcp", "-sf", "--posc", data / "sub/big.bin", url("/file", first)]
        copy = subprocess.Popen(["env", "XRD_CONNECTIONWINDOW=2", *command])
        try:
            eventually(lambda: any(f"{scratch}/#" in name for name in first.descriptors()))
            eventually(lambda: first.counted()["bytes"] > 0)
            first.kill()
            with Nrsd(scratch, "--writable", listen=first.address):
                assert copy.wait(60) != 0
        finally:
            copy.kill()
    assert (scratch / "file").read_bytes() == b"old"


def test_an_upload_takes_its_answers_late(data, scratch):
    with Nrsd(scratch, "--writable", "--limit=default=40MB/s", "--early-reply=10ms") as server:
        output_of("xrdcp", "-s", data / "sub/big.bin", url("/file", server))
    assert (scratch / "file").read_bytes() == BIG
