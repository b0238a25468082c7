"""Pools that mix our programs with the stock ones."""

import json
import os
import sys

import pytest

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
