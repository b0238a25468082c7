"""HTTP third-party copy. Every URL here names a listener that the test has made."""

import base64
import contextlib
import hashlib
import os
import re
import time

import pytest

from support import samples, wire
from support.mirrors import Nginx
from support.pki import new_key
from support.pools import Redirector, ctl, member
from support.programs import Nrsd, eventually, failure_of
from support.samples import BIG, MIB, ODD_NAME
from support.tpc import ENABLED, Handler, Remote, adler32, await_marker, copy, last_line, ordered
from support.tpc import redirects, replies, stalls_after

NEW, OLD = BIG[: 3 * MIB + 5], b"the old file"
UNCHANGED = {"old": OLD, "new": NEW}
SUCCESS = "success: Created"
SECRET = {"TransferHeaderAuthorization": "Bearer secret", "TransferHeaderX_Key": "secret"}


def md5(content):
    return base64.b64encode(hashlib.md5(content).digest()).decode()


def contents(root):
    return {path.name: path.read_bytes() for path in root.iterdir()}


def has_secret(remote):
    return ["secret" in str(each.fields) for each in remote.seen]


@pytest.fixture
def root(scratch):
    (scratch / "root").mkdir()
    (scratch / "root/old").write_bytes(OLD)
    (scratch / "root/new").write_bytes(NEW)
    return scratch / "root"


@pytest.fixture
def server(root, pki):
    with Nrsd(root, *ENABLED, f"--tpc-ca={pki.ca}") as nrsd:
        yield nrsd


@pytest.fixture
def remote():
    with Remote({"/new": NEW}) as made:
        yield made


def secure_remote(pki, host="127.0.0.1"):
    return Remote({"/new": NEW}, host, pki.issue(host, "localhost"))


@pytest.mark.parametrize("size", [0, 1, MIB, len(BIG)])
def test_a_file_is_pulled_and_pushed(server, root, remote, size):
    remote.files["/there"] = BIG[:size]
    strictly = {"RequireChecksumVerification": "true", "Credential": "none"}
    assert copy(server, "/old", Source=f"{remote.url}/there", **strictly) == SUCCESS
    assert copy(server, "/old", Destination=f"{remote.url}/back", **strictly) == SUCCESS
    assert (root / "old").read_bytes() == remote.files["/back"] == BIG[:size]
    assert remote.methods() == ["HEAD", "GET", "PUT", "HEAD"]


def test_the_page_of_a_directory_is_not_pulled(server, root, data):
    for start in lambda: Nrsd(data), lambda: Nginx(data, "autoindex on;"):
        with start() as source:
            for there in f"http://{source.address}/sub", f"http://{source.address}/":
                assert "is a directory" in copy(server, "/old", Source=there)
    assert contents(root) == UNCHANGED


def test_copies_between_two_servers_with_tokens(data, root, pki):
    reader = f"Bearer {pki.token('storage.read:/')}"
    writer = f"Bearer {pki.token('storage.create:/ storage.read:/b')}"
    flags = [*ENABLED, *pki.tokens, f"--tpc-ca={pki.ca_folder}"]
    with Nrsd(data, *flags) as source, Nrsd(root, *flags) as target:
        pull = {"Authorization": writer, "RequireChecksumVerification": "true"}
        pull["Source"] = f"davs://{source.address}/{ODD_NAME}".encode()
        assert "status 401" in copy(target, "/a/pulled", pki.ca, **pull)
        assert (
            copy(target, "/a/pulled", pki.ca, **pull, TransferHeaderAuthorization=reader) == SUCCESS
        )
        push = {"Authorization": reader, "TransferHeaderAuthorization": writer, "Overwrite": "F"}
        push["Destination"] = f"https://localhost:{target.address.split(':')[1]}/b/pushed"
        push["RequireChecksumVerification"] = "true"
        assert copy(source, "/sub/big.bin", pki.ca, **push) == SUCCESS
        assert "exists already" in copy(source, "/empty", pki.ca, **push)
        assert "Bearer" not in source.log() + target.log()
    assert (root / "a/pulled").read_bytes() == samples.FILES[ODD_NAME]
    assert (root / "b/pushed").read_bytes() == BIG


