"""A store from a shared object, and the proxy."""

import json
import subprocess
import zlib

import pytest

from support import wire
from support.programs import BIN, Nrsd, Xrootd, eventually, failure_of, nrs, output_of, run, url
from support.samples import BIG, MIB
from support.wire import error_code

LIBRARY = BIN.parent / "tests/libodd_store.so"


def test_a_store_is_served_through_the_scheduler(scratch):
    (scratch / "config").write_text(f'storage = "{LIBRARY}"\nstorage-argument = "hello"\n')
    with Nrsd("--config", scratch / "config") as server, server.link() as link:
        assert link.dirlist("/") == ["greeting", "large", "line?break"]
        handle = link.open("/greeting")
        assert [link.read(handle, at, 99) for at in (1, 5, 900)] == [b"ello", b"", b""]
        large = b"x" * (5 * MIB) + b"end"
        assert output_of("xrdcp", "-s", url("/large", server), "-") == large
        assert output_of("curl", "-sSf", "-r", "-4", f"http://{server.address}/large") == b"xend"
        assert link.checksum("/large") == f"adler32 {zlib.adler32(large):08x}"
        assert server.stats()["device"] == "store" and server.counted()["bytes"] >= 10 * MIB


def test_a_store_is_written_to_and_knows_who_is_asking(tmp_path):
    (tmp_path / "file").write_bytes(BIG[: 5 * MIB])
    with Nrsd(f"--storage={LIBRARY}", "--storage-argument=homes", "--writable") as server:
        with server.link(user="ann") as ann, server.link(user="bob") as bob:
            output_of("xrdcp", tmp_path / "file", f"root://ann@{server.address}//file")
            assert server.counted()["bytes"] >= 5 * MIB
            assert ann.read(ann.open("/file"), 0, 6 * MIB) == BIG[: 5 * MIB]
            assert error_code(bob.stat, "/file") == wire.NOT_FOUND == error_code(bob.open, "/file")
            assert error_code(ann.open, "/file", wire.NEW) is not None
            assert error_code(ann.open, "/file", wire.UPDATE) == wire.UNSUPPORTED

            handle = ann.open("/file", wire.REPLACE)
            ann.write(handle, 0, b"new")
            ann.call(wire.SYNC, handle)
            with pytest.raises(wire.Refused, match="No space"):
                ann.write(handle, 8 * MIB, b"too far")
            assert error_code(ann.call, wire.CLOSE, handle) is not None
            assert ann.stat("/file")[0] == 5 * MIB

            assert error_code(bob.call, wire.RMDIR, b"", b"/file") == wire.NOT_FOUND
            ann.rename("/file", "/moved")
            assert (ann.dirlist("/"), bob.dirlist("/")) == (["moved"], [])
            assert error_code(ann.call, wire.RMDIR, b"", b"/moved") is not None
            assert error_code(ann.call, wire.MKDIR, b"", b"/folder") is not None
            ann.call(wire.RM, payload=b"/moved")
            assert ann.dirlist("/") == []


def test_a_store_that_fails_or_throws_fails_only_that_request():
    with Nrsd(f"--storage={LIBRARY}", "--storage-argument=a") as server, server.link() as link:
        for name in "/worn", "/snapped":
            assert error_code(link.read, link.open(name), 0, 10) == wire.IO_ERROR
            assert b"500" in run("curl", "-sSf", f"http://{server.address}{name}").stderr
        with pytest.raises(wire.Refused, match="the door is locked"):
            link.open("/locked")
        assert error_code(link.open, "/missing") == wire.NOT_FOUND
        assert "the tape is worn" in server.log() and "the tape has snapped" in server.log()


def test_a_directory_comes_before_the_store(scratch):
    flags = [scratch, "--writable", f"--storage={LIBRARY}", "--storage-argument=stored"]
    with Nrsd(*flags) as server, server.link() as link:
        assert error_code(link.open, "/greeting", wire.NEW) == wire.EXISTS
        assert error_code(link.call, wire.RM, b"", b"/greeting") == wire.READ_ONLY
        for name in "/greeting", "/folder/own":
            nrs("cp", "-f", "-", url(name, server), input=b"local")
        assert nrs("ls", url("/", server)).split() == [
            b"folder",
            b"greeting",
            b"large",
            b"line?break",
        ]
        assert nrs("ls", url("/folder", server)).split() == [b"own"]
        assert nrs("cat", url("/greeting", server)) == b"local"


