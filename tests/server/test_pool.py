"""nrsd redirect and its members."""

import collections
import contextlib
import os
import signal
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import wire
from support.pools import Load, Redirector, await_no_reads, ctl, member, sent_to
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, url
from support.samples import BIG, MIB

CONTENT = BIG[: 4 * MIB]


@pytest.fixture
def roots(scratch):
    """Three folders. Each has /file, and /dir/N of its own."""
    folders = [scratch / name for name in "012"]
    for folder in folders:
        (folder / "dir").mkdir(parents=True)
        (folder / "file").write_bytes(CONTENT)
        (folder / "dir" / folder.name).write_text(folder.name)
    return folders


@contextlib.contextmanager
def pool(roots, *managers, flags=()):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(member(root, 2 + i, *managers, flags=flags))
            for i, root in enumerate(roots)
        ]
        for manager in managers:
            manager.wait_for(*servers)
        yield servers


def has_file_open(server):
    return any(name.endswith("/file") for name in server.descriptors())


def wait_for_holders(manager, path, count):
    eventually(lambda: len(nrs("locate", url(path, manager)).split()) == count)


def test_a_pool_serves_as_one_tree(roots, tmp_path):
    with Redirector("--lookup-delay=500ms") as manager, pool(roots, manager) as servers:
        assert nrs("cat", url("/dir/1", manager)) == b"1"
        assert nrs("ls", url("/dir", manager)) == b"0\n1\n2\n"
        assert b"size:     1\n" in nrs("stat", url("/dir/2", manager))
        assert nrs("locate", url("/dir/2", manager)).decode() == f"{servers[2].address}\n"
        nrs("cp", "-r", url("/dir", manager), tmp_path)
        assert sorted(os.listdir(tmp_path / "dir")) == ["0", "1", "2"]

        asked = time.monotonic()
        assert failure_of("nrs", "cat", url("/late", manager))[1].endswith("no server has it")
        assert time.monotonic() - asked >= 0.5
        (roots[0] / "late").write_text("here")
        assert nrs("cat", url("/late", manager)) == b"here"
        (roots[0] / "late").rename(roots[1] / "late")
        assert nrs("cat", url("/late", manager)) == b"here"
        (roots[1] / "late").rename(roots[2] / "late")
        assert b"size:     4\n" in nrs("stat", url("/late", manager))


def test_clients_are_shared_evenly_and_ctl_shows_it(roots):
    with Redirector("--fuzz=100") as manager, pool(roots, manager) as servers:
        wait_for_holders(manager, "/file", 3)
        chosen = ctl(manager, "why", "/file")["chosen"]
        with manager.link() as link:
            places = [sent_to(link, "/file") for _ in range(300)]
            assert sent_to(link, "/file?tried=127.0.0.2,[::ffff:127.0.0.4]") == servers[1].address
        assert collections.Counter(places) == {server.address: 100 for server in servers}
        assert chosen in places
        first = manager.members()[servers[0].address]
        assert first["reads"] == 100 and first["free_bytes"] > 0

        table = nrs("ctl", "--at", manager.address, "members").decode().splitlines()
        assert table[0].split() == "member role state load free reads writes".split()
        why = nrs("ctl", "--at", manager.address, "why", "/dir/1").decode()
        assert why.startswith(f"a reader would go to {servers[1].address}\n")
        assert why.count("has not said that it has the file") == 2


@pytest.mark.parametrize("ending", ["killed", "stopped", "drained", "frozen"])
def test_no_read_fails_when_the_servers_in_use_go(roots, ending):
    with Redirector() as manager, pool(roots, manager) as servers, Load(
        roots[0] / "file", manager
    ) as load:
        eventually(lambda: all(map(has_file_open, servers)))
        for victim in servers[:2]:
            if ending == "killed":
                victim.kill()
            elif ending == "stopped":
                victim.process.terminate()
                victim.process.wait(wire.PATIENCE)
            elif ending == "drained":
                ctl(victim, "drain")
                await_no_reads(victim)
            else:
                victim.process.send_signal(signal.SIGSTOP)
                eventually(lambda: manager.members()[victim.address]["state"] == "silent")
        with manager.link() as link:
            eventually(lambda: {sent_to(link, "/file") for _ in range(6)} == {servers[2].address})
        assert nrs("cat", url("/file", manager)) == CONTENT
        time.sleep(0.5)
        for victim in servers[:2]:
            if ending == "drained":
                ctl(victim, "resume")
            victim.process.send_signal(signal.SIGCONT)
        manager.wait_for(*(servers if ending in ("drained", "frozen") else servers[2:]))
    assert load.job["read"]["total_ios"] > 0


