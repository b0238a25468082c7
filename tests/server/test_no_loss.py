"""What is acknowledged is stored under its name, and nothing else is removed."""

import contextlib
import os
import signal
import struct

import pytest

from support import wire
from support.mounts import late_errors, mounted, needs_fuse
from support.pools import Redirector, member
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, output_of, run, url
from support.wire import NEW, POSC, REPLACE, UPDATE, error_code, request


@pytest.fixture
def server(scratch):
    with Nrsd(scratch, "--writable", "--threads=2") as nrsd:
        yield nrsd


def contents(root):
    return {path.name: path.read_text() for path in root.iterdir()}


@needs_fuse
@pytest.mark.parametrize("call", ["close", "fsync"])
def test_an_error_that_comes_late_fails_the_copy(scratch, data, call):
    late = scratch / "late"
    with late_errors(late, call), Nrsd(late, "--writable") as server, Nrsd(data) as source:
        with server.link() as link:
            handle = link.open("/up", NEW)
            link.write(handle, 0, b"lost")
            with pytest.raises(wire.Refused, match="quota"):
                link.call(wire.CLOSE, handle)
        sync = ["--no-sync"] if call == "close" else []
        for flags in sync, [*sync, "--resume"]:
            code, line = failure_of("nrs", "cp", *flags, url("/small.txt", source), late / "down")
            assert code == 1 and "quota" in line and not (late / "down").exists()
        shell = f"{BIN}/nrs cat {url('/small.txt', source)} >{late}/out"
        assert run("sh", "-c", shell).returncode == 1
        for target in [url("/job", server)] + [late / "local"] * (call == "close"):
            result = run(BIN / "nrs", "load", f"--filename={target}", "--rw=write", "--size=4k")
            assert result.returncode == 1 and b"quota" in result.stderr


@pytest.mark.parametrize("options", [REPLACE, UPDATE])
@pytest.mark.parametrize("change", ["replace", "remove", "rename", "rename its directory"])
def test_a_close_fails_if_the_file_has_lost_its_name(server, scratch, options, change):
    (scratch / "folder").mkdir()
    (scratch / "folder/file").touch()
    with server.link() as link, server.link() as other:
        handle = link.open("/folder/file", options)
        link.write(handle, 0, b"data")
        if change == "replace":
            other.open("/folder/file", REPLACE)
        elif change == "remove":
            other.call(wire.RM, payload=b"/folder/file")
        else:
            other.rename("/folder/file" if change == "rename" else "/folder", "/moved")
        with pytest.raises(wire.Refused, match="replaced, renamed or removed"):
            link.call(wire.CLOSE, handle)


def test_an_upload_does_not_appear_in_a_directory_that_has_moved(server, scratch):
    with server.link() as link:
        handle = link.open("/folder/file", NEW | POSC)
        link.rename("/folder", "/moved")
        assert error_code(link.call, wire.CLOSE, handle)
    assert os.listdir(scratch / "moved") == []


def test_an_open_that_comes_late_on_an_ended_session_is_not_served(server, scratch):
    late = request(wire.OPEN, struct.pack(">HH", 0o644, REPLACE), b"/file")
    with server.link() as old, server.link() as new:
        old.send(late[:-1])
        new.call(wire.ENDSESS, old.session)
        handle = new.open("/file", REPLACE)
        new.write(handle, 0, b"whole")
        new.call(wire.CLOSE, handle)
        with contextlib.suppress(OSError):
            old.send(late[-1:])
        assert old.frame() is None
    assert contents(scratch) == {"file": "whole"}


def test_an_open_from_a_client_that_has_left_replaces_nothing(server, scratch):
    (scratch / "file").write_text("kept")
    before = server.descriptors()
    with server.link() as link:
        server.process.send_signal(signal.SIGSTOP)
        os.waitpid(server.process.pid, os.WUNTRACED)
        link.send(request(wire.OPEN, struct.pack(">HH", 0o644, REPLACE), b"/file"))
    server.process.send_signal(signal.SIGCONT)
    eventually(lambda: server.descriptors() == before)
    assert contents(scratch) == {"file": "kept"}


