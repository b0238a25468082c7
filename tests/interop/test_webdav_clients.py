"""litmus, davix and gfal2 against nrsd."""

import contextlib
import hashlib
import re
import zlib

import pytest

from support.pools import Redirector, member
from support.programs import Nrsd, output_of, run
from support.samples import BIG


def test_litmus(scratch, tmp_path):
    with Nrsd(scratch, "--writable") as server:
        suites = {"TESTS": "basic copymove props http", "PATH": "/usr/bin:/bin"}
        report = run("litmus", "-k", f"http://{server.address}/", cwd=tmp_path, env=suites).stdout
    text = report.decode(errors="replace")
    counts = re.findall(r"summary for `(\w+)': of (\d+) tests run: (\d+) passed", text)
    assert [name for name, ran, passed in counts if ran == passed] == ["basic", "copymove", "http"]
    # These set dead properties, or read them back.
    assert re.findall(r"(\w+)\.* FAIL", text) == ["propset", "propmanyns", "propget"]


@pytest.fixture(params=["server", "pool"])
def top(request, scratch, pki, monkeypatch):
    """The URL of a server or a pool that takes only tokens."""
    monkeypatch.setenv("X509_CERT_DIR", str(pki.ca_folder))
    monkeypatch.setenv("GFAL_PYTHONBIN", "/usr/bin/python3")
    flags = ["--writable", *pki.tokens]
    with contextlib.ExitStack() as stack:
        if request.param == "server":
            first = stack.enter_context(Nrsd(scratch, *flags))
        else:
            first = stack.enter_context(Redirector("--lookup-delay=200ms", *pki.tokens))
            for name in "ab":
                (scratch / name).mkdir()
            first.wait_for(
                *(stack.enter_context(member(scratch / n, 1, first, flags=flags)) for n in "ab")
            )
        yield f"davs://{first.address}"


def stored(scratch):
    return {path.name: path.read_bytes() for path in scratch.rglob("*") if path.is_file()}


def test_davix(top, scratch, pki, tmp_path):
    token = pki.token("storage.read:/ storage.modify:/")
    trust = ["--capath", pki.ca_folder, "-H", f"Authorization: Bearer {token}"]

    def davix(verb, *words):
        return output_of(f"davix-{verb}", *trust, *words)

    (tmp_path / "big").write_bytes(BIG)
    davix("mkdir", f"{top}/d")
    davix("put", tmp_path / "big", f"{top}/d/a%20b")
    assert davix("get", f"{top}/d/a%20b") == BIG
    assert re.search(rb" %d .* a%%20b\n" % len(BIG), davix("ls", "-l", f"{top}/d"))
    asks = ["-X", "HEAD", "-H", "Want-Digest: adler32", "--trace", "header"]
    summed = run("davix-http", *trust, *asks, f"{top}/d/a%20b")
    assert b"adler32=%08x" % zlib.adler32(BIG) in summed.stdout + summed.stderr
    # This one exits with 255 whatever happens.
    assert run("davix-mv", *trust, f"{top}/d/a%20b", f"{top}/d/c").stderr == b""
    assert stored(scratch) == {"c": BIG}
    davix("rm", f"{top}/d/c")
    assert stored(scratch) == {}


def test_gfal2(top, scratch, pki, tmp_path, monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", pki.token("storage.read:/ storage.modify:/"))

    def gfal(verb, *words):
        return output_of(f"gfal-{verb}", *words).decode()

    (tmp_path / "big").write_bytes(BIG)
    gfal("copy", "-p", "-K", "ADLER32", tmp_path / "big", f"{top}/d/e/file")
    assert run("gfal-copy", tmp_path / "big", f"{top}/d/e/file").returncode == 17
    assert gfal("sum", f"{top}/d/e/file", "ADLER32").split()[1] == f"{zlib.adler32(BIG):08x}"
    assert gfal("sum", f"{top}/d/e/file", "MD5").split()[1] == hashlib.md5(BIG).hexdigest()
    assert re.search(rf" {len(BIG)} .* file", gfal("ls", "-l", f"{top}/d/e"))
    gfal("rename", f"{top}/d/e/file", f"{top}/d/e/new")
    gfal("copy", f"{top}/d/e/new", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == BIG and stored(scratch) == {"new": BIG}
    assert run("gfal-rm", f"{top}/d/e").returncode != 0 and stored(scratch)
    gfal("rm", "-r", f"{top}/d/e")
    assert stored(scratch) == {}


@pytest.mark.parametrize("top", ["pool"], indirect=True)
def test_gfal2_lists_and_removes_on_every_member(top, scratch, pki, monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", pki.token("storage.read:/ storage.modify:/"))
    for name in "ab":
        (scratch / name / "d").mkdir()
        (scratch / name / "d" / name).touch()
    assert sorted(output_of("gfal-ls", f"{top}/d").split()) == [b"a", b"b"]
    output_of("gfal-rm", "-r", f"{top}/d")
    assert list(scratch.glob("*/*")) == []
