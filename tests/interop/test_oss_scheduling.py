"""What the storage plug-in schedules in a stock server, and what an operator sees of it."""

import contextlib
import re
import resource
import select
import struct
import time

import pytest

from support import wire
from support.mounts import cached_bytes, needs_loop_device, own_disk
from support.oss_plugin import ASYNC, XrootdWithPlugin
from support.pki import ISSUER
from support.programs import SANITIZERS, eventually, failure_of, output_of, url
from support.samples import BIG, MIB, evict
from support.stock_security import tls_directives, token_directives

pytestmark = pytest.mark.skipif(
    SANITIZERS == "thread", reason="ThreadSanitizer cannot see into the stock server's locks"
)

HTTP = "xrd.protocol http libXrdHttp.so\nhttp.header2cgi Authorization authz"
# It allows each user one request, and the next after 100 s.
ONE_REQUEST = "user-limit = '0.01/s'"
# One seek uses up the slice of the class "held", and its next is an hour later.
ONE_SLICE = """device = "rotating"
policy = "timeslice"
strict = true
epoch = "1h"
class = ["default=1000000", "held=1"]"""


@pytest.mark.parametrize("directives", [*ASYNC.values(), "all.export / mmap"])
def test_no_way_to_read_or_write_passes_the_scheduler(scratch, directives):
    scratch.chmod(0o777)
    (scratch / "file").write_bytes(content := BIG[: 4 * MIB])
    with XrootdWithPlugin(scratch, f"{directives}\n{HTTP}") as server, server.link() as link:
        handle, web = link.open("/file"), f"http://{server.address}"
        assert directives != ASYNC["async"] or "I/O has been disabled" not in server.log()
        halves = [(handle, at, MIB) for at in range(0, 4 * MIB, MIB)]

        def is_scheduled(counter, action):
            def totals():
                rows = server.ctl("users")["users"]
                return [sum(row[key] for row in rows) for key in (counter, "device_ns")]

            evict(scratch)
            moved, device_time = totals()
            action()
            eventually(lambda: totals()[0] == moved + len(content) and totals()[1] > device_time)

        def check(data):
            assert data == content

        is_scheduled("read_bytes", lambda: check(link.read(handle, 0, 4 * MIB)))
        is_scheduled("read_bytes", lambda: check(b"".join(link.readv(halves))))
        is_scheduled("read_bytes", lambda: check(output_of("xrdcp", url("/file", server), "-")))
        if directives != ASYNC["async"]:
            is_scheduled("read_bytes", lambda: check(output_of("curl", "-sSf", f"{web}/file")))
        if "mmap" not in directives:
            source = scratch / "file"
            is_scheduled("written_bytes", lambda: output_of("xrdcp", source, url("/a", server)))
            is_scheduled("written_bytes", lambda: output_of("curl", "-sSfT", source, f"{web}/b"))
            upload = link.open("/c", wire.NEW)
            parts = wire.elements((upload, at, MIB) for at in range(0, 4 * MIB, MIB))
            vector = wire.request(wire.WRITEV, payload=parts) + content
            is_scheduled("written_bytes", lambda: link.send(vector) or link.reply())
            check((scratch / "c").read_bytes())


def test_cached_data_takes_no_turn(data):
    (data / "sub/big.bin").read_bytes()
    with XrootdWithPlugin(data) as server:
        assert output_of("xrdcp", url("/sub/big.bin", server), "-") == BIG
        [user] = server.ctl("users")["users"]
        assert (user["read_bytes"], user["device_ns"]) == (len(BIG), 0)


@pytest.mark.parametrize("after_refusal", [False, True])
def test_readers_of_one_file_are_each_charged_their_own_reads(data, after_refusal):
    with XrootdWithPlugin(data) as server, server.link(user="a") as a, server.link(user="b") as b:
        assert not after_refusal or wire.error_code(a.open, "/sub/big.bin", wire.NEW)
        first, second = a.open("/sub/big.bin"), b.open("/sub/big.bin")
        assert a.read(first, 0, 100) + b.read(second, 100, 5000) == BIG[:5100]
        users = server.rows("users", "user")
        assert {name: row["read_bytes"] for name, row in users.items()} == {"a": 100, "b": 5000}


