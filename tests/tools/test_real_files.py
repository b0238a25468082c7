"""Files as people save them, and files that are past a limit."""

import json
import os
import resource

import pytest

from support import wire
from support.programs import BIN, SANITIZERS, Nrsd, failure_of, nrs, run, url

pytestmark = pytest.mark.skipif(SANITIZERS == "thread", reason="one thread reads them")

SAVED = {
    "with a mark": lambda text: text.encode("utf-8-sig"),
    "with CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "as UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "as big-endian UTF-16": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "with stray spaces": lambda text: text.replace("\n", " \t\n  ").rstrip().encode(),
}
JOB = "; größe\n[one]\nfilename={url}\nbs={size}\nsize=1m\n"
SCENARIO = '# größe\n[clients.a]\nsize = "1m"\nblock = "{size}"\n'
METALINK = """<metalink xmlns="urn:ietf:params:xml:ns:metalink">
<file name="größe"><url>
{url}
</url></file></metalink>"""


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data) as nrsd:
        yield nrsd


def reads_of(job_file):
    [job] = json.loads(nrs("load", job_file, "--output-format=json"))["jobs"]
    return job["read"]["total_ios"]


@pytest.mark.parametrize("way", SAVED)
def test_each_kind_of_file_means_the_same_however_it_is_saved(data, server, tmp_path, way):
    def saved(name, text):
        (tmp_path / name).write_bytes(SAVED[way](text))
        return tmp_path / name

    assert reads_of(saved("job.fio", JOB.format(url=url("/sub/big.bin", server), size="64k"))) == 16
    assert (
        nrs("cat", saved("A.META4", METALINK.format(url=url("/small.txt", server)))) == b"hello\n"
    )

    scenario = SCENARIO.format(size="64k")
    (tmp_path / "clean.toml").write_text(f'title = "t"\n{scenario}')
    other = saved("other.toml", f'title = "t"\n{scenario}')
    assert nrs("sim", other, "--json") == nrs("sim", tmp_path / "clean.toml", "--json")

    saved("rules", "# größe\nu * /größe lr \\\n /small.txt lr\n")
    config = saved("nrsd.toml", '# größe\nauthdb = "rules"\npolicy = "greedy"\n')
    with Nrsd(data, "--config", config) as ruled, ruled.link() as link:
        assert "with greedy" in ruled.log()
        assert link.open("/small.txt") and link.open("/größe und 数据.bin")
        assert wire.error_code(link.open, "/empty") == wire.NOT_AUTHORIZED


def test_a_size_has_many_spellings(data, server, tmp_path):
    results = set()
    for size in ["65536", "64k", "64K", "64KiB", "64 KiB"]:
        (tmp_path / "s.toml").write_text(SCENARIO.format(size=size))
        results.add(nrs("sim", tmp_path / "s.toml", "--json"))
    assert len(results) == 1
    for size in ["65536", "64k", "64K", "64kb"]:
        (tmp_path / "job.fio").write_text(JOB.format(url=url("/sub/big.bin", server), size=size))
        assert reads_of(tmp_path / "job.fio") == 16
    (tmp_path / "job.fio").write_text(JOB.format(url=url("/sub/big.bin", server), size="64KiB"))
    assert (
        b"KiB, MiB and GiB count in thousands"
        in run(BIN / "nrs", "load", tmp_path / "job.fio").stderr
    )


def in_little_memory():
    if SANITIZERS:
        return {"env": os.environ | {"ASAN_OPTIONS": "hard_rss_limit_mb=500:quarantine_size_mb=1"}}
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (500 << 20, 500 << 20))}


READERS = {
    "config": "nrsd serve . --check --config {}",
    "authdb": "nrsd serve . --check --authdb {}",
    "job": "nrs load {}",
    "scenario": "nrs sim {}",
    "metalink": "nrs cat {}",
}


def refusal_of(kind, file):
    code, line = failure_of(*READERS[kind].format(file).split(), **in_little_memory())
    assert code in (1, 2)
    return line


@pytest.mark.parametrize("kind", READERS)
def test_a_file_without_end_or_in_an_unmarked_encoding_is_refused_by_name(tmp_path, kind):
    file = tmp_path / "file.meta4"
    file.write_bytes("# text\n".encode("utf-16-le"))
    assert f"{file}: not a text file; save it as UTF-8" in refusal_of(kind, file)
    file.unlink()
    file.symlink_to("/dev/zero")
    assert f"{file}: over 1 MiB" in refusal_of(kind, file)


@pytest.mark.parametrize(
    "kind, text, cause",
    [
        ("config", "a = " + "[" * 500_000, "nested"),
        ("config", "a" + ".a" * 400_000 + " = 1", ":1: the line has over 4096 dots"),
        ("config", f"[a{'.a' * 4096}]\na{'.a' * 4096} = 1", "unknown key"),
        ("config", "".join(f"[class.c{i}]\n" for i in range(50_000)), "64 classes at most"),
        ("scenario", "[clients.a]\ncount = 2000000000", "count"),
        ("job", "[a]\nfilename=f\nnumjobs=2000000000", "numjobs"),
        ("job", "[a]\n" + "include file.meta4\n" * 2, "nested too deeply"),
        ("job", "[global]\n" + "filename=f\n" * 2000 + "[a]\nnumjobs=99\n" * 1000, "too many jobs"),
        ("job", "[a]\nnumjobs=60000\nnrfiles=4000", "too many files"),
        ("metalink", "<a>" * 140_000 + "</a>" * 140_000, "Metalink"),
    ],
    ids=lambda value: value[:20],
)
def test_a_small_file_that_asks_for_much_is_refused_in_little_memory(tmp_path, kind, text, cause):
    (tmp_path / "file.meta4").write_text(text)
    assert cause in refusal_of(kind, tmp_path / "file.meta4")
