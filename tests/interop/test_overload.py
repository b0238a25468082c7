"""Stock clients, and nrs, through the replies of a server that is overloaded."""

import os

import pytest
from XRootD import client

from support.programs import Nrsd, nrs, output_of, run, url
from support.samples import BIG


@pytest.mark.parametrize(
    "flags, logged",
    [
        # Under a limit on bytes, each read soon has some data, and needs no early reply.
        ("--limit default=10/s --early-reply 10ms", b"kXR_waitresp"),
        ("--direct --device rotating --max-queued 1", b"kXR_wait "),
    ],
)
def test_copies_survive_early_replies_and_deferrals(data, flags, logged):
    talkative = os.environ | {
        "XRD_LOGLEVEL": "Dump",
        "XRD_CPCHUNKSIZE": "2097152",
        "XRD_CPPARALLELCHUNKS": "10",
    }
    with Nrsd(data, *flags.split()) as server:
        stock = run("xrdcp", "-s", url("/sub/big.bin", server), "-", env=talkative)
        assert stock.stdout == BIG and logged in stock.stderr
        assert nrs("cat", url("/sub/big.bin", server)) == BIG


def test_a_vector_read_and_an_error_survive_an_early_reply(data):
    ranges = [(i * 1_000_000, 300_000) for i in range(6)]
    with Nrsd(data, "--limit", "default=4/s", "--early-reply", "10ms") as server:
        with client.File() as file:
            assert file.open(url("/sub/big.bin", server))[0].ok
            for _ in range(2):
                _, chunks = file.vector_read(ranges)
                assert [chunk.buffer for chunk in chunks] == [BIG[at : at + n] for at, n in ranges]
            assert "past the end of the file" in file.vector_read([(len(BIG), 1)])[0].message
        assert b'"class":"default"' in output_of(
            "xrdfs", server.address, "query", "config", "nrs.stats"
        )