@pytest.mark.parametrize("victim", [0, 1])
def test_either_of_two_managers_may_die_and_come_back(roots, victim):
    with Redirector() as a, Redirector() as b, pool(roots, a, b) as servers:
        dead, alive = (a, b)[victim], (b, a)[victim]
        with Load(roots[0] / "file", a, b):
            eventually(lambda: all(map(has_file_open, servers)))
            dead.kill()
            for server in servers[:2]:
                eventually(lambda: "not subscribed" in server.log())
                ctl(server, "drain")
                await_no_reads(server)
            assert nrs("cat", url("/file", a, b)) == CONTENT
        assert alive.members()[servers[0].address]["state"] == "suspended"
        with Redirector(cms_port=dead.cms.split(":")[1]) as reborn:
            eventually(lambda: len(reborn.members()) == 3)
            assert reborn.members()[servers[0].address]["state"] == "suspended"


def test_a_backlog_shows_in_the_load_and_sends_clients_back(roots):
    flags = ["--direct", "--device=rotating", "--overload-wait=1us"]
    with Redirector() as manager, pool(roots[:1], manager, flags=flags) as [server]:
        bodies, has_shown = set(), threading.Event()

        def keep_a_backlog():
            with server.link() as link:
                handle = link.open("/file")
                burst = b"".join(wire.read_request(handle, i * 8192, 1) for i in range(500))
                link.send(burst)
                while not has_shown.is_set():
                    link.send(burst)
                    frames = [link.frame() for _ in range(500)]
                    bodies.update(frame.body for frame in frames if frame.status == wire.REDIRECT)

        with ThreadPoolExecutor() as threads, Load(roots[0] / "file", manager):
            reader = threads.submit(keep_a_backlog)
            try:
                eventually(lambda: manager.members()[server.address]["state"] == "overloaded")
                eventually(lambda: bodies)
            finally:
                has_shown.set()
            reader.result()
        assert {int.from_bytes(body[:4], "big") for body in bodies} == {
            int(manager.address.split(":")[1])
        }
        manager.wait_for(server)


def test_an_overloaded_member_sends_back_the_heavy_user_and_serves_the_light_one(roots):
    store = f"--storage={BIN.parent}/tests/libodd_store.so"
    flags = [store, "--storage-argument=hello", "--device=rotating", "--overload-wait=3s"]
    with Redirector() as manager, pool(roots[:1], manager, flags=flags) as [server]:
        with server.link(user="heavy") as heavy, server.link(user="light") as light:
            handle = heavy.open("/slow")
            heavy.send(
                b"".join(wire.read_request(handle, -i % 900 * 999, 1, i) for i in range(900))
            )
            eventually(lambda: manager.members()[server.address]["load"] == 100)
            with server.link(user="heavy") as again:
                eventually(lambda: sent_to(again, "/slow") == manager.address)
                assert light.read(light.open("/slow"), 0, 3) == bytes(3)
                assert sent_to(again, "/slow") == manager.address
            ctl(server, "drain")
            eventually(lambda: sent_to(light, "/slow") == manager.address)


def test_the_reader_of_an_only_copy_waits_while_its_server_drains(roots):
    with Redirector("--lookup-delay=100ms") as manager, pool(roots[:1], manager) as [server]:
        with Load(roots[0] / "file", manager):
            eventually(lambda: has_file_open(server))
            ctl(server, "drain")
            eventually(lambda: not has_file_open(server))
            time.sleep(4)  # longer than a client's retries
            ctl(server, "resume")
            eventually(lambda: has_file_open(server))


