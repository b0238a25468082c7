"""A Metalink's size, hashes and piece hashes."""

import hashlib
import json
import os
import zlib

import pytest

from support.fake_server import FakeServer
from support.mirrors import Answer, Mirror, redirect_to
from support.programs import BIN, failure_of, nrs, run, url
from support.samples import BIG, MIB

pytestmark = pytest.mark.usefixtures("pki")
SOME = BIG[: 9 * MIB + 5]


def digest(kind, content):
    if kind == "adler32":
        return f"{zlib.adler32(content):x}"
    return hashlib.new(kind.replace("-", ""), content).hexdigest()


def hash_of(content, kind="sha-256"):
    return f'<hash type="{kind}">{digest(kind, content).upper()}</hash>'


def pieces_of(content, length):
    starts = range(0, len(content), length)
    hashes = "".join(f"<hash>{digest('sha-1', content[at:at + length])}</hash>" for at in starts)
    return f'<pieces type="sha-1" length="{length}">{hashes}</pieces>'


def damaged(content, *offsets):
    copy = bytearray(content)
    for offset in offsets:
        copy[offset] ^= 1
    return bytes(copy)


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def metalink(tmp_path):
    def write(facts, *urls):
        body = facts + "".join(f"<url>{each}</url>" for each in urls)
        (tmp_path / "f.meta4").write_text(f'<metalink><file name="f">{body}</file></metalink>')
        return tmp_path / "f.meta4"

    return write


@pytest.mark.parametrize("kind", ["adler32", "md5", "sha-1", "sha-256", "sha-512"])
def test_a_file_that_differs_from_its_hash_is_not_kept(metalink, out, kind):
    (out / "f").write_bytes(b"old")
    with Mirror(b"datA") as server:
        file = metalink('<hash type="tiger">?</hash>' + hash_of(b"data", kind), server.url)
        assert f"the {kind} hashes differ" in failure_of("nrs", "cp", "-f", file, out)[1]
        assert os.listdir(out) == ["f"] and (out / "f").read_bytes() == b"old"
        assert run(BIN / "nrs", "cat", file).returncode == 1
        server.content = b"data"
        nrs("cp", "-f", file, out)
    assert (out / "f").read_bytes() == b"data"


@pytest.mark.parametrize("content", [b"data", b"two pieces"])
def test_an_empty_file_passes_no_piece_hashes(metalink, out, content):
    with Mirror(b"") as server:
        file = metalink(pieces_of(content, 5), server.url)
        assert "0 pieces" in failure_of("nrs", "cp", file, out)[1]
    assert os.listdir(out) == []


def test_a_copy_that_fails_its_piece_hashes_is_not_skipped(metalink, out):
    with Mirror(b"two pieceS") as server:
        nrs("cp", server.url, out)
        file = metalink(pieces_of(b"two pieces", 4), server.url)
        assert "exists" in failure_of("nrs", "cp", "--resume", file, out)[1]
        nrs("cp", "--resume", metalink(pieces_of(b"two pieceS", 4), server.url), out)


def test_a_size_alone_does_not_excuse_a_mirror_that_changes(metalink, out):
    def changing(request):
        if len(request.server.reads()) > 2:
            request.server.content, request.server.tag = BIG[::-1], '"2"'

    with Mirror(BIG, changing) as server:
        file = metalink(f"<size>{len(BIG)}</size>", server.url)
        assert "the file has changed" in failure_of("nrs", "cp", file, out)[1]
    assert os.listdir(out) == []


@pytest.mark.parametrize("location", ["{}/moved", "/moved", "moved"])
def test_a_redirect_with_a_long_body_is_followed(metalink, out, location):
    def redirect(request):
        if request.path != "/moved":
            return Answer(302, {"Location": location.format(server.origin)}, SOME[:MIB])

    with Mirror(b"data", redirect) as server:
        nrs("cp", metalink(hash_of(b"data"), server.url), out)
    assert (out / "f").read_bytes() == b"data"


def test_every_hash_counts_and_over_xroot_too(metalink, out):
    with FakeServer(SOME) as server:
        file = metalink(hash_of(SOME) + hash_of(b"", "md5"), url("/f", server))
        assert "the md5 hashes differ" in failure_of("nrs", "cp", file, out)[1]
    assert os.listdir(out) == []


def test_resume_neither_keeps_nor_skips_what_differs_from_the_hash(metalink, out):
    with Mirror(damaged(SOME, 5)) as server:
        file = metalink(hash_of(SOME), server.url)
        assert "hashes differ" in failure_of("nrs", "cp", "--resume", file, out)[1]
        nrs("cp", server.url, out / "f")
        assert "exists" in failure_of("nrs", "cp", "--resume", file, out)[1]
        server.content = SOME
        nrs("cp", "--resume", "-f", file, out)
        [again] = json.loads(nrs("cp", "--resume", "--json", file, out))["files"]
    assert (out / "f").read_bytes() == SOME and again["status"] == "skipped"


