"""nrs cp and nrs cat: the destination, the terminal, and sources that fail."""

import json
import os
import pty
import resource
import signal
import subprocess

import pytest

from support.fake_server import stalling_after
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, run, url
from support.samples import BIG, MIB


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data) as nrsd:
        yield nrsd


def test_a_copy_goes_to_a_file_a_directory_or_standard_output(server, tmp_path):
    source = url("/sub/big.bin?nrs.class=any", server)
    nrs("cp", source, "named", cwd=tmp_path)
    nrs("cp", source, tmp_path)
    assert {path.name: path.read_bytes() == BIG for path in tmp_path.iterdir()} == {
        "named": True,
        "big.bin": True,
    }
    assert nrs("cp", source, "-") == BIG
    assert nrs("cat", source) == BIG
    assert nrs("cp", source, "/dev/stdout") == BIG


def test_a_file_is_replaced_only_with_force_and_keeps_its_mode(server, tmp_path):
    old = tmp_path / "old"
    old.write_text("precious")
    old.chmod(0o600)
    (tmp_path / "link").symlink_to("old")
    source = url("/small.txt", server)
    assert failure_of("nrs", "cp", source, old) == (
        1,
        f"nrs: {old} exists; use --force to replace it",
    )
    assert old.read_text() == "precious"
    nrs("cp", "--force", source, tmp_path / "link")
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("hello\n", 0o600)


def test_a_destination_that_cannot_be_written_is_named(server, tmp_path):
    source = url("/small.txt", server)
    for destination, cause in [
        (tmp_path / "no/file", "No such file or directory"),
        (f"{tmp_path}/no/", "is not a directory"),
        ("/dev/full", "No space left on device"),
    ]:
        code, line = failure_of("nrs", "cp", source, destination)
        assert code == 1 and line.startswith(f"nrs: {destination}") and line.endswith(cause)


def test_a_write_that_fails_midway_leaves_the_old_file(server, tmp_path):
    def small_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    old = tmp_path / "old"
    old.write_text("precious")
    outcome = failure_of(
        "nrs", "cp", "-f", url("/sub/big.bin", server), old, preexec_fn=small_files
    )
    assert outcome == (1, f"nrs: {old}: File too large")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_copy_leaves_nothing(tmp_path, ending):
    with stalling_after(70, BIG) as source:
        with subprocess.Popen([BIN / "nrs", "cp", url("/f", source), tmp_path / "copy"]) as copy:
            eventually(source.has_stalled)
            copy.send_signal(ending)
    assert copy.returncode == -ending and list(tmp_path.iterdir()) == []


def test_a_copy_whose_only_source_stalls_fails_and_leaves_nothing(tmp_path):
    with stalling_after(40, BIG) as source:
        outcome = failure_of("nrs", "cp", "--timeout", "1s", url("/f", source), tmp_path)
    assert outcome == (1, f"nrs: {source.address}: no reply within 1 s")
    assert list(tmp_path.iterdir()) == []


def test_a_source_that_stalls_holds_up_neither_the_copy_nor_the_exit(server, tmp_path):
    with stalling_after(1, BIG) as bad:
        source = url("/sub/big.bin", bad, server)
        summary = json.loads(nrs("cp", "--json", "--timeout", "1h", source, tmp_path))
    assert (tmp_path / "big.bin").read_bytes() == BIG
    stalled, healthy = summary["sources"]
    assert stalled["wasted_bytes"] > 0 and stalled["error"] is None
    assert stalled["bytes"] + healthy["bytes"] == summary["bytes"] == len(BIG)


@pytest.mark.parametrize("victim", [0, 1])
def test_a_copy_survives_a_server_that_is_killed(scratch, victim):
    (scratch / "file").write_bytes(BIG * 4)
    with Nrsd(scratch) as a, Nrsd(scratch) as b:
        command = [BIN / "nrs", "cp", url("/file", a, b), "-"]
        with subprocess.Popen(
            command, bufsize=0, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as copy:
            start = copy.stdout.read(1)
            (a, b)[victim].kill()
            rest, summary = copy.communicate()
    assert copy.returncode == 0 and start + rest == BIG * 4
    assert [b"failed: " in line for line in summary.splitlines()[2:]] == [victim == 0, victim == 1]


def test_replicas_of_different_sizes_are_refused_by_name(server, scratch):
    (scratch / "small.txt").write_text("longer than the other")
    with Nrsd(scratch) as other:
        code, line = failure_of("nrs", "cat", url("/small.txt", server, other))
    assert code == 1 and "the replicas differ" in line
    assert f"{server.address} has 6" in line and f"{other.address} has 21" in line


def test_progress_is_shown_only_on_a_terminal(server, tmp_path):
    command = [BIN / "nrs", "cp", "-f", url("/sub/big.bin", server), tmp_path]
    screen, terminal = pty.openpty()
    subprocess.run(command, stderr=terminal, check=True)
    shown = os.read(screen, 65536).decode()
    assert "% [" in shown and "\r\x1b[Kcopied 20.0 MiB" in shown
    assert run(*command).stderr.startswith(b"copied 20.0 MiB in ")
    assert run(*command, "--quiet").stderr == b""
