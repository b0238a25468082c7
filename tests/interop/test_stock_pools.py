"""Pools that mix our programs with the stock ones."""

import contextlib
import json
import os
import shutil
import struct
import sys

import pytest

from support import wire
from support.fake_server import FakeServer, frame, redirect
from support.pools import Load, Redirector, StockNode, await_no_reads, ctl, member
from support.programs import BIN, eventually, nrs, output_of, run, url
from support.samples import BIG

AS_CLIENT = ["env", "XRD_NETWORKSTACK=IPv4", "XRD_CONNECTIONRETRY=1"]


def stock(*command):
    return output_of(*AS_CLIENT, *command)


@pytest.fixture
def roots(scratch):
    folders = [scratch / name for name in "01"]
    for folder in folders:
        (folder / "dir").mkdir(parents=True)
        (folder / "file").write_bytes(BIG)
        (folder / "dir" / folder.name).write_text(folder.name)
    return folders


def sources_found_through(manager):
    job = (
        f"--filename={url('/file', manager)} --rw=randread --rate_iops=200 --time_based --runtime=2"
    )
    [result] = json.loads(nrs("load", *job.split(), "--output-format=json"))["jobs"]
    return {source["address"] for source in result["sources"] if source["bytes"] > 0}


def check_stock_clients(manager, folder):
    stock("xrdcp", url("/file", manager), folder / "one")
    stock("xrdcp", "--sources", "2", url("/file", manager), folder / "two")
    stock("xrdcp", "-r", url("/dir", manager), folder)
    assert (folder / "one").read_bytes() == (folder / "two").read_bytes() == BIG
    assert sorted(os.listdir(folder / "dir")) == ["0", "1"]
    assert stock("xrdfs", manager.address, "ls", "/dir") == b"/dir/0\n/dir/1\n"
    assert len(stock("xrdfs", manager.address, "ls", "-l", "/dir").splitlines()) == 2
    assert f"Size:   {len(BIG)}".encode() in stock("xrdfs", manager.address, "stat", "/file")
    assert stock("xrdfs", manager.address, "locate", "-d", "/file").count(b" Server ") == 2


def test_stock_clients_work_through_our_redirector(roots, tmp_path):
    with (
        Redirector("--lookup-delay=1s") as manager,
        member(roots[0], 2, manager) as a,
        member(roots[1], 3, manager) as b,
    ):
        manager.wait_for(a, b)
        check_stock_clients(manager, tmp_path)
        assert stock("xrdfs", manager.address, "query", "config", "role").strip() == b"manager"
        missing = run(*AS_CLIENT, "xrdcp", url("/missing", manager), "-")
        assert b"[3011] /missing: no server has it" in missing.stderr
        eventually(lambda: sources_found_through(manager) == {a.address, b.address})


READER = """
import subprocess, sys
from XRootD import client

address, nrs, path = sys.argv[1:]
expected = open(path, "rb").read()
with client.File() as file:
    assert file.open(address)[0].ok
    first = file.get_property("DataServer")
    assert file.read(0, 100)[1] == expected[:100]
    subprocess.run([nrs, "ctl", "--at", first, "drain"], check=True)
    for _ in range(10000):
        assert file.read(100, 100)[1] == expected[100:200]
        if file.get_property("DataServer") != first:
            sys.exit()
sys.exit("it was never moved")
"""


def test_a_stock_client_with_an_open_file_is_moved_by_a_drain(roots):
    with (
        Redirector() as manager,
        member(roots[0], 2, manager) as a,
        member(roots[1], 3, manager) as b,
    ):
        manager.wait_for(a, b)
        stock(sys.executable, "-c", READER, url("/file", manager), BIN / "nrs", roots[0] / "file")


