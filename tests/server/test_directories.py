"""Several directories as one tree."""

import contextlib
import os
import signal

import pytest

from support import wire
from support.mounts import cut_power, fuse_view, make_ext4, mounted, needs_fuse, needs_loop_device
from support.mounts import small_file_system
from support.programs import Nrsd, eventually, failure_of, nrs, output_of, url
from support.samples import BIG, MIB
from support.wire import NEW, POSC, REPLACE, UPDATE, error_code


@pytest.fixture
def roots(scratch):
    with small_file_system(scratch / "a", 8 * MIB) as a:
        with small_file_system(scratch / "b", 8 * MIB) as b:
            for root in a, b:
                (root / "both").mkdir()
                (root / "both" / root.name).write_text(root.name)
            yield a, b


@pytest.fixture
def server(roots):
    with Nrsd(*roots, "--writable") as nrsd:
        yield nrsd


def files_of(roots):
    found = [(path, root) for root in roots for path in root.rglob("*") if path.is_file()]
    return sorted((str(path.relative_to(root)), path.read_text()) for path, root in found)


def test_they_are_read_and_listed_as_one(link, roots):
    (roots[1] / ".nrs").mkdir()
    assert link.dirlist("/") == ["both"]
    assert sorted(link.dirlist("/both")) == ["a", "b"]
    assert [link.read(link.open(f"/both/{name}"), 0, 9) for name in "ab"] == [b"a", b"b"]
    assert error_code(link.stat, "/both/c") == error_code(link.dirlist, "/c") == wire.NOT_FOUND
    assert b"oss.space=%d&" % (16 * MIB) in link.call(wire.QUERY, b"\0\5", b"/")


def test_a_file_stays_on_one_of_them_whatever_is_done_to_it(link, roots):
    for name in "ab":
        assert error_code(link.open, f"/both/{name}", NEW) == wire.EXISTS
        assert error_code(link.open, f"/both/{name}/below", NEW) is not None
        for options in REPLACE, REPLACE | POSC, UPDATE:
            handle = link.open(f"/both/{name}", options)
            link.write(handle, 0, name.upper().encode())
            link.call(wire.CLOSE, handle)
    assert files_of(roots) == [("both/a", "A"), ("both/b", "B")]
    link.rename("/both", "/moved")
    assert error_code(link.call, wire.RMDIR, b"", b"/moved") is not None
    link.rename("/moved/a", "/moved/b")
    assert files_of(roots) == [("moved/b", "A")]
    link.call(wire.RM, b"", b"/moved/b")
    link.call(wire.RMDIR, b"", b"/moved")
    assert [os.listdir(root) for root in roots] == [[], []]


def test_new_files_are_spread_and_go_where_there_is_room(server, link, roots, scratch):
    link.call(wire.MKDIR, b"", b"/new")
    assert error_code(link.open, "/no/parent", 0x28) == wire.NOT_FOUND
    for i in range(40):
        link.call(wire.CLOSE, link.open(f"/new/{i}", 0x28))
    assert all(len(os.listdir(root / "new")) > 5 for root in roots)

    (scratch / "file").write_bytes(BIG[: 3 * MIB])
    for i in range(4):
        output_of("xrdcp", "-s", scratch / "file", url(f"/large{i}", server))
    _, line = failure_of("nrs", "cp", scratch / "file", url("/large4", server))
    assert line.endswith("/large4: no directory has room for it")
    assert [len(list(root.glob("large*"))) for root in roots] == [2, 2]
    assert nrs("cat", url("/large0", server)) == BIG[: 3 * MIB]


def test_each_device_has_its_own_scheduler(server, link):
    for name in "ab":
        link.write(link.open(f"/both/{name}", UPDATE), 0, b"x")
    assert link.call(wire.QUERY, b"\0\7", b"nrs.stats").count(b'"device":') == 2


@needs_fuse
def test_a_device_that_hangs_or_fails_holds_up_only_its_own_files(roots, scratch):
    with fuse_view(roots[0], scratch / "view") as device:
        with Nrsd(scratch / "view", roots[1], "--writable") as server, server.link() as link:
            with contextlib.ExitStack() as stack:
                stack.callback(device.kill)
                waiting = [stack.enter_context(server.link()) for _ in range(20)]
                handle = waiting[0].open("/both/a")
                device.send_signal(signal.SIGSTOP)
                waiting[0].send(wire.read_request(handle, 0, 1))
                for other in waiting[1:]:
                    other.send(wire.request(wire.STAT, payload=b"/both/a"))
                for _ in range(20):
                    assert link.read(link.open("/both/b"), 0, 9) == b"b"
                link.call(wire.CLOSE, link.open("/both/new", NEW))
                device.send_signal(signal.SIGCONT)
                assert waiting[0].reply() == b"a" and waiting[1].reply().split()[1] == b"1"
            device.wait()
            assert link.read(link.open("/both/b"), 0, 9) == b"b"
            link.call(wire.CLOSE, link.open("/both/newer", NEW))
            for action in link.stat, link.dirlist:
                with pytest.raises(wire.Refused, match="3007: .*directory 1 has failed"):
                    action("/both/a")
            assert error_code(link.rename, "/both/b", "/both/a") == wire.IO_ERROR
            assert error_code(link.call, wire.RM, b"", b"/both/b") == wire.IO_ERROR
    assert sorted(os.listdir(roots[1] / "both")) == ["b", "new", "newer"]


def test_a_config_file_lists_them_and_none_may_come_twice(roots, scratch):
    (scratch / "config").write_text('directory = ["a", "b"]\n')
    with Nrsd("--config", scratch / "config") as server:
        assert nrs("ls", url("/both", server)) == b"a\nb\n"
    assert failure_of("nrsd", "serve", roots[0], f"{roots[0]}/.")[1].endswith("is given twice")


def test_a_rename_that_is_refused_moves_nothing(link, roots):
    (roots[1] / "full").mkdir()
    (roots[1] / "full/z").write_text("z")
    before = files_of(roots)
    assert error_code(link.rename, "/both", "/full") is not None
    assert files_of(roots) == before


@needs_loop_device
def test_a_file_system_that_has_shut_down_gets_no_new_files(roots, scratch):
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", "-o", "loop", scratch / "image") as disk:
        with small_file_system(scratch / "c", 64 * MIB) as sound:
            with Nrsd(disk, sound, "--writable") as server, server.link() as link:
                cut_power(disk)
                for i in range(20):
                    link.call(wire.CLOSE, link.open(f"/{i}", NEW))
            assert len(os.listdir(sound)) == 20


def test_no_symlink_leads_to_the_servers_own_folder(link, roots):
    (roots[0] / ".nrs").mkdir()
    (roots[0] / "top").symlink_to(".")
    assert sorted(link.dirlist("/top")) == ["both", "top"]
    assert error_code(link.stat, "/top/.nrs") == wire.NOT_AUTHORIZED


@needs_fuse
def test_a_shutdown_does_not_wait_for_ever_for_a_device(roots, scratch):
    with fuse_view(roots[0], scratch / "view") as device:
        with Nrsd(scratch / "view", roots[1], "--drain-timeout=100ms") as server:
            with device.frozen():
                nrs("stat", url("/both/b", server))
                server.process.terminate()
                eventually(lambda: "giving up on storage" in server.log())
            assert server.process.wait(wire.PATIENCE) == 1
            server.kill()
