"""TLS between our server, our client and the bare one."""

import select
import shutil
import ssl
import struct

import pytest

from support import samples, wire
from support.fake_server import FakeServer, frame
from support.pki import new_key
from support.pools import Redirector, ctl, member
from support.programs import PATIENCE, Nrsd, failure_of, nrs, url
from support.samples import BIG, MIB


def secure(path, server, host=None):
    address = f"{host}:{server.address.split(':')[1]}" if host else server.address
    return f"roots://{address}/{path}"


@pytest.fixture(scope="module")
def server(data, pki):
    with Nrsd(data, *pki.tls) as nrsd:
        yield nrsd


def test_reads_of_every_route_are_encrypted_and_right(server, data, pki):
    samples.evict(data)
    with server.link(ca=pki.ca) as link:
        handle = link.open("/sub/big.bin")
        for _ in range(2):
            assert link.read(handle, 1, len(BIG)) == BIG[1:]
        ranges = [(handle, 9000 * i, 1 + 37 * i) for i in range(1024)]
        assert link.readv(ranges) == [BIG[at : at + size] for _, at, size in ranges]


@pytest.mark.parametrize("kind", ["ping", "read", "long read", "vector read"])
def test_a_client_that_polls_its_socket_before_each_reply_gets_them_all(server, pki, kind):
    """The stock client does: it never asks OpenSSL whether a record held more."""
    with server.link(ca=pki.ca) as link:
        handle = link.open("/sub/big.bin")
        link.read(handle, 0, MIB)
        request = {
            "ping": wire.request(wire.PING),
            "read": wire.read_request(handle, 0, 100),
            "long read": wire.read_request(handle, 0, 9000),
            "vector read": wire.request(wire.READV, payload=wire.elements([(handle, 0, 9)] * 3)),
        }[kind]

        def take(size):
            data = b""
            while len(data) < size:
                assert (more := link.socket.recv(size - len(data)))
                data += more
            return data

        for count in 2, 3, 40:
            link.send(b"".join(struct.pack(">H", 1 + i) + request[2:] for i in range(count)))
            while count > 0:
                assert select.select([link.socket], [], [], PATIENCE)[0]
                _, status, size = struct.unpack(">HHI", take(8))
                assert status in (wire.OK, wire.OK_SO_FAR)
                take(size)
                count -= status == wire.OK


def test_our_client_uploads_and_downloads(scratch, data, pki):
    with Nrsd(scratch, "--writable", "--require-tls", *pki.tls) as server:
        nrs("cp", f"--ca={pki.ca}", data / "sub/big.bin", secure("/file", server))
        assert (scratch / "file").read_bytes() == BIG
        assert nrs("cat", secure("/file", server, "localhost"), env=pki.environment()) == BIG
        # The server asks for TLS, so the URL need not.
        assert nrs("cat", "--page-crcs", f"--ca={pki.ca_folder}", url("/file", server)) == BIG
        assert wire.error_code(server.link) == wire.TLS_REQUIRED


@pytest.mark.parametrize(
    "names, options, cause",
    [
        (["other.test"], {}, "hostname mismatch"),
        (["127.0.0.1"], {}, "hostname mismatch"),
        (["localhost"], {"signer": new_key()}, "certificate signature failure"),
    ],
)
def test_our_client_refuses_a_bad_certificate(data, pki, names, options, cause):
    with Nrsd(data, *pki.flags(*pki.issue(*names, **options))) as server:
        address = secure("/small.txt", server, "localhost")
        code, line = failure_of("nrs", "cat", f"--ca={pki.ca}", address)
        assert code == 1 and f"its certificate is refused: {cause}" in line


def test_nor_does_it_take_an_unknown_authority_or_an_address_that_is_not_named(server, data, pki):
    assert "unable to get local issuer" in failure_of("nrs", "stat", secure("/", server))[1]
    with Nrsd(data, *pki.flags(*pki.issue("localhost"))) as named:
        _, line = failure_of("nrs", "stat", secure("/", named), env=pki.environment())
        assert "IP address mismatch" in line


