"""A pool is one name space, whichever member has what."""

import contextlib
import struct
import sys
import urllib.request
from xml.etree import ElementTree

import pytest

from support import wire
from support.pools import Redirector, ctl, member, sent_to
from support.programs import eventually, nrs, output_of, run, url
from support.relay import Relay


@pytest.fixture
def pool(scratch):
    """Member N has /N."""
    with contextlib.ExitStack() as stack:
        manager = stack.enter_context(Redirector("--lookup-delay=500ms"))
        manager.roots, manager.servers = [scratch / name for name in "01"], []
        for i, root in enumerate(manager.roots):
            root.mkdir()
            (root / root.name).write_text(root.name)
            manager.servers.append(
                stack.enter_context(member(root, 2 + i, manager, flags=["--writable"]))
            )
        manager.wait_for(*manager.servers)
        yield manager


def xrdfs(node, *words):
    return output_of("xrdfs", node.address, *words).decode()


def test_questions_about_the_whole_are_answered_for_the_whole(pool):
    def total(node):
        return int(xrdfs(node, "query", "space", "/").split("&")[1].split("=")[1])

    assert "Nodes with RW space: 2 " in " ".join(xrdfs(pool, "statvfs", "/").split())
    assert total(pool) == pytest.approx(2 * total(pool.servers[0]), abs=2 << 30)
    for node, role in (pool, "manager"), (pool.servers[0], "server"):
        stats = ElementTree.fromstring(xrdfs(node, "query", "stats", "a").strip("\0\n"))
        assert (stats.get("src"), stats.findtext("*/role")) == (node.address, role)
        assert int(stats.findtext("*[@id='link']/num")) >= 1
    xrdfs(pool, "prepare", "/missing", "/0", "/1")
    assert "oss.type=f&oss.used=1&" in xrdfs(pool, "query", "xattr", "/1")


def test_a_prepare_stages_every_missing_path(scratch):
    (scratch / "data").mkdir()
    flags = [
        f"--stage-command={word}"
        for word in (sys.executable, "-c", "import sys; open(sys.argv[2], 'w').write(sys.argv[1])")
    ]
    with Redirector() as manager, member(scratch / "data", 2, manager, flags=flags) as server:
        manager.wait_for(server)
        xrdfs(manager, "prepare", "-s", "/a", "/b")
        eventually(lambda: all((scratch / "data" / name).exists() for name in "ab"))
    assert (scratch / "data/b").read_text() == "/b"


def test_new_names_go_where_their_directory_is(pool):
    (pool.roots[1] / "top").mkdir()
    for name in "ab":
        xrdfs(pool, "mkdir", f"/top/{name}")
    with pool.link() as link:
        link.send(wire.request(wire.OPEN, struct.pack(">HH", 0o644, 0x28), b"/top/file"))
        assert pool.servers[1].address.startswith(link.frame().body[4:].decode())
    assert sorted(path.name for path in (pool.roots[1] / "top").iterdir()) == ["a", "b"]


def test_a_rename_does_not_make_two_files_of_one_name(pool):
    result = run("xrdfs", pool.address, "mv", "/0", "/1")
    assert (
        result.returncode != 0 and b"another server has a file under the new name" in result.stderr
    )
    xrdfs(pool, "mv", "/0", "/2")
    assert nrs("ls", url("/", pool)) == b"1\n2\n"


def test_http_finds_a_file_that_has_moved(pool, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")

    def get():
        with contextlib.suppress(urllib.error.HTTPError), urllib.request.urlopen(
            f"http://{pool.address}/0"
        ) as reply:
            return reply.read()

    assert get() == b"0"
    (pool.roots[0] / "0").rename(pool.roots[1] / "0")
    asked = []
    eventually(lambda: asked.append(get()) or asked[-1])
    assert len(asked) < 40, "it was found only when the cache had aged"


def test_a_copy_is_kept_off_a_draining_member(pool):
    ctl(pool.servers[0], "drain")
    eventually(lambda: pool.members()[pool.servers[0].address]["state"] == "suspended")
    with pool.link() as above, pool.servers[0].link() as link:
        assert sent_to(above, "/0?nrs.copy=1") == wire.WAIT
        assert sent_to(link, "/0?nrs.copy=1") == pool.address


def test_a_public_name_has_a_port(data):
    with Redirector() as manager, Relay("127.0.0.9", 0, None) as mapping:
        with member(data, 2, manager, flags=[f"--public-name={mapping.address}"]) as server:
            mapping.target = tuple(server.address.split(":"))
            manager.wait_for(mapping)
            assert nrs("cat", url("/small.txt", manager)) == b"hello\n" and mapping.sockets
            assert mapping.address in xrdfs(server, "locate", "/small.txt")
