"""Files that a command fetches, and a client's word on what it will want."""

import json
import os
import struct
import subprocess
from pathlib import Path

import pytest

from support import samples, wire
from support.mounts import fuse_view, needs_fuse
from support.pools import Redirector, member
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, output_of, run, url
from support.samples import BIG, MIB
from support.wire import error_code

# It writes half the file, and the rest once the file "go" exists.
COMMAND = """#!/bin/sh
cd "$1"
printf '%s\\0' "$2" >>asked
case $2 in
  /fails) echo half >"$3"; echo the robot is jammed >&2; exit 7 ;;
  /lies) exit 0 ;;
  /hangs) sleep 600 & echo $! >sleeper; wait ;;
esac
[ -f "tape$2" ] || exit 2
head -c 3 "tape$2" >"$3"
while [ ! -e go ]; do sleep 0.02; done
cat "tape$2" >"$3"
"""


class Site:
    def __init__(self, folder):
        self.folder, self.root, self.tape = folder, folder / "root", folder / "tape"
        self.root.mkdir()
        (self.tape / "deep").mkdir(parents=True)
        (self.tape / "deep/file").write_bytes(BIG[:MIB])
        (folder / "asked").touch()
        (folder / "stage").write_text(COMMAND)
        (folder / "stage").chmod(0o755)
        self.flags = [f"--stage-command={folder}/stage", f"--stage-command={folder}"]

    def asked(self):
        return (self.folder / "asked").read_text().split("\0")[:-1]

    def go(self):
        (self.folder / "go").touch()


@pytest.fixture
def site(scratch):
    return Site(scratch)


def status_of_open(link, path):
    link.send(wire.request(wire.OPEN, struct.pack(">HH", 0, 0x10), path.encode()))
    return link.frame().status


def test_many_askers_wait_for_one_fetch_and_never_see_half_of_it(site):
    with Nrsd(site.root, *site.flags) as server, server.link() as link:
        address = url("/deep/file", server)
        commands = [["xrdcp", "-s", address, "-"], [BIN / "nrs", "cat", address]] * 2
        commands.append(["curl", "-sSf", f"http://{server.address}/deep/file"])
        readers = [subprocess.Popen(each, stdout=subprocess.PIPE) for each in commands]
        assert status_of_open(link, "/deep/file") == wire.WAIT
        [half] = eventually(lambda: list(site.root.glob(".nrs/*/file")))
        assert error_code(link.stat, "/deep/file") == wire.NOT_FOUND
        assert error_code(link.open, str(half.relative_to(site.root))) == wire.NOT_AUTHORIZED
        assert link.dirlist("/") == []
        site.go()
        assert [each.communicate(timeout=60)[0] == BIG[:MIB] for each in readers] == [True] * 5
    assert site.asked() == ["/deep/file"] and os.listdir(site.root / ".nrs") == []


def test_a_name_is_one_argument_whatever_is_in_it(site):
    name = "/-rf $(touch owned); `touch owned` 'a\" \\ *|&>owned"
    (site.tape / name[1:]).write_bytes(b"content")
    site.go()
    with Nrsd(site.root, *site.flags) as server:
        assert nrs("cat", url(name, server)) == b"content"
    assert site.asked() == [name] and not list(site.folder.rglob("owned"))


@pytest.mark.parametrize(
    "path, cause",
    [
        ("/absent", "mass storage does not have it"),
        ("/fails", "the stage command has failed with code 7"),
        ("/lies", "the stage command has made no file"),
        ("/hangs", "it has not ended within 1.5 s"),
    ],
)
def test_a_fetch_that_fails_is_explained_and_leaves_nothing(site, path, cause):
    with Nrsd(site.root, *site.flags, "--stage-timeout=1.5s") as server:
        assert failure_of("nrs", "cat", url(path, server))[1].endswith(cause)
        assert ("the robot is jammed" in server.log()) == (path == "/fails")
    assert list(site.root.rglob("*")) == [site.root / ".nrs"]
    if path == "/hangs":
        sleeper = Path("/proc", (site.folder / "sleeper").read_text().strip(), "cmdline")
        eventually(lambda: not sleeper.exists() or not sleeper.read_bytes())


