"""Tags, traces, their replay, and what a server says unasked."""

import json
import struct
import subprocess

import pytest
from XRootD import client
from XRootD.client.flags import QueryCode

from support import wire
from support.fake_server import FakeServer
from support.pools import ctl
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, run, url
from support.samples import BIG, MIB

SET = 3018


def trace_of(link):
    return [
        json.loads(line) for line in link.call(wire.QUERY, b"\0\x10", b"nrs.trace").splitlines()
    ]


def test_a_client_gets_its_own_requests_and_no_others(scratch):
    (scratch / "file").write_bytes(BIG)
    flags = ["--writable", "--class=slow=1", "--limit=slow=10/s"]
    with Nrsd(scratch, *flags) as server, server.link() as link, server.link() as other:
        handle = link.open("/file", wire.UPDATE)
        link.read(handle, 0, 1)
        for each in link, other:
            each.call(SET, payload=b"monitor on")
        link.call(SET, payload=b'appid job "7"\n\xff')
        link.read(handle, 5, 2 * MIB)
        link.readv([(handle, 9, 1), (handle, 3, 2)])
        link.write(handle, 7, b"abc")
        wire.error_code(link.readv, [(handle, len(BIG), 1)])
        lines = trace_of(link)
        assert [
            (e["op"], e["offset"], e["size"], e.get("ranges"), "failed" in e) for e in lines
        ] == [
            ("read", 5, 2 * MIB, None, False),
            ("read", 9, 3, [[9, 1], [3, 2]], False),
            ("write", 7, 3, None, False),
            ("read", len(BIG), 1, None, True),
        ]
        assert {(each["path"], each["tag"]) for each in lines} == {("/file", 'job "7"\n\ufffd')}
        assert all(each["service_ns"] > 0 for each in lines)
        assert trace_of(link) == trace_of(other) == []
        assert """is tagged 'job "7"\\x0a\\xff'""" in server.log()
        assert wire.error_code(link.call, SET, b"", b"appid " + bytes(300).replace(b"\0", b"a"))

        slow = link.open("/file?nrs.class=slow")
        link.send(b"".join(wire.read_request(slow, 0, 1, i) for i in range(5)))
        link.replies(5)
        assert trace_of(link)[-1]["queued_ns"] > 200e6


def test_a_trace_that_is_not_fetched_is_bounded_and_says_what_it_lacks(scratch):
    folder = scratch.joinpath(*["d" * 250] * 15)
    folder.mkdir(parents=True)
    (folder / "f").touch()
    with Nrsd(scratch) as server, server.link() as link:
        handle = link.open(str((folder / "f").relative_to(scratch)))
        link.call(SET, payload=b"monitor on")
        for _ in range(3):
            link.send(b"".join(wire.read_request(handle, 0, 1, i) for i in range(1000)))
            link.replies(1000)
        *kept, last = [line for lines in iter(lambda: trace_of(link), []) for line in lines]
        assert 2000 < len(kept) == 3000 - last["dropped"]


def test_a_stock_client_can_ask_for_one(data):
    with Nrsd(data) as server, client.File() as file:
        system = client.FileSystem(url("", server))
        assert system.sendinfo("analysis")[0].ok
        assert system.query(QueryCode.OPAQUE, "nrs.trace on")[0].ok
        file.open(url("/small.txt", server))
        file.read(1, 2)
        line = json.loads(system.query(QueryCode.OPAQUE, "nrs.trace")[1])
        assert (line["tag"], line["offset"], line["size"]) == ("analysis", 1, 2)


def test_a_copy_is_traced_and_replayed(data, scratch):
    trace = scratch / "trace"
    with Nrsd(data) as first, Nrsd(data) as second:
        nrs("cat", f"--trace={trace}", "--tag=mine", url("/sub/big.bin", first, second))
    lines = sorted(map(json.loads, trace.read_text().splitlines()), key=lambda each: each["at_ns"])
    assert sum(each["size"] for each in lines) >= len(BIG) and lines[0]["tag"] == "mine"
    with FakeServer(BIG) as server:
        nrs("load", f"--read_iolog={trace}", f"--directory={url('/', server)}")
    assert server.reads == [(each["offset"], each["size"]) for each in lines]
    assert server.paths == ["/sub/big.bin"]


def step(at, op, offset, size, **more):
    line = {"at_ns": at, "op": op, "path": "/file", "offset": offset, "size": size, **more}
    return json.dumps(line) + "\n"