def test_no_directory_is_renamed_without_the_stores_part(data, scratch):
    with Nrsd(data) as origin, Nrsd(scratch, "--writable", f"--origin={url('/', origin)}") as proxy:
        for name in "/sub/own", "/local/own":
            nrs("cp", "-", url(name, proxy), input=b"local")
        with proxy.link() as link:
            assert error_code(link.rename, "/sub", "/moved") == wire.READ_ONLY
            link.rename("/local", "/moved")
            assert sorted(link.dirlist("/sub")) == ["big.bin", "own"]


@pytest.mark.parametrize(
    "flags, cause",
    [
        ([f"--storage={LIBRARY}"], "storage: it needs a greeting"),
        (["--storage=/no/such.so"], "cannot open shared object file"),
        (["--storage=libm.so.6"], "undefined symbol: nrs_make_storage_1"),
        (["--origin=http://a/"], "it must begin with root://"),
        (["--origin=root://a//", "--writable"], "need a directory"),
        (["--origin=root://a//", "--storage=b"], "but not both"),
        ([".", "--copy-space=1g"], "copy-space needs a manager"),
    ],
)
def test_a_store_that_cannot_work_is_refused(flags, cause):
    code, line = failure_of("nrsd", "serve", "--listen=127.0.0.1:0", *flags)
    assert code == 2 and cause in line


def test_a_proxy_serves_what_is_beneath_its_origin_and_nothing_else(data):
    with Xrootd(data) as origin, Nrsd(f"--origin={url('/sub', origin)}") as proxy:
        assert output_of("xrdcp", "-s", url("/big.bin", proxy), "-") == BIG
        assert output_of("curl", "-sSf", f"http://{proxy.address}/big.bin") == BIG
        with proxy.link() as link:
            assert link.dirlist("/") == ["big.bin"] and link.stat("/big.bin")[0] == len(BIG)
            handle = link.open("/big.bin")
            assert link.readv([(handle, 5, 2), (handle, MIB, 1)]) == [BIG[5:7], BIG[MIB:][:1]]
            assert error_code(link.open, "/../small.txt") == wire.NOT_AUTHORIZED
            for path in "/small.txt", "/" + url("/small.txt", origin):
                assert error_code(link.open, path) == wire.NOT_FOUND
        assert b"404" in run("curl", "-sSf", f"http://{proxy.address}/big.bin%3Fa=b").stderr


@pytest.mark.parametrize("count", [1, 2])
def test_an_origin_that_dies_in_a_read_fails_it_only_if_it_is_the_last(scratch, count):
    content = BIG * 5
    (scratch / "file").write_bytes(content)
    (scratch / "none").mkdir()
    with Nrsd(scratch) as first, Nrsd(scratch) as second:
        with Nrsd(f"--origin={url('/', *[first, second][:count])}") as proxy:
            command = ["curl", "-sf", f"http://{proxy.address}/file"]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
                got = reader.stdout.read(MIB)
                first.kill()
                # The proxy waits for an origin that may be restarting.
                with Nrsd(scratch / "none", listen=eventually(first.address_if_free)):
                    got += reader.stdout.read()
            assert content.startswith(got)
            assert (reader.returncode == 0) == (len(got) == len(content)) == (count == 2)


def test_each_origin_of_a_proxy_is_a_device(scratch):
    for name in "ab":
        (scratch / name).mkdir()
        (scratch / name / name).write_bytes(BIG[:9])
    with Nrsd(scratch / "a") as a, Nrsd(scratch / "b") as b:
        with Nrsd(f"--origin={url('/', a, b)}") as proxy, proxy.link() as link:
            for name in "ab":
                assert link.read(link.open(f"/{name}"), 0, 9) == BIG[:9]
            devices = json.loads(link.call(wire.QUERY, b"\0\7", b"nrs.stats"))["devices"]
        assert {each["device"] for each in devices} == {f"store {a.address}", f"store {b.address}"}
