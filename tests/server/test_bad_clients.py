"""What a rude client can do: nothing to the others."""

import contextlib
import os
import random
import resource
import signal
import socket

import pytest

from support import wire
from support.pools import ctl
from support.programs import SANITIZERS, Nrsd, eventually
from support.samples import BIG, GIB, MIB
from support.wire import read_request

# Sanitizers keep shadow memory beside the server's own.
MEMORY_BOUND = (200 if SANITIZERS else 40) * MIB


def assert_serves(server):
    with server.link() as link:
        assert link.read(link.open("/sub/big.bin"), 0, len(BIG)) == BIG


def send_until_ignored(link, data):
    """Repeats `data` until the server stops taking it."""
    link.socket.settimeout(1)
    with pytest.raises(socket.timeout):
        for _ in range(GIB // len(data)):
            link.send(data)


def test_another_protocol_is_turned_away(server, link):
    with server.link(login=False) as stranger:
        stranger.send(b"GET /\r\n")
        assert stranger.frame() is None
    assert link.call(wire.PING) == b""


@pytest.mark.parametrize(
    "code, size", [(wire.OPEN, 65_537), (wire.READV, 2**31), (wire.WRITE, 2**32 - 1)]
)
def test_an_oversized_frame_ends_only_its_connection(server, link, code, size):
    with server.link() as rude:
        rude.send(wire.request(code, size=size))
        with pytest.raises(wire.Refused, match=f"3002: request {code} carries {size} bytes"):
            rude.reply()
        assert rude.frame() is None
    assert link.call(wire.PING) == b""


def test_random_requests_break_nothing_and_leave_nothing_behind(data):
    choose = random.Random(1)

    def noise(size):
        return bytes(choose.choice([0, 0, 0, 0, 0, 1, 47, 255]) for _ in range(size))

    with Nrsd(data) as server:
        at_rest = server.descriptors()
        for _ in range(200):
            with server.link() as link, contextlib.suppress(ConnectionError):
                link.open("/sub/big.bin")
                for _ in range(50):
                    code = choose.choice([wire.READ, wire.READV, choose.randrange(3000, 3032)])
                    link.send(wire.request(code, noise(16), noise(choose.choice([0, 5, 32]))))
                link.send(noise(choose.randrange(40)))
        assert_serves(server)
        eventually(lambda: len(set(server.descriptors()) - set(at_rest)) == 0)


FLOODS = {
    "large reads": lambda handle: read_request(handle, 0, 2**31 - 1),
    "small reads": lambda handle: read_request(handle, 0, 100),
    "vector reads": lambda handle: wire.request(
        wire.READV, payload=wire.elements([(handle, 0, 2_000_000)] * 1024)
    ),
    "pings": lambda _: wire.request(wire.PING),
    "listings": lambda _: wire.request(wire.DIRLIST, bytes(15) + b"\2", b"/"),
}


@pytest.mark.parametrize(
    "flood, flags",
    [(name, "") for name in FLOODS] + [(name, "--direct") for name in FLOODS if "reads" in name]
    # An array whose turns are longer than any read-ahead.
    + [("large reads", "--direct --device=10ms,2GB/s,8")],
)
def test_a_client_that_never_reads_holds_bounded_memory_and_stops_no_one(data, flood, flags):
    quarantine = os.environ | {"ASAN_OPTIONS": "quarantine_size_mb=4"}
    with Nrsd(data, "--threads", "1", *flags.split(), env=quarantine) as server:
        assert_serves(server)
        before = server.peak_memory()
        with server.link() as deaf:
            one = FLOODS[flood](deaf.open("/huge"))
            send_until_ignored(deaf, one * (1 + 65_536 // len(one)))
            assert_serves(server)
            assert server.peak_memory() - before < MEMORY_BOUND
        eventually(lambda: not any(name.endswith("/huge") for name in server.descriptors()))


@pytest.mark.parametrize("flags", ["", "--direct"])
def test_memory_does_not_grow_with_the_size_of_a_request(data, flags):
    # Read-ahead takes up to half of that, by what it learns of this machine's disk.
    with Nrsd(data, "--buffer-memory=48MiB", *flags.split()) as server, server.link() as link:
        before = server.peak_memory()
        link.send(read_request(link.open("/huge"), 0, GIB))
        total = 0
        while total < GIB:
            total += len(link.frame().body)
        assert server.peak_memory() - before < MEMORY_BOUND


def test_the_server_recovers_from_running_out_of_descriptors(data):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))

    with Nrsd(data, "--threads", "1", preexec_fn=few_descriptors) as server:
        at_rest = len(server.descriptors())
        assert_serves(server)
        with contextlib.ExitStack() as crowd:
            early = crowd.enter_context(server.link())
            handle = early.open("/small.txt")
            late = [crowd.enter_context(server.link(login=False)) for _ in range(60)]
            assert late[-1].frame() is None
            eventually(lambda: "refusing a client: out of descriptors" in server.log())
            assert early.read(handle, 0, 9) == b"hello\n"
            assert ctl(server, "clients")["clients"]
        eventually(lambda: len(server.descriptors()) <= at_rest)
        assert_serves(server)


def test_a_crowd_of_slow_clients_is_held_near_the_budget_of_a_thread_and_then_served(data):
    quarantine = os.environ | {"ASAN_OPTIONS": "quarantine_size_mb=4"}
    with Nrsd(data, "--threads", "1", "--direct", "--device", "rotating", env=quarantine) as server:
        with contextlib.ExitStack() as stack:
            crowd = [stack.enter_context(server.link()) for _ in range(200)]
            handles = [link.open("/huge") for link in crowd]
            server.process.send_signal(signal.SIGSTOP)
            for i, (link, handle) in enumerate(zip(crowd, handles)):
                link.send(read_request(handle, i * 16 * MIB, 8 * MIB))
            server.process.send_signal(signal.SIGCONT)
            eventually(lambda: server.counted()["queued"] == 0)
            assert all(len(link.reply()) == 8 * MIB for link in crowd)
            # A piece that was turned back for lack of memory is dispatched twice.
            assert server.counted()["dispatched"] > 200 * 8
