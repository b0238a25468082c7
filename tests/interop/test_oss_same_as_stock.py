"""The storage plug-in changes nothing that a client of a stock server sees."""

import contextlib
import fcntl
import os
import random
import re
import shutil
import struct
import time

import pytest

from support import wire
from support.mounts import needs_loop_device, own_disk
from support.oss_plugin import ASYNC, Plugin, XrootdWithPlugin
from support.pools import StockNode
from support.programs import BIN, SANITIZERS, Xrootd, eventually, output_of, run, url
from support.samples import BIG, MIB, age, evict
from support.script import contents, play
from support.stock_security import token_directives

pytestmark = pytest.mark.skipif(
    SANITIZERS == "thread", reason="ThreadSanitizer cannot see into the stock server's locks"
)

CHECKSUMS = "xrootd.chksum adler32 crc32c md5"
HTTP = "xrd.protocol http libXrdHttp.so\nhttp.header2cgi Authorization authz"
HTTP_SCRIPT = """
-T big @/up/big
@/up/big
-I @/up/big
-r 5-2000000 @/up/big
-r 0-9,70000-70009,9000000-9000004 @/up/big
-r -7 @/up/big
-I -HWant-Digest:adler32 @/up/big
-T small @/up/big
@/up/big
-T big @/up
@/missing
-X MKCOL @/made
-X MOVE -HDestination:@/made/moved @/up/big
-T big @/kept
-X DELETE @/made/moved
-X DELETE @/missing
"""


def writable(folder):
    folder.mkdir(parents=True)
    with contextlib.suppress(PermissionError):
        shutil.chown(folder, "xrootd")
    return folder


@pytest.fixture(params=["anonymous", "tokens"])
def access(request, scratch, pki, monkeypatch):
    """The directives. Clients find their token in the environment."""
    monkeypatch.setenv("X509_CERT_DIR", str(pki.ca_folder))
    if request.param == "anonymous":
        return ""
    monkeypatch.setenv("BEARER_TOKEN", pki.token("storage.read:/ storage.modify:/"))
    return token_directives(pki, scratch, monkeypatch)


@pytest.mark.parametrize("mode", ASYNC)
def test_xroot_clients_see_no_difference(scratch, access, mode):
    directives = f"{CHECKSUMS}\n{ASYNC[mode]}\n{access}"
    # Stock XRootD itself sometimes hangs on asynchronous reads over several streams.
    streams = "" if mode == "async" else "--streams 4"
    ours, our_files = play(
        lambda root: XrootdWithPlugin(root, directives), scratch / "ours", streams
    )
    stock, stock_files = play(lambda root: Xrootd(root, directives), scratch / "stock", streams)
    assert ours == stock
    assert our_files == stock_files


def play_http(server, work, pki):
    token = os.environ.get("BEARER_TOKEN")
    base = f"{'https' if token else 'http'}://{server.address}"
    options = ["--cacert", pki.ca, f"-HAuthorization: Bearer {token}"] if token else []
    for line in HTTP_SCRIPT.strip().splitlines():
        words = line.replace("@", base).split()
        answer = output_of("curl", "-si", *options, *words, cwd=work)
        yield line, re.sub(rb"\r\n(Date|Last-Modified): [^\r]*", b"", answer)


@pytest.mark.parametrize("mode", ["force", "off"])
def test_http_clients_see_no_difference(scratch, pki, access, mode):
    (scratch / "big").write_bytes(BIG[: 9 * MIB + 5])
    (scratch / "small").write_bytes(b"small\n")
    seen = []
    for start in XrootdWithPlugin, Xrootd:
        root = writable(scratch / start.__name__)
        with start(root, f"{CHECKSUMS}\nxrootd.async {mode}\n{access}\n{HTTP}") as server:
            seen.append((list(play_http(server, scratch, pki)), contents(root)))
        assert (root / "kept").read_bytes() == BIG[: 9 * MIB + 5]
    assert seen[0] == seen[1]


