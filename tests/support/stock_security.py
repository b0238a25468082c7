"""The lines of a stock server's config that turn on TLS and tokens."""

import os
import shutil

from support.pki import AUDIENCE, ISSUER


def tls_directives(pki):
    chain, key = pki.issue("localhost", "127.0.0.1")
    key.chmod(0o400)
    if os.geteuid() == 0:
        shutil.chown(key, "xrootd")
    return f"xrd.tls {chain} {key}\nxrd.tlsca certdir {pki.ca_folder}\nxrootd.seclib libXrdSec.so"


def token_directives(pki, folder, monkeypatch):
    cache = shutil.copytree(pki.cache, folder / "cache")
    for path in cache, *cache.rglob("*"):
        path.chmod(0o777)
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    (folder / "tokens").write_text(
        f"[Global]\naudience = {AUDIENCE}\n[Issuer a]\nissuer = {ISSUER}\nbase_path = /\n"
    )
    library = f"ofs.authlib libXrdAccSciTokens.so config={folder}/tokens"
    return f"{tls_directives(pki)}\nofs.authorize\n{library}\nsec.protocol ztn"
