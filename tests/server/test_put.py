"""Uploads over HTTP."""

import base64
import hashlib
import os
import random
import socket
import time

import pytest

from support import wire
from support.mounts import fuse_view, needs_fuse, small_file_system
from support.programs import SANITIZERS, Nrsd, eventually
from support.samples import BIG, MIB
from support.web import connection, exchange

CHUNKED = b"PUT /f HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n"


@pytest.fixture
def server(scratch):
    with Nrsd(scratch, "--writable", "--threads=1") as nrsd:
        yield nrsd


def head_for(size, more="", path="/f"):
    return f"PUT {path} HTTP/1.1\r\nHost: a\r\nContent-Length: {size}\r\n{more}\r\n".encode()


def in_pieces(data, rng):
    while data:
        size = rng.choice([1, 7, 4096, 100_000, MIB + 1])
        yield data[:size]
        data = data[size:]


def contents_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("is_secure", [False, True])
def test_every_size_arrives_with_a_length_or_in_chunks(scratch, pki, is_secure):
    rng = random.Random(1)
    with Nrsd(scratch, "--writable", *pki.tls) as server:
        with connection(server, is_secure and pki.ca) as ask:
            for size in 0, 1, 4097, MIB - 1, MIB, MIB + 1, len(BIG):
                path = f"/made/on/the/way/{size}"
                for data, status in (BIG[:size], 201), (BIG[:size][::-1], 204):
                    response = ask(path, "PUT", data if status == 201 else in_pieces(data, rng))
                    assert (response.status, response.will_close) == (status, False)
                    assert (scratch / path[1:]).read_bytes() == data == ask(path).body


def test_a_request_may_follow_a_body_at_once(server):
    body = b"GET /x HTTP/1.1\r\n\r\n"
    chunked = CHUNKED.replace(b"Connection: close\r\n", b"") + b"3;a=b\r\nnew\r\n0\r\n\r\n"
    answer = exchange(server, head_for(len(body)) + body + chunked + b"GET /f HTTP/1.0\r\n\r\n")
    assert answer.count(b"HTTP/1.1 ") == 3 and answer.endswith(b"\r\n\r\nnew")