def test_prepare_stages_a_bounded_number_at_once(site):
    names = [f"/{i}" for i in range(5)]
    for name in names:
        (site.tape / name[1:]).write_text(name)
    with Nrsd(site.root, *site.flags, "--stage-jobs=2") as server:
        output_of("xrdfs", server.address, "prepare", "/deep/file")
        output_of("xrdfs", server.address, "prepare", "-s", *names)
        eventually(lambda: len(list(site.root.glob(".nrs/*/file"))) == 2)
        assert sorted(site.asked()) == names[:2]
        site.go()
        eventually(lambda: sorted(path.read_text() for path in site.root.glob("?")) == names)


def test_what_a_crash_leaves_is_removed_and_a_shutdown_waits_for_no_fetch(site):
    (site.root / ".nrs/scratch-old").mkdir(parents=True)
    with Nrsd(site.root, *site.flags) as server, server.link() as link:
        assert status_of_open(link, "/hangs") == wire.WAIT
        eventually(site.asked)
    assert os.listdir(site.root / ".nrs") == []


def test_only_a_client_that_may_read_a_file_has_it_fetched(site):
    (site.folder / "authdb").write_text("u * / l\n")
    with Nrsd(site.root, *site.flags, f"--authdb={site.folder}/authdb") as server:
        for verb in ["cat"], ["prepare", "-s"], ["stat"], ["query", "checksum"]:
            assert run("xrdfs", server.address, *verb, "/deep/file").returncode != 0
    assert site.asked() == []


def test_a_redirector_sends_a_missing_file_to_a_member_that_stages(site, data):
    site.go()
    with Redirector("--lookup-delay=200ms") as pool, member(data, 2, pool) as plain:
        with member(site.root, 3, pool, flags=site.flags) as stager:
            pool.wait_for(plain, stager)
            assert output_of("xrdcp", "-s", url("/deep/file", pool), "-") == BIG[:MIB]
            assert nrs("cat", url("/small.txt", pool)) == b"hello\n"
            assert failure_of("nrs", "cat", url("/absent", pool))[0] == 1
    assert site.asked() == ["/deep/file", "/absent"]


def test_a_command_that_cannot_run_is_refused_at_the_start(site):
    code, line = failure_of("nrsd", "serve", site.root, "--stage-command=cp -p")
    assert code == 2 and "give each argument on its own" in line


def test_a_hint_on_a_read_brings_its_range_into_the_cache(scratch):
    def cached_bytes():
        report = output_of("fincore", "--json", "--bytes", scratch / "file")
        return int(json.loads(report)["fincore"][0]["res"])

    (scratch / "file").write_bytes(BIG)
    samples.evict(scratch)
    with Nrsd(scratch, "--policy=timeslice") as server, server.link() as link:
        handle = link.open("/file")
        hints = [(b"none", 0, 1), (handle, -1, 1), (handle, 1 << 62, 9), (handle, 9 * MIB, 2 * MIB)]
        first_byte = struct.pack(">4sqi", handle, 0, 1)
        assert link.call(wire.READ, first_byte, bytes(8) + wire.elements(hints)) == BIG[:1]
        eventually(lambda: server.counted()["bytes"] == 1 + 2 * MIB == cached_bytes() - 4095)
        assert link.read(handle, 9 * MIB, 2 * MIB) == BIG[9 * MIB : 11 * MIB]
        assert server.counted()["bytes"] == 1 + 2 * MIB


def test_a_late_fetch_does_not_hide_a_file_in_another_directory(site, scratch):
    roots = [site.root, scratch / "second"]
    roots[1].mkdir()
    with Nrsd(*roots, *site.flags) as server, server.link() as link:
        assert status_of_open(link, "/deep/file") == wire.WAIT
        eventually(site.asked)
        [other] = [root for root in roots if not (root / ".nrs").exists()]
        (other / "deep").mkdir()
        (other / "deep/file").write_text("uploaded")
        site.go()
        eventually(lambda: not list(scratch.glob("*/.nrs/*")))
    assert [path.read_text() for path in scratch.glob("[rs]*/deep/file")] == ["uploaded"]


@needs_fuse
def test_a_file_is_staged_where_a_rename_takes_no_flags(site, scratch):
    site.go()
    with fuse_view(site.root, scratch / "view"), Nrsd(scratch / "view", *site.flags) as server:
        assert nrs("cat", url("/deep/file", server)) == BIG[:MIB]
