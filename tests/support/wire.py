"""A bare xroot client that shares no code with the product and sends whatever it is told to."""

import socket
import ssl
import struct
from typing import NamedTuple

HANDSHAKE = struct.pack(">5i", 0, 0, 0, 4, 2012)
QUERY, CLOSE, DIRLIST, PROTOCOL, LOGIN, OPEN, PING = 3001, 3003, 3004, 3006, 3007, 3010, 3011
READ, STAT, WRITE, STATX, ENDSESS, READV, LOCATE = 3013, 3017, 3019, 3022, 3023, 3025, 3027
AUTH, CHMOD, MKDIR, MV, RM, RMDIR, SYNC, FATTR = 3000, 3002, 3008, 3009, 3014, 3015, 3016, 3020
PREPARE, BIND, PGWRITE, TRUNCATE, PGREAD, WRITEV, STATUS = 3021, 3024, 3026, 3028, 3030, 3031, 4007
OK, OK_SO_FAR, ATTN, ERROR, REDIRECT, WAIT, WAITRESP = 0, 4000, 4001, 4003, 4004, 4005, 4006
ARG_INVALID, TOO_LONG, NOT_OPEN, FS_ERROR, INVALID_REQUEST = 3000, 3002, 3004, 3005, 3006
NO_MEMORY, NOT_AUTHORIZED, NOT_FOUND, UNSUPPORTED, NOT_FILE = 3008, 3010, 3011, 3013, 3015
IS_DIRECTORY, OVERLOADED, READ_ONLY = 3016, 3024, 3025
IO_ERROR, NO_SPACE, EXISTS, BAD_CRC, TLS_REQUIRED = 3007, 3009, 3018, 3019, 3028
AUTH_FAILED, TOO_MANY_ERRORS = 3030, 3033
# The options of an open.
REPLACE, NEW, UPDATE, POSC, FORCE = 0x122, 0x128, 0x20, 0x1000, 0x4
GO_TO_TLS = 0x40000000
PATIENCE = 60


class Frame(NamedTuple):
    stream: int
    status: int
    body: bytes


class Refused(Exception):
    def __init__(self, body):
        self.code, self.message = struct.unpack(">i", body[:4])[0], body[4:-1].decode()
        super().__init__(f"{self.code}: {self.message}")


def request(code, parameters=b"", payload=b"", stream=1, size=None):
    size = len(payload) if size is None else size
    return struct.pack(">HH16sI", stream, code, parameters, size) + payload


def read_request(handle, offset, length, stream=1):
    return request(READ, struct.pack(">4sqi", handle, offset, length), stream=stream)


def write_request(handle, offset, data, stream=1):
    return request(WRITE, struct.pack(">4sq", handle, offset), data, stream=stream)


def elements(ranges):
    return b"".join(
        struct.pack(">4siq", handle, length, offset) for handle, offset, length in ranges
    )


def error_code(action, *arguments):
    """The code that the server refuses the action with, or None."""
    try:
        action(*arguments)
    except Refused as refusal:
        return refusal.code
    return None


class Link:
    """With `ca`, it asks for TLS and trusts that file. `source` is the address to come from."""

    def __init__(self, address, login=True, user="tester", takes_async=False, ca=None, source=""):
        host, port = address.rsplit(":", 1)
        self.socket = socket.create_connection((host.strip("[]"), int(port)), PATIENCE, (source, 0))
        self.input = self.socket.makefile("rb")
        self.takes_async = takes_async
        self.partial = {}
        if login:
            self.greet(ca)
            self.session = self.call(
                LOGIN, struct.pack(">i8sxxB", 1, user.encode(), 0x80 * takes_async)
            )

    def greet(self, ca=None):
        self.send(HANDSHAKE + request(PROTOCOL, struct.pack(">iB", 0x511, 6 if ca else 0)))
        self.greeting, self.protocol = self.reply(), self.reply()
        if ca:
            assert int.from_bytes(self.protocol[4:], "big") & GO_TO_TLS
            self.input.close()
            context = ssl.create_default_context(cafile=ca)
            self.socket = context.wrap_socket(self.socket, server_hostname="localhost")
            self.input = self.socket.makefile("rb")

    def authenticate(self, method, credentials):
        self.call(AUTH, bytes(12) + method.encode(), credentials)
        return self

    def present(self, token):
        header = b"ztn\0\0T\0\0" + struct.pack(">H", len(token) + 1)
        return self.authenticate("ztn", header + token.encode() + b"\0")

    def claim(self, user, group="none"):
        return self.authenticate("unix", f"unix\0{user} {group}\0".encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.input.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def frame(self):
        """The next frame, or None once the server has closed the connection between frames."""
        try:
            header = self.input.read(8)
        except ConnectionResetError:
            return None
        if not header:
            return None
        stream, status, size = struct.unpack(">HHI", header)
        body = self.input.read(size)
        assert len(body) == size, "the connection ended within a frame"
        return Frame(stream, status, body)

    def segments(self):
        """The bodies of the frames of one reply."""
        bodies = []
        while (frame := self.frame()).status == OK_SO_FAR:
            bodies.append(frame.body)
        while self.takes_async and frame.status == WAITRESP:
            frame = self.frame()
        if self.takes_async and frame.status == ATTN:
            frame = Frame(*struct.unpack(">HH", frame.body[8:12]), frame.body[16:])
        if frame.status == ERROR:
            raise Refused(frame.body)
        assert frame.status == OK
        return [*bodies, frame.body]

    def reply(self):
        return b"".join(self.segments())

    def replies(self, count):
        """The next `count` replies by stream, in the order in which they end."""
        partial, whole = self.partial, {}
        while len(whole) < count:
            stream, status, body = self.frame()
            assert status in (OK, OK_SO_FAR), (status, body)
            partial.setdefault(stream, []).append(body)
            if status == OK:
                whole[stream] = b"".join(partial.pop(stream))
        return whole

    def call(self, code, parameters=b"", payload=b""):
        self.send(request(code, parameters, payload))
        return self.reply()

    def open(self, path, options=0x10):
        return self.call(OPEN, struct.pack(">HH", 0o644, options), path.encode())[:4]

    def write(self, handle, offset, data):
        self.send(write_request(handle, offset, data))
        self.reply()

    def checksum(self, path, kind="adler32"):
        return self.call(QUERY, b"\0\3", f"{path}?cks.type={kind}".encode()).decode().rstrip("\0")

    def rename(self, old, new):
        self.call(MV, struct.pack(">14xH", len(old.encode())), f"{old} {new}".encode())

    def read(self, handle, offset, length):
        self.send(read_request(handle, offset, length))
        return self.reply()

    def readv(self, ranges):
        """The data of each range. Every frame must hold whole elements."""
        self.send(request(READV, payload=elements(ranges)))
        found = {}
        for body in self.segments():
            at = 0
            while at < len(body):
                handle, length, offset = struct.unpack_from(">4siq", body, at)
                found[handle, offset, length] = body[at + 16 : at + 16 + length]
                at += 16 + length
            assert at == len(body)
        return [found[each] for each in ranges]

    def stat(self, path):
        """The size, the flags and the time of change."""
        return tuple(map(int, self.call(STAT, payload=path.encode()).rstrip(b"\0").split()[1:4]))

    def dirlist(self, path, stats=False):
        body = self.call(DIRLIST, bytes(15) + bytes([2 * stats]), path.encode())
        return body.rstrip(b"\0\n").decode().splitlines()