def test_a_client_that_waits_is_let_go_on_only_if_the_file_can_be_made(server, scratch):
    (scratch / "folder").mkdir()
    waits = "Expect: 100-continue\r\nConnection: close\r\n"
    assert exchange(server, head_for(3, waits, "/folder")).startswith(b"HTTP/1.1 409")
    with server.link(login=False) as link:
        link.send(head_for(3, waits))
        assert link.input.read(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        link.send(b"new")
        assert link.input.read().startswith(b"HTTP/1.1 201")


@pytest.mark.parametrize(
    "message, why",
    [
        (CHUNKED + b"3\r\nnewX\r\n0\r\n\r\n", "malformed"),
        (CHUNKED + b"-1\r\n", "malformed"),
        (CHUNKED + b"f" * 17 + b"\r\n", "malformed"),
        (CHUNKED + b"3;" + b"a" * 9000, "over 8192 bytes"),
        (CHUNKED + b"0\r\nA: " + b"a" * 9000 + b"\r\n\r\n", "over 8192 bytes"),
        (CHUNKED + b"3\r\nnew\r\n0\r\nDigest: adler32=00000001\r\n\r\n", "as stated"),
        (CHUNKED.replace(b"chunked", b"gzip, chunked") + b"0\r\n\r\n", "transfer coding"),
        (CHUNKED.replace(b"1.1", b"1.0") + b"0\r\n\r\n", "transfer coding"),
        (head_for(5, "Transfer-Encoding: chunked\r\n") + b"0\r\n\r\n", "malformed"),
        (head_for(3, "Content-Range: bytes 0-2/9\r\n") + b"new", "Content-Range"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_body_leaves_the_old_file(server, scratch, message, why):
    (scratch / "f").write_bytes(b"old")
    answer = exchange(server, message)
    assert answer.startswith(b"HTTP/1.1 400") and why in answer.decode()
    assert contents_of(scratch) == {"f": b"old"}


def test_a_digest_may_follow_the_data(server, scratch):
    digest = base64.b64encode(hashlib.sha256(BIG).digest())
    body = b"%x\r\n%s\r\n0\r\nContent-Digest: sha-256=:%s:\r\n\r\n" % (len(BIG), BIG, digest)
    assert exchange(server, CHUNKED + body).startswith(b"HTTP/1.1 201")
    assert contents_of(scratch) == {"f": BIG}


def test_a_client_that_leaves_or_stalls_leaves_the_old_file(scratch):
    (scratch / "f").write_bytes(b"old")
    with Nrsd(scratch, "--writable", "--login-timeout=4s") as server:
        for start in head_for(len(BIG) + 1), CHUNKED + b"%x\r\n" % len(BIG):
            with server.link(login=False) as link:
                link.send(start + BIG)
                link.socket.shutdown(socket.SHUT_WR)
                assert link.input.read() == b""
        assert exchange(server, head_for(9) + b"new") == b""
        eventually(lambda: "stopped sending" in server.log())
        eventually(lambda: f"{scratch}/#" not in " ".join(server.descriptors()))
    assert contents_of(scratch) == {"f": b"old"}


def test_conditions(server, scratch):
    with connection(server) as ask:
        assert ask("/f", "PUT", b"1", If_Match="*").status == 412
        assert ask("/f", "PUT", b"1", If_None_Match="*").status == 201
        assert ask("/f", "PUT", b"2", If_None_Match="*").status == 412
        tag = ask("/f").headers["ETag"]
        assert ask("/f", "PUT", b"33", If_Match=tag).status == 204
        assert ask("/f", "PUT", b"4", If_Match=tag).status == 412
        assert ask("/f", "DELETE", If_Match=tag).status == 412
    with server.link(login=False) as link:
        link.send(head_for(1, "If-None-Match: *\r\nExpect: 100-continue\r\n", "/g"))
        link.input.read(25)
        (scratch / "g").write_bytes(b"first")
        link.send(b"x")
        assert link.input.readline().startswith(b"HTTP/1.1 412")
    assert contents_of(scratch) == {"f": b"33", "g": b"first"}


def test_a_full_disk_leaves_the_old_file(scratch):
    with small_file_system(scratch / "small", "1m") as root, Nrsd(root, "--writable") as server:
        (root / "f").write_bytes(b"old")
        assert exchange(
            server, head_for(2 * MIB, "Connection: close\r\n") + BIG[: 2 * MIB]
        ).startswith(b"HTTP/1.1 507")
        assert contents_of(root) == {"f": b"old"}


@needs_fuse
def test_a_file_system_without_unnamed_files(scratch):
    (real := scratch / "real").mkdir()
    with fuse_view(real, scratch / "view"), Nrsd(scratch / "view", "--writable") as server:
        with connection(server) as ask:
            assert ask("/f", "PUT", b"old", If_None_Match="*").status == 201
            assert ask("/f", "PUT", BIG).status == 204
            assert ask("/f", "PUT", b"bad", Digest="adler32=00000001").status == 400
        eventually(lambda: os.listdir(real) == ["f"])
        assert (real / "f").read_bytes() == BIG


def test_writes_are_scheduled_in_their_class_and_a_shutdown_finishes_them(scratch):
    with Nrsd(scratch, "--writable", "--class=web=1") as server, server.link(login=False) as link:
        link.send(head_for(len(BIG), "Expect: 100-continue\r\n", "/f?nrs.class=web"))
        link.input.read(25)
        link.send(BIG + head_for(3, "Expect: 100-continue\r\n"))
        while link.input.readline() != b"HTTP/1.1 100 Continue\r\n":
            assert server.process.poll() is None
        assert server.counted("web")["dispatched"] > 0
        server.process.terminate()
        link.send(b"new")
        assert b"HTTP/1.1 204" in link.input.read()
        assert server.process.wait(wire.PATIENCE) == 0
    assert contents_of(scratch) == {"f": b"new"}


def test_a_kill_leaves_the_old_file_or_the_new_one(scratch):
    for seed in range(10 if SANITIZERS == "thread" else 40):
        rng = random.Random(seed)
        (scratch / "f").write_bytes(b"old")
        new = BIG[: rng.randrange(1, 3 * MIB)]
        message = head_for(len(new)) + new
        with Nrsd(scratch, "--writable", "--threads=1") as server, server.link(login=False) as link:
            is_whole = seed % 4 > 0
            link.send(message if is_whole else message[: rng.randrange(len(message))])
            is_answered = seed % 4 == 1 and link.input.readline().startswith(b"HTTP/1.1 204")
            time.sleep(rng.random() * 0.01 * (not is_answered))
            server.kill()
        found = contents_of(scratch)
        assert found.pop("f") in [new] * is_whole + [b"old"] * (not is_answered)
        # A kill between the link and the rename leaves the whole file under its hidden name.
        for name, data in found.items():
            assert data == new
            (scratch / name).unlink()
