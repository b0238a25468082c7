"""nrs cp with several files, trees, Metalink files and --resume."""

import json
import os
import subprocess
import zlib

import pytest

from support import wire
from support.fake_server import FakeServer, frame, stalling_after
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, run, url
from support.samples import BIG, FILES, MIB, ODD_NAME


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data) as nrsd:
        yield nrsd


def tree_of(root):
    return {
        str(path.relative_to(root)): path.is_file() and path.read_bytes()
        for path in root.rglob("*")
    }


def statuses(summary):
    return {os.path.basename(file["source"]): file["status"] for file in summary["files"]}


def test_a_tree_is_copied_from_two_servers_over_one_connection_each(scratch, tmp_path):
    (scratch / "top/a/empty").mkdir(parents=True)
    for i in range(60):
        (scratch / "top" / ("a" if i % 2 else "") / f"{i} é").write_bytes(BIG[i : i * 20_000])
    with Nrsd(scratch) as a, Nrsd(scratch) as b:
        before = connections_accepted()
        summary = json.loads(
            nrs("cp", "-r", "--json", url("/top/?nrs.class=x", a, b), tmp_path / "new")
        )
        assert connections_accepted() - before == 2
    assert tree_of(tmp_path / "new") == tree_of(scratch)
    assert sum(source["bytes"] for source in summary["sources"]) == summary["bytes"]
    assert set(statuses(summary).values()) == {"copied"} and "nrs.class" not in str(summary)


def test_a_tree_has_the_files_of_all_the_listed_servers(scratch, tmp_path):
    for name in ("a/t/x", "a/t/y", "b/t/y", "b/t/z"):
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_text(name[-1])
    with Nrsd(scratch / "a") as a, Nrsd(scratch / "b") as b:
        nrs("cp", "-r", url("/t", a, b), tmp_path)
    assert tree_of(tmp_path / "t") == {"x": b"x", "y": b"y", "z": b"z"}


def connections_accepted():
    names, values = [line.split() for line in open("/proc/net/snmp") if line.startswith("Tcp:")]
    return int(values[names.index("PassiveOpens")])


def test_a_file_that_fails_does_not_stop_the_others(server, tmp_path):
    sources = [url(path, server) for path in ("/missing", "/small.txt", "/sub", f"/{ODD_NAME}")]
    result = run(BIN / "nrs", "cp", "-j", "1", *sources, tmp_path)
    assert tree_of(tmp_path) == {name: FILES[name] for name in ("small.txt", ODD_NAME)}
    *_, missing, folder, last = result.stderr.decode().splitlines()
    assert missing.startswith(f"nrs: {sources[0]}: ") and folder.startswith(f"nrs: {sources[2]}: ")
    assert (result.returncode, last) == (1, "nrs: 2 of 4 files failed")


def test_several_files_go_to_standard_output_in_order_until_one_fails(server):
    small, big, missing = (url(path, server) for path in ("/small.txt", "/sub/big.bin", "/missing"))
    assert nrs("cat", big, small) == BIG + b"hello\n"
    assert run(BIN / "nrs", "cat", small, missing, small).stdout == b"hello\n"
    assert json.loads(run(BIN / "nrs", "cp", "--json", small, "-").stderr)["bytes"] == 6


def test_of_sources_whose_destinations_clash_neither_is_copied(server, tmp_path):
    small = url("/small.txt", server)
    result = run(BIN / "nrs", "cp", "-f", small, small, url("/empty", server), tmp_path)
    assert result.returncode == 1 and result.stderr.count(b"two of the sources") == 2
    (tmp_path / "empty").unlink()
    assert "is not a directory" in failure_of("nrs", "cp", small, small, tmp_path / "file")[1]
    assert tree_of(tmp_path) == {}


def test_a_listing_cannot_lead_outside_the_destination(tmp_path):
    replies = {wire.STAT: b"0 0 2 0", wire.DIRLIST: b".\n0 0 0 0\n../../out\n0 1 0 0\n..\n0 0 2 0"}
    with FakeServer(
        b"x", lambda c, s, _: c in replies and frame(s, wire.OK, replies[c]) or None
    ) as bad:
        result = run(BIN / "nrs", "cp", "-r", url("/dir", bad), tmp_path / "in")
    assert result.returncode == 1 and b"the name '../../out' cannot be copied" in result.stderr
    assert tree_of(tmp_path) == {"in": False, "in/dir": False}


def test_a_tree_is_copied_to_a_bounded_depth(scratch, tmp_path):
    (scratch / "/".join("d" * 33)).mkdir(parents=True)
    with Nrsd(scratch) as server:
        result = run(BIN / "nrs", "cp", "-r", url("/", server), tmp_path)
    assert result.returncode == 1 and b"more than 32 directories deep" in result.stderr


