"""How our client finds its token, and what it does about a bad page."""

import os
import struct
import subprocess
import time

import pytest

from support import wire
from support.fake_server import FakeServer, frame
from support.pages import status_frame, with_crcs
from support.programs import BIN, Nrsd, failure_of, nrs, url
from support.samples import BIG


@pytest.fixture(scope="module")
def server(data, pki):
    with Nrsd(data, *pki.tokens) as nrsd:
        yield nrsd


def save(path, token, mode=0o600):
    path.write_text(f"{token}\n")
    path.chmod(mode)
    return str(path)


def test_the_token_is_looked_for_in_the_stock_order(server, pki, scratch):
    save(scratch / f"bt_u{os.geteuid()}", pki.token("storage.read:/x", sub="third"))
    places = {
        "BEARER_TOKEN": f" {pki.token('storage.read:/x', sub='first')}\n",
        "BEARER_TOKEN_FILE": save(scratch / "file", pki.token("storage.read:/x", sub="second")),
        "XDG_RUNTIME_DIR": str(scratch),
    }
    for name, place in zip(["first", "second", "third"], list(places)):
        _, line = failure_of("nrs", "stat", url("/", server), env=pki.environment(**places))
        assert line.endswith(f"{name} may not look up /")
        del places[place]


def test_a_token_that_cannot_be_used_is_explained(server, pki, scratch):
    for variables, cause in [
        ({"BEARER_TOKEN_FILE": save(scratch / "open", "t", 0o644)}, "open to other users"),
        ({"BEARER_TOKEN": "Bearer t"}, "a token is one word"),
        ({"BEARER_TOKEN": pki.token("storage.read:/", lifetime=-1)}, "expired"),
    ]:
        code, line = failure_of("nrs", "stat", url("/", server), env=pki.environment(**variables))
        assert code == 1 and "authentication has failed: ztn: " in line and cause in line


def test_that_is_also_said_when_another_method_lets_the_client_in(data, pki):
    expired = pki.environment(BEARER_TOKEN=pki.token("storage.read:/", lifetime=-1))
    with Nrsd(data, *pki.tokens, "--auth=host") as server:
        _, line = failure_of("nrs", "stat", url("/", server), env=expired)
    assert "may not look up / (the token is refused" in line


def test_a_query_is_not_repeated_in_a_complaint_about_the_command_line():
    for words in ["stat", "root://a//f"], []:
        assert "secret" not in failure_of("nrs", *words, "root://a//f?authz=secret")[1]


def test_a_connection_takes_up_a_renewed_token(server, pki, scratch):
    file = save(scratch / "token", pki.token("storage.read:/sub"))
    command = [BIN / "nrs", "cat", url("/sub/big.bin", server), url("/small.txt", server)]
    environment = pki.environment(BEARER_TOKEN_FILE=file)
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as copy:
        start = copy.stdout.read(1)
        save(scratch / "token", pki.token("storage.read:/"))
        assert start + copy.stdout.read() == BIG + b"hello\n"


class PagedServer(FakeServer):
    """`spoil` may change the reply to a page read."""

    def __init__(self, content, spoil=lambda reply: reply, delay=0):
        super().__init__(content, self.reply)
        self.spoil, self.delay, self.offset = spoil, delay, 0

    def answer(self, code, parameters, payload):
        if code != wire.PGREAD:
            return super().answer(code, parameters, payload)
        self.offset = struct.unpack(">4sqi", parameters)[1]
        return with_crcs(self.offset, super().answer(wire.READ, parameters, payload))

    def reply(self, code, stream, answer):
        time.sleep(self.delay if code == wire.OPEN else 0)
        if code == wire.PROTOCOL:
            return frame(stream, wire.OK, struct.pack(">ii", 0x511, 0x200001))
        return (
            self.spoil(status_frame(stream, self.offset, answer)) if code == wire.PGREAD else None
        )


def flipping(at):
    return lambda reply: reply[:at] + bytes([reply[at] ^ 1]) + reply[at + 1 :]


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (flipping(40), "the page at 0 has failed its CRC"),
        (flipping(30), "a status that is damaged"),
    ],
)
def test_a_bad_page_is_taken_from_another_source(spoil, cause):
    content = BIG[:50_000]
    with PagedServer(content, spoil) as bad, PagedServer(content, delay=0.4) as good:
        assert nrs("cat", "--page-crcs", url("/f", bad, good)) == content
        assert bad.reads and good.reads
        assert cause in failure_of("nrs", "cat", "--page-crcs", url("/f", bad))[1]


def test_a_server_without_page_crcs_is_not_read_unchecked():
    with FakeServer(b"content") as server:
        _, line = failure_of("nrs", "cat", "--page-crcs", url("/f", server))
    assert line.endswith("the server has no page CRCs") and not server.reads