def test_roots_never_falls_back_to_plain_text_not_even_after_a_redirect(data, pki):
    with Redirector(*pki.tls) as redirector, member(data, 2, redirector) as plain:
        redirector.wait_for(plain)
        for node in plain, redirector:
            for verb, path in ("cat", "/small.txt"), ("stat", "/small.txt"), ("ls", "/"):
                _, line = failure_of("nrs", verb, secure(path, node), env=pki.environment())
                assert f"{plain.address}: the server does not offer TLS" in line


def test_a_pool_sends_clients_to_the_name_in_the_certificate(data, pki):
    flags = [*pki.flags(*pki.issue("localhost")), "--public-name=localhost", "--require-tls"]
    with Redirector(*flags) as redirector, member(data, 1, redirector, flags=flags):
        address = secure("/small.txt", redirector, "localhost")
        assert nrs("cat", address, env=pki.environment()) == b"hello\n"


def test_a_token_is_not_sent_to_a_server_without_tls(pki):
    def asks_for_a_token(code, stream, _):
        seen.append(code)
        return frame(stream, wire.OK, bytes(16) + b"&P=ztn,0:4096:") if code == wire.LOGIN else None

    seen = []
    with FakeServer(b"", asks_for_a_token) as server:
        _, line = failure_of("nrs", "cat", url("/f", server), env=pki.environment(BEARER_TOKEN="t"))
    assert "a token is sent only over TLS" in line
    assert wire.AUTH not in seen


def test_a_reload_brings_a_new_certificate_and_a_bad_one_changes_nothing(data, scratch, pki):
    def install(chain, key):
        shutil.copy(chain, scratch / "chain")
        shutil.copy(key, scratch / "key")
        return ssl.PEM_cert_to_DER_cert(chain.read_text())

    def shown():
        with server.link(ca=pki.ca) as link:
            return link.socket.getpeercert(binary_form=True)

    first = install(*pki.issue("localhost"))
    (scratch / "config").write_text('tls-certificate = "chain"\ntls-key = "key"\n')
    with Nrsd(data, "--config", scratch / "config") as server, server.link(ca=pki.ca) as old:
        install(pki.issue("localhost")[0], pki.issue("localhost")[1])
        assert f"cannot use the key in {scratch}/key: key values mismatch" in server.reload()
        ctl(server, "policy", "fcfs")
        assert shown() == first
        install(*pki.issue("localhost", days=-1))
        assert "has expired" in server.reload()
        second = install(*pki.issue("localhost"))
        assert "reloaded" in server.reload()
        assert shown() == second
        assert old.stat("/small.txt")[0] == 6


def test_plain_text_behind_the_request_for_tls_is_not_obeyed(server):
    upgrade = wire.request(wire.PROTOCOL, struct.pack(">iB", 0x511, 6))
    with server.link(login=False) as link:
        link.send(wire.HANDSHAKE + upgrade + wire.request(wire.LOGIN, stream=7))
        link.socket.shutdown(1)
        assert b"\0\7\0\0\0\0\0\x10" not in link.input.read(MIB)


def test_a_stalled_handshake_counts_against_the_time_to_log_in(data, pki):
    with Nrsd(data, *pki.tls, "--login-timeout=200ms") as server, server.link(login=False) as link:
        link.send(wire.HANDSHAKE + wire.request(wire.PROTOCOL, struct.pack(">iB", 0x511, 6)))
        link.reply(), link.reply()
        assert link.frame() is None


@pytest.mark.parametrize(
    "flags, cause",
    [
        (["--require-tls"], "require-tls needs tls-certificate"),
        (["--tls-key=key"], "tls-certificate and tls-key go together"),
        (["--tls-key=key", "--tls-certificate=none"], "certificate in none: No such file"),
        (["--issuer=https://a.test", "--audience=b"], "'ztn' needs tls-certificate"),
        (["--issuer=https://a.test"], "tokens need an issuer and an audience"),
        (["--issuer=http://a.test"], "is not an https:// URL"),
        (["--auth=gsi"], "expected token, unix or host"),
        (["--authdb=none"], "authdb: none: No such file"),
        (["--public-name=a&b"], "is not a host name"),
    ],
)
def test_access_settings_that_cannot_work_are_refused(data, flags, cause):
    for command in ["serve", data], ["redirect", "--cms-listen=127.0.0.1:0"]:
        code, line = failure_of("nrsd", *command, "--listen=127.0.0.1:0", *flags)
        assert code == 2 and cause in line