def test_a_replay_keeps_the_pace_and_the_writes_unless_told_not_to(scratch):
    (scratch / "file").write_bytes(bytes(100))
    steps = step(10**9 + 3 * 10**8, "read", 90, 9999), step(10**9, "write", 0, 10)
    vector = step(10**9, "read", 0, 3, ranges=[[0, 1], [50, 2]])
    (scratch / "trace").write_text("".join(steps) + vector + '{"dropped":1}\n')
    flags = [f"--read_iolog={scratch}/trace", f"--directory={scratch}", "--output-format=json"]
    [job] = json.loads(nrs("load", *flags))["jobs"]
    assert (job["read"]["io_bytes"], job["write"]["io_bytes"]) == (13, 10)
    assert job["job_runtime"] >= 300 and any((scratch / "file").read_bytes())
    assert "readonly is set" in failure_of("nrs", "load", *flags, "--readonly")[1]
    (scratch / "trace").write_text(step(0, "read", 0, 1) + step(10**15, "read", 0, 1))
    assert json.loads(nrs("load", *flags, "--replay_no_stall"))["jobs"][0]["read"]["io_bytes"] == 2


@pytest.mark.parametrize(
    "text, cause",
    [
        ("/f read 0 1\n", "trace:1: not a line of an nrs trace"),
        ("fio version 1 iolog\n", "trace:1: only versions 2 and 3"),
        ("fio version 2 iolog\n/f read 0\n", "trace:2: not a line of fio's iolog"),
        ("fio version 3 iolog\n5 /f trim 0 1\n", "trace:2: 'trim' is not supported"),
        ("\n" + step(0, "read", -1, 1), "trace:2: expected a number from 0"),
        (step(0, "trim", 0, 1), "'trim' is not read or write"),
        (step(0, "write", 0, 1, path="/../file"), "'..' is not allowed"),
        ("", "it has no request"),
    ],
)
def test_a_bad_trace_is_refused(scratch, text, cause):
    (scratch / "trace").write_text(text)
    code, line = failure_of("nrs", "load", "--read_iolog=trace", "--directory=.", cwd=scratch)
    assert code == 2 and cause in line


def test_a_server_tells_only_those_who_ask_that_it_is_draining(data):
    with Nrsd(data) as server, server.link() as link, server.link() as other:
        link.call(SET, payload=b"nrs.notify")
        for verb, state in ("drain", b"draining"), ("resume", b"ready"):
            ctl(server, verb)
            assert link.frame() == (0, wire.ATTN, struct.pack(">i", 5002) + b"nrs.state=" + state)
        assert other.call(wire.PING) == b""


def test_our_client_then_leaves_it_for_another_source(data):
    def served(server):
        """What it has sent. Its device may be well ahead of that."""
        return sum(each["read_bytes"] for each in ctl(server, "clients")["clients"])

    with Nrsd(data, "--direct") as first, Nrsd(data, "--direct") as second:
        command = [BIN / "nrs", "load", f"--filename={url('/sub/big.bin', first, second)}"]
        command += ["--bs=512k", "--rate=40m", "--time_based", "--runtime=300"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as load:
            try:
                for draining, other in (first, second), (second, first):
                    ctl(other, "resume")
                    ctl(draining, "drain")
                    start = eventually(lambda: served(other))
                    eventually(lambda: served(other) > start + 4 * MIB)
                    before = served(draining), served(other)
                    eventually(lambda: served(other) > before[1] + 40 * MIB)
                    assert served(draining) - before[0] < 4 * MIB
                ctl(first, "drain")
                eventually(lambda: served(first) + served(second) > sum(before) + 60 * MIB)
                assert load.poll() is None
            finally:
                load.kill()


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_replay_reads_its_input_and_makes_its_output(scratch, is_remote):
    (scratch / "file").write_bytes(bytes(5))
    steps = step(1, "read", 0, 1 << 30), step(2, "write", 0, 10, path="/out/new")
    (scratch / "trace").write_text("".join(steps))
    with Nrsd(scratch, "--writable") as server:
        flags = [f"--directory={url('/', server) if is_remote else scratch}", "--end_fsync"]
        report = nrs("load", f"--read_iolog={scratch}/trace", *flags, "--output-format=json")
    assert json.loads(report)["jobs"][0]["read"]["io_bytes"] == 5
    assert (scratch / "out/new").stat().st_size == 10


def test_a_trace_says_which_server_is_missing_from_it(data, scratch):
    command = [BIN / "nrs", "cat", f"--trace={scratch}/trace"]
    with FakeServer(BIG) as server:
        assert b"it keeps no trace" in run(*command, url("/f", server)).stderr
    with Nrsd(data, "--limit=default=2MB/s") as lost, Nrsd(data, "--limit=default=8MB/s") as kept:
        command.append(url("/sub/big.bin", lost, kept))
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as cat:
            cat.stdout.read(1)
            lost.kill()
            assert f"lacks requests to {lost.address}" in cat.communicate()[1].decode()