def test_markers_report_the_progress(server, remote):
    remote.faults["GET /slow"] = stalls_after(NEW, 1000)
    with ordered(server.address, "/a", Source=f"{remote.url}/slow") as response:
        assert (response.status, response.chunked) == (202, True)
        await_marker(response, 1000)
    with ordered(server.address, "/a", Source=f"{remote.url}/new") as response:
        *_, final, outcome = response.read().decode().split("End\n")
    marker = re.fullmatch(
        rf"Perf Marker\nTimestamp: (\d+)\nStripe Index: 0\nStripe Bytes Transferred: {len(NEW)}\n"
        rf"Total Stripe Count: 1\nRemoteConnections: tcp:127.0.0.1:{remote.server_port}\n",
        final,
    )
    assert abs(int(marker[1]) - time.time()) < wire.PATIENCE and outcome == f"{SUCCESS}\n"


def test_it_is_off_until_a_reload_enables_it(root, scratch, pki):
    config = scratch / "nrsd.toml"
    config.write_text("writable = true")
    (scratch / "ca.pem").write_bytes(pki.ca.read_bytes())
    with Nrsd(root, "--config", config) as server, secure_remote(pki) as remote:
        for direction in "Source", "Destination":
            assert re.match("403 .*not enabled", copy(server, "/old", **{direction: remote.url}))
        assert remote.connections == 0
        config.write_text(
            "writable = true\ntpc = true\ntpc-allow = ['127.0.0.1']\ntpc-ca = 'ca.pem'"
        )
        server.reload()
        assert copy(server, "/old", Source=f"{remote.url}/new") == SUCCESS
        assert "only a restart" not in server.log()


@pytest.mark.parametrize(
    "flag, cause",
    [
        ("--tpc-allow=10/8", "not an address or a network"),
        ("--tpc-forward-credentials=*", "is not like"),
        ("--tpc-ca=/no/such/file", "tpc-ca: /no/such/file: No such file"),
        ("--tpc-max-transfers=4097", "at most 4096"),
        ("--tpc-stall-timeout=0s", "above 0"),
    ],
)
def test_bad_settings(root, flag, cause):
    code, line = failure_of("nrsd", "serve", root, "--check", "--tpc", flag)
    assert code == 2 and cause in line


def test_a_bad_request_is_refused_before_any_connection(server, root, remote):
    source = f"{remote.url}/new"
    names = "Host content-length Transfer-Encoding Connection TE Upgrade Expect Range Proxy-A"
    for fields, cause in [
        ({"Destination": source}, "both a Source and a Destination"),
        ({"Credential": "gridsite"}, "delegation"),
        ({"Credential": "oidc"}, "delegation"),
        ({"Overwrite": "perhaps"}, "Overwrite must be"),
        ({"RequireChecksumVerification": "1"}, "RequireChecksumVerification must be"),
        ({"Repr-Digest": "md5=:a:"}, "md5"),
        ({"Source": source.replace("http", "ftp")}, "must begin with https://"),
        ({"Source": f"file://{root}/new"}, "must begin with https://"),
        ({"Source": source.replace("//", "//me:word@")}, "must not name a user"),
        ({"TransferHeaderAuthorization": "Bearer a"}, "only to an https:// URL"),
        ({"TransferHeaderCookie": "a=b"}, "only to an https:// URL"),
        ({"TransferHeader": "Host: a"}, "names no field"),
        ({f"TransferHeaderX{n}": "" for n in range(65)}, "over 64"),
        *(({f"TransferHeader{name}": "1"}, "cannot be set") for name in names.split()),
    ]:
        outcome = copy(server, "/old", **{"Source": source, **fields})
        assert outcome.startswith("400 ") and cause in outcome
    assert remote.connections == 0 and contents(root) == UNCHANGED


def test_a_transfer_header_stays_one_field(server, remote):
    fields = {f"TransferHeaderX{n}": "" for n in range(63)}
    fields["transferheaderNote"] = "a\r\n Second: b"
    assert copy(server, "/a", Source=f"{remote.url}/new", **fields) == SUCCESS
    for each in remote.seen:
        assert (each.fields["Note"], each.fields["Second"]) == ("a Second: b", None)
        assert each.fields["X62"] == ""