@pytest.mark.parametrize("device", ["rotating", "flash"])
@pytest.mark.parametrize("changes", [[], ["write", "cut"]])
@pytest.mark.parametrize("seed", range(2))
def test_reads_return_what_was_last_written(scratch, device, changes, seed):
    choose, expected = random.Random(seed), bytearray(BIG[: 12 * MIB + 77])
    root = writable(scratch / "root")
    (root / "file").write_bytes(expected)
    (root / "file").chmod(0o666)
    age(root)
    evict(root)
    with XrootdWithPlugin(root, ASYNC["sync"], f"device = '{device}'") as server:
        with server.link() as link:
            handle, at = link.open("/file", wire.UPDATE) if changes else link.open("/file"), 0
            for _ in range(150):
                size = choose.choice([1, 4096, 70_001, MIB])
                step = choose.choice(["on"] * 5 + ["seek", "vector", "evict", *changes])
                if step == "seek" or at > len(expected):
                    at = choose.randrange(len(expected) + 5000)
                if step in ("on", "seek"):
                    assert link.read(handle, at, size) == expected[at : at + size]
                    at += size
                elif step == "vector":
                    starts = choose.sample(range(len(expected) - 900), 20)
                    parts = link.readv([(handle, start, 900) for start in starts])
                    assert parts == [expected[start : start + 900] for start in starts]
                elif step == "write":
                    start, data = min(at + 100, len(expected)), choose.randbytes(size)
                    link.write(handle, start, data)
                    expected[start : start + size] = data
                elif step == "cut":
                    del expected[-choose.randrange(1, 100_000) :]
                    link.call(wire.TRUNCATE, struct.pack(">4sq", handle, len(expected)))
                else:
                    evict(root)
    assert (root / "file").read_bytes() == expected


def test_an_upload_that_must_be_closed_is_removed_when_its_client_leaves(scratch):
    root = writable(scratch / "root")
    with XrootdWithPlugin(root, "ofs.persist manual hold 0") as server:
        with server.link() as link:
            link.write(link.open("/file", wire.NEW | wire.POSC), 0, b"half")
            assert (root / "file").exists()
        eventually(lambda: not (root / "file").exists())
        eventually(lambda: server.ctl("status")["open_files"] == 0)


@pytest.mark.parametrize("query", ["nrs.class=missing", "nrs.deadline=soon"])
def test_no_file_is_lost_to_an_overwrite_that_asks_for_too_much(scratch, query):
    root = writable(scratch / "root")
    with XrootdWithPlugin(root, settings="[class.fast]") as server, server.link() as link:
        assert wire.error_code(link.open, f"/file?{query}", wire.NEW | wire.POSC)
        for path in "/file", f"/file?{query}":
            handle = link.open(path, wire.REPLACE | wire.POSC)
            link.write(handle, 0, path.encode())
            link.call(wire.CLOSE, handle)
            assert (root / "file").read_text() == path


@pytest.mark.parametrize("bound", ["max-user-files", "max-user-connections"])
def test_no_file_is_lost_to_an_open_by_a_user_at_a_bound(scratch, bound):
    root = writable(scratch / "root")
    for name in "held", "file":
        (root / name).write_text("old")
        os.chown(root / name, root.stat().st_uid, -1)
    with XrootdWithPlugin(root, settings=f"{bound} = 1") as server:
        with server.link() as holder, server.link() as link:
            holder.open("/held")
            for path in b"/held", b"/file":
                options = 0x10 if path == b"/held" else wire.NEW | wire.POSC
                link.send(wire.request(wire.OPEN, struct.pack(">HH", 0o644, options), path))
                assert link.frame().status in (wire.ERROR, wire.WAIT)
            assert (root / "file").read_text() == "old"
            handle = link.open("/file", wire.REPLACE | wire.POSC)
            link.write(handle, 0, b"new")
            link.call(wire.CLOSE, handle)
    assert (root / "file").read_text() == "new"


@needs_loop_device
def test_a_close_leaves_the_time_of_the_last_write(scratch):
    """XRootD's stored checksums are valid only for that time."""
    with own_disk(scratch, "ext4") as disk:
        root = writable(disk / "root")
        with XrootdWithPlugin(root) as server, server.link() as link:
            handle = link.open("/file", wire.NEW)
            for at in range(0, 20 * MIB, MIB):
                link.write(handle, at, BIG[at : at + MIB])
            assert (root / "file").stat().st_blocks * 512 > 21 * MIB
            os.utime(root / "file", (1000, 1000))
            link.call(wire.CLOSE, handle)
            assert (root / "file").stat().st_blocks * 512 < 21 * MIB
            assert (root / "file").stat().st_mtime == 1000


def test_stock_itself_cannot_serve_http_with_asynchronous_reads(data):
    with Xrootd(data, f"{ASYNC['async']} nosf\n{HTTP}") as server:
        assert run("curl", "-s", f"http://{server.address}/sub/big.bin").returncode == 18


