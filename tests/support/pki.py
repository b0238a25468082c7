"""Certificates and tokens, signed with keys that are made on the spot."""

import base64
import contextlib
import datetime
import ipaddress
import itertools
import json
import os
import sqlite3
import time

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support.programs import output_of

# Nothing listens there: the keys are put into the cache that scitokens-cpp keeps.
ISSUER, SECOND_ISSUER = "https://localhost:1/first", "https://localhost:1/second"
AUDIENCE = "https://storage.test"
PEM = serialization.Encoding.PEM


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def certificate(name, key, issuer_key, extension, days=1):
    def subject(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    now = datetime.datetime.now(datetime.timezone.utc)
    start, end = now - datetime.timedelta(days=2), now + datetime.timedelta(days=days)
    builder = x509.CertificateBuilder(
        subject("test authority"), subject(name), key.public_key(), x509.random_serial_number()
    )
    builder = builder.not_valid_before(start).not_valid_after(end).add_extension(extension, False)
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(PEM)


class Pki:
    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count()
        self.key, self.token_key = new_key(), new_key()
        self.ca_folder = folder / "authorities"
        self.ca_folder.mkdir()
        self.ca = self.ca_folder / "ca.pem"
        is_authority = x509.BasicConstraints(True, None)
        self.ca.write_bytes(certificate("test authority", self.key, self.key, is_authority))
        output_of("openssl", "rehash", self.ca_folder)
        self.cache = self.fill_cache(folder / "cache")
        self.tls = self.flags(*self.issue("localhost", "127.0.0.1"))
        self.tokens = [*self.tls, f"--issuer={ISSUER}", f"--audience={AUDIENCE}"]

    def issue(self, *names, days=1, signer=None):
        """The files of a server's certificate and of its key."""
        key, stem = new_key(), self.folder / str(next(self.numbers))
        alternatives = x509.SubjectAlternativeName(
            x509.IPAddress(ipaddress.ip_address(name)) if name[0].isdigit() else x509.DNSName(name)
            for name in names
        )
        files = stem.with_suffix(".pem"), stem.with_suffix(".key")
        files[0].write_bytes(certificate("server", key, signer or self.key, alternatives, days))
        form = serialization.PrivateFormat.PKCS8
        files[1].write_bytes(key.private_bytes(PEM, form, serialization.NoEncryption()))
        return files

    @staticmethod
    def flags(chain, key):
        return [f"--tls-certificate={chain}", f"--tls-key={key}"]

    def fill_cache(self, cache):
        point = self.token_key.public_key().public_numbers()
        key = {"kid": "1", "kty": "EC", "crv": "P-256", "alg": "ES256"}
        for name, value in ("x", point.x), ("y", point.y):
            key[name] = base64.urlsafe_b64encode(value.to_bytes(32, "big")).decode().rstrip("=")
        later = int(time.time()) + 86400
        entry = json.dumps({"jwks": {"keys": [key]}, "expires": later, "next_update": later})
        (cache / "scitokens").mkdir(parents=True)
        with contextlib.closing(sqlite3.connect(cache / "scitokens/scitokens_cpp.sqllite")) as db:
            db.execute("CREATE TABLE keycache (issuer text UNIQUE PRIMARY KEY, keys text)")
            for issuer in ISSUER, SECOND_ISSUER:
                db.execute("INSERT INTO keycache VALUES (?, ?)", (issuer, entry))
            db.commit()
        return cache

    def token(self, scope, lifetime=3600, key=None, algorithm="ES256", **more):
        """A WLCG token, unless `ver` makes it a SciToken. A claim of None is left out."""
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": AUDIENCE, "sub": "bearer", "scope": scope}
        claims |= {"iat": now - 60, "nbf": now - 60, "exp": now + lifetime}
        claims |= more if "ver" in more else {"wlcg.ver": "1.0", **more}
        claims = {name: value for name, value in claims.items() if value is not None}
        signer = None if algorithm == "none" else key or self.token_key
        return jwt.encode(claims, signer, algorithm, headers={"kid": "1"})

    def environment(self, **more):
        """For a client, ours or stock, that trusts the authority."""
        return {**os.environ, "X509_CERT_DIR": str(self.ca_folder), **more}