def test_the_local_right_is_checked_before_any_connection(root, pki, remote):
    pull, push = {"Source": f"{remote.url}/new"}, {"Destination": f"{remote.url}/up"}
    with Nrsd(root, *ENABLED, *pki.tokens) as server:

        def status(scope, path, fields):
            token = {"Authorization": f"Bearer {pki.token(scope)}"} if scope else {}
            return copy(server, path, pki.ca, **token, **fields)[:3]

        assert status(None, "/a", pull) == status(None, "/old", push) == "401"
        assert status("storage.read:/", "/a", pull) == "403"
        assert status("storage.create:/", "/old", pull) == "403"
        assert status("storage.modify:/sub", "/a", pull) == "403"
        assert status("storage.modify:/", "/old", push) == "403"
        assert status("storage.read:/", "/missing", push) == "404"
        assert status("storage.modify:/", "/old", {**pull, "Overwrite": "F"}) == "412"
    with Nrsd(root, *ENABLED[1:]) as read_only:
        assert copy(read_only, "/a", **pull) == "403 the server is read-only"
        assert remote.connections == 0 and contents(root) == UNCHANGED
        assert copy(read_only, "/old", **push) == SUCCESS


def test_a_push_can_leave_a_remote_file_alone(server, remote):
    remote.faults["HEAD /hidden"] = replies(403)
    assert "cannot tell" in copy(server, "/old", Destination=f"{remote.url}/hidden", Overwrite="F")
    assert "exists already" in copy(server, "/old", Destination=f"{remote.url}/new", Overwrite="F")
    assert copy(server, "/old", Destination=f"{remote.url}/up", Overwrite="F") == SUCCESS
    assert remote.files == {"/new": NEW, "/up": OLD}
    assert [each.fields["If-None-Match"] for each in remote.seen if each.method == "PUT"] == ["*"]


def test_loopback_is_out_of_reach_by_default_however_it_is_written(root, remote):
    with Nrsd(root, "--writable", "--tpc") as server:
        for host in "127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "2130706433", "0x7f.1":
            for direction in "Source", "Destination":
                outcome = copy(
                    server, "/old", **{direction: f"http://{host}:{remote.server_port}/"}
                )
                assert re.match("failure: .*no address that copies may reach", outcome)
    assert remote.connections == 0 and contents(root) == UNCHANGED


def test_no_redirect_or_proxy_leads_past_the_guard(root, remote):
    with Remote({"/new": NEW}, "127.0.0.2") as denied:
        proxies = {
            "http_proxy": denied.url,
            "ALL_PROXY": denied.url,
            "no_proxy": "",
            "NO_PROXY": "",
        }
        with Nrsd(root, *ENABLED, "--tpc-deny=127.0.0.2", env=os.environ | proxies) as server:
            assert copy(server, "/new", Source=f"{remote.url}/new") == SUCCESS
            for location, cause in [
                (f"{denied.url}/new", "no address that copies may reach"),
                (f"file://{root}/new", "must begin with https://"),
                (None, "malformed"),
            ]:
                remote.faults["/away"] = redirects(location)
                for direction in "Source", "Destination":
                    assert cause in copy(server, "/old", **{direction: f"{remote.url}/away"})
        assert denied.connections == 0 and contents(root) == UNCHANGED


def test_redirects_are_followed_up_to_a_bound(server, root, remote):
    for hop in range(1, 10):
        status = (301, 302, 307, 308)[hop % 4]
        remote.faults[f"/{hop}"] = redirects(f"{hop - 1}", status)
    assert copy(server, "/new", Destination=f"{remote.url}/8") == SUCCESS
    assert copy(server, "/a", Source=f"{remote.url}/8") == SUCCESS
    assert remote.files["/0"] == (root / "a").read_bytes() == NEW
    assert "over 8 redirects" in copy(server, "/old", Source=f"{remote.url}/9")


@pytest.mark.parametrize("taken", [1000, None])
def test_a_push_starts_again_after_a_late_redirect(server, remote, taken):
    def take_and_redirect(handler):
        handler.take_upload(taken)
        handler.reply(307, Location="/up")
        handler.hold()

    remote.faults |= {"PUT /late": take_and_redirect, "HEAD /late": redirects("/up")}
    fields = {"Destination": f"{remote.url}/late", "RequireChecksumVerification": "true"}
    assert copy(server, "/new", **fields) == SUCCESS
    assert remote.files["/up"] == NEW