def test_unknown_schemes_and_mirrors_of_another_size_are_left_out(metalink, out):
    others = "ftp://127.0.0.1/f", "magnet:?xt=urn:btih:0", "rsync://127.0.0.1/f"
    with Mirror(SOME[1:]) as stale, Mirror(SOME) as good:
        size = f"<size>{len(SOME)}</size>"
        assert nrs("cat", metalink(size, *others, stale.url, good.url)) == SOME
        _, line = failure_of("nrs", "cp", metalink(size, stale.url), out)
    assert f"has {len(SOME) - 1} bytes, not {len(SOME)}" in line
    assert stale.reads() == [] and os.listdir(out) == []


def test_a_url_in_a_metalink_is_no_list(metalink):
    with Mirror(b"data") as server, Mirror(b"data") as other:
        assert nrs("cat", metalink("", f"{server.url}?a=b,{other.url}")) == b"data"
    assert server.seen[0].path == f"/f?a=b,{other.url}" and other.seen == []


@pytest.mark.parametrize("length", [1000, 256 << 10, 3_000_001, 16 * MIB])
@pytest.mark.parametrize("kind", [Mirror, FakeServer])
def test_a_bad_piece_is_read_again_from_another_source(metalink, out, length, kind):
    """Each copy has half of its pieces wrong, unless there is only one."""
    starts = range(0, len(SOME), max(length, MIB // length * length))
    with kind(damaged(SOME, *starts[::2])) as a, Mirror(damaged(SOME, *starts[1::2])) as b:
        first = a.url if kind is Mirror else url("/f", a)
        file = metalink(pieces_of(SOME, length), first, b.url)
        sources = json.loads(nrs("cp", "--json", file, out))["sources"]
    assert (out / "f").read_bytes() == SOME
    assert len(starts) == 1 or any("wrong sha-1 hash" in (each["error"] or "") for each in sources)


def test_a_source_in_reserve_gives_what_the_active_one_has_wrong(metalink):
    with Mirror(damaged(SOME, -1)) as a, Mirror(damaged(SOME, 0)) as b:
        with Mirror(b"", lambda _: redirect_to(b.url)) as redirector:
            file = metalink(pieces_of(SOME, MIB) + hash_of(SOME), a.url, redirector.url)
            for profile in "adaptive", "cms":
                assert nrs("cat", "--sources=1", "--profile", profile, file) == SOME


def test_a_piece_that_is_bad_everywhere_fails_the_copy(metalink, out):
    content = SOME[:5000]
    with Mirror(damaged(content, 2500)) as a, Mirror(damaged(content, 2999)) as b:
        file = metalink(pieces_of(content, 1000), a.url, b.url)
        _, line = failure_of("nrs", "cp", file, out)
    assert "its piece at offset 2000 has the wrong sha-1 hash" in line and os.listdir(out) == []


def test_metalink_3_is_read(tmp_path, out):
    content = SOME[: 2 * MIB]
    with Mirror(damaged(content, 0)) as a, Mirror(damaged(content, -1)) as b, Mirror(b"") as c:
        (tmp_path / "f.metalink").write_text(
            f"""<metalink version="3.0" xmlns="http://www.metalinker.org/"><files><file name="f">
              <size>{len(content)}</size>
              <verification>{hash_of(content, "sha256")}
                <pieces type="sha1" length="{MIB}">
                  <hash piece="1">{digest("sha1", content[MIB:])}</hash>
                  <hash piece="0">{digest("sha1", content[:MIB])}</hash>
                </pieces></verification>
              <resources><url type="bittorrent" preference="100">{c.url}</url>
                <url type="http" preference="10">{a.url}</url>
                <url type="http" preference="90">{b.url}</url></resources>
            </file></files></metalink>"""
        )
        sources = json.loads(nrs("cp", "--json", tmp_path / "f.metalink", out))["sources"]
    assert (out / "f").read_bytes() == content
    assert [each["address"] for each in sources] == [b.origin, a.origin]


@pytest.mark.parametrize(
    "facts, cause",
    [
        ('<hash type="md5">abc</hash>', ":1: 'abc' is not a md5 hash"),
        (hash_of(b"a") + hash_of(b"b"), "two different sha-256 hashes"),
        ('<pieces type="md5" length="0"/>', "'0' is not the length of a piece"),
        (pieces_of(b"data", 64 * MIB + 1), "a piece must have from 1 byte to 64 MiB"),
        (pieces_of(b"data", 2).replace("<hash>", '<hash piece="1">'), "numbered from 0 to 1"),
        (pieces_of(b"dat", 1), "the file has 4 pieces of 1 bytes, but 3 hashes are given"),
    ],
    ids=lambda value: value[-20:],
)
def test_hashes_that_cannot_be_checked_fail_their_file(metalink, out, facts, cause):
    with Mirror(b"data") as server:
        assert cause in failure_of("nrs", "cp", metalink(facts, server.url), out)[1]
    assert os.listdir(out) == []
