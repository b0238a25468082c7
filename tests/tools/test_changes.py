"""nrs cp as it uploads, and mkdir, mv, rm and checksum."""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import subprocess
import threading
import zlib

import pytest

from support import wire
from support.fake_server import FakeServer, frame
from support.mounts import small_file_system
from support.pools import Redirector, member
from support.programs import BIN, Nrsd, Xrootd, eventually, failure_of, nrs, output_of, url
from support.samples import BIG, FILES, MIB, ODD_NAME


@pytest.fixture
def root(scratch):
    (scratch / "root").mkdir()
    return scratch / "root"


@pytest.fixture
def server(root):
    with Nrsd(root, "--writable") as nrsd:
        yield nrsd


def test_files_and_standard_input_are_uploaded(server, root, data):
    nrs("cp", "--checksum=crc32c", data / "sub/big.bin", url("/new/folder/big", server))
    nrs("cp", "-", url("/piped", server), input=BIG)
    nrs("cp", data / "empty", data / ODD_NAME, url("/new", server))
    assert (root / "new/folder/big").read_bytes() == (root / "piped").read_bytes() == BIG
    for name in "empty", ODD_NAME:
        assert (root / "new" / name).read_bytes() == FILES[name]


def test_a_file_is_replaced_only_by_force(server, root, data):
    (root / "file").write_bytes(b"old")
    code, line = failure_of("nrs", "cp", data / "small.txt", url("/file", server))
    assert code == 1 and "use --force" in line
    assert (root / "file").read_bytes() == b"old"
    summary = json.loads(nrs("cp", "-f", "--json", data / "small.txt", url("/file", server)))
    assert (summary["bytes"], (root / "file").read_bytes()) == (6, b"hello\n")


def test_a_tree_is_uploaded_with_its_empty_directories(server, root, scratch):
    for folder in "tree/a/b", "tree/empty":
        (scratch / folder).mkdir(parents=True)
    (scratch / "tree/a/b/f").write_bytes(b"f")
    assert "use --recursive" in failure_of("nrs", "cp", scratch / "tree", url("/to", server))[1]
    nrs("cp", "-r", scratch / "tree", url("/to", server))
    output_of("diff", "-r", scratch / "tree", root / "to/tree")


def test_an_upload_that_is_killed_leaves_the_old_file(server, root):
    (root / "file").write_bytes(b"old")
    command = [BIN / "nrs", "cp", "-f", "-", url("/file", server)]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as copy:
        copy.stdin.write(BIG)
        copy.kill()
    eventually(lambda: not any(f"{root}/#" in name for name in server.descriptors()))
    assert (os.listdir(root), (root / "file").read_bytes()) == (["file"], b"old")


def test_a_full_server_is_named_and_keeps_nothing_of_the_upload(scratch, data):
    with small_file_system(scratch / "small", MIB) as root, Nrsd(root, "--writable") as server:
        code, line = failure_of("nrs", "cp", data / "sub/big.bin", url("/file", server))
        assert code == 1 and server.address in line and "No space left on device" in line
        assert os.listdir(root) == []


def test_a_failed_upload_gives_its_space_back_while_the_others_go_on(scratch, data):
    with small_file_system(scratch / "small", MIB) as root, Nrsd(root, "--writable") as server:
        command = [
            BIN / "nrs",
            "cp",
            "-j2",
            data / "sub/big.bin",
            scratch / "pipe",
            url("/", server),
        ]
        os.mkfifo(scratch / "pipe")
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as copy:
            eventually(lambda: "No space" in server.log() and shutil.disk_usage(root).used == 0)
            (scratch / "pipe").write_bytes(b"fits")
        assert (copy.returncode, os.listdir(root)) == (1, ["pipe"])


def test_mv_takes_a_directory_and_leaves_nothing_when_it_refuses(server, root):
    (root / "a").mkdir()
    for new in "/a/b/c", "/b?c", "b":
        assert failure_of("nrs", "mv", url("/a", server), new)[0] == 2
    nrs("mv", url("/a", server), "/b/")
    assert [str(path.relative_to(root)) for path in root.rglob("*")] == ["b", "b/a"]


def test_a_server_that_is_not_writable_says_so(root, data):
    with Nrsd(root) as server:
        for words in ["cp", data / "empty"], ["mkdir"], ["rm"]:
            assert failure_of("nrs", *words, url("/f", server))[1].endswith("is read-only")