@pytest.mark.parametrize("direction", ["Source", "Destination"])
def test_credentials_go_only_where_they_were_given_for(root, pki, remote, direction):
    token = pki.token("storage.read:/ storage.modify:/")
    with contextlib.ExitStack() as stack:
        hosts = "127.0.0.1", "127.0.0.1", "127.0.0.2", "127.0.0.3"
        door, other_port, pool, stranger = (
            stack.enter_context(secure_remote(pki, host)) for host in hosts
        )
        plain_pool = stack.enter_context(Remote({"/new": NEW}, "127.0.0.2"))
        flags = [f"--tpc-ca={pki.ca}", "--tpc-forward-credentials=127.0.0.1=127.0.0.2"]
        server = stack.enter_context(Nrsd(root, *ENABLED, *pki.tokens, *flags))
        fields = {direction: f"{door.url}/door", "Authorization": f"Bearer {token}", **SECRET}
        for end in door, pool, other_port, stranger, plain_pool:
            door.seen.clear()
            door.faults["/door"] = redirects(f"{end.url}/new")
            assert copy(server, "/new", pki.ca, **fields) == SUCCESS
            assert set(has_secret(door)) == {True}
            assert set(has_secret(end)) == {end in (door, pool)}
            assert token not in str([str(each.fields) for each in door.seen + end.seen])

        # A stranger must not choose what they are used for.
        door.seen.clear()
        door.faults |= {"/door": redirects(f"{stranger.url}/back"), "/new": replies(401)}
        stranger.faults["/back"] = redirects(f"{door.url}/new")
        assert "tpc-forward-credentials" in copy(server, "/new", pki.ca, **fields)
        assert has_secret(door) == [each.path == "/door" for each in door.seen]


def test_the_remote_certificate_is_verified(server, root, pki):
    for certificate in (
        pki.issue("127.0.0.1", signer=new_key()),
        pki.issue("127.0.0.1", days=-1),
        pki.issue("other.test"),
    ):
        with Remote({"/new": NEW}, certificate=certificate) as remote:
            outcome = copy(server, "/old", Source=f"{remote.url}/new", **SECRET)
            assert re.match("failure: .*(certificate|TLS handshake)", outcome)
            assert remote.seen == []
    with Nrsd(root, *ENABLED) as with_system_ca, secure_remote(pki) as remote:
        assert "certificate" in copy(with_system_ca, "/old", Source=f"{remote.url}/new")


def cut_chunks(handler):
    handler.reply(200, b"5\r\nhello\r\n", Content_Length=None, Transfer_Encoding="chunked")


@pytest.mark.parametrize(
    "fault, cause",
    [
        (replies(404, b"not\r\nhere"), "status 404: not here"),
        (replies(206, NEW[:5]), "status 206"),
        (replies(204), "status 204"),
        (replies(200, NEW[:-1], Content_Length=len(NEW)), "remaining"),
        (cut_chunks, "remaining"),
        (replies(200, NEW[:-1], Content_Length=None), "whether the file is whole"),
        (replies(200, NEW, Digest=adler32(OLD)), "adler32"),
        (replies(200, NEW, Digest="adler32=nonsense"), "adler32"),
        (replies(200, NEW, **{f"X{n}": "x" * 1000 for n in range(66)}), "header is over 65536"),
        (lambda handler: handler.wfile.write(b"HTTP/1.1 200 OK\r\nA: b\r\n"), "cut short"),
        (lambda handler: None, "Empty reply"),
    ],
)
def test_a_pull_that_fails_leaves_the_old_file(server, root, remote, fault, cause):
    remote.faults["GET /bad"] = fault
    for path in "/old", "/missing":
        outcome = copy(server, path, Source=f"{remote.url}/bad")
        assert outcome.startswith("failure: ") and cause in outcome
    assert contents(root) == UNCHANGED


def test_a_body_needs_no_length_if_something_else_shows_it_whole(server, root, remote):
    chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(NEW), NEW)
    remote.faults["GET /new"] = replies(200, NEW, Content_Length=None)
    remote.faults["GET /chunks"] = replies(
        200, chunks, Content_Length=None, Transfer_Encoding="chunked"
    )
    for name in "new", "chunks":
        assert copy(server, "/a", Source=f"{remote.url}/{name}") == SUCCESS
        assert (root / "a").read_bytes() == NEW


