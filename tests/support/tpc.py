"""A client that orders third-party copies, and an other end that does what a test says."""

import collections
import contextlib
import http.client
import http.server
import ssl
import threading
import zlib

from support.wire import PATIENCE

ENABLED = ["--writable", "--threads=1", "--tpc", "--tpc-allow=127.0.0.0/8"]
Seen = collections.namedtuple("Seen", "method path fields")


def adler32(content):
    return f"adler32={zlib.adler32(content):08x}"


@contextlib.contextmanager
def ordered(address, path, ca=None, **fields):
    """The response to a COPY, with its body unread. The client leaves with the block."""
    if ca:
        context = ssl.create_default_context(cafile=ca)
        client = http.client.HTTPSConnection(address, timeout=PATIENCE, context=context)
    else:
        client = http.client.HTTPConnection(address, timeout=PATIENCE)
    with contextlib.closing(client):
        client.request("COPY", path, headers={k.replace("_", "-"): v for k, v in fields.items()})
        with client.getresponse() as response:
            yield response


def last_line(response):
    """With the status before it, unless the copy was accepted."""
    line = (response.read().decode().splitlines() or [""])[-1]
    return line if response.status == 202 else f"{response.status} {line}"


def copy(server, path, ca=None, **fields):
    with ordered(server.address, path, ca, **fields) as response:
        return last_line(response)


def await_marker(response, least):
    """Reads until a marker has counted so many bytes."""
    for line in response:
        name, _, value = line.partition(b": ")
        if name == b"Stripe Bytes Transferred" and int(value) >= least:
            return
    raise AssertionError("the copy has ended first")


class Remote(http.server.ThreadingHTTPServer):
    """Keeps `files`. A function in `faults`, under "METHOD /path" or "/path", answers instead."""

    def __init__(self, files=(), host="127.0.0.1", certificate=None):
        super().__init__((host, 0), Handler)
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(*certificate)
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if certificate else ''}://{host}:{self.server_port}"
        self.files, self.faults, self.seen, self.connections = dict(files), {}, [], 0
        self.is_holding, self.was_left = threading.Event(), threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def verify_request(self, *_):
        self.connections += 1
        return True

    def methods(self):
        return [each.method for each in self.seen]


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_expect_100(self):
        return True

    def answer(self):
        self.close_connection = True
        self.server.seen.append(Seen(self.command, self.path, self.headers))
        self.path = self.path.partition("?")[0]
        faults = self.server.faults
        fault = faults.get(f"{self.command} {self.path}", faults.get(self.path))
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            (fault or Handler.behave)(self)

    do_GET = do_HEAD = do_PUT = do_DELETE = answer

    def behave(self):
        files = self.server.files
        if self.command == "PUT":
            files[self.path] = self.take_upload()
            self.reply(201)
        elif self.path not in files:
            self.reply(404, b"no such file")
        elif self.command == "DELETE":
            del files[self.path]
            self.reply(204)
        elif "adler32" in self.headers.get("Want-Digest", ""):
            self.reply(200, files[self.path], Digest=adler32(files[self.path]))
        else:
            self.reply(200, files[self.path])

    def take_upload(self, size=None):
        if self.headers["Expect"]:
            self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        return self.rfile.read(size or int(self.headers["Content-Length"]))

    def reply(self, status, body=b"", **fields):
        """A field of None is left out."""
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **fields}.items():
            if value is not None:
                self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def hold(self):
        """Says no more, until the other side closes."""
        self.server.is_holding.set()
        with contextlib.suppress(ConnectionError):
            self.rfile.read()
        self.server.was_left.set()

    def log_message(self, *_):
        pass


def replies(status, body=b"", **fields):
    return lambda handler: handler.reply(status, body, **fields)


def redirects(location, status=307):
    return replies(status, Location=location)


def stalls_after(content, size):
    def fault(handler):
        handler.reply(200, content[:size], Content_Length=len(content))
        handler.hold()

    return fault
