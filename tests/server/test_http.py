"""HTTP on the xroot port."""

import email
import http.client
import os
import socket
import time
from urllib.parse import quote

import pytest

from support import samples, wire
from support.pools import Redirector, ctl, member
from support.programs import Nrsd, eventually, output_of, run
from support.samples import BIG, FILES, HUGE_SIZE, MARK, MIB, ODD_NAME
from support.web import connection, exchange


@pytest.fixture
def get(server):
    with connection(server) as function:
        yield function


def test_files_come_whole_over_one_connection_beside_xroot(get, link, data):
    samples.evict(data)
    sockets = set()
    for name, content in FILES.items():
        response = get("/" + quote(name))
        assert (response.status, response.body) == (200, content)
        head = get("/" + quote(name), "HEAD")
        assert (head.headers["Content-Length"], head.body) == (str(len(content)), b"")
        assert head.headers["ETag"] == response.headers["ETag"]
        sockets.add(get.connection.sock)
    assert len(sockets) == 1 and link.stat("/small.txt")[0] == 6


def test_one_range(get):
    for field, start, end in ("5-9", 5, 10), ("-7", -7, None), ("20000000-", 20_000_000, None):
        response = get("/sub/big.bin", Range=f"bytes={field}")
        assert (response.status, response.body) == (206, BIG[start:end])
    response = get("/huge", Range=f"bytes=-{len(MARK)}")
    assert response.body == MARK
    first = HUGE_SIZE - len(MARK)
    assert response.headers["Content-Range"] == f"bytes {first}-{HUGE_SIZE - 1}/{HUGE_SIZE}"


def test_several_ranges(get):
    spans = [(3 * MIB, 4 * MIB), (0, 0), (len(BIG) - 1, len(BIG) - 1)]
    response = get("/sub/big.bin", Range="bytes=" + ",".join(f"{a}-{b}" for a, b in spans))
    start = f"Content-Type: {response.headers['Content-Type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(start + response.body).get_payload()
    assert [(part["Content-Range"], part.get_payload(decode=True)) for part in parts] == [
        (f"bytes {a}-{b}/{len(BIG)}", BIG[a : b + 1]) for a, b in spans
    ]


def test_a_range_that_cannot_be_met(get):
    response = get("/small.txt", Range="bytes=6-")
    assert (response.status, response.headers["Content-Range"]) == (416, "bytes */6")
    assert get("/small.txt", Range="bytes=5-2").body == b"hello\n"


def test_conditions(get):
    fields = get("/small.txt").headers
    tag, date, earlier = fields["ETag"], fields["Last-Modified"], "Sat, 01 Jan 2000 00:00:00 GMT"
    for conditions, status in [
        ({"If_None_Match": f'"a", W/{tag}'}, 304),
        ({"If_None_Match": '"a"', "If_Modified_Since": date}, 200),
        ({"If_Modified_Since": date}, 304),
        ({"If_Modified_Since": earlier}, 200),
        ({"If_Match": f"W/{tag}"}, 412),
        ({"If_Match": "*", "If_Unmodified_Since": earlier}, 200),
        ({"If_Unmodified_Since": earlier}, 412),
        ({"If_Range": tag, "Range": "bytes=1-"}, 206),
        ({"If_Range": date, "Range": "bytes=1-"}, 206),
        ({"If_Range": '"a"', "Range": "bytes=1-"}, 200),
    ]:
        assert get("/small.txt", **conditions).status == status, conditions


def test_a_change_is_seen_by_the_next_request(scratch):
    file = scratch / "file"
    file.write_bytes(b"first")
    with Nrsd(scratch) as server, connection(server) as get:
        tag = get("/file").headers["ETag"]
        file.write_bytes(b"second")
        assert get("/file", If_None_Match=tag).body == b"second"
        (scratch / "next").write_bytes(b"third!")
        (scratch / "next").rename(file)
        assert get("/file").body == b"third!"
        file.unlink()
        assert get("/file").status == 404


def test_a_file_that_shrinks_ends_the_connection_and_not_the_body(scratch):
    (scratch / "file").write_bytes(BIG * 4)
    with Nrsd(scratch) as server, connection(server) as get:
        get.connection.request("GET", "/file")
        response = get.connection.getresponse()
        os.truncate(scratch / "file", 0)
        with pytest.raises(http.client.IncompleteRead):
            response.read()