def fails_if_asked_for_a_checksum(otherwise):
    return lambda it: it.reply(500) if it.headers["Want-Digest"] else otherwise(it)


def test_without_a_checksum_the_sizes_must_agree(server, root, remote):
    remote.faults["HEAD /new"] = fails_if_asked_for_a_checksum(replies(200, OLD))
    assert "states the size" in copy(server, "/old", Source=f"{remote.url}/new")
    assert "has the size" in copy(server, "/new", Destination=f"{remote.url}/new")
    assert contents(root) == UNCHANGED and remote.files == {}


def test_a_push_that_the_other_server_has_not_kept_fails(server, remote):
    for head in replies(404), fails_if_asked_for_a_checksum(replies(404)):
        remote.faults["HEAD /up"] = head
        assert "the copy is not there" in copy(server, "/new", Destination=f"{remote.url}/up")


def test_a_pull_is_verified_by_any_checksum_that_it_learns(server, root, remote):
    source = {"Source": f"{remote.url}/new", "RequireChecksumVerification": "true"}
    for stated in (
        lambda content: {"Digest": adler32(content)},
        lambda content: {"Digest": f"MD5={md5(content)}"},
        lambda content: {"Repr_Digest": f"md5=:{md5(content)}:"},
    ):
        remote.faults["HEAD /new"] = replies(200, NEW, **stated(OLD))
        assert re.match("failure: .*(adler32|md5)", copy(server, "/old", **source))
        remote.faults["HEAD /new"] = replies(200, NEW, **stated(NEW))
        assert copy(server, "/new", **source) == SUCCESS
        remote.faults["HEAD /new"] = replies(405)
        assert re.match("failure: .*(adler32|md5)", copy(server, "/old", **source, **stated(OLD)))
        assert copy(server, "/new", **source, **stated(NEW)) == SUCCESS
    assert copy(server, "/new", **source) == SUCCESS
    assert (remote.seen[-1].method, remote.seen[-1].fields["Want-Digest"][:7]) == ("GET", "adler32")
    remote.faults["GET /new"] = replies(200, NEW)
    for head in replies(405), replies(200, NEW, Digest="unixsum=1"):
        remote.faults["HEAD /new"] = head
        assert "no checksum" in copy(server, "/old", **source)
        assert copy(server, "/new", **source | {"RequireChecksumVerification": "false"}) == SUCCESS
    assert contents(root) == UNCHANGED


def test_a_push_is_verified_and_a_wrong_copy_removed(server, remote):
    there = {"Destination": f"{remote.url}/up"}
    for head, cause in [
        (replies(200, NEW, Digest=adler32(OLD)), "adler32"),
        (replies(200, NEW, Digest=f"md5={md5(OLD)}"), "md5"),
        (replies(200, OLD), "size"),
    ]:
        remote.faults["HEAD /up"] = head
        assert re.match(f"failure: .*{cause}", copy(server, "/new", **there))
        assert "/up" not in remote.files
    remote.faults["HEAD /up"] = replies(200, NEW, Digest=f"md5={md5(NEW)}")
    assert copy(server, "/new", **there, RequireChecksumVerification="true") == SUCCESS
    remote.faults["HEAD /up"] = replies(403)
    assert "no checksum" in copy(server, "/new", **there, RequireChecksumVerification="true")
    remote.seen.clear()
    assert "md5" in copy(server, "/new", **there, Repr_Digest=f"md5=:{md5(OLD)}:")
    assert remote.seen == []
    assert copy(server, "/new", **there, Repr_Digest=f"md5=:{md5(NEW)}:") == SUCCESS
    assert remote.seen[0].fields["Digest"] == f"md5={md5(NEW)}"


def test_a_push_that_is_not_taken_whole_fails(server, root, remote):
    def refuse_at_the_end(handler):
        handler.take_upload()
        handler.reply(507, b"full")

    def change_the_source(handler):
        handler.take_upload(1)
        with (root / "big").open("r+b") as file:
            file.write(b"changed")
        handler.rfile.read(len(BIG) - 1)
        handler.reply(201)

    (root / "big").write_bytes(BIG)
    samples.age(root)
    for fault, cause in [
        (replies(403), "status 403"),
        (replies(201), "before it had the whole file"),
        (refuse_at_the_end, "status 507: full"),
        (lambda handler: handler.take_upload(1000), ""),
        (change_the_source, "has changed"),
    ]:
        remote.faults["PUT /up"] = fault
        assert re.match(f"failure: .*{cause}", copy(server, "/big", Destination=f"{remote.url}/up"))