def interrupt_a_copy(source, destination):
    """Kills it once the first two chunks are on record."""
    part = destination.with_name(destination.name + ".nrs-part")
    with subprocess.Popen([BIN / "nrs", "cp", "--resume", url("/f", source), destination]) as copy:
        eventually(lambda: part.exists() and part.read_bytes()[-512:].split()[4:5] == [b"16777216"])
        assert (
            "another copy" in failure_of("nrs", "cp", "--resume", url("/f", source), destination)[1]
        )
        copy.kill()
    assert not destination.exists()
    source.limit = 1000
    source.reads.clear()


@pytest.mark.parametrize("path, modified", [("/f", 0), ("/f", 1), ("/other/f", 0)])
def test_a_killed_copy_is_resumed_unless_it_is_of_another_file(tmp_path, path, modified):
    has_changed = (path, modified) != ("/f", 0)
    with stalling_after(70, BIG) as source:
        interrupt_a_copy(source, tmp_path / "f")
        if has_changed:
            source.content, source.modified = BIG[::-1], modified
        [file] = json.loads(nrs("cp", "--resume", "--json", url(path, source), tmp_path))["files"]
    assert tree_of(tmp_path) == {"f": source.content}
    assert file["kept_bytes"] == min(source.reads)[0] == (0 if has_changed else 16 * MIB)


def test_version_1_of_a_partial_file_is_resumed(tmp_path):
    record = f"nrs-part 1 1000 {zlib.crc32(b'/f')} 600 77 0".encode().ljust(511) + b"\n"
    (tmp_path / "f.nrs-part").write_bytes(BIG[:600].ljust(1024, b"?") + record)
    with FakeServer(BIG[:1000]) as source:
        nrs("cp", "--resume", url("/f", source), tmp_path)
    assert tree_of(tmp_path) == {"f": BIG[:1000]} and source.reads == [(600, 400)]


def test_resume_skips_what_is_complete_and_harms_nothing_else(server, tmp_path):
    others = {"empty.nrs-part": b"precious", ODD_NAME: bytes(len(FILES[ODD_NAME]))}
    nrs("cp", "--no-sync", url("/small.txt", server), tmp_path)
    for name, content in others.items():
        (tmp_path / name).write_bytes(content)
    sources = [url(f"/{name}", server) for name in FILES]
    summary = json.loads(run(BIN / "nrs", "cp", "--resume", "--json", *sources, tmp_path).stdout)
    assert statuses(summary) == {
        "empty": "failed",
        "small.txt": "skipped",
        ODD_NAME: "failed",
        "big.bin": "copied",
    }
    assert tree_of(tmp_path) == {"small.txt": b"hello\n", "big.bin": BIG, **others}


def metalink(body):
    start = '<?xml version="1.0"?>\n<metalink xmlns="urn:ietf:params:xml:ns:metalink">'
    return f"{start}\n{body}</metalink>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_metalink_names_files_and_their_replicas(server, tmp_path, encoding):
    with FakeServer(BIG) as other, FakeServer(BIG[:9]) as stale:
        text = metalink(
            f"""<file name="dir/ä.bin"><size> {len(BIG)} </size>
              <url priority="3">{url("/sub/big.bin", server)}</url>
              <url>ftp://127.0.0.1/ignored</url>
              <url priority="1">{url("/old", stale)}</url>
              <url priority="2">
                {url("/a%20b?x=1&amp;y=%20", other)}
              </url></file>
            <file name="small"><url>{url("/small.txt", server)}</url></file>"""
        )
        (tmp_path / "list.meta4").write_text(text, encoding, newline="\r\n")
        (tmp_path / "out").mkdir()
        summary = json.loads(nrs("cp", "--json", "-j1", tmp_path / "list.meta4", tmp_path / "out"))
    assert tree_of(tmp_path / "out") == {"dir": False, "dir/ä.bin": BIG, "small": b"hello\n"}
    assert other.paths == ["/a b?x=1&y=%20"] and stale.reads == []
    assert [s["address"] for s in summary["sources"]] == [s.address for s in (stale, other, server)]


@pytest.mark.parametrize(
    "body, cause",
    [
        ('<file name="../x"><url>root://a//f</url></file>', "3: '../x' is not a relative name"),
        ('<file name="/x"><url>root://a//f</url></file>', "3: '/x' is not a relative name"),
        ('<file name="x"><url>ftp://a/f</url></file>', "3: x has no root:// URL"),
        ('<file name="x"><size>1,024</size></file>', "3: '1,024' is not a size in bytes"),
        ('<file name="x"><url>root://a:b//f</url></file>', "3: bad URL"),
        ('\n<file name="x">', "4: not XML"),
        ("<files/>", "2: no file of Metalink 4 is described"),
        ('<file name="\xe4"/>', "3: not UTF-8"),
    ],
)
def test_a_bad_metalink_is_refused_with_its_line(tmp_path, body, cause):
    (tmp_path / "bad.meta4").write_text(metalink(body), "latin-1")
    code, line = failure_of("nrs", "cp", "bad.meta4", ".", cwd=tmp_path)
    assert code == 1 and line.startswith(f"nrs: bad.meta4:{cause}")
