"""Where the keys of issuers come from, and the finer points of the WLCG profile."""

import contextlib
import json
import os
import sqlite3
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from support import wire
from support.issuer import Issuer
from support.pki import AUDIENCE
from support.programs import Nrsd, eventually
from support.wire import NOT_AUTHORIZED, REPLACE, error_code


def new_rsa_key():
    key = rsa.generate_private_key(65537, 2048)
    return key, json.loads(jwt.algorithms.RSAAlgorithm.to_jwk(key.public_key())) | {"kid": "1"}


def refusal_of(server, pki, token):
    with server.link(ca=pki.ca) as link:
        try:
            link.present(token)
        except wire.Refused as refusal:
            return refusal.message


def test_keys_are_fetched_cached_and_used_while_the_issuer_is_silent(data, pki, tmp_path):
    (key, published), (forged, _) = new_rsa_key(), new_rsa_key()
    env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
    with Issuer(pki, [{"kty": "RSA", "alg": None}, published]) as issuer:
        flags = [*pki.tls, f"--issuer={issuer.url}", f"--audience={AUDIENCE}"]
        token, bad = (
            pki.token("storage.read:/", key=each, algorithm="RS256", iss=issuer.url)
            for each in (key, forged)
        )
        with Nrsd(data, *flags, env=env) as server:
            assert "certificate" in refusal_of(server, pki, token)
        flags.append(f"--issuer-ca={pki.ca}")
        with Nrsd(data, *flags, env=env) as server:
            assert refusal_of(server, pki, token) is None
            assert "signature is wrong" in refusal_of(server, pki, bad)

        with contextlib.closing(
            sqlite3.connect(tmp_path / "scitokens/scitokens_cpp.sqllite")
        ) as db, db:
            db.execute("UPDATE keycache SET keys = json_set(keys, '$.next_update', 0)")
        issuer.is_answering.clear()
        issuer.is_asked.clear()
        with Nrsd(data, *flags, env=env) as server:
            assert [refusal_of(server, pki, token) for _ in range(3)] == [None] * 3
            assert issuer.is_asked.wait(wire.PATIENCE) and "cannot fetch" not in server.log()


def test_keys_outlast_a_reload_without_a_cache(data, pki):
    key, published = new_rsa_key()
    with Issuer(pki, [published]) as issuer:
        flags = [f"--issuer={issuer.url}", f"--audience={AUDIENCE}", f"--issuer-ca={pki.ca}"]
        token = pki.token("storage.read:/", key=key, algorithm="RS256", iss=issuer.url)
        env = {**os.environ, "XDG_CACHE_HOME": "/proc/none"}
        with Nrsd(data, *pki.tls, *flags, env=env) as server:
            assert refusal_of(server, pki, token) is None
            issuer.keys = []
            assert "reloaded" in server.reload()
            assert refusal_of(server, pki, token) is None


def test_a_key_cache_that_cannot_be_written_is_reported_at_the_start(data, pki):
    with Nrsd(data, *pki.tokens, env={**os.environ, "XDG_CACHE_HOME": "/proc/none"}) as server:
        eventually(lambda: "the key cache cannot be written" in server.log())


@pytest.fixture(scope="module")
def site(pki, tmp_path_factory):
    with Nrsd(tmp_path_factory.mktemp("site"), "--writable", *pki.tokens) as server:
        yield server


def test_a_minute_of_skew_and_minor_versions_are_allowed(site, pki):
    soon, late = int(time.time()) + 55, int(time.time()) + 600
    for claims in {"nbf": soon, "iat": soon}, {"wlcg.ver": "1.3"}, {"nbf": None}:
        assert refusal_of(site, pki, pki.token("storage.read:/", **claims)) is None
    assert "future" in refusal_of(site, pki, pki.token("storage.read:/", iat=late))
    assert "wlcg.ver" in refusal_of(site, pki, pki.token("storage.read:/", **{"wlcg.ver": "2.0"}))
    assert "no path" in refusal_of(site, pki, pki.token("storage.read:/ storage.modify"))


def test_a_scope_allows_the_directories_that_lead_to_it_and_no_file_in_their_place(site, pki):
    with site.link(ca=pki.ca) as link:
        link.present(pki.token("storage.create:/a/b/ storage.stage:/tape"))
        for path in "/a", "/a/b":
            assert error_code(link.open, path, REPLACE) == NOT_AUTHORIZED
            link.call(wire.MKDIR, payload=path.encode())
        assert error_code(link.call, wire.MKDIR, b"", b"/a/c") == NOT_AUTHORIZED
        link.open("/a/b/file", REPLACE)
        link.call(wire.PREPARE, b"\x08", b"/tape/file")
        assert error_code(link.call, wire.PREPARE, b"\x08", b"/a/b/file") == NOT_AUTHORIZED
        assert error_code(link.open, "/tape/file") == NOT_AUTHORIZED


def test_a_scope_for_a_directory_or_for_new_files_gives_no_more(site, pki):
    with site.link(ca=pki.ca) as link:
        link.present(pki.token("storage.create:/")).call(wire.MKDIR, payload=b"/tree")
        link.open("/plain", REPLACE)
        assert error_code(link.rename, "/tree", "/moved") == NOT_AUTHORIZED
        link.present(pki.token("storage.read:/plain/ storage.modify:/plain/ storage.read:/tree/"))
        assert error_code(link.open, "/plain") == NOT_AUTHORIZED
        assert error_code(link.call, wire.RM, b"", b"/plain") == NOT_AUTHORIZED
        link.call(wire.DIRLIST, payload=b"/tree")


def test_a_stock_client_whose_token_has_expired_is_made_to_log_in_again(site, pki):
    with site.link(login=False) as link:
        link.greet(pki.ca)
        link.call(wire.LOGIN, payload=b"xrd.cc=us&xrd.tz=0")
        link.present(pki.token("storage.read:/", lifetime=5))

        def status_of_stat():
            link.send(wire.request(wire.STAT, payload=b"/"))
            return link.frame().status

        assert eventually(status_of_stat) == wire.WAIT and link.frame() is None


def test_a_relative_issuer_ca_starts_at_the_config_file(data, pki, tmp_path):
    key, published = new_rsa_key()
    (tmp_path / "ca.pem").symlink_to(pki.ca)
    (tmp_path / "nrsd.toml").write_text("issuer-ca = 'ca.pem'")
    with Issuer(pki, [published]) as issuer:
        flags = [
            f"--issuer={issuer.url}",
            f"--audience={AUDIENCE}",
            f"--config={tmp_path}/nrsd.toml",
        ]
        env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
        with Nrsd(data, *pki.tls, *flags, env=env) as server:
            token = pki.token("storage.read:/", key=key, algorithm="RS256", iss=issuer.url)
            assert refusal_of(server, pki, token) is None
