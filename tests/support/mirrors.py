"""HTTP servers for the client to read from: nginx, and one whose answers a test can replace."""

import contextlib
import http.server
import re
import socket
import ssl
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path

from support.programs import Process, stock_ports

MODIFIED = "Tue, 14 Nov 2023 22:13:20 GMT"


class Nginx(Process):
    """`directives` go into its one server block. `tls` is a certificate and its key."""

    def __init__(self, root, directives="", tls=None):
        self.port, self.folder = next(stock_ports), tempfile.TemporaryDirectory()
        folder = Path(self.folder.name)
        self.origin = f"http{'s' if tls else ''}://127.0.0.1:{self.port}"
        keys = f"ssl_certificate {tls[0]}; ssl_certificate_key {tls[1]};" if tls else ""
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (folder / "config").write_text(
            f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}\n"
            f"http {{ {' '.join(f'{kind}_temp_path {folder};' for kind in kinds)}\n"
            "log_format brief '$status $connection $http_range';\n"
            f"access_log {folder}/log brief; limit_conn_zone $server_port zone=all:1m;\n"
            f"server {{ listen 127.0.0.1:{self.port} {'ssl' if tls else ''}; {keys}\n"
            f"root {root}; {directives} }} }}\n"
        )
        super().__init__(["nginx", "-e", "stderr", "-c", folder / "config"])

    def find_address(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0 and f"127.0.0.1:{self.port}"

    def requests(self):
        """The status, the connection and the Range of each."""
        return [line.split() for line in Path(self.folder.name, "log").read_text().splitlines()]

    def __exit__(self, *_):
        self.kill()
        self.folder.cleanup()


@dataclass
class Answer:
    """A field of None is left out. With `cut`, the connection ends after so much of the body."""

    status: int
    fields: dict = field(default_factory=dict)
    body: bytes = b""
    cut: int | None = None


def redirect_to(url, status=302):
    return Answer(status, {"Location": url})


class Mirror(http.server.ThreadingHTTPServer):
    """It has one file, at any path. `script(request)` gives an Answer, bytes to send as they are,
    or None for the right answer."""

    request_queue_size = 64

    def __init__(self, content, script=lambda _: None, tls=None, tag='"1"', modified=MODIFIED):
        super().__init__(("127.0.0.1", 0), Request)
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.socket = context.wrap_socket(self.socket, True, do_handshake_on_connect=False)
        self.content, self.script, self.tag, self.modified = content, script, tag, modified
        self.origin = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.url, self.seen, self.is_over = f"{self.origin}/f", [], threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.is_over.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """The client drops connections that it has no more use for."""

    def freeze(self):
        self.is_over.wait()
        return b""

    def tokens(self):
        return {seen.fields["Authorization"] for seen in self.seen} - {None}

    def reads(self):
        return [seen for seen in self.seen if seen.is_read]


@dataclass
class Seen:
    method: str
    path: str
    fields: dict
    ranges: list
    is_read: bool


class Request(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        spans = re.findall(r"(\d+)-(\d+)", self.headers.get("Range", ""))
        self.ranges = [(int(first), int(last) + 1) for first, last in spans]
        self.is_read = self.command == "GET" and self.ranges != [(0, 1)]
        seen = Seen(self.command, self.path, self.headers, self.ranges, self.is_read)
        self.server.seen.append(seen)
        answer = self.server.script(self)
        if isinstance(answer, bytes):
            self.wfile.write(answer)
            self.close_connection = True
        else:
            self.send(answer or self.answer(self.ranges))

    do_HEAD = do_CONNECT = do_GET

    def answer(self, ranges=()):
        """The right one for those ranges."""
        content = self.server.content
        fields = {"ETag": self.server.tag, "Last-Modified": self.server.modified}
        parts = [
            (f"bytes {start}-{min(end, len(content)) - 1}/{len(content)}", content[start:end])
            for start, end in ranges
            if start < len(content)
        ]
        if not ranges:
            return Answer(200, fields, content)
        if not parts:
            return Answer(416, {"Content-Range": f"bytes */{len(content)}"})
        if len(parts) == 1:
            return Answer(206, fields | {"Content-Range": parts[0][0]}, parts[0][1])
        body = b"".join(
            f"--b\r\nContent-Range: {at}\r\n\r\n".encode() + b + b"\r\n" for at, b in parts
        )
        kind = 'multipart/byteranges; boundary="b"'
        return Answer(206, fields | {"Content-Type": kind}, body + b"--b--\r\n")

    def send(self, answer):
        self.send_response(answer.status)
        fields = {"Content-Length": len(answer.body)} | answer.fields
        for name, value in fields.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        body, is_chunked = answer.body, "Transfer-Encoding" in fields
        if is_chunked:
            body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        if self.command != "HEAD":
            self.wfile.write(body[: answer.cut])
        if answer.cut is not None or (fields["Content-Length"] is None and not is_chunked):
            self.close_connection = True

    def tunnel(self):
        """Carries out a CONNECT, to a port on this host."""

        def pass_on(source, sink):
            with contextlib.suppress(OSError):
                while data := source.recv(1 << 16):
                    sink.sendall(data)
                sink.shutdown(socket.SHUT_WR)

        with socket.create_connection(("127.0.0.1", int(self.path.split(":")[1]))) as far:
            self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            threading.Thread(target=pass_on, args=[far, self.connection], daemon=True).start()
            pass_on(self.connection, far)
        return b""

    def log_message(self, *_):
        pass