def test_remote_text_stays_text_and_a_query_stays_out_of_the_log(server, remote):
    remote.faults["/bad"] = replies(500, b"\r\nsuccess: Created\n\x1b[2J" + b"\xff" * MIB)
    with ordered(server.address, "/a", Source=f"{remote.url}/bad?authz=secret") as response:
        outcome = response.read().decode().split("End\n")[-1]
    assert re.fullmatch(r"failure: [ -~]{1,1000}\n", outcome) and r"Created \x1b[2J" in outcome
    assert remote.seen[0].path == "/bad?authz=secret"
    eventually(lambda: "status 500: success" in server.log())
    assert "\x1b" not in server.log() and "secret" not in server.log() + outcome


def test_the_copy_ends_when_the_client_leaves(server, root, remote):
    remote.faults |= {"GET /pull": stalls_after(NEW, 2 * MIB), "/push": Handler.hold}
    idle = server.descriptors()
    for fields in {"Source": f"{remote.url}/pull"}, {"Destination": f"{remote.url}/push"}:
        with ordered(server.address, "/old", **fields):
            assert remote.is_holding.wait(wire.PATIENCE)
            assert copy(server, "/new", Source=f"{remote.url}/new") == SUCCESS
            assert not remote.was_left.is_set()
        assert remote.was_left.wait(wire.PATIENCE)
        remote.is_holding.clear()
        remote.was_left.clear()
    eventually(lambda: server.descriptors() == idle)
    assert contents(root) == UNCHANGED


def test_a_shutdown_ends_the_copy_and_says_so(server, root, remote):
    remote.faults["GET /new"] = stalls_after(NEW, 2 * MIB)
    with ordered(server.address, "/old", Source=f"{remote.url}/new") as response:
        assert remote.is_holding.wait(wire.PATIENCE)
        server.process.terminate()
        assert last_line(response) == "failure: the server is shutting down"
    assert server.process.wait(wire.PATIENCE) == 0 and contents(root) == UNCHANGED