def test_our_servers_and_supervisor_join_a_stock_manager(roots, tmp_path):
    with (
        StockNode() as manager,
        member(roots[0], 2, manager, flags=["--redirector", manager.address]) as a,
        Redirector("--manager", manager.cms, "--lookup-delay=1s", host="127.0.0.9") as supervisor,
        member(roots[1], 3, supervisor) as b,
    ):
        both = f"{a.address}\n{b.address}\n".encode()
        eventually(lambda: run(BIN / "nrs", "locate", url("/file", manager)).stdout == both)
        check_stock_clients(manager, tmp_path)
        assert nrs("ls", url("/dir", manager)) == b"0\n1\n"
        eventually(lambda: sources_found_through(manager) == {a.address, b.address})

        def is_in_use():
            return any(name.endswith("/file") for name in a.descriptors())

        with Load(roots[0] / "file", manager):
            eventually(is_in_use)
            ctl(a, "drain")
            eventually(lambda: "service suspended" in manager.cmsd.log())
            await_no_reads(a)
    assert "invalid request" not in manager.cmsd.log()


def test_a_stock_server_joins_our_redirector_and_takes_uploads(roots, tmp_path):
    (roots[0] / "dir").chmod(0o777)
    with (
        Redirector("--lookup-delay=1s") as manager,
        StockNode(roots[0], manager) as theirs,
        member(roots[1], 3, manager) as ours,
    ):
        manager.wait_for(theirs, ours)
        check_stock_clients(manager, tmp_path)
        assert nrs("cat", url("/dir/0", manager)) == b"0"
        stock("xrdcp", roots[1] / "file", url("/dir/new", manager))
        assert (roots[0] / "dir/new").read_bytes() == BIG
        assert manager.members()[theirs.address]["writes"] == 1

        theirs.process.kill()
        eventually(lambda: manager.members()[theirs.address]["state"] == "suspended")


def test_a_stock_manager_hears_of_names_that_come_and_go(roots):
    def is_known(path):
        return run(*AS_CLIENT, "xrdfs", manager.address, "locate", path).returncode == 0

    with StockNode() as manager, member(roots[0], 2, manager, flags=["--writable"]) as server:
        eventually(lambda: is_known("/file"))
        assert not is_known("/new")
        nrs("mv", url("/file", server), "/new")
        eventually(lambda: is_known("/new") and not is_known("/file"))


def test_the_search_for_a_second_source_opens_nothing_where_none_is_online():
    def door(code, stream, _):
        if code == wire.PROTOCOL:
            return frame(stream, wire.OK, struct.pack(">ii", 0x500, 2))
        if code == wire.LOCATE:
            searches.append(stream)
            return frame(stream, wire.OK, f"Sr{holder.address} sr127.0.0.9:1\0".encode())
        return redirect(stream, holder) if code == wire.OPEN else None

    searches = []
    with FakeServer(BIG) as holder, FakeServer(b"", door) as manager:
        eventually(lambda: sources_found_through(manager) and searches)
    assert len(manager.paths) == len(holder.paths) and "tried" not in "".join(manager.paths)


NAMED_POOL = """
import sys
from support.pools import Redirector, StockNode
from support.programs import eventually, nrs

root, ca, certificate, key = sys.argv[1:]
flags = [f"--tls-certificate={certificate}", f"--tls-key={key}", "--allow=192.0.2.1"]
with Redirector(*flags, host="192.0.2.1") as manager:
    with StockNode(root, manager, f"xrd.tls {certificate} {key}\\nxrd.tlsca noverify"):
        eventually(lambda: [each["state"] for each in manager.members().values()] == ["ready"])
        folder = f"roots://node.test:{manager.address.split(':')[1]}//dir"
        assert nrs("cat", f"--ca={ca}", f"{folder}/0") + nrs("ls", f"--ca={ca}", folder) == b"00\\n"
"""


def test_over_tls_a_stock_member_is_named_as_its_certificate_names_it(roots, pki, tmp_path):
    (tmp_path / "hosts").write_text("127.0.0.1 localhost\n192.0.2.1 node.test\n")
    certificate, key = pki.issue("node.test")
    key.chmod(0o400)
    with contextlib.suppress(PermissionError):
        shutil.chown(key, "xrootd")
    script = "ip address add 192.0.2.1/32 dev lo && hostname node.test && "
    script += f'mount --bind {tmp_path}/hosts /etc/hosts && exec "$@"'
    program = [sys.executable, "-c", NAMED_POOL, roots[0], pki.ca, certificate, key]
    output_of(
        "tests/support/isolated.sh",
        "sh",
        "-c",
        script,
        "sh",
        *program,
        env={**os.environ, "PYTHONPATH": "tests"},
    )
