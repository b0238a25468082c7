"""What the server takes from its host, when clients or devices stop."""

import contextlib
import socket

import pytest

from support import mounts, samples, wire
from support.programs import SANITIZERS, Nrsd, eventually
from support.samples import BIG, MIB


@pytest.mark.skipif(
    SANITIZERS == "thread", reason="its shadow memory is several times the program's"
)
@pytest.mark.parametrize("flags", ["--always-copy", "--direct"])
@pytest.mark.parametrize("size", [MIB, MIB // 4])
def test_clients_that_stop_reading_stay_within_the_buffer_memory(data, flags, size, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1")
    with Nrsd(
        data, "--threads=1", "--buffer-memory=32MiB", flags
    ) as server, contextlib.ExitStack() as stack:
        links = [stack.enter_context(server.link()) for _ in range(400)]
        handles = [link.open("/sub/big.bin") for link in links]
        before = server.status("RssAnon") << 10
        for link, handle in zip(links, handles):
            link.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            link.send(b"".join(wire.read_request(handle, i * size, size, i) for i in range(8)))
        with server.link() as healthy:
            handle = healthy.open("/sub/big.bin")
            assert healthy.read(handle, 0, 4 * MIB) == BIG[: 4 * MIB]
            # An element cannot be cut, so this one needs the memory of those that have stopped.
            assert healthy.readv([(handle, 5, MIB)]) == [BIG[5:][:MIB]]
        # Unbounded, they would hold 200 MiB. The sanitizer's allocator doubles what they do hold.
        assert server.peak_memory() - (server.status("RssFile") << 10) - before < 64 * MIB


@mounts.needs_fuse
def test_reads_that_hang_on_one_device_leave_the_workers_of_another(scratch):
    for name in "behind", "healthy":
        (scratch / name).mkdir()
    for i in range(100):
        (scratch / f"behind/{i}").write_bytes(b"x")
    (scratch / "healthy/file").write_bytes(BIG[:MIB])
    with mounts.fuse_view(scratch / "behind", scratch / "hung") as device:
        flags = ["--threads=1", "--device=100us,1GB/s,128"]
        with Nrsd(
            scratch / "healthy", scratch / "hung", *flags
        ) as server, server.link() as stuck, server.link() as link:
            handles, own = [stuck.open(f"/{i}") for i in range(100)], link.open("/file")
            samples.evict(scratch / "healthy")
            threads = server.status("Threads")
            with device.frozen():
                stuck.send(
                    b"".join(wire.read_request(each, 0, 1, i) for i, each in enumerate(handles))
                )
                eventually(lambda: server.status("Threads") >= threads + 60)
                assert link.read(own, 0, MIB) == BIG[:MIB]
                assert server.status("Threads") < threads + 80
            assert set(stuck.replies(100).values()) == {b"x"}


@pytest.mark.parametrize("fields", ["", "Host: a\r\nHost: b\r\n"])
def test_http_1_1_needs_one_host(server, fields):
    with server.link(login=False) as link:
        link.send(f"GET /small.txt HTTP/1.1\r\n{fields}\r\n".encode())
        assert link.input.readline().startswith(b"HTTP/1.1 400")
