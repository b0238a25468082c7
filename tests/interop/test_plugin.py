"""The stock client, with our plug-in loaded from a config file."""

import os
import sys

import pytest

from support import wire
from support.fake_server import FakeServer, refusal, stalling_after
from support.programs import BIN, SANITIZERS, Nrsd, Xrootd, output_of, run, url
from support.programs import sanitizer_environment
from support.samples import BIG

pytestmark = pytest.mark.skipif(
    SANITIZERS == "thread", reason="ThreadSanitizer cannot see into the stock client's locks"
)


def with_plugin(folder, settings=""):
    (folder / "nrs.conf").write_text(
        f"url = root://*\nlib = {BIN.parent}/lib/libXrdClNrs.so\nenable = true\n{settings}\n"
    )
    return {**os.environ, "XRD_PLUGINCONFDIR": str(folder), **sanitizer_environment()}


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data) as nrsd:
        yield nrsd


def test_xrdcp_gets_past_a_server_that_stalls(server, tmp_path):
    with stalling_after(1, BIG) as stalling:
        env = with_plugin(
            tmp_path, f"replicas = {stalling.address}, {server.address}\ntimeout = 1h"
        )
        output_of("xrdcp", url("/sub/big.bin", stalling), tmp_path, env=env)
    assert (tmp_path / "big.bin").read_bytes() == BIG and stalling.reads


def test_replicas_stand_in_only_for_one_another(server, tmp_path):
    with FakeServer(b"other\n") as a, FakeServer(b"other\n") as b:
        env = with_plugin(tmp_path, f"replicas = {a.address}, {b.address}; {server.address}")
        assert output_of("xrdcp", url("/small.txt", server), "-", env=env) == b"hello\n"
    assert a.paths == b.paths == []


PROGRAM = """
import os, sys, threading
from XRootD import client

address, expected = sys.argv[1], open(sys.argv[2], "rb").read()
with client.File() as missing:
    assert missing.open(address + ".missing")[0].errno == 3011
with client.File() as file:
    assert file.open(address)[0].ok and file.is_open()
    assert file.stat()[1].size == len(expected)
    assert file.read(5, 9_000_000)[1] == expected[5:9_000_005]
    assert file.read(len(expected) - 3, 100)[1] == expected[-3:]
    ranges = [(i * 9000, 1 + i) for i in range(2000)]
    chunks = file.vector_read(ranges)[1].chunks
    assert [chunk.buffer for chunk in chunks] == [expected[at : at + size] for at, size in ranges]
    assert not file.vector_read([(len(expected), 1)])[0].ok
    assert file.get_property("LastURL").endswith("//sub/big.bin")

    parts, done = [], threading.Event()
    def on_read(status, data, hosts):
        parts.extend([data, file.read(10, 10)[1]])
        done.set()
    file.read(0, 10, callback=on_read)
    assert done.wait(60) and b"".join(parts) == expected[:20]

    if os.fork() == 0:
        os._exit(file.read(0, 10)[1] != expected[:10])
    assert os.wait()[1] == 0
assert not file.is_open()
"""


def test_python_reads_from_both_replicas(server, data, tmp_path):
    def only_big(code, stream, _):
        if code == wire.OPEN and other.paths[-1].endswith(".missing"):
            return refusal(stream, wire.NOT_FOUND, "no")

    with FakeServer(BIG, only_big) as other:
        env = with_plugin(tmp_path, f"replicas = {server.address}, {other.address}")
        big = data / "sub/big.bin"
        output_of(sys.executable, "-c", PROGRAM, url("/sub/big.bin", server), big, env=env)
    assert other.reads


def test_uploads_and_listings_are_left_to_the_stock_client(data, scratch, tmp_path):
    scratch.chmod(0o777)
    with Xrootd(scratch) as stock:
        env = with_plugin(tmp_path)
        output_of("xrdcp", data / "sub/big.bin", url("/up", stock), env=env)
        assert output_of("xrdfs", stock.address, "ls", "/", env=env) == b"/up\n"
        assert output_of("xrdcp", url("/up", stock), "-", env=env) == BIG


def test_a_server_that_wants_authentication_is_left_to_the_stock_client(data, tmp_path):
    with Xrootd(data, "xrootd.seclib default\nsec.protocol unix") as stock:
        env = with_plugin(tmp_path)
        assert output_of("xrdcp", url("/small.txt", stock), "-", env=env) == b"hello\n"


def test_a_bad_setting_is_named(server, tmp_path):
    result = run("xrdcp", url("/small.txt", server), "-", env=with_plugin(tmp_path, "sorces = 3"))
    assert result.returncode != 0 and b"the nrs plug-in's sorces: no such setting" in result.stderr


CHANGING = """
import sys
from XRootD import client

with client.File() as file, open(sys.argv[2], "ab", buffering=0) as local:
    assert file.open(sys.argv[1])[0].ok and file.sync()[0].ok
    local.write(b"12")
    assert file.stat(force=True)[1].size == 2
    local.write(b"34")
    assert file.read(1, 10)[1] == b"234"
    local.write(b"56")
    assert file.vector_read([(4, 2)])[1].chunks[0].buffer == b"56"
    local.truncate(3)
    assert file.read(1, 4)[1] == b"23" and file.read(0, 2, timeout=60)[1] == b"12"
    assert file.stat(force=True)[1].size == 3
    assert file.vector_read([(2, 1), (0, 2)], timeout=60)[1].chunks[1].buffer == b"12"
    assert file.fcntl("nrs.version")[0].ok and file.visa()[0].errno == 3013
"""


def test_a_file_may_grow_and_shrink_and_the_other_methods_work(scratch, tmp_path):
    with Nrsd(scratch) as server:
        for name, env in ("stock", None), ("ours", with_plugin(tmp_path)):
            output_of(
                sys.executable, "-c", CHANGING, url(f"/{name}", server), scratch / name, env=env
            )


def test_the_stat_of_an_open_file_is_the_servers_own(server, tmp_path):
    program = """if True:
        import sys
        from XRootD import client
        with client.File() as file:
            file.open(sys.argv[1])
            print(file.stat()[1])
    """
    command = sys.executable, "-c", program, url("/small.txt", server)
    assert output_of(*command, env=with_plugin(tmp_path)) == output_of(*command)


def test_a_call_keeps_its_own_timeout(tmp_path):
    program = """if True:
        import sys
        from XRootD import client
        with client.File() as file:
            assert file.open(sys.argv[1], timeout=60)[0].ok
            print(file.read(0, 10, timeout=1)[0].message)
    """
    with stalling_after(0, BIG) as stalling:
        env = with_plugin(tmp_path, "timeout = 1h")
        said = output_of(sys.executable, "-c", program, url("/file", stalling), env=env)
    assert b"expired" in said and b"within 1 s" in said