@pytest.mark.parametrize("is_stock", [False, True])
def test_names_are_made_moved_summed_and_removed(root, data, is_stock):
    if is_stock and os.geteuid() == 0:
        shutil.chown(root, "xrootd")
    with Xrootd(root, "xrootd.chksum adler32 md5") if is_stock else Nrsd(root, "--writable") as at:
        for _ in range(2):
            nrs("mkdir", "-p", url("/a/b", at))
        nrs("cp", "--checksum=adler32", data / "sub/big.bin", url("/a/b/f", at))
        nrs("mv", url("/a/b/f", at), "/a/new name")
        moved = url("/a/new name", at)
        assert nrs("checksum", moved).split()[:2] == [b"adler32", b"%08x" % zlib.adler32(BIG)]
        assert hashlib.md5(BIG).hexdigest().encode() in nrs("checksum", "--type=md5", moved)
        assert nrs("cp", "--checksum=md5", moved, "-") == BIG
        assert "not empty" in failure_of("nrs", "rm", url("/a", at))[1].lower()
        for path in "/a/new name", "/a/b", "/a":
            nrs("rm", url(path, at))
        assert failure_of("nrs", "rm", url("/a", at))[0] == 1
    assert os.listdir(root) == []


def test_a_download_whose_checksum_differs_is_not_kept(root):
    def lies(code, stream, _):
        return frame(stream, wire.OK, b"adler32 00000001\0") if code == wire.QUERY else None

    with FakeServer(b"content", lies) as server:
        code, line = failure_of("nrs", "cp", "--checksum=adler32", url("/f", server), root / "f")
    assert code == 1 and "the adler32 checksums differ" in line
    assert os.listdir(root) == []


def test_uploads_go_through_a_redirector_to_members_that_can_take_them(scratch, data):
    roots = [scratch / name for name in "abc"]
    for root in roots:
        root.mkdir()
        (root / "everywhere").write_bytes(b"copy")
    (roots[2] / "everywhere").unlink()
    with Redirector("--lookup-delay=200ms") as pool, member(roots[2], 4, pool) as read_only:
        with member(roots[0], 2, pool, flags=["--writable"]) as first:
            with member(roots[1], 3, pool, flags=["--writable"]) as second:
                pool.wait_for(first, second, read_only)
                nrs("cp", "--checksum=md5", data / "sub/big.bin", url("/ours", pool))
                output_of("xrdcp", "--posc", data / "small.txt", url("/stock", pool))
                nrs("cp", "-f", data / "empty", url("/ours", pool))
                assert failure_of("nrs", "cp", data / "empty", url("/stock", pool))[0] == 1
                assert nrs("cat", url("/ours", pool), url("/stock", pool)) == b"hello\n"
                nrs("mv", url("/everywhere", pool), "/moved")
                assert nrs("cat", url("/moved", pool)) == b"copy"
                nrs("rm", url("/moved", pool))
                for root in roots[:2]:
                    (root / f"only-{root.name}").write_text(root.name)
                nrs("mv", url("/only-a", pool), "/only-b")
                assert (roots[0] / "only-b").read_text() == "a"
                (roots[0] / "only-b").unlink()
    names = sorted(os.listdir(root) for root in roots)
    assert names == [[], ["ours"], ["stock"]] and os.listdir(roots[2]) == []


@contextlib.contextmanager
def two_members(scratch):
    for path in "a/dir/inner", "a/plain", "a/both", "b/file", "b/folder/inner", "b/both":
        (scratch / path).parent.mkdir(parents=True, exist_ok=True)
        (scratch / path).write_text(path)
    with Redirector() as pool, member(scratch / "a", 2, pool, flags=["--writable"]) as first:
        with member(scratch / "b", 3, pool, flags=["--writable"]) as second:
            pool.wait_for(first, second)
            yield pool, second


def test_a_file_and_a_directory_on_different_members_do_not_replace_each_other(scratch):
    with two_members(scratch) as (pool, _):
        before = sorted(scratch.rglob("*"))
        assert "Not a directory" in failure_of("nrs", "mv", url("/dir", pool), "/file")[1]
        assert "Is a directory" in failure_of("nrs", "mv", url("/plain", pool), "/folder")[1]
        assert sorted(scratch.rglob("*")) == before


def test_a_removal_waits_for_a_slow_member(scratch):
    with two_members(scratch) as (pool, slow):
        slow.process.send_signal(signal.SIGSTOP)
        resume = threading.Timer(1, slow.process.send_signal, [signal.SIGCONT])
        resume.start()
        nrs("rm", url("/both", pool))
        resume.join()
    assert not list(scratch.glob("*/both"))
