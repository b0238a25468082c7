"""Bounds of HTTP that only a peer of the test's own can reach."""

import hashlib

import pytest

from support.mirrors import Nginx
from support.pools import Redirector, member
from support.programs import SANITIZERS, Nrsd, eventually
from support.samples import BIG, MIB
from support.web import connection

pytestmark = pytest.mark.usefixtures("pki")


@pytest.mark.parametrize(
    "answer, cause, requests",
    [
        ("return 307 /again;", b"status 307", 5),
        ("return 207 '%s';" % ("$http_depth$long" * 20), b"over 65536 bytes", 1),
    ],
    ids=["redirects", "entry"],
)
def test_a_member_that_never_ends_its_listing_fails_it(scratch, answer, cause, requests):
    with Nginx(scratch, f"set $long {'a' * 4000}; {answer}") as odd, Redirector() as top:
        name = f"--public-name=localhost:{odd.port}"
        with member(scratch, 1, top, flags=[name]), member(scratch, 1, top):
            eventually(lambda: [each["state"] for each in top.members().values()] == ["ready"] * 2)
            with top.link(login=False) as link:
                link.send(b"PROPFIND /none HTTP/1.0\r\nDepth: 1\r\n\r\n")
                assert cause in link.input.read()
            eventually(lambda: len(odd.requests()) == requests)


def test_an_upload_that_waits_for_md5_takes_little_memory(scratch):
    count = 2 if SANITIZERS else 20
    with Nrsd(scratch, "--writable", "--threads=1") as server, connection(server) as ask:
        before = server.peak_memory()
        assert ask("/f", "PUT", [BIG] * count, Want_Digest="md5").status == 201
        assert SANITIZERS or server.peak_memory() - before < 64 * MIB
        with server.link() as link:
            assert link.checksum("/f", "md5") == f"md5 {hashlib.md5(BIG * count).hexdigest()}"
