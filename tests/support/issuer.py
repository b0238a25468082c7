"""An issuer of tokens that publishes its keys over HTTPS."""

import http.server
import json
import ssl
import threading


class Issuer(http.server.ThreadingHTTPServer):
    """It answers only while `is_answering` is set."""

    def __init__(self, pki, keys):
        super().__init__(("127.0.0.1", 0), Handler)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(*pki.issue("127.0.0.1"))
        self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url, self.keys = f"https://127.0.0.1:{self.server_port}/realm", keys
        self.is_answering, self.is_asked = threading.Event(), threading.Event()
        self.is_answering.set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.is_answering.set()
        self.shutdown()
        self.server_close()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.is_asked.set()
        self.server.is_answering.wait()
        documents = {
            "/.well-known/oauth-authorization-server/realm": {
                "jwks_uri": f"{self.server.url}/keys"
            },
            "/realm/keys": {"keys": self.server.keys},
        }
        body = json.dumps(documents.get(self.path)).encode()
        self.send_response(200 if self.path in documents else 404)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