@pytest.mark.parametrize("sent", [0, MIB + 1, len(NEW) - 1, len(NEW)])
def test_a_kill_during_a_pull_leaves_the_old_file_or_the_new(server, root, remote, sent):
    remote.faults["GET /new"] = stalls_after(NEW, sent)
    with ordered(server.address, "/old", Source=f"{remote.url}/new"):
        assert remote.is_holding.wait(wire.PATIENCE)
        eventually(lambda: ctl(server, "users")["users"][0]["written_bytes"] >= sent // MIB * MIB)
        server.kill()
    assert contents(root) == UNCHANGED or (sent == len(NEW) and (root / "old").read_bytes() == NEW)


def test_time_is_bounded(root, remote):
    def trickle(handler):
        handler.reply(200, Content_Length=10_000)
        for _ in range(10_000):
            handler.wfile.write(b"x")
            time.sleep(0.01)

    remote.faults |= {"GET /stalls": stalls_after(NEW, 5), "/mute": Handler.hold}
    remote.faults["GET /trickles"] = trickle
    with Nrsd(root, *ENABLED, "--tpc-stall-timeout=300ms") as server:
        assert "stalled for 0.3 s" in copy(server, "/old", Source=f"{remote.url}/stalls")
        assert "stalled for 0.3 s" in copy(server, "/new", Destination=f"{remote.url}/mute")
    with Nrsd(root, *ENABLED, "--tpc-timeout=300ms") as server:
        assert "taken over 0.3 s" in copy(server, "/old", Source=f"{remote.url}/trickles")
    assert contents(root) == UNCHANGED


def test_a_push_goes_on_without_a_100_continue(root, remote):
    def take_unasked(handler):
        del handler.headers["Expect"]
        handler.behave()

    remote.faults["PUT /up"] = take_unasked
    with Nrsd(root, *ENABLED, "--tpc-stall-timeout=6s") as server:
        assert copy(server, "/new", Destination=f"{remote.url}/up") == SUCCESS
    assert remote.files["/up"] == NEW


def test_a_rate_limit_slows_a_copy_and_is_no_stall(root, remote):
    samples.evict(root)
    with Nrsd(root, *ENABLED, "--user-limit=350kB/s", "--tpc-stall-timeout=2s") as server:
        with ordered(server.address, "/new", Destination=f"{remote.url}/up") as response:
            body = response.read().decode()
    assert body.count("Perf Marker") > 2 and body.endswith(f"{SUCCESS}\n")


def test_their_number_is_bounded_for_each_user_and_in_all(root, pki, remote):
    def order(user, name="mute"):
        token = f"Bearer {pki.token('storage.read:/', sub=user)}"
        there = f"{remote.url}/{name}"
        return ordered(server.address, "/old", pki.ca, Authorization=token, Destination=there)

    def status_for(user):
        with order(user, "up") as response:
            return response.status

    remote.faults["/mute"] = Handler.hold
    bounds = ["--tpc-max-transfers=3", "--tpc-max-user-transfers=2"]
    with Nrsd(root, *ENABLED, *pki.tokens, *bounds) as server:
        with order("ann") as first, order("ann") as second:
            assert (first.status, second.status, status_for("ann")) == (202, 202, 429)
            with order("bob") as third:
                assert (third.status, status_for("cy")) == (202, 503)
        eventually(lambda: status_for("ann") == 202)


def test_the_disk_is_used_in_the_name_of_who_asked(root, pki, remote):
    def copy_as(user, path, **fields):
        token = pki.token("storage.read:/ storage.modify:/", sub=user)
        return copy(server, path, pki.ca, Authorization=f"Bearer {token}", **fields)

    samples.evict(root)
    with Nrsd(root, *ENABLED, *pki.tokens) as server:
        assert copy_as("ann", "/old", Source=f"{remote.url}/new") == SUCCESS
        assert copy_as("bob", "/new", Destination=f"{remote.url}/up") == SUCCESS
        rows = {row["user"]: row for row in ctl(server, "users")["users"]}
    moved = {user: (row["written_bytes"], row["read_bytes"]) for user, row in rows.items()}
    assert moved == {"ann": (len(NEW), 0), "bob": (0, len(NEW))}
    assert all(row["device_ns"] > 0 for row in rows.values())


def test_through_a_redirector_and_with_a_pool_as_the_other_end(scratch, root, pki):
    def through(redirector, path, **fields):
        with ordered(redirector.address, path, pki.ca, **fields) as response:
            assert response.status == 307
            address, target = re.fullmatch(
                "https://([^/]+)(.*)", response.headers["Location"]
            ).groups()
        with ordered(address, target, pki.ca, **fields) as response:
            return last_line(response)

    token = f"Bearer {pki.token('storage.read:/ storage.modify:/')}"
    tokens = {"Authorization": token, "TransferHeaderAuthorization": token}
    flags = [*pki.flags(*pki.issue("127.0.0.1", "127.0.0.2")), *pki.tokens[2:]]
    copying = [*flags, ENABLED[0], *ENABLED[2:], f"--tpc-ca={pki.ca}"]
    pooled = scratch / "pooled"
    pooled.mkdir()
    with (
        Redirector(*flags, "--lookup-delay=2s") as redirector,
        member(pooled, 2, redirector, flags=copying) as node,
        Nrsd(root, *copying, "--tpc-forward-credentials=127.0.0.1=127.0.0.2") as server,
    ):
        redirector.wait_for(node)
        alone, pool = f"https://{server.address}", f"https://{redirector.address}"
        assert through(redirector, "/a", Source=f"{alone}/new", **tokens) == SUCCESS
        assert through(redirector, "/a", Destination=f"{alone}/b", **tokens) == SUCCESS
        tokens["RequireChecksumVerification"] = "true"
        assert copy(server, "/b", pki.ca, Destination=f"{pool}/c", **tokens) == SUCCESS
        assert copy(server, "/d", pki.ca, Source=f"{pool}/c", **tokens) == SUCCESS
    assert contents(pooled) == {"a": NEW, "c": NEW} and (root / "d").read_bytes() == NEW
