"""An xroot server with one file, whose replies a test can replace."""

import contextlib
import socket
import struct
import threading

from support import wire


def frame(stream, status, body=b""):
    return struct.pack(">HHI", stream, status, len(body)) + body


def redirect(stream, server, query=""):
    host, port = server.address.split(":")
    return frame(stream, wire.REDIRECT, struct.pack(">i", int(port)) + (host + query).encode())


def refusal(stream, code, message):
    return frame(stream, wire.ERROR, struct.pack(">i", code) + message.encode() + b"\0")


class FakeServer:
    """`script(code, stream, answer)` gives the bytes to send, or None for the right answer."""

    def __init__(self, content, script=lambda *_: None, host="127.0.0.1"):
        self.content, self.script, self.modified = content, script, 0
        self.listener = socket.create_server((host, 0))
        self.address = f"{host}:{self.listener.getsockname()[1]}"
        self.paths, self.reads, self.vectors = [], [], []

    def __enter__(self):
        threading.Thread(target=self.accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self.serve, args=[client], daemon=True).start()

    def serve(self, client):
        with client, client.makefile("rb") as source, contextlib.suppress(OSError):
            source.read(len(wire.HANDSHAKE))
            client.sendall(frame(0, wire.OK, struct.pack(">ii", 0x500, 1)))
            while len(header := source.read(24)) == 24:
                stream, code, parameters, size = struct.unpack(">HH16sI", header)
                answer = self.answer(code, parameters, source.read(size))
                scripted = self.script(code, stream, answer)
                client.sendall(frame(stream, wire.OK, answer) if scripted is None else scripted)

    def answer(self, code, parameters, payload):
        if code == wire.READ:
            _, offset, length = struct.unpack(">4sqi", parameters)
            self.reads.append((offset, length))
            return self.content[offset : offset + length]
        if code == wire.READV:
            elements = list(struct.iter_unpack(">4siq", payload))
            self.vectors.append([length for _, length, _ in elements])
            return b"".join(
                struct.pack(">4siq", handle, length, offset) + self.content[offset:][:length]
                for handle, length, offset in elements
            )
        if code == wire.OPEN:
            self.paths.append(payload.decode())
            return bytes(12) + f"0 {len(self.content)} 16 {self.modified}\0".encode()
        return {wire.PROTOCOL: struct.pack(">ii", 0x500, 1), wire.LOGIN: bytes(16)}.get(code, b"")


def stalling_after(count, content):
    """A server that answers so many reads and ignores the rest."""
    server = FakeServer(
        content, lambda code, *_: b"" if code == wire.READ and server.has_stalled() else None
    )
    server.has_stalled = lambda: len(server.reads) > server.limit
    server.limit = count
    return server
