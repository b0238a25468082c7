"""HTTP third-party copy. Every URL here names a listener that the test has made."""

import base64
import hashlib
import re
import time

import pytest

from support import samples, wire
from support.mirrors import Nginx
from support.pools import Redirector, ctl, member
from support.programs import Nrsd, eventually
from support.samples import BIG, MIB, ODD_NAME
from support.tpc import ENABLED, Handler, adler32, await_marker, copy, last_line, ordered
from support.tpc import redirects, replies, stalls_after
from support.tpc_fixtures import NEW, OLD, SUCCESS, UNCHANGED, contents

pytest_plugins = ["support.tpc_fixtures"]


@pytest.fixture
def server(root, pki):
    with Nrsd(root, *ENABLED, f"--tpc-ca={pki.ca}") as nrsd:
        yield nrsd


def md5(content):
    return base64.b64encode(hashlib.md5(content).digest()).decode()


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


def test_a_push_can_leave_a_remote_file_alone(server, remote):
    remote.faults["HEAD /hidden"] = replies(403)
    assert "cannot tell" in copy(server, "/old", Destination=f"{remote.url}/hidden", Overwrite="F")
    assert "exists already" in copy(server, "/old", Destination=f"{remote.url}/new", Overwrite="F")
    assert copy(server, "/old", Destination=f"{remote.url}/up", Overwrite="F") == SUCCESS
    assert remote.files == {"/new": NEW, "/up": OLD}
    assert [each.fields["If-None-Match"] for each in remote.seen if each.method == "PUT"] == ["*"]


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