def test_a_reader_does_not_part_an_interrupted_upload_from_its_owner(scratch):
    root = writable(scratch / "root")
    directives = f"ofs.persist manual hold 8 logdir {writable(scratch / 'log')}"
    with contextlib.ExitStack() as stack:
        with XrootdWithPlugin(root, directives) as server:
            link = stack.enter_context(server.link())
            link.write(link.open("/file", wire.NEW | wire.POSC), 0, b"half")
    with XrootdWithPlugin(root, directives) as server, server.link() as link:
        link.send(wire.request(wire.OPEN, struct.pack(">HH", 0, 0x10), b"/file"))
        assert link.frame().status == wire.WAIT
        with server.link() as owner:
            handle = owner.open("/file", wire.REPLACE | wire.POSC | wire.FORCE)
            owner.write(handle, 0, b"whole")
            owner.call(wire.CLOSE, handle)
        time.sleep(9.5)
        assert (root / "file").read_bytes() == b"whole"


def test_a_file_that_may_be_purged_is_locked_until_its_last_reader_closes(scratch):
    root = writable(scratch / "root")
    (root / "file").write_bytes(b"data")
    # Below that fence, XRootD moves the descriptor and so loses the lock by itself.
    purging = "all.export / purge\noss.fdlimit 0"
    with XrootdWithPlugin(root, purging) as server, open(root / "file", "r+") as file:

        def is_locked():
            asked = struct.pack("hhqqi", fcntl.F_WRLCK, 0, 0, 0, 0)
            return (
                struct.unpack("hhqqi", fcntl.fcntl(file, fcntl.F_GETLK, asked))[0] != fcntl.F_UNLCK
            )

        with server.link(user="a") as a, server.link(user="b") as b:
            first, second = a.open("/file"), b.open("/file")
            a.call(wire.CLOSE, first)
            assert is_locked()
            b.call(wire.CLOSE, second)
            eventually(lambda: not is_locked())


def test_a_third_party_copy_works(data, scratch):
    root, tpc = writable(scratch / "root"), "ofs.tpc pgm /usr/bin/xrdcp --server"
    with XrootdWithPlugin(data, tpc) as source, XrootdWithPlugin(root, tpc) as target:
        output_of("xrdcp", "--tpc", "only", url("/sub/big.bin", source), url("/copy", target))
        assert source.rows("classes", "class")["default"]["read_bytes"] == len(BIG)
    assert (root / "copy").read_bytes() == BIG


def test_cmsd_runs_on_the_same_config(data):
    plugin = Plugin()
    with StockNode() as manager:
        with StockNode(data, manager, plugin.directive, env=plugin.environment):
            copy = ("xrdcp", url("/small.txt", manager), "-")
            eventually(lambda: run(*copy).stdout == b"hello\n")
            assert plugin.ctl("classes")["classes"][0]["read_bytes"] == 6


def test_storage_without_descriptors_has_its_calls_ordered(data, scratch):
    with Xrootd(data) as origin:
        proxy = f"ofs.osslib libXrdPss.so\npss.origin {origin.address}"
        with XrootdWithPlugin(None, proxy) as server:
            assert output_of("xrdcp", url("/sub/big.bin", server), "-") == BIG
            assert b"[3011]" in run("xrdcp", url("/missing", server), "-").stderr
            [user] = server.ctl("users")["users"]
            assert user["read_bytes"] == len(BIG) and user["device_ns"] > 0


def test_storage_that_changes_data_unannounced_is_not_bypassed(data, scratch):
    layer = shutil.copy(BIN.parent / "tests/libinverting_oss.so", scratch)
    inverted = bytes(255 - byte for byte in BIG[:100_000])
    with XrootdWithPlugin(data, f"ofs.osslib ++ {layer}") as server, server.link() as link:
        first, second = link.open("/sub/big.bin"), link.open("/sub/big.bin")
        assert link.read(first, 0, 9) + link.read(first, 9, 99_991) == inverted
        assert link.readv([(second, 0, 50), (second, 50, 99_950)]) == [inverted[:50], inverted[50:]]


def test_storage_that_keeps_page_checksums_still_finds_damage(scratch):
    root = writable(scratch / "root")
    (scratch / "big").write_bytes(BIG[:MIB])
    with XrootdWithPlugin(root, "ofs.osslib ++ libXrdOssCsi.so") as server:
        output_of("xrdcp", scratch / "big", url("/file", server))
        assert output_of("xrdcp", url("/file", server), "-") == BIG[:MIB]
        with open(root / "file", "r+b") as file:
            file.write(b"damage")
        assert b"[3019]" in run("xrdcp", url("/file", server), "-").stderr