@pytest.mark.parametrize("protocol", ["xroot", "https"])
def test_a_token_gives_the_user_the_issuer_and_the_groups(
    data, scratch, pki, monkeypatch, protocol
):
    settings = "[class.prod]\n[[rule]]\ngroup = '/cms/prod'\nclass = 'prod'"
    token = pki.token("storage.read:/", sub="alice", **{"wlcg.groups": ["/cms", "/cms/prod"]})
    directives = f"{token_directives(pki, scratch, monkeypatch)}\n{HTTP}"
    with XrootdWithPlugin(data, directives, settings) as server:
        https = ["--cacert", pki.ca, f"-HAuthorization: Bearer {token}"]
        command = {
            "xroot": ["xrdcp", url("/small.txt", server), "-"],
            "https": ["curl", "-sSf", *https, f"https://{server.address}/small.txt"],
        }[protocol]
        assert output_of(*command, env=pki.environment(BEARER_TOKEN=token)) == b"hello\n"
        assert server.rows("users", "user")["alice"]["issuer"] == ISSUER
        assert server.rows("classes", "class")["prod"]["read_bytes"] == 6


def test_another_method_gives_the_user_and_the_group(data):
    settings = "[class.prod]\n[[rule]]\ngroup = 'cms'\nclass = 'prod'"
    directives = "xrootd.seclib libXrdSec.so\nsec.protocol unix"
    with XrootdWithPlugin(data, directives, settings) as server, server.link() as link:
        link.claim("alice", "cms")
        assert link.read(link.open("/small.txt"), 0, 9) == b"hello\n"
        assert list(server.rows("users", "user")) == ["alice"]
        assert server.rows("classes", "class")["prod"]["read_bytes"] == 6


def test_a_certificate_gives_the_user_that_xrootd_maps_it_to(data, scratch, pki):
    chain, key = pki.issue("client.test")
    (scratch / "grid-mapfile").write_text('"/CN=server" alice\n')
    directives = f"{tls_directives(pki)}\n{HTTP}\nhttp.gridmap {scratch}/grid-mapfile"
    with XrootdWithPlugin(data, directives) as server:
        flags = ["--cacert", pki.ca, "--cert", chain, "--key", key]
        assert (
            output_of("curl", "-sSf", *flags, f"https://{server.address}/small.txt") == b"hello\n"
        )
        assert list(server.rows("users", "user")) == ["alice"]


def test_a_token_that_xrootd_has_not_verified_counts_for_nothing(data, pki):
    with XrootdWithPlugin(data) as server, server.link() as link:
        link.read(link.open(f"/small.txt?authz={pki.token('storage.read:/')}"), 0, 1)
        assert list(server.rows("users", "user")) == ["tester"]


def test_a_client_asks_for_a_class_and_a_deadline(scratch):
    (scratch / "file").write_bytes(BIG[:MIB])
    evict(scratch)
    with XrootdWithPlugin(scratch, settings="[class.fast]") as server, server.link() as link:
        assert link.read(link.open("/file?nrs.class=fast&nrs.deadline=1ns"), 0, 9) == BIG[:9]
        fast = server.rows("classes", "class")["fast"]
        assert (fast["read_bytes"], fast["late"]) == (9, 1)


def test_a_user_parks_no_more_threads_than_the_bound(data):
    settings = f"max-user-connections = 3\n{ONE_REQUEST}"
    with XrootdWithPlugin(data, "xrootd.async off", settings) as server:
        with contextlib.ExitStack() as stack:
            *parked, extra = [stack.enter_context(server.link(user="heavy")) for _ in range(4)]
            for link in parked:
                handle = link.open("/small.txt")
                link.send(wire.read_request(handle, 0, 1) + wire.read_request(handle, 1, 1, 2))
            extra.send(wire.request(wire.OPEN, struct.pack(">HH", 0, 0x10), b"/small.txt"))
            assert extra.frame().status == wire.WAIT
            with server.link(user="light") as light:
                assert light.read(light.open("/small.txt"), 0, 6) == b"hello\n"
        # Those who leave give up their places.
        eventually(lambda: server.ctl("status")["open_files"] == 0)
        with server.link(user="heavy") as link:
            link.open("/small.txt")


