"""WebDAV's names, properties and listings, on one server and through a redirector."""

import contextlib
import os
import re
import select
import shutil
import signal
import subprocess
import time
from urllib.parse import quote

import pytest

from support.mounts import needs_loop_device, own_disk, small_file_system
from support.pools import Redirector, member
from support.programs import BIN, SANITIZERS, Nrsd, eventually, output_of, run
from support.samples import BIG, MIB
from support.web import connection, entries_of, exchange
from support.wire import PATIENCE

ODD_NAMES = [b"<script>&amp;\"'", b"a\r\nSet-Cookie: b", b"\xff\x01?#% ", "é\uffff".encode()]


@pytest.fixture
def server(scratch):
    with Nrsd(scratch, "--writable", "--threads=1") as nrsd:
        yield nrsd


@pytest.fixture
def ask(server):
    with connection(server) as function:
        yield function


def make(root, *paths):
    for path in paths:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(path)


def files_in(root):
    return {str(p.relative_to(root)): p.read_text() for p in root.rglob("*") if p.is_file()}


def propfind(inside, start='<propfind xmlns="DAV:">'):
    return f"{start}<prop>{inside}</prop></propfind>"


def test_properties_agree_with_a_get(ask, scratch):
    make(scratch, "d/file", "d/sub/inner")
    fields = ask("/d/file").headers
    entries = entries_of(ask("/d", "PROPFIND", Depth="1"))
    assert set(entries) == {b"/d/", b"/d/file", b"/d/sub/"}
    assert entries[b"/d/file"] == {
        "resourcetype": None,
        "getlastmodified": fields["Last-Modified"],
        "getcontentlength": fields["Content-Length"],
        "getcontenttype": fields["Content-Type"],
        "getetag": fields["ETag"],
    }
    some = ask("/d/file", "PROPFIND", propfind('<getcontentlength/><x xmlns="a&lt;"/>'), Depth="0")
    assert entries_of(some) == {b"/d/file": {"getcontentlength": "6"}} and b"404" in some.body
    assert list(entries_of(ask("/d", "PROPFIND", Depth="0"))) == [b"/d/"]
    assert b"propfind-finite-depth" in ask("/d", "PROPFIND", Depth="infinity").body
    assert exchange(ask.server, b"PROPFIND /d HTTP/1.0\r\nDepth: 1\r\n\r\n").endswith(b"status>\n")


def test_names_stay_text(ask, scratch):
    for name in ODD_NAMES:
        assert ask(f"/{quote(name)}/{quote(name)}", "PUT", name).status == 201
        entries = entries_of(ask(f"/{quote(name)}", "PROPFIND", Depth="1"))
        assert set(entries) == {b"/%s/" % name, b"/%s/%s" % (name, name)}
        page = ask(f"/{quote(name)}/")
        assert page.headers["Content-Type"].startswith("text/html")
        assert "<script" not in page.body.decode() and page.headers["Set-Cookie"] is None
        [_, link] = re.findall('href="(.*?)"', page.body.decode())
        assert ask(link).body == name


