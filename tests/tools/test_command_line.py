"""Usage, exit codes, listings and the config file."""

import os
import struct

import pytest

from support import wire
from support.programs import Nrsd, failure_of, nrs, url


@pytest.mark.parametrize(
    "command, cause",
    [
        ("nrs", "a command is required"),
        ("nrs copy", "copy"),
        ("nrs cp root://a//f", "DST is required"),
        ("nrs cp local other", "it must begin with root://"),
        ("nrs ctl why", "'why' is not a command"),
        ("nrsd redirect --fuzz 101", "fuzz must be from 0 to 100"),
        ("nrsd redirect --selection best", "--selection: expected two-pass, weighted"),
        ("nrsd redirect --allow 10.0.0.0/33", "--allow: "),
        ("nrsd redirect --max-members 65", "max-members must be from 1 to 64"),
        ("nrsd serve . --manager a:b", "--manager: 'a:b' is not HOST:PORT"),
        ("nrs cp -r root://a//f -", "cannot write to standard output"),
        ("nrs cp -j 65 root://a//f .", "--jobs: expected a number from 1 to 64"),
        ("nrs cp --sources 17 root://a//f .", "the number of sources must be from 1 to 16"),
        ("nrs cat --profile fast root://a//f", "--profile: expected adaptive or cms"),
        ("nrs cat --deadline 0s root://a//f", "the deadline must be above 0"),
        ("nrs cp root://a//f root://b//f", "expected a local path"),
        ("nrs ls root://a// --timeout 5", "--timeout: '5' is not a time"),
        ("nrs ls root://a// --timeout 0s", "the timeout must be above 0"),
        ("nrsd serve", "DIR is required"),
        ("nrsd serve . --fast", "--fast"),
        ("nrsd serve . --policy lifo", "unknown policy 'lifo'; the policies are fcfs, frr, greedy"),
        ("nrsd serve . --threads 0", "--threads: expected a whole number above 0, not '0'"),
        ("nrsd serve . --threads 5000", "1024 threads at most"),
        ("nrsd serve . --listen :x", "--listen: ':x' is not HOST:PORT"),
        ("nrsd serve . --device tape", "--device: expected auto, flash"),
        ("nrsd serve . --class a", "--class: expected a class name, '=' and a value, not 'a'"),
        ("nrsd serve . --limit a=5Mb/s", "--limit: expected a rate of bytes like 50MB/s"),
        ("nrsd serve . --device 8ms,fast", "--device: 'fast' is not a rate"),
        ("nrsd serve . --device 8ms,1MB/s,999", "parallelism must be between 1 and 256"),
        ("nrsd serve . --estimator x", "--estimator: expected aet, max or lcf"),
        ("nrsd serve . --class a&b=1", "--class: expected a class name"),
        ("nrsd serve . --policy timeslice --epoch 1us", "the epoch must be between 1 ms and 1 h"),
    ],
)
def test_wrong_usage_exits_2_and_names_the_cause(command, cause):
    code, line = failure_of(*command.split())
    assert code == 2 and cause in line


def test_a_failure_names_the_cause(data):
    assert failure_of("nrsd", "serve", data / "none") == (
        2,
        f"nrsd: cannot serve {data}/none: No such file or directory",
    )
    with Nrsd(data) as server:
        assert failure_of("nrsd", "serve", data, "--listen", server.address) == (
            1,
            f"nrsd: cannot listen on {server.address}: Address already in use",
        )
    assert failure_of("nrs", "stat", url("/", server)) == (
        1,
        f"nrs: {server.address}: cannot connect: Connection refused",
    )


def test_the_default_address_is_loopback(data):
    with Nrsd(data, listen=None) as server:
        assert server.address == "127.0.0.1:1094"
        assert nrs("cat", "root://localhost//small.txt") == b"hello\n"


def test_ls_and_stat(scratch):
    (scratch / "b\x1b[2J").write_text("four")
    (scratch / "a").mkdir()
    os.utime(scratch / "b\x1b[2J", (0, 86_400))
    with Nrsd(scratch) as server:
        assert nrs("ls", url("/", server)) == b"a\nb\\x1b[2J\n"
        assert nrs("ls", url("/a", server)) == b""
        assert nrs("ls", url("/b\x1b[2J", server)) == b"/b\\x1b[2J\n"
        assert nrs("ls", "-l", url("/", server)).split()[4:] == [
            b"file",
            b"4",
            b"1970-01-02T00:00:00Z",
            b"b\\x1b[2J",
        ]
        assert nrs("stat", url("/b\x1b[2J", server)).decode().splitlines() == [
            "path:     /b\\x1b[2J",
            "type:     file",
            "size:     4",
            "modified: 1970-01-02T00:00:00Z",
        ]


CONFIG = """\
directory = "files"  # beside this file: größe
listen = "127.0.0.3:0"
threads = 1
policy = "timeslice"
direct = true

[class.batch]
share = 30
policy = "greedy"
"""


def policy_of(link):
    return link.call(wire.QUERY, struct.pack(">H", 7), b"nrs.policy")


@pytest.mark.parametrize(
    "encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_config_file_sets_what_flags_do(scratch, encoding, newline):
    (scratch / "files").mkdir()
    (scratch / "files/f").touch()
    (scratch / "nrsd.toml").write_text(CONFIG, encoding, newline=newline)
    with Nrsd("--config", scratch / "nrsd.toml", listen=None) as server, server.link() as link:
        assert server.address.startswith("127.0.0.3:") and policy_of(link) == b"timeslice\n"
        link.open("/f?nrs.class=batch")
        with pytest.raises(wire.Refused, match="the classes are default, batch"):
            link.open("/f?nrs.class=other")


def test_flags_override_the_config_file(scratch):
    (scratch / "nrsd.toml").write_text(CONFIG)
    with Nrsd(scratch, "--policy", "fcfs", "--config", scratch / "nrsd.toml") as server:
        with server.link() as link:
            assert policy_of(link) == b"fcfs\n" and link.dirlist("/") == ["nrsd.toml"]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("\npolcy = 'frr'", "2: polcy: unknown key"),
        ("threads = -1", "1: threads: expected a whole number above 0, not '-1'"),
        ("threads = [1]", "1: threads: expected a string, a number, true or false"),
        ("epoch = 1", "1: epoch: '1' is not a time"),
        ("direct = 'yes'", "1: direct: expected true or false, not 'yes'"),
        ("class = 1", "1: class: expected a class name"),
        ("[rule]", "1: rule: expected [[rule]]"),
        ("[[rule]]\nuser = []", "2: rule.user: the list is empty"),
        ("[[rule]]\nnetwork = '10.0.0.0/33'", "2: rule.network: '10.0.0.0/33' is not an address"),
        ("[class.a]\nshares = 1", "2: class.a.shares: unknown key"),
        ("\n\nlisten = ", "3: "),
    ],
)
def test_a_bad_config_file_is_refused_with_its_line_and_key(scratch, text, cause):
    (scratch / "bad.toml").write_text(text)
    code, line = failure_of("nrsd", "serve", scratch, "--config", scratch / "bad.toml")
    assert code == 2 and line.startswith(f"nrsd: {scratch}/bad.toml:{cause}")
