"""nrs against a stock xrootd."""

import subprocess

import pytest

from support.programs import BIN, Nrsd, Xrootd, failure_of, nrs, url
from support.samples import BIG, FILES, HUGE_SIZE, MARK, MARK_OFFSETS, MIB, ODD_NAME


@pytest.fixture(scope="module")
def stock(data):
    with Xrootd(data) as xrootd:
        yield xrootd


@pytest.mark.parametrize("name", FILES)
def test_cp_copies(stock, name, tmp_path):
    nrs("cp", url(f"/{name}", stock), tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == FILES[name]


def test_cp_reads_past_4_gib(stock):
    command = [BIN / "nrs", "cp", "-q", url("/huge", stock), "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, pipesize=MIB) as copy:
        position, passed = 0, memoryview(bytearray(MIB))
        for offset in MARK_OFFSETS:
            while position < offset:
                count = copy.stdout.readinto(passed[: offset - position])
                assert count > 0
                position += count
            assert copy.stdout.read(len(MARK)) == MARK
            position += len(MARK)
        assert copy.stdout.read() == b""
    assert copy.returncode == 0


def test_cp_draws_on_a_stock_server_and_nrsd_at_once(stock, data, tmp_path):
    with Nrsd(data) as ours:
        command = [BIN / "nrs", "cp", url("/sub/big.bin", stock, ours), tmp_path]
        summary = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert (tmp_path / "big.bin").read_bytes() == BIG
    given = {words[0]: float(words[1]) for words in map(str.split, summary.splitlines()[2:])}
    assert given[stock.address] > 0 and given[ours.address] > 0


def test_ls_and_stat(stock):
    names = ["empty", ODD_NAME, "huge", "small.txt", "sub"]
    assert nrs("ls", url("/", stock)).decode().splitlines() == names
    assert f"size:     {HUGE_SIZE}\n" in nrs("stat", url("/huge", stock)).decode()
    assert "type:     directory\n" in nrs("stat", url("/sub", stock)).decode()


def test_ls_of_an_empty_and_of_a_large_directory(scratch):
    names = sorted(f"file-{i}" for i in range(3000))
    with Xrootd(scratch) as stock:
        assert nrs("ls", url("/", stock)) == b""
        for name in names:
            (scratch / name).touch()
        assert nrs("ls", url("/", stock)).decode().split() == names


def test_a_stock_error_is_passed_on(stock):
    code, line = failure_of("nrs", "cat", url("/missing", stock))
    assert code == 1 and "no such file or directory" in line


def test_a_stock_redirect_is_followed(data, scratch):
    with Nrsd(data) as ours, Xrootd(scratch, f"xrootd.redirect {ours.address} /sub") as stock:
        assert nrs("cat", url("/sub/big.bin", stock)) == BIG