@pytest.mark.parametrize(
    "body, status, why",
    [
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "file:///dev/null">]>' + propfind("&e;"), 400, "DOCTYPE"),
        (propfind("<a>"), 400, "mismatch"),
        (propfind("<a/>", "<propfind>"), 400, "root"),
        (propfind("<b:a/>"), 400, "prefix"),
        (propfind("<a/>" * 65), 400, "64 properties"),
        (propfind("<a %s/>" % " ".join(f'a{n}=""' for n in range(65))), 400, "64 attributes"),
        (propfind(f"<{'a' * 257}/>"), 400, "256 bytes"),
        (propfind("<a>" * 8000 + "</a>" * 8000), 207, "404"),
        (propfind(" " * 65536), 413, "65536 bytes"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_xml_is_bounded(ask, body, status, why):
    response = ask("/", "PROPFIND", body, Depth="0")
    assert response.status == status and why in response.body.decode()


def test_a_long_listing_of_two_directories_takes_little_memory(scratch):
    count = 2000 if SANITIZERS == "thread" else 70_000
    with contextlib.ExitStack() as stack:
        roots = [stack.enter_context(small_file_system(scratch / n, "1m")) for n in "ab"]
        names = [f"{n:0200}" for n in range(count + 100)]
        for root, some in zip(roots, (names[:count], names[::30] + names[count:])):
            for name in set(some):
                os.mknod(root / name)
        server = stack.enter_context(Nrsd(*roots, "--threads=1"))
        ask = stack.enter_context(connection(server))
        before = server.peak_memory()
        body = ask("/", "PROPFIND", Depth="1").body
        assert sorted(re.findall(r"<D:href>/(\d+)", body.decode())) == names
        assert SANITIZERS or server.peak_memory() - before < len(body) * 0.7


def test_a_client_that_stops_reading_a_listing_is_let_go(scratch):
    with small_file_system(scratch / "a", "1m") as root:
        for number in range(20_000):
            os.mknod(root / f"{number:%<250}")
        with Nrsd(root, "--login-timeout=3s") as server, server.link(login=False) as link:
            link.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
            eventually(lambda: "stopped reading" in server.log())


def test_delete_takes_a_tree_but_not_what_a_symlink_leads_to(ask, scratch):
    make(scratch, "kept/file", "tree/a/b", *(f"tree/{n}" for n in range(300)))
    (scratch / "tree/link").symlink_to("../kept")
    (scratch / "tree/dangling").symlink_to("nowhere")
    assert ask("/tree", "DELETE", Depth="0").status == 409
    assert ask("/tree/#part", "DELETE").status == 404
    assert ask("/", "DELETE").status == 403
    assert ask("/tree/", "DELETE").status == 204
    assert files_in(scratch) == {"kept/file": "kept/file"}


def test_trees_are_bounded_in_depth(ask, scratch):
    make(scratch, "d/" * 33 + "file", "e/" * 32 + "file")
    assert b"32 directories deep" in ask("/d", "DELETE").body
    assert b"32 directories deep" in ask("/d", "COPY", Destination="/c").body
    assert ask("/e", "DELETE").status == 204


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_nothing_is_lost_to_a_wrong_destination(ask, scratch, method):
    make(scratch, "a/b/file", "a/b/sub/file", "other/file", "plain", *(f"a/{n}" for n in range(9)))
    (scratch / "alias").symlink_to("a/b")
    (scratch / "link").symlink_to("plain")
    before = files_in(scratch)
    for source, destination, fields, status in [
        ("/plain", "/other", {}, 409),
        ("/a", "/plain", {}, 409),
        ("/plain", "/other/file", {"Overwrite": "F"}, 412),
        ("/plain", "/none/file", {}, 409),
        ("/none", "/other", {"Overwrite": "T"}, 404),
        ("/a/b", "/a", {"Overwrite": "T"}, 403),
        ("/a", "/a/b", {"Overwrite": "T"}, 403),
        ("/alias/file", "/a", {"Overwrite": "T"}, 403),
        ("/a", "/alias/sub", {"Overwrite": "T"}, 403),
        ("/link", "/plain", {}, 403),
        ("/plain/", "/other", {"Overwrite": "T"}, 409),
        ("/plain", "/../out", {}, 403),
        ("/plain", "http://elsewhere.invalid/new", {}, 502 if method == "MOVE" else 403),
    ]:
        assert ask(source, method, Destination=destination, **fields).status == status, source
        assert files_in(scratch) == before


def test_nothing_is_removed_for_a_source_that_cannot_be_copied(ask, scratch):
    make(scratch, "tree/file")
    os.mkfifo(scratch / "pipe")
    for name, target in {"selection": "../../tree/file", "broken": "nowhere"}.items():
        (scratch / name / "sub").mkdir(parents=True)
        (scratch / name / "sub/link").symlink_to(target)
    before = files_in(scratch)
    for source in "/pipe", "/selection", "/broken":
        assert ask(source, "COPY", Destination="/tree", Overwrite="T").status == 403
        assert files_in(scratch) == before
    assert ask("/selection", "MOVE", Destination="/tree", Overwrite="T").status == 403
    assert files_in(scratch) == before
    assert ask("/broken", "COPY", Destination="/tree", Overwrite="T", Depth="0").status == 204
    assert ask("/broken", "MOVE", Destination="/tree", Overwrite="T").status == 204


@pytest.mark.parametrize("method", ["MOVE", "COPY"])
def test_links_to_the_source_go_with_the_destination(ask, scratch, method):
    make(scratch, "new/file", "old/stale", "plain", "other/stale")
    (scratch / "old/next").symlink_to("../new")
    os.link(scratch / "plain", scratch / "other/name")
    assert ask("/new", method, Destination="/old", Overwrite="T").status == 204
    assert ask("/plain", method, Destination="/other", Overwrite="T").status == 204
    assert files_in(scratch / "old") == {"file": "new/file"}
    assert (scratch / "other").read_text() == "plain"


@needs_loop_device
def test_nothing_is_removed_for_a_source_in_another_project(scratch):
    with own_disk(scratch, "xfs") as disk:
        for number, name in enumerate(["atlas", "cms"], start=1):
            (disk / name).mkdir()
            output_of("xfs_io", "-c", f"chproj {number}", "-c", "chattr +P", disk / name)
        make(disk, "atlas/d/file", "cms/d/file", "cms/e/file")
        before = files_in(disk)
        with Nrsd(disk, "--writable") as server, connection(server) as ask:
            assert ask("/atlas/d", "MOVE", Destination="/cms/d", Overwrite="T").status >= 400
            assert files_in(disk) == before
            assert ask("/cms/e", "MOVE", Destination="/cms/d", Overwrite="T").status == 204


def test_nothing_is_removed_for_a_source_that_is_on_another_mount(ask, scratch):
    make(scratch, "tree/file")
    with small_file_system(scratch / "mount", "1m") as mount:
        make(mount, "a/file")
        before = files_in(scratch)
        for source in "/mount/a", "/mount/a/file", "/mount":
            assert ask(source, "MOVE", Destination="/tree", Overwrite="T").status >= 400
            assert files_in(scratch) == before


def test_nothing_is_removed_for_a_source_that_the_server_may_not_move(scratch, monkeypatch):
    root = scratch / "root"
    make(root, "tree/file", "closed/a", "sticky/a", "open/closed/file", "open/a")
    for name, mode in {"": 0o777, "tree": 0o777, "sticky": 0o1777, "open": 0o777}.items():
        (root / name).chmod(mode)
    before = files_in(root)
    # That user may not be let into the build's folder.
    shutil.copy(BIN / "nrsd", scratch)
    monkeypatch.setattr("support.programs.BIN", scratch)
    monkeypatch.delenv("XDG_RUNTIME_DIR")
    with Nrsd(root, "--writable", user=65534, group=65534) as server, connection(server) as ask:
        for source in "/closed/a", "/sticky/a", "/open/closed":
            assert ask(source, "MOVE", Destination="/tree", Overwrite="T").status == 403
            assert files_in(root) == before
        assert ask("/open/a", "MOVE", Destination="/tree", Overwrite="T").status == 204


def test_delete_follows_no_symlink_that_another_directory_has_under_that_name(scratch):
    make(scratch, "a/tree/file", "b/kept/precious")
    (scratch / "b/tree").symlink_to("kept")
    with Nrsd(scratch / "a", scratch / "b", "--writable") as server, connection(server) as ask:
        assert ask("/tree", "DELETE").status == 204
        assert ask("/tree", "HEAD").status == 404
    assert list(files_in(scratch)) == ["b/kept/precious"]


def test_a_client_that_claims_to_relay_keeps_the_denials_of_its_host(scratch):
    make(scratch, "root/file")
    (scratch / "authdb").write_text("u * / a\nh localhost / -a\n")
    with Nrsd(scratch / "root", "--writable", f"--authdb={scratch}/authdb") as server:
        for method, path in ("DELETE", "/file"), ("PUT", "/file"), ("PROPFIND", "/"):
            with connection(server) as ask:
                assert ask(f"{path}?nrs.relayed=1", method, Depth="1").status == 403


def test_a_copy_has_every_byte(ask, scratch):
    make(scratch, "tree/a/b", "tree/c")
    (scratch / "big").write_bytes(BIG)
    assert ask("/big", "COPY", Destination=f"http://{ask.server.address}/two").status == 201
    assert ask("/tree", "COPY", Destination="/copy/").status == 201
    assert (scratch / "two").read_bytes() == BIG
    assert files_in(scratch / "copy") == files_in(scratch / "tree")


def test_each_method_needs_its_right(scratch, pki):
    make(scratch, "own/file", "own/tree/file", "other/file")
    before = files_in(scratch)
    with Nrsd(scratch, "--writable", *pki.tokens) as server, connection(server, pki.ca) as ask:

        def status(scope, path, method, **fields):
            return ask(path, method, Authorization=f"Bearer {pki.token(scope)}", **fields).status

        reads, creates = "storage.read:/own", "storage.read:/own storage.create:/own"
        for method in "PUT", "DELETE", "MKCOL":
            assert ask("/own/file", method).status == 401
            assert status(reads, "/own/file", method) == 403
            assert status("storage.modify:/own", "/other/file", method) == 403
        for method in "PUT", "DELETE":
            assert status(creates, "/own/file", method) == 403
        for method in "MOVE", "COPY":
            for source, to in ("/own/file", "/other/new"), ("/other/file", "/own/tree"):
                scope = "storage.read:/own storage.modify:/own"
                assert status(scope, source, method, Destination=to, Overwrite="T") == 403
            for to in "/own/tree", "/own/tree/file":
                assert status(creates, "/own/file", method, Destination=to, Overwrite="T") == 403
        assert status(reads, "/other", "PROPFIND", Depth="1") == 403
        assert status(reads, "/other/", "GET") == 403
        assert files_in(scratch) == before
        assert status(creates, "/own/new", "PUT") == 201


def test_a_read_only_server_changes_nothing(scratch):
    make(scratch, "file")
    with Nrsd(scratch) as server, connection(server) as ask:
        for method in "PUT", "DELETE", "MKCOL", "MOVE", "COPY":
            response = ask("/file", method, Destination="/new")
            assert (response.status, response.body) == (403, b"the server is read-only\n")


@contextlib.contextmanager
def pool_of_two(scratch, *flags, own=(), delay="2s"):
    make(scratch / "1", "d/one", "d/both", "d/sub/x")
    make(scratch / "2", "d/two", "d/both", "d/sub/y")
    with contextlib.ExitStack() as stack:
        top = stack.enter_context(Redirector(f"--lookup-delay={delay}", *flags))
        members = [
            stack.enter_context(member(scratch / n, 1, top, flags=["--writable", *flags, *own]))
            for n in "12"
        ]
        top.wait_for(*members)
        yield top, members


def test_a_redirector_joins_listings_and_routes_changes(scratch, pki, monkeypatch):
    monkeypatch.setenv("X509_CERT_DIR", str(pki.ca_folder))
    token = f"Bearer {pki.token('storage.read:/ storage.modify:/')}"
    with pool_of_two(scratch, *pki.tokens) as (top, _), connection(top, pki.ca) as ask:
        listed = ask("/d", "PROPFIND", Depth="1", Authorization=token)
        assert set(entries_of(listed)) == {b"/d/", b"/d/one", b"/d/two", b"/d/both", b"/d/sub/"}
        assert listed.body.count(b"/d/both") == 1
        assert entries_of(listed)[b"/d/one"]["getcontentlength"] == "5"
        assert ask("/d/", Authorization=token).body.count(b"<a ") == 5
        assert ask("/none", "PROPFIND", Depth="1", Authorization=token).status == 404
        assert ask("/d", "PROPFIND", Depth="1").status == 401

        url = f"https://{top.address}"

        def status(method, path, *more):
            curl = ["curl", "-so", os.devnull, "-w%{http_code}", "--location-trusted", "-X", method]
            curl += ["--cacert", pki.ca, f"-HAuthorization: {token}", *more, url + path]
            return int(output_of(*curl))

        (scratch / "big").write_bytes(BIG[: 2 * MIB])
        assert status("PUT", "/d/two", "-T", scratch / "big") == 204
        assert status("MKCOL", "/d") == 405
        assert status("MKCOL", "/d/new") == 201
        made = [status("MKCOL", path) for path in ("/e/f", "/e", "/e/f")]
        assert made == [409, 201, 201]
        assert status("COPY", "/d/two", f"-HDestination: {url}/d/new/copy") == 201
        assert status("MOVE", "/d/two", f"-HDestination: {url}/d/moved") == 201
        assert status("MOVE", "/d/moved", f"-HDestination: {url}/d/one") == 409
        assert status("DELETE", "/d/one") == 204
        assert status("DELETE", "/d/both") == 204
        assert status("DELETE", "/d/sub") == 204
        for name in "moved", "new/copy":
            assert (scratch / "2/d" / name).read_bytes() == BIG[: 2 * MIB]
        assert files_in(scratch / "1") == {}
        assert sorted(os.listdir(scratch / "2/d")) == ["moved", "new"]


def test_nothing_is_removed_from_a_pool_if_one_holder_is_read_only(scratch):
    with pool_of_two(scratch) as (top, members):
        make(scratch / "3", "d/both")
        with member(scratch / "3", 1, top) as read_only, connection(top) as ask:
            top.wait_for(*members, read_only)
            assert ask("/d/both", "DELETE").status == 409


@pytest.mark.parametrize("method, status, left", [("DELETE", 204, 0), ("MOVE", 409, 6)])
def test_a_slow_member_is_not_left_out_of_a_change(scratch, method, status, left):
    with pool_of_two(scratch, delay="5s") as (top, members):
        url = f"http://{top.address}"
        curl = ["curl", "-sLo", os.devnull, "-w%{http_code}", f"-HDestination: {url}/e"]
        members[1].process.send_signal(signal.SIGSTOP)
        with subprocess.Popen([*curl, "-X", method, f"{url}/d"], stdout=subprocess.PIPE) as client:
            time.sleep(1)
            members[1].process.send_signal(signal.SIGCONT)
            assert int(client.stdout.read()) == status
    assert sum("/d/" in name for name in files_in(scratch)) == len(files_in(scratch)) == left


def test_a_move_goes_through_a_supervisor(scratch):
    make(scratch, "old")
    with Redirector() as top, Redirector("--manager", top.cms, host="127.0.0.9") as supervisor:
        with member(scratch, 2, supervisor, flags=["--writable"]) as node:
            supervisor.wait_for(node)
            top.wait_for(supervisor)
            url = f"http://{top.address}"
            output_of("curl", "-sSfL", "-XMOVE", f"-HDestination: {url}/new", f"{url}/old")
    assert files_in(scratch) == {"new": "old"}


def test_a_redirector_lends_no_client_its_own_address(scratch):
    (scratch / "authdb").write_text("u * /d/sub lr\nh localhost / a\n")
    with pool_of_two(scratch, own=[f"--authdb={scratch}/authdb"]) as (top, members):
        with connection(top) as ask, connection(members[0]) as directly:
            assert directly("/d", "PROPFIND", Depth="1").status == 207
            assert ask("/d", "PROPFIND", Depth="1").status == 403
            assert len(entries_of(ask("/d/sub", "PROPFIND", Depth="1"))) == 3


def test_clients_that_hold_back_their_query_keep_nobody_from_listing(scratch):
    head = b"PROPFIND /d HTTP/1.1\r\nHost: a\r\nDepth: 1\r\nContent-Length: 9\r\n"
    with pool_of_two(scratch) as (top, _), contextlib.ExitStack() as stack:
        for _ in range(33):
            link = stack.enter_context(top.link(login=False))
            link.send(head + b"Expect: 100-continue\r\n\r\n")
            assert b" 100 " in link.input.readline()
        with connection(top) as ask:
            assert len(entries_of(ask("/d", "PROPFIND", Depth="1"))) == 5


def test_a_redirector_makes_32_listings_at_once(scratch):
    with pool_of_two(scratch) as (top, members), contextlib.ExitStack() as stack:
        links = [stack.enter_context(top.link(login=False)) for _ in range(33)]
        members[1].process.send_signal(signal.SIGSTOP)
        members[0].process.send_signal(signal.SIGSTOP)
        try:
            for link in links:
                link.send(b"PROPFIND /d HTTP/1.0\r\nDepth: 1\r\n\r\n")
            [refused], _, _ = select.select([link.socket for link in links], [], [], PATIENCE)
        finally:
            for each in members:
                each.process.send_signal(signal.SIGCONT)
        for link in links:
            expected = b"32 listings" if link.socket is refused else b"</D:multistatus>"
            assert expected in link.input.read()


def test_a_listing_with_a_frozen_member_is_never_whole(scratch):
    with pool_of_two(scratch, "--login-timeout=1s") as (top, members):
        members[1].process.send_signal(signal.SIGSTOP)
        result = run("curl", "-sf", "-XPROPFIND", "-HDepth: 1", f"http://{top.address}/d")
        members[1].process.send_signal(signal.SIGCONT)
        assert result.returncode != 0 and b"</D:multistatus>" not in result.stdout