def queued(server):
    return server.rows("classes", "class").get("held", {}).get("queued", 0)


def read_until_held(server, link):
    handle = link.open("/file?nrs.class=held")
    for at in reversed(range(0, len(BIG), 100_000)):
        link.send(wire.read_request(handle, at, 10))
        eventually(lambda: select.select([link.socket], [], [], 0)[0] or queued(server))
        if not select.select([link.socket], [], [], 0.5)[0] and queued(server):
            return
        assert link.reply() == BIG[at : at + 10]
    raise AssertionError("no read was held")


def test_a_client_that_leaves_frees_its_place_at_the_device(scratch):
    (scratch / "file").write_bytes(BIG)
    evict(scratch)
    with XrootdWithPlugin(scratch, settings=ONE_SLICE) as server:
        with server.link() as link:
            read_until_held(server, link)
            assert (queued(server), server.ctl("status")["open_files"]) == (1, 1)
        eventually(lambda: server.ctl("status")["open_files"] == 0)
        assert queued(server) == 0


def test_a_sync_waits_for_its_turn(scratch):
    scratch.chmod(0o777)
    (scratch / "file").write_bytes(BIG)
    evict(scratch)
    with XrootdWithPlugin(scratch, settings=ONE_SLICE) as server:
        with server.link() as reader, server.link() as writer:
            read_until_held(server, reader)
            handle = writer.open("/new?nrs.class=held", wire.NEW)
            # XRootD answers by itself if nothing was written.
            writer.write(handle, 0, b"data")
            eventually(lambda: queued(server) == 2)
            writer.send(wire.request(wire.SYNC, handle))
            eventually(lambda: queued(server) == 3)
            assert not select.select([writer.socket], [], [], 0)[0]
            server.ctl("policy", "frr")
            assert writer.reply() == b""


def test_further_streams_park_no_more_threads_than_twice_the_bound(data):
    with XrootdWithPlugin(
        data, ASYNC["sync"], f"max-user-connections = 1\n{ONE_REQUEST}"
    ) as server:
        with server.link(login=False) as link, contextlib.ExitStack() as stack:
            link.greet()
            # Only a client that states a version gets a session id.
            session = link.call(wire.LOGIN, struct.pack(">i8sxxB", 1, b"tester", 5))
            handle = link.open("/small.txt")
            assert link.read(handle, 0, 1) == b"h"
            paths = [stack.enter_context(server.link(login=False)) for _ in range(5)]
            for path in paths:
                path.greet()
                number = path.call(wire.BIND, session)
                parameters = struct.pack(">4sqi", handle, 0, 1)
                link.send(wire.request(wire.READ, parameters, number + bytes(7), number[0]))
            sockets = [path.socket for path in paths]
            eventually(lambda: len(select.select(sockets, [], [], 0)[0]) >= 3)
            assert server.rows("users", "user")["tester"]["read_bytes"] == 4


def test_anonymous_http_clients_are_users_by_their_address(data):
    with XrootdWithPlugin(data, HTTP) as server:
        for source in "127.0.0.2", "127.0.0.3":
            output_of("curl", "-sSf", "--interface", source, f"http://{server.address}/small.txt")
        assert set(server.rows("users", "user")) == {"127.0.0.2", "127.0.0.3"}


def test_most_descriptors_are_left_to_the_server(scratch):
    for number in range(700):
        (scratch / str(number)).write_text(str(number))

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))

    with XrootdWithPlugin(scratch, preexec_fn=limit) as server, server.link() as link:
        for number in range(700):
            assert link.read(link.open(f"/{number}"), 0, 9) == b"%d" % number
        assert len(server.ctl("status")["devices"]) == 1


