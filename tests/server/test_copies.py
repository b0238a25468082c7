"""Copies of files whose servers are overloaded."""

import contextlib
import os
import time

import pytest

from support import wire
from support.mounts import fuse_view, needs_fuse
from support.pools import Redirector, member, sent_to
from support.programs import eventually, nrs, output_of, run, url
from support.samples import BIG, MIB
from support.wire import error_code

pytestmark = needs_fuse
FILES = {name: BIG[i:][:MIB] for i, name in enumerate("abc")}


class Pool:
    def __init__(self, stack, scratch, flags):
        self.stack, self.home, self.spare = stack, scratch / "home", scratch / "spare"
        for name in "home", "spare", "slow":
            (scratch / name).mkdir()
        for name, content in FILES.items():
            (self.home / name).write_bytes(content)
            os.utime(self.home / name, (10**9, 10**9))
        (self.spare / "original").write_bytes(BIG)
        (scratch / "slow/stuck").write_bytes(BIG)
        self.device = stack.enter_context(fuse_view(scratch / "slow", self.home / "slow"))
        self.top = stack.enter_context(Redirector("--lookup-delay=200ms"))
        holding = ["--overload-wait=100ms", "--device=rotating"]
        self.holder = stack.enter_context(member(self.home, 2, self.top, flags=holding))
        self.other = stack.enter_context(member(self.spare, 3, self.top, flags=flags))
        self.link = stack.enter_context(self.top.link())
        self.top.wait_for(self.holder, self.other)

    def overload(self):
        """Reads pile up at a device of the holder that has hung."""
        link = self.stack.enter_context(self.holder.link())
        handle = link.open("/slow/stuck")
        self.stack.enter_context(self.device.frozen())
        link.send(b"".join(wire.read_request(handle, i * 40_000, 1, i) for i in range(400)))
        eventually(lambda: self.top.members()[self.holder.address]["load"] == 100)

    def copies(self):
        found = {path.read_bytes() for path in self.spare.glob(".nrs/*/*")}
        return "".join(name for name, content in FILES.items() if content in found)


@pytest.fixture
def make_pool(scratch):
    with contextlib.ExitStack() as stack:
        yield lambda *flags: Pool(stack, scratch, flags)


def test_by_default_clients_wait(make_pool):
    pool = make_pool()
    pool.overload()
    assert sent_to(pool.link, "/a") == wire.WAIT


def test_clients_of_an_overloaded_holder_are_served_from_one_copy(make_pool):
    pool = make_pool("--copy-space=8m")
    assert sent_to(pool.link, "/a") == pool.holder.address
    pool.overload()
    assert sent_to(pool.link, "/a") == pool.other.address
    assert output_of("xrdcp", "-s", url("/a", pool.top), "-") == FILES["a"]
    assert pool.other.counted()["bytes"] == len(FILES["a"]), "writing the copy was not charged"
    assert nrs("cat", url("/a", pool.top)) == FILES["a"]
    assert output_of("curl", "-sSfL", f"http://{pool.holder.address}/a") == FILES["a"]
    assert pool.copies() == "a" and pool.other.log().count("has copied") == 1
    with pool.other.link() as link:
        assert error_code(link.open, "/a") == wire.NOT_FOUND
        assert link.dirlist("/") == ["original"]

    (pool.home / "a").write_bytes(b"changed")
    time.sleep(2.1)  # for so long a copy is taken to be good
    assert nrs("cat", url("/a", pool.top)) == b"changed"
    assert pool.copies() == ""


def test_the_copy_used_longest_ago_goes_first_and_no_original_does(make_pool):
    pool = make_pool("--copy-space=2m")
    pool.overload()
    for name in "abac":
        assert nrs("cat", url(f"/{name}", pool.top)) == FILES[name]
    assert pool.copies() == "ac"
    (pool.home / "large").write_bytes(BIG)
    with pool.other.link() as link:

        def refusal():
            link.send(wire.request(wire.OPEN, b"\0\0\0\x10", b"/large?nrs.replicate=1"))
            frame = link.frame()
            return frame.status == wire.ERROR and frame.body

        assert b"there is no room for a copy" in eventually(refusal)
        assert b"503" in run("curl", "-sSfL", f"http://{pool.top.address}/large").stderr
    assert pool.copies() == "ac" and (pool.spare / "original").read_bytes() == BIG
    assert sorted(os.listdir(pool.home))[:3] == ["a", "b", "c"]


def test_a_change_within_the_same_second_is_not_missed(make_pool):
    pool = make_pool("--copy-space=2m")
    pool.overload()
    second = (int(time.time()) + 1,) * 2
    with pool.other.link() as link:
        for version in "v1", "v2":
            (pool.home / "a").write_text(version)
            os.utime(pool.home / "a", second)
            link.send(wire.request(wire.OPEN, b"\0\0\0\x10", b"/a?nrs.replicate=1"))
            assert link.frame().status == wire.WAIT
    assert nrs("cat", url("/a", pool.top)) == b"v2"
