"""No path leaves the served directory, and no special file holds the server up."""

import os
import socket
import threading

import pytest

from support import wire
from support.programs import Nrsd
from support.wire import error_code


@pytest.fixture
def root(scratch):
    (scratch / "outside").mkdir()
    (scratch / "outside/file").write_text("secret")
    (scratch / "served/folder").mkdir(parents=True)
    (scratch / "served/folder/file").write_text("public")
    return scratch / "served"


@pytest.fixture
def link(root):
    with Nrsd(root, "--threads", "1") as server, server.link() as connected:
        yield connected


def refusals(link, folder):
    """How each request that takes a path fares with `folder` and the file in it."""
    path = f"{folder}/file"
    return {
        error_code(link.open, path),
        error_code(link.stat, path),
        error_code(link.dirlist, folder),
        error_code(link.call, wire.STATX, b"", path.encode()),
        error_code(link.call, wire.LOCATE, b"", path.encode()),
    }


@pytest.mark.parametrize("folder", ["/../outside", "../outside", "/folder/../../outside"])
def test_dot_dot_is_refused(link, folder):
    assert refusals(link, folder) == {wire.NOT_AUTHORIZED}


def test_a_symlink_is_followed_only_within_the_directory(link, root):
    (root / "relative").symlink_to("../outside")
    (root / "absolute").symlink_to(root.parent / "outside")
    (root / "inner").symlink_to("folder/../folder")
    (root / "loop").symlink_to("loop")
    assert refusals(link, "/relative") == {wire.NOT_AUTHORIZED}
    assert refusals(link, "/absolute") == {wire.NOT_AUTHORIZED}
    assert refusals(link, "/loop") == {wire.FS_ERROR}
    assert refusals(link, "/inner") == {None}

    lines = link.dirlist("/", stats=True)[2:]
    kinds = {name: int(stat.split()[2]) & 6 for name, stat in zip(lines[::2], lines[1::2])}
    assert kinds == {"folder": 2, "inner": 2, "relative": 4, "absolute": 4, "loop": 4}


def outcomes_while_swapping(link, path, name, stand_in):
    """What reads of `path` give while `name` keeps changing places with `stand_in`."""
    stop = threading.Event()

    def swap():
        aside = name.with_name("aside")
        while not stop.is_set():
            for source, target in [(name, aside), (stand_in, name), (aside, stand_in)]:
                source.rename(target)

    outcomes = set()
    swapper = threading.Thread(target=swap)
    swapper.start()
    try:
        for _ in range(1500):
            try:
                outcomes.add(link.read(link.open(path), 0, 100))
            except wire.Refused as refusal:
                outcomes.add(refusal.code)
    finally:
        stop.set()
        swapper.join()
    return outcomes - {wire.NOT_FOUND}


def test_a_race_with_a_symlink_leaks_nothing(link, root):
    (root / "trap").symlink_to("../outside")
    outcomes = outcomes_while_swapping(link, "/folder/file", root / "folder", root / "trap")
    assert outcomes == {b"public", wire.NOT_AUTHORIZED}


def test_a_race_with_a_fifo_hangs_nothing(link, root):
    os.mkfifo(root / "trap")
    outcomes = outcomes_while_swapping(link, "/folder/file", root / "folder/file", root / "trap")
    assert outcomes == {b"public", wire.NOT_FILE}


def test_special_files_are_described_but_not_opened(link, root):
    os.mkfifo(root / "fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(root / "socket"))
    for path in ("/fifo", "/socket"):
        assert error_code(link.open, path) == wire.NOT_FILE
        assert error_code(link.dirlist, path) == wire.FS_ERROR
        assert link.stat(path)[1] & 4