@needs_loop_device
def test_a_writer_beyond_the_descriptors_is_seen_by_a_reader_within_them(scratch):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))

    with own_disk(scratch, "xfs") as disk:
        for name in "file", "other", *map(str, range(128)):
            (disk / name).write_bytes(BIG if name.isalpha() else b"")
            (disk / name).chmod(0o666)
        evict(disk)
        settings = "buffer-memory = '32MiB'\ndevice = 'rotating'"
        with XrootdWithPlugin(disk, settings=settings, preexec_fn=limit) as server:
            with server.link() as link, server.link() as writing:
                reader, other = link.open("/file"), link.open("/other")
                for number in range(128):
                    link.open(f"/{number}")
                writer = writing.open("/file", wire.UPDATE | wire.FORCE)
                for at in range(0, 16 * MIB, MIB):
                    link.read(other, at, MIB)
                    changed = b"new" if at >= 8 * MIB else b""
                    writing.write(writer, at, changed)
                    assert link.read(reader, at, MIB) == changed + BIG[at:][len(changed) : MIB]


def test_a_stop_does_not_wait_for_parked_clients(data):
    server = XrootdWithPlugin(data, "xrootd.async off", ONE_REQUEST).__enter__()
    try:
        with server.link() as link:
            handle = link.open("/small.txt")
            link.send(wire.read_request(handle, 0, 1) + wire.read_request(handle, 1, 1, 2))
            assert link.reply() == b"h"
            server.stop()
    finally:
        server.kill()


def test_a_limit_holds_until_a_reload_lifts_it(data):
    with XrootdWithPlugin(data, "xrootd.async off", ONE_REQUEST) as server, server.link() as link:
        handle = link.open("/small.txt")
        assert link.read(handle, 0, 1) == b"h"
        link.send(wire.read_request(handle, 1, 1))
        time.sleep(0.3)
        assert server.rows("users", "user")["tester"]["read_bytes"] == 1
        server.plugin.configure("policy = 'nonsense'")
        assert "nonsense" in failure_of("nrs", "ctl", "--at", server.plugin.control, "reload")[1]
        server.plugin.configure("policy = 'greedy'")
        server.ctl("reload")
        assert link.reply() == b"e"
        assert server.ctl("status")["policy"] == "greedy"
        assert server.ctl("policy", "fcfs") == {"policy": "fcfs"}


def test_the_status_page_and_the_metrics(data):
    with XrootdWithPlugin(data, settings="http = '127.0.0.1:0'") as server:
        page = re.search(r"the status page is at (\S+)", server.log())[1]
        output_of("xrdcp", url("/small.txt", server), "-")
        assert b"<html" in output_of("curl", "-sSf", page)
        metrics = output_of("curl", "-sSf", f"{page}metrics").decode()
        assert re.search(r'^nrs_\w*read_bytes\w*\{class="default"\} 6$', metrics, re.MULTILINE)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ("policy = 'nonsense'", "nonsense"),
        ("writable = true", "writable"),
        ("limit = ", "nrs.toml:2"),
        ("[[rule]]\nuser = 'a'\nclass = 'missing'", "missing"),
        ("http = 'no port'", "no port"),
    ],
)
def test_a_bad_config_stops_the_daemon_with_one_line(data, settings, cause):
    server = XrootdWithPlugin(data, settings=settings)
    try:
        assert server.process.wait(wire.PATIENCE) == 1
    finally:
        server.kill()
    [line] = [each for each in server.log().splitlines() if "nrs_error" in each]
    assert cause in line


@needs_loop_device
def test_large_uploads_do_not_fill_the_page_cache(scratch):
    with own_disk(scratch, "xfs") as disk:
        disk.chmod(0o777)
        (disk / "other").write_bytes(BIG)
        evict(disk)
        with XrootdWithPlugin(disk, settings="buffer-memory = '16MiB'") as server:
            with server.link() as link:
                # A lone upload is kept. A reader counts as a second stream between its reads too.
                upload, other = link.open("/a", wire.NEW), link.open("/other")
                for step in range(4):
                    link.read(other, step * 2 * MIB, 2 * MIB)
                    link.write(upload, step * 8 * MIB, BIG[: 8 * MIB])
                link.call(wire.SYNC, upload)
            eventually(lambda: cached_bytes(disk / "a") < 24 * MIB)
