"""A host certificate and a token, with the RSA keys that sites and their issuers have."""

import base64
import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import time
from pathlib import Path

# Nothing listens there: both servers find its key in the cache of scitokens-cpp.
ISSUER, AUDIENCE = "https://localhost:1/issuer", "https://storage.test"


def openssl(*words: object, stdin: bytes = b"") -> bytes:
    command = ["openssl", *map(str, words)]
    return subprocess.run(command, input=stdin, check=True, capture_output=True).stdout


def encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Credentials:
    def __init__(self, folder: Path) -> None:
        self.folder, self.certificate, self.key = folder, folder / "host.pem", folder / "host.key"
        folder.mkdir(exist_ok=True)
        new = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost".split()
        openssl(*new, "-keyout", self.key, "-out", self.certificate)
        shutil.chown(self.key, "xrootd")
        (folder / "tokens").write_text(
            f"[Global]\naudience = {AUDIENCE}\n[Issuer a]\nissuer = {ISSUER}\nbase_path = /\n"
        )
        self.fill_key_cache()

    def fill_key_cache(self) -> None:
        modulus = openssl("rsa", "-in", self.key, "-noout", "-modulus").decode().split("=")[1]
        key = {"kid": "1", "kty": "RSA", "alg": "RS256", "e": "AQAB"}
        keys = {"keys": [key | {"n": encoded(bytes.fromhex(modulus))}]}
        later = int(time.time()) + 86400
        entry = json.dumps({"jwks": keys, "expires": later, "next_update": later})
        cache = self.folder / "scitokens/scitokens_cpp.sqllite"
        cache.parent.mkdir(exist_ok=True)
        cache.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(cache)) as database, database:
            database.execute("CREATE TABLE keycache (issuer text UNIQUE PRIMARY KEY, keys text)")
            database.execute("INSERT INTO keycache VALUES (?, ?)", (ISSUER, entry))
        for path in (cache, cache.parent):
            shutil.chown(path, "xrootd")
        os.environ["XDG_CACHE_HOME"] = str(self.folder)

    def token(self) -> str:
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": AUDIENCE, "sub": "bench", "scope": "storage.read:/"}
        times = {"iat": now - 60, "nbf": now - 60, "exp": now + 3600, "wlcg.ver": "1.0"}
        parts = ({"alg": "RS256", "kid": "1", "typ": "JWT"}, claims | times)
        text = ".".join(encoded(json.dumps(part).encode()) for part in parts)
        signature = openssl("dgst", "-sha256", "-sign", self.key, stdin=text.encode())
        return f"{text}.{encoded(signature)}"

    def flags(self) -> str:
        tls = f"--tls-certificate={self.certificate} --tls-key={self.key}"
        return f"{tls} --issuer={ISSUER} --audience={AUDIENCE}"

    def directives(self) -> str:
        return (
            f"xrd.tls {self.certificate} {self.key}\nxrd.tlsca noverify\nxrootd.tls all\n"
            "xrootd.seclib libXrdSec.so\nsec.protocol ztn\nofs.authorize\n"
            f"ofs.authlib libXrdAccSciTokens.so config={self.folder}/tokens"
        )