@pytest.mark.parametrize(
    "path, status",
    [
        ("/missing", 404),
        ("/small.txt/below", 404),
        ("/sub/../small.txt", 403),
        ("/sub/%2e%2e/small.txt", 403),
        ("/.nrs/x", 403),
        ("/%00", 400),
        ("/%zz", 400),
        ("/" + "a" * 5000, 414),
        ("/small.txt?nrs.deadline=soon", 400),
        ("/%0d%0aSet-Cookie:%3Cb%3E", 404),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_target_is_refused_as_text_and_the_connection_lives(get, path, status):
    response = get(path)
    assert (response.status, response.headers["Set-Cookie"]) == (status, None)
    assert response.headers["Content-Type"].startswith("text/plain")
    assert response.body.count(b"\n") == 1 and not response.will_close


@pytest.mark.parametrize(
    "message, status",
    [
        (b"GET / HTTP/1.1\r\nX: " + b"a" * 400_000, 431),
        (b"GET / HTTP/1.1\n\n", 400),
        (b"NONSENSE\r\n\r\n", 400),
        (b"GET /empty HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", 400),
        (
            b"PUT /f HTTP/1.1\r\nHost: a\r\nContent-Length: 18\r\n\r\nGET / HTTP/1.1\r\n\r\n",
            403,
        ),
        (b"POST /f HTTP/1.1\r\nHost: a\r\nContent-Length: 18\r\n\r\nGET / HTTP/1.1\r\n\r\n", 405),
        (b"GET /empty HTTP/1.0\r\n\r\n", 200),
        (b"GET http://a/empty HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", 200),
    ],
    ids=lambda value: str(value)[:40],
)
def test_these_get_one_answer_and_a_close(server, message, status):
    answer = exchange(server, message)
    assert answer.startswith(b"HTTP/1.1 %d " % status) and answer.count(b"HTTP/1.1") == 1


def test_pipelined_requests_are_answered_in_order_after_the_input_has_ended(server):
    ask = "GET /sub/big.bin HTTP/1.1\r\nHost: a\r\nRange: bytes={0}-{0}\r\n\r\n"
    with server.link(login=False) as link:
        link.send("".join(ask.format(i) for i in range(300)).encode())
        link.socket.shutdown(socket.SHUT_WR)
        parts = link.input.read().split(b"\r\n\r\n")[1:]
    assert b"".join(part[:1] for part in parts) == BIG[:300]


def test_a_slow_or_idle_client_is_let_go(data):
    with Nrsd(data, "--login-timeout=3s") as server:
        assert exchange(server, b"GET / HT") == b""
        assert exchange(server, b"GET /small.txt HTTP/1.1\r\nHost: a\r\n\r\n").endswith(b"hello\n")


def test_reads_are_scheduled_in_their_class_and_a_shutdown_finishes_them(data):
    with Nrsd(data, "--direct", "--class=web=1") as server, connection(server) as get:
        get("/small.txt?nrs.class=web")
        assert server.counted("web")["bytes"] == 6
        get.connection.request("GET", "/sub/big.bin")
        response = get.connection.getresponse()
        server.process.terminate()
        assert response.read() == BIG
        assert server.process.wait(wire.PATIENCE) == 0


def test_tokens_and_rules(data, scratch, pki):
    (scratch / "authdb").write_text("u * /empty r\n")
    good, expired = (f"Bearer {pki.token('storage.read:/sub', life)}" for life in (3600, -1))
    with Nrsd(data, *pki.tokens, "--auth=host", f"--authdb={scratch}/authdb") as server:
        with connection(server, pki.ca) as get:
            assert get("/sub/big.bin", Authorization=good).body == BIG
            assert get("/sub/big.bin").headers["WWW-Authenticate"] == "Bearer"
            assert get("/sub/big.bin", Authorization=expired).status == 401
            assert get("/small.txt", Authorization=good).status == 403
            assert get("/empty").status == 200
        with connection(server) as get:
            assert get("/sub/big.bin", Authorization=good).status == 403
        assert good[7:] not in server.log()
    with Nrsd(data, *pki.tokens, "--require-tls") as server:
        for ca, status in (pki.ca, 401), (None, 403):
            with connection(server, ca) as get:
                assert get("/empty").status == status


@pytest.mark.parametrize("is_secure", [False, True])
def test_curl_and_davix_follow_a_redirector(data, scratch, pki, is_secure):
    flags = pki.tokens if is_secure else []
    field = ["-H", f"Authorization: Bearer {pki.token('storage.read:/')}"]
    curl = ["curl", "-sSf", "--location-trusted", "--cacert", pki.ca, *field]
    davix = ["davix-get", "--capath", pki.ca_folder, *field]
    with Redirector("--lookup-delay=3s", *flags) as pool, member(
        data, 1, pool, flags=flags
    ) as node:
        top = f"http{'s' * is_secure}://{pool.address}"
        pool.wait_for(node)
        for program in curl, davix:
            assert output_of(*program, f"{top}/{quote(ODD_NAME)}") == FILES[ODD_NAME]
        (scratch / "part").write_bytes(BIG[:MIB])
        output_of(*curl, "--continue-at", "-", "-o", scratch / "part", f"{top}/sub/big.bin")
        assert (scratch / "part").read_bytes() == BIG
        assert b"404" in run(*curl, f"{top}/missing").stderr


def test_a_draining_server_sends_clients_back(data):
    with Redirector() as pool, member(data, 2, pool) as first, member(data, 3, pool) as second:
        pool.wait_for(first, second)
        ctl(first, "drain")
        command = ["curl", "-sSfL", "-w", "%{remote_ip}", f"http://{first.address}/small.txt"]
        eventually(lambda: run(*command).stdout == b"hello\n127.0.0.3")


def test_a_token_expires_on_an_open_connection(data, pki):
    with Nrsd(data, *pki.tokens) as server, connection(server, pki.ca) as get:
        get("/empty", Authorization=f"Bearer {pki.token('storage.read:/')}")
        token = f"Bearer {pki.token('storage.read:/', 6)}"
        assert get("/empty", Authorization=token).status == 200
        time.sleep(6)
        assert get("/empty", Authorization=token).status == 401


def test_https_ends_with_the_alert_that_says_so(data, pki):
    with Nrsd(data, *pki.tokens, "--auth=host") as server:
        request = b"\r\nGET /empty HTTP/1.0\r\n\r\n"
        command = ["openssl", "s_client", "-quiet", "-connect", server.address]
        assert output_of(*command, input=request).startswith(b"HTTP/1.1 4")


def test_a_proxy_shows_each_change_at_once(scratch):
    with Nrsd(scratch) as origin, Nrsd(f"--origin=root://{origin.address}//") as proxy:
        with connection(proxy) as get:
            tag = '"none"'
            for content in b"AAAA", b"BBBB", b"a longer text":
                (scratch / "f").write_bytes(content)
                response = get("/f", If_None_Match=tag)
                assert response.body == content
                tag = response.headers["ETag"]
