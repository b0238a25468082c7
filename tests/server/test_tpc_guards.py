"""What a third-party copy may reach, and its bounds. Every URL names a listener made here."""

import contextlib
import os
import re
import time

import pytest

from support.pki import new_key
from support.programs import Nrsd, eventually, failure_of
from support.samples import MIB
from support.tpc import ENABLED, Handler, Remote, copy, ordered, redirects, replies, stalls_after
from support.tpc_fixtures import NEW, SUCCESS, UNCHANGED, contents

pytest_plugins = ["support.tpc_fixtures"]

SECRET = {"TransferHeaderAuthorization": "Bearer secret", "TransferHeaderX_Key": "secret"}


@pytest.fixture
def server(root, pki):
    with Nrsd(root, *ENABLED, f"--tpc-ca={pki.ca}") as nrsd:
        yield nrsd


def has_secret(remote):
    return ["secret" in str(each.fields) for each in remote.seen]


def secure_remote(pki, host="127.0.0.1"):
    return Remote({"/new": NEW}, host, pki.issue(host, "localhost"))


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


def test_remote_text_stays_text_and_a_query_stays_out_of_the_log(server, remote):
    remote.faults["/bad"] = replies(500, b"\r\nsuccess: Created\n\x1b[2J" + b"\xff" * MIB)
    with ordered(server.address, "/a", Source=f"{remote.url}/bad?authz=secret") as response:
        outcome = response.read().decode().split("End\n")[-1]
    assert re.fullmatch(r"failure: [ -~]{1,1000}\n", outcome) and r"Created \x1b[2J" in outcome
    assert remote.seen[0].path == "/bad?authz=secret"
    eventually(lambda: "status 500: success" in server.log())
    assert "\x1b" not in server.log() and "secret" not in server.log() + outcome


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