@pytest.mark.parametrize("is_replaced", [False, True])
def test_an_upload_goes_on_after_a_break_only_in_its_own_file(server, scratch, is_replaced):
    with server.link() as old:
        old.write(old.open("/file", NEW), 0, b"first ")
    eventually(lambda: str(scratch / "file") not in server.descriptors())
    with server.link() as other, server.link() as new:
        if is_replaced:
            other.write(other.open("/file", REPLACE), 0, b"somebody else's")
        assert error_code(new.call, wire.ENDSESS, old.session) == wire.NOT_FOUND
        if is_replaced:
            with pytest.raises(wire.Refused, match="replaced while the client was away"):
                new.open("/file", UPDATE)
        else:
            new.write(new.open("/file", UPDATE), 6, b"second")
    assert contents(scratch) == {"file": "somebody else's" if is_replaced else "first second"}


@pytest.mark.parametrize("flags", [[], ["--shared-filesystem"]])
def test_members_that_share_a_file_system_change_it_once(scratch, data, flags):
    for name in "abcdef":
        (scratch / name).write_text(name)
    with Redirector("--lookup-delay=200ms", *flags) as pool, member(scratch, 2, pool) as read_only:
        with member(scratch, 3, pool, flags=["--writable"]) as first:
            with member(scratch, 4, pool, flags=["--writable"]) as second:
                pool.wait_for(read_only, first, second)
                nrs("mv", url("/a", pool), "/b")
                assert "read-only" in failure_of("nrs", "mv", url("/b", pool), "//b")[1]
                nrs("rm", url("/c", pool))
                replacing = ["cp", "-f", data / "small.txt", url("/d", pool)]
                if not flags:
                    assert "set shared-filesystem" in failure_of("nrs", *replacing)[1]
                    assert contents(scratch) == {"b": "a", "d": "d", "e": "e", "f": "f"}
                    return
                nrs(*replacing)
                output_of("xrdcp", data / "small.txt", url("/new", pool))
                output_of("xrdfs", pool.address, "mv", "/e", "/b")
                output_of("xrdfs", pool.address, "rm", "/f")
                assert run("xrdfs", pool.address, "rm", "/f").returncode != 0
    assert contents(scratch) == {"b": "e", "d": "hello\n", "new": "hello\n"}


def test_a_rename_that_fails_in_a_pool_leaves_the_file_in_its_way(scratch):
    for name in "from", "to":
        (scratch / name).mkdir()
        (scratch / name / name).write_text(name)
    with Redirector("--lookup-delay=200ms") as pool, member(scratch / "from", 2, pool) as source:
        with member(scratch / "to", 3, pool, flags=["--writable"]) as target:
            pool.wait_for(source, target)
            assert "read-only" in failure_of("nrs", "mv", url("/from", pool), "/to")[1]
    assert [contents(scratch / name) for name in ("from", "to")] == [{"from": "from"}, {"to": "to"}]


def test_two_directories_that_show_the_same_files_change_them_once(scratch):
    for name in "one/same", "two":
        (scratch / name).mkdir(parents=True)
    for name in "abc":
        (scratch / "one/same" / name).write_text(name)
    with mounted(scratch / "two/same", "--bind", scratch / "one/same") as same:
        with Nrsd(scratch / "one", scratch / "two", "--writable") as server, server.link() as link:
            link.rename("/same/a", "/same/b")
            link.call(wire.RM, payload=b"/same/c")
        assert contents(same) == {"b": "a"}


@pytest.mark.parametrize(
    "option, code",
    [
        ("ioengine=null", 0),
        ("ioengine=filestat", 0),
        ("ioengine=falloc", 2),
        ("buffer_pattern='f'", 2),
    ],
)
def test_a_job_that_would_do_something_else_in_fio_touches_nothing(scratch, option, code):
    (scratch / "file").write_text("kept")
    job = ["load", f"--filename={scratch}/file", "--rw=write", "--size=4k", f"--{option}"]
    result = run(BIN / "nrs", *job)
    assert result.returncode == code
    assert code == 0 or option.partition("=")[0] in result.stderr.decode()
    assert contents(scratch) == {"file": "kept"}
