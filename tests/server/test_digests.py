"""Checksums as HTTP clients ask for them and state them: RFC 3230 and RFC 9530."""

import base64
import contextlib
import http.client
import os

import pytest

from support.checksums import COUNTING, bytes_summed, hex_of, write_old
from support.programs import Nrsd
from support.samples import BIG, MIB

KINDS = "adler32", "crc32c", "md5", "sha-256"
DATA = BIG[:65_536]


def base64_of(kind, data):
    return base64.b64encode(bytes.fromhex(hex_of(kind, data))).decode()


def key_of(kind):
    return "adler" if kind == "adler32" else kind


def digest(kind, data):
    is_number = kind in ("adler32", "crc32c")
    return f"{kind}={hex_of(kind, data) if is_number else base64_of(kind, data)}"


def repr_digest(kind, data):
    return f"{key_of(kind)}=:{base64_of(kind, data)}:"


def ways_to_state(data):
    yield {"Content-MD5": base64_of("md5", data)}
    for kind in KINDS:
        yield {"Digest": digest(kind, data)}
        yield {"Repr-Digest": repr_digest(kind, data)}
        yield {"Content-Digest": repr_digest(kind, data)}


def ask(server, method, path, fields, body=None):
    with contextlib.closing(http.client.HTTPConnection(server.address, timeout=60)) as link:
        link.request(method, path, body, fields)
        response = link.getresponse()
        return response.status, response.headers, response.read()


def digest_at(server, path, kind):
    return ask(server, "HEAD", path, {"Want-Digest": kind})[1]["Digest"]


@pytest.fixture
def site(scratch):
    write_old(scratch / "file", DATA)
    with Nrsd(scratch, "--writable", *COUNTING) as server:
        yield server


def test_get_and_head_give_each_type_in_each_field(site):
    for kind in KINDS:
        weight = f"{key_of(kind)}=1"
        fields = {
            "Want-Digest": kind.upper(),
            "Want-Repr-Digest": weight,
            "Want-Content-Digest": weight,
        }
        for method in "GET", "HEAD":
            status, head, body = ask(site, method, "/file", fields)
            assert (status, body) == (200, DATA if method == "GET" else b"")
            assert head["Digest"] == digest(kind, DATA)
            assert head["Repr-Digest"] == repr_digest(kind, DATA)
            assert head["Content-Digest"] == (repr_digest(kind, DATA) if body else None)
    assert bytes_summed(site) == len(KINDS) * len(DATA)


def test_the_heaviest_known_type_is_given_and_unknown_ones_are_passed_over(site):
    fields = {
        "Want-Digest": "sha-512, adler32;q=0.1, md5;q=0.5",
        "Want-Repr-Digest": "sha-512=10, md5=1, sha-256=2",
    }
    _, head, _ = ask(site, "HEAD", "/file", fields)
    assert head["Digest"] == digest("md5", DATA)
    assert head["Repr-Digest"] == repr_digest("sha-256", DATA)
    status, head, body = ask(site, "GET", "/file", {"Want-Digest": "unixsum, md5;q=0"})
    assert (status, head["Digest"], body) == (200, None, DATA)
    assert ask(site, "HEAD", "/missing", {"Want-Digest": "md5"})[0] == 404


@pytest.mark.parametrize("ranges", ["5-9", "0-0,5-9"])
def test_a_range_has_the_digest_of_the_whole_file_and_none_of_its_content(site, ranges):
    wants = {"Want-Digest": "md5", "Want-Repr-Digest": "md5=1", "Want-Content-Digest": "md5=1"}
    status, head, body = ask(site, "GET", "/file", {"Range": f"bytes={ranges}", **wants})
    assert status == 206 and DATA[5:10] in body
    assert (head["Digest"], head["Repr-Digest"]) == (digest("md5", DATA), repr_digest("md5", DATA))
    assert head["Content-Digest"] is None


def test_a_put_is_kept_only_if_its_stated_digests_are_right(site, scratch):
    new = BIG[-20_000:]
    right = {"Digest": digest("adler32", new)}
    refused = [
        *ways_to_state(new + b"!"),
        {"Digest": f"{digest('adler32', new)}, {digest('md5', DATA)}"},
        {**right, "Repr-Digest": repr_digest("adler32", DATA)},
        {"Digest": "md5=short"},
        {"Repr-Digest": "sha-256=1"},
    ]
    for fields in refused:
        for name in "/file", "/new":
            status, _, body = ask(site, "PUT", name, fields, new)
            assert status == 400 and (b"as stated" in body or b"malformed" in body), fields
    assert os.listdir(scratch) == ["file"] and (scratch / "file").read_bytes() == DATA
    assert digest_at(site, "/file", "adler32") == digest("adler32", DATA)
    for number, fields in enumerate([*ways_to_state(new), {"Digest": "unixsum=1"}]):
        assert ask(site, "PUT", f"/{number}", fields, new)[0] == 201
        assert (scratch / str(number)).read_bytes() == new


@pytest.mark.parametrize("is_right", [False, True])
def test_a_digest_may_come_after_a_chunked_body(site, scratch, is_right):
    stated = repr_digest("sha-256", b"new" if is_right else b"other")
    body = f"3\r\nnew\r\n0\r\nRepr-Digest: {stated}\r\n\r\n".encode()
    status, _, _ = ask(site, "PUT", "/file", {"Transfer-Encoding": "chunked"}, body)
    assert (status, (scratch / "file").read_bytes()) == ((204, b"new") if is_right else (400, DATA))


# The first is more than may wait to be summed.
@pytest.mark.parametrize(
    "content, is_chunked",
    [(BIG, False), (BIG[: 2 * MIB], True), (b"", False)],
    ids=["large", "chunked", "empty"],
)
def test_sums_of_a_put_need_no_reading_even_after_a_restart(scratch, content, is_chunked):
    def check(server):
        for kind in "adler32", "md5", "sha-256":
            assert digest_at(server, "/moved", kind) == digest(kind, content)
        assert bytes_summed(server) == 0

    pieces = (content[at : at + 5000] for at in range(0, len(content), 5000))
    fields = {"Digest": digest("md5", content), "Want-Repr-Digest": "sha-256=1"}
    with Nrsd(scratch, "--writable", *COUNTING) as server:
        status, head, _ = ask(server, "PUT", "/file", fields, pieces if is_chunked else content)
        assert (status, head["Repr-Digest"]) == (201, repr_digest("sha-256", content))
        assert ask(server, "MOVE", "/file", {"Destination": "/moved"})[0] == 201
        check(server)
        server.kill()
    with Nrsd(scratch, *COUNTING) as server:
        check(server)


def test_a_digest_follows_its_file_on_one_connection(site, scratch):
    with contextlib.closing(http.client.HTTPConnection(site.address, timeout=60)) as link:
        for number in range(6):
            content = BIG[number:][:1000]
            if number % 2:
                (scratch / "file").write_bytes(content)
            else:
                assert ask(site, "PUT", "/file", {}, content)[0] == 204
            link.request("GET", "/file", headers={"Want-Digest": "adler32"})
            response = link.getresponse()
            assert response.headers["Digest"] == digest("adler32", content)
            assert response.read() == content