def test_servers_that_find_no_place_go_below_a_supervisor(roots):
    with Redirector("--max-members=2", "--lookup-delay=2s") as top, pool(roots[:2], top) as first:
        with (
            member(roots[2], 4, top) as third,
            Redirector(f"--manager={top.cms}", host="127.0.0.9") as supervisor,
        ):
            eventually(lambda: len(supervisor.members()) == 2)
            [direct] = [s for s in first if s.address not in supervisor.members()]
            top.wait_for(direct, supervisor)
            assert third.address in supervisor.members()
            assert top.members()[supervisor.address]["role"] == "supervisor"
            assert [nrs("cat", url(f"/dir/{n}", top)) for n in "012"] == [b"0", b"1", b"2"]
            assert nrs("ls", url("/dir", top)) == b"0\n1\n2\n"
            wait_for_holders(top, "/file", 3)

            # With every copy in its branch draining, a supervisor sends the client up.
            with Load(roots[0] / "file", top):
                below = [s for s in (*first, third) if s is not direct]
                eventually(lambda: any(map(has_file_open, below)))
                for server in below:
                    ctl(server, "drain")
                for server in below:
                    await_no_reads(server)
                assert nrs("cat", url("/file", supervisor)) == CONTENT
            assert len(nrs("locate", url("/file", top)).split()) == 3

            # With no copy ready anywhere, it is the manager that keeps the client.
            ctl(direct, "drain")
            with top.link() as link:
                eventually(lambda: sent_to(link, "/file") == wire.WAIT)
                ctl(third, "resume")
                eventually(lambda: sent_to(link, "/file") == supervisor.address)
            # A branch that lacks the file sends the client up too.
            ctl(direct, "resume")
            only_above = str(first.index(direct))
            assert nrs("cat", url(f"/dir/{only_above}", supervisor)).decode() == only_above


def test_only_allowed_networks_may_subscribe(roots, tmp_path):
    config = tmp_path / "redirect.toml"
    config.write_text('allow = ["127.0.0.2"]\n')
    with Redirector("--config", config) as manager:
        with member(roots[0], 2, manager) as known, member(roots[1], 3, manager) as stranger:
            eventually(lambda: "127.0.0.3 is not in an allowed network" in manager.log())
            manager.wait_for(known)
            config.write_text('allow = ["127.0.0.0/30"]\nfuz = 3\n')
            assert f"{config}:2: fuz: unknown key" in manager.reload()
            config.write_text('allow = ["127.0.0.0/30"]\n')
            assert "reloaded" in manager.reload()
            manager.wait_for(known, stranger)


def test_nonsense_on_either_side_is_named(roots):
    with Redirector() as manager:
        host, port = manager.cms.split(":")
        with socket.create_connection((host, int(port))) as stranger:
            stranger.sendall(struct.pack(">IBBH", 0, 0, 0, 3) + b"abc")
            assert stranger.makefile("rb").read().endswith(b"this port is for the cms protocol\0")
        with Nrsd(roots[0], "--manager", manager.address) as lost:
            eventually(lambda: f"not subscribed to {manager.address}" in lost.log())
            assert "is a server" in failure_of("nrs", "ctl", "--at", lost.address, "members")[1]
            assert "several nrsd are running" in failure_of("nrs", "ctl", "members")[1]
        assert nrs("ctl", "members").count(b"\n") == 1
        with manager.link() as link:
            assert sent_to(link, "/../x") == wire.ERROR


def test_a_redirector_does_not_manage_itself():
    with Redirector("--manager=127.0.0.7:1213", host="127.0.0.7", cms_port=1213) as ring:
        eventually(lambda: "it refuses: a redirector cannot manage itself" in ring.log())


def test_a_redirector_that_stops_tells_held_clients_to_come_back():
    with Redirector("--lookup-delay=30s") as manager, manager.link() as link:
        link.send(wire.request(wire.STAT, payload=b"/nowhere", stream=5))
        link.call(wire.PING)
        manager.process.terminate()
        assert link.frame()[:2] == (5, wire.WAIT)
        manager.process.wait(wire.PATIENCE)


def test_the_control_socket_is_its_owners_alone(tmp_path):
    path = tmp_path / "control"
    with Redirector("--control", path) as killed:
        assert path.stat().st_mode & 0o777 == 0o600
        killed.kill()
    with Redirector("--control", path):
        assert nrs("ctl", "--at", path, "members").startswith(b"member")
        ports = ["--listen=127.0.0.1:0", "--cms-listen=127.0.0.1:0"]
        assert (
            "Address already in use" in failure_of("nrsd", "redirect", *ports, "--control", path)[1]
        )
    assert not path.exists()


def test_a_reload_changes_shared_filesystem(tmp_path):
    (tmp_path / "config").write_text("")
    with Redirector(f"--config={tmp_path}/config") as manager:
        (tmp_path / "config").write_text("shared-filesystem = true")
        assert ctl(manager, "reload") == {"needs_restart": []}
