"""Stock XRootD clients against nrsd, under each policy."""

import getpass
import pytest
from XRootD import client
from XRootD.client.flags import DirListFlags, OpenFlags

from support import samples, wire
from support.programs import Nrsd, output_of, run, url
from support.samples import BIG, FILES, HUGE_SIZE, MARK, MARK_OFFSETS, MIB, ODD_NAME

SETTINGS = [
    "--policy fcfs",
    "--policy frr",
    "--policy greedy",
    "--policy timeslice --class a=70 --class b=30 --epoch 20ms",
    "--policy frr --device rotating --direct",
]


@pytest.fixture(scope="module", params=SETTINGS)
def running(request, data):
    with Nrsd(data, *request.param.split()) as nrsd:
        yield nrsd


@pytest.fixture
def server(running, data):
    samples.evict(data)
    return running


def succeeded(outcome):
    status, result = outcome
    assert status.ok, status.message
    return result


def opened(server, path):
    file = client.File()
    succeeded(file.open(url(path, server)))
    return file


def test_xrdcp_copies_from_the_device_and_from_the_cache(server):
    for name, content in FILES.items():
        for query in ("?nrs.class=a", ""):
            assert output_of("xrdcp", "-s", url(f"/{name}{query}", server), "-") == content


def test_xrdcp_copies_a_directory(server, tmp_path):
    output_of("xrdcp", "-s", "-r", url("/sub", server), tmp_path)
    assert (tmp_path / "sub/big.bin").read_bytes() == BIG


def test_xrdcp_is_told_why_it_cannot_upload(server, data):
    result = run("xrdcp", data / "small.txt", url("/new", server))
    assert result.returncode != 0 and b"the server is read-only" in result.stderr


def test_xrdfs_lists_with_sizes(server):
    lines = output_of("xrdfs", server.address, "ls", "-l", "/").decode().splitlines()
    listed = {x[6]: (x[0], x[1], int(x[3])) for x in (line.split(None, 6) for line in lines)}
    owner = getpass.getuser()
    assert listed.pop("/sub")[:2] == ("drwxr-xr-x", owner)
    assert listed == {
        "/empty": ("-rw-r--r--", owner, 0),
        "/small.txt": ("-rw-r--r--", owner, 6),
        f"/{ODD_NAME}": ("-rw-r--r--", owner, 100_003),
        "/huge": ("-rw-r--r--", owner, HUGE_SIZE),
    }


def test_xrdfs_stats_locates_and_queries(server):
    def xrdfs(*words):
        return output_of("xrdfs", server.address, *words).decode()

    assert f"Size:   {HUGE_SIZE}\n" in xrdfs("stat", "/huge")
    assert "Size:   100003\n" in xrdfs("stat", f"/{ODD_NAME}")
    assert "IsDir" in xrdfs("stat", "/sub")
    assert xrdfs("locate", "/empty").split() == [server.address, "Server", "Read"]
    answer = xrdfs("query", "config", "readv_iov_max readv_ior_max no_such_key")
    assert answer.split() == ["1024", "2097136", "no_such_key"]


def test_python_reads(server):
    with opened(server, "/sub/big.bin") as file:
        for offset, size in [(1, 1), (4095, 70_000), (5, 9 * MIB), (len(BIG) - 10, 3 * MIB)]:
            assert succeeded(file.read(offset, size)) == BIG[offset : offset + size]
        assert succeeded(file.read(len(BIG), 10)) == b""
        assert succeeded(file.read(len(BIG) + MIB, 10)) == b""
        assert succeeded(file.stat(force=True)).size == len(BIG)
    with opened(server, "/empty") as file:
        assert succeeded(file.read(0, 10)) == b""
    with opened(server, f"/{ODD_NAME}") as file:
        assert succeeded(file.read()) == FILES[ODD_NAME]


def test_python_reads_past_4_gib(server):
    with opened(server, "/huge") as file:
        chunks = succeeded(file.vector_read([(offset, len(MARK)) for offset in MARK_OFFSETS]))
        assert [chunk.buffer for chunk in chunks] == [MARK, MARK]
        assert succeeded(file.read(MARK_OFFSETS[0], len(MARK))) == MARK
        assert succeeded(file.read(MARK_OFFSETS[1], 2 * MIB)) == MARK


def test_python_vector_reads(server):
    many = [(i * 7919 * 13 % (len(BIG) - 5000), 1 + i * 4) for i in range(1024)]
    largest = [(i * MIB + 1, 2_097_136) for i in (9, 0, 4)]
    with opened(server, "/sub/big.bin") as file:
        for ranges in (many, largest):
            chunks = succeeded(file.vector_read(ranges))
            assert [chunk.buffer for chunk in chunks] == [BIG[at : at + n] for at, n in ranges]
        status, _ = file.vector_read([(0, 10), (len(BIG) - 5, 10)])
        assert not status.ok and "past the end of the file" in status.message
        assert succeeded(file.read(0, 10)) == BIG[:10]


def test_python_gets_the_right_errors_and_carries_on(server):
    file_system = client.FileSystem(server.address)
    assert client.File().open(url("/missing", server))[0].errno == wire.NOT_FOUND
    assert client.File().open(url("/sub", server))[0].errno == wire.IS_DIRECTORY
    assert client.File().open(url("/empty", server), OpenFlags.UPDATE)[0].errno == wire.READ_ONLY
    assert file_system.rm("/empty")[0].errno == wire.READ_ONLY
    succeeded(file_system.ping())
    [entry] = succeeded(file_system.dirlist("/sub", DirListFlags.STAT))
    assert (entry.name, entry.statinfo.size) == ("big.bin", len(BIG))
