"""A copy is what was asked for, or fails and says why; and one bad thing does not stop the rest."""

import os
import signal
import socket
import struct
import subprocess
import zipfile
import zlib

import pytest

from support import wire
from support.fake_server import FakeServer, frame
from support.programs import BIN, Nrsd, Xrootd, eventually, failure_of, nrs, output_of, run, url
from support.samples import BIG, MIB


@pytest.fixture
def server(scratch):
    with Nrsd(scratch, "--writable") as nrsd:
        yield nrsd


def start(*arguments, **options):
    return subprocess.Popen(
        [BIN / "nrs", *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


@pytest.mark.parametrize("kind", [Nrsd, Xrootd])
def test_a_file_that_is_rewritten_during_its_download_fails_it(scratch, kind):
    (scratch / "file").write_bytes(BIG)
    if kind is Xrootd:
        os.utime(scratch / "file", (0, 0))
    with kind(scratch) as source, start("cat", url("/file", source)) as reader:
        reader.stdout.read(1)
        with (scratch / "file").open("r+b") as file:
            file.write(b"other")
        assert (
            b"has changed while it was copied" in reader.communicate()[1] and reader.returncode == 1
        )


def test_a_file_that_shrinks_during_its_upload_is_not_kept(scratch, tmp_path):
    (tmp_path / "file").write_bytes(BIG * 2)
    with Nrsd(scratch, "--writable", "--limit=default=20MB/s") as server:
        with start("cp", "-q", tmp_path / "file", url("/file", server)) as writer:
            eventually(
                lambda: any(
                    "deleted" in name for name in server.descriptors() if str(scratch) in name
                )
            )
            server.process.send_signal(signal.SIGSTOP)
            os.truncate(tmp_path / "file", MIB)
            server.process.send_signal(signal.SIGCONT)
            assert b"has changed while it was copied" in writer.communicate()[1]
    assert os.listdir(scratch) == []


def test_a_download_goes_on_when_its_only_server_is_back(scratch):
    (scratch / "file").write_bytes(BIG * 3)
    with Nrsd(scratch) as first, start("cat", url("/file", first)) as reader:
        start_of_it = os.read(reader.stdout.fileno(), 1)
        first.kill()
        eventually(first.address_if_free)
        with socket.create_server(("127.0.0.1", int(first.address.split(":")[1]))) as dying:
            rest = subprocess.Popen(
                ["cat"], stdin=reader.stdout, stdout=(scratch / "rest").open("wb")
            )
            dying.settimeout(wire.PATIENCE)
            for _ in range(6):
                dying.accept()[0].close()
        with Nrsd(scratch, listen=first.address):
            assert reader.wait(wire.PATIENCE) == rest.wait(wire.PATIENCE) == 0
    assert start_of_it + (scratch / "rest").read_bytes() == BIG * 3


def test_a_name_leads_on_past_an_address_that_never_answers(data, tmp_path):
    (tmp_path / "hosts").write_text("127.0.0.2 alias.test\n127.9.9.9 alias.test\n")
    with socket.create_server(("127.0.0.2", 1094)) as hung, Nrsd(data, listen="127.9.9.9:1094"):
        script = f'mount --bind {tmp_path}/hosts /etc/hosts && exec "$@"'
        command = [BIN / "nrs", "cat", "--timeout=3s", "root://alias.test//small.txt"]
        assert output_of("unshare", "--mount", "sh", "-c", script, "sh", *command) == b"hello\n"
        hung.setblocking(False)
        hung.accept()[0].close()


def test_a_slash_at_the_end_never_makes_a_file(server, scratch):
    (scratch / "file").touch()
    with server.link() as link:
        assert wire.error_code(link.open, "/inbox/", wire.REPLACE) == wire.IS_DIRECTORY
        assert wire.error_code(link.rename, "/file", "/inbox/")
        assert wire.error_code(link.call, wire.RM, b"", b"/file/")
    assert os.listdir(scratch) == ["file"]


def test_a_member_of_an_archive_is_refused(server, scratch):
    zipfile.ZipFile(scratch / "a.zip", "w").close()
    code, line = failure_of("nrs", "cat", url("/a.zip?xrdcl.unzip=one", server))
    assert code == 1 and "ZIP archive" in line


def test_a_head_node_that_locates_itself_is_asked_itself():
    def head_node(code, stream, _):
        asked.append(code)
        bodies = {
            wire.PROTOCOL: struct.pack(">ii", 0x500, 2),
            wire.LOCATE: f"Sw{head.address}\0".encode(),
            wire.STAT: b"1 0 2 0\0",
            wire.DIRLIST: b"one\ntwo\0",
        }
        return frame(stream, wire.OK, bodies[code]) if code in bodies else None

    asked = []
    with FakeServer(b"", head_node) as head:
        assert nrs("ls", url("/dir", head)) == b"one\ntwo\n"
        nrs("rm", url("/dir", head))
        nrs("mv", url("/dir", head), "/new")
    assert asked.count(wire.RM) == asked.count(wire.MV) == 1


def test_a_checksum_may_be_spelled_in_other_ways(server, scratch, tmp_path):
    spelled = f"ADLER32 {zlib.adler32(b'hello'):X}\0".encode()
    with FakeServer(
        b"hello",
        lambda code, stream, _: frame(stream, wire.OK, spelled) if code == wire.QUERY else None,
    ) as other:
        nrs("cp", "--checksum=Adler32", url("/file", other), scratch / "file")
    with server.link() as link:
        assert link.checksum("/file", "MD5") == "md5 5d41402abc4b2a76b9719d911017c592"


def test_the_good_files_and_urls_of_a_metalink_are_used(server, scratch, tmp_path):
    (scratch / "file").write_text("x")
    good = f"<url>{url('/file', server)}</url>"
    files = {
        "a": good + "<url>root://host:1094://a</url>",
        "b": "<url>davs://host/b</url>",
        "../c": good,
        "d": good,
    }
    text = "".join(f'<file name="{name}">{urls}</file>\n' for name, urls in files.items())
    (scratch / "set.meta4").write_text(f"<metalink>\n{text}</metalink>")
    result = run(BIN / "nrs", "cp", "-q", scratch / "set.meta4", scratch / "none.meta4", tmp_path)
    assert result.returncode == 1 and sorted(os.listdir(tmp_path)) == ["a", "d"]
    for cause in b"set.meta4:3: b has no root://", b"set.meta4:4: '../c'", b"none.meta4":
        assert cause in result.stderr


def test_a_tree_with_loops_and_odd_names_is_copied_as_far_as_it_can_be(server, scratch, tmp_path):
    longest = "n" * 255
    (scratch / "top/sub").mkdir(parents=True)
    for name in longest, "sub/file", "two\nlines":
        (scratch / "top" / name).write_text("x")
    (scratch / "top/latest").symlink_to(".")
    (scratch / "top/sub/up").symlink_to("..")
    result = run(BIN / "nrs", "cp", "-qr", "--resume", url("/top", server), tmp_path)
    copied = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*"))
    assert result.returncode == 1 and copied == ["top", f"top/{longest}", "top/sub", "top/sub/file"]
    assert result.stderr.count(b"a link leads back") == 2 and b"two?lines" in result.stderr
