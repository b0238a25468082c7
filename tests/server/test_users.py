"""Fairness among users, the limits on each, and what an operator sees of them."""

import contextlib
import json
import os
import pty
import subprocess
import time

import pytest

from support import wire
from support.pki import SECOND_ISSUER
from support.pools import ctl
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, output_of, run, url
from support.samples import BIG, MIB
from support.wire import error_code, read_request

DISK = ["--direct", "--device=rotating"]


def configured(tmp_path, text):
    (tmp_path / "nrsd.toml").write_text(text)
    return f"--config={tmp_path}/nrsd.toml"


def users_of(server):
    return {row["user"]: row for row in ctl(server, "users")["users"]}


@pytest.mark.parametrize(
    "settings, part",
    [
        ("", 1 / 2),
        ("fair-by = 'none'", 1 / 5),
        ("fair-by = 'address'", 1 / 5),
        ("[[rule]]\nuser = 'few'\nweight = 2", 2 / 3),
    ],
)
def test_a_user_with_one_file_gets_as_much_as_one_with_four(scratch, tmp_path, settings, part):
    for number in range(5):
        (scratch / str(number)).write_bytes(BIG[: 8 * MIB])
    flags = [*DISK, "--quantum=10ms", "--threads=1", configured(tmp_path, settings)]
    with Nrsd(scratch, *flags, "--auth=unix") as server, server.link() as link:
        # One connection, so that both users have a backlog for all the replies that count.
        handles = [link.claim("few").open("/0")]
        handles += [link.claim("many").open(f"/{number}") for number in range(1, 5)]
        owners = [handles[0] if i % 2 == 0 else handles[1 + i // 2 % 4] for i in range(1000)]
        link.send(b"".join(read_request(each, i * 8000, 100, i) for i, each in enumerate(owners)))
        served = list(link.replies(1000))[100:600]
        assert sum(stream % 2 == 0 for stream in served) / 500 == pytest.approx(part, abs=0.04)


def test_a_limit_holds_for_a_user_across_connections_and_protocols(data, tmp_path):
    (data / "sub/big.bin").read_bytes()
    rule = configured(tmp_path, "[[rule]]\nuser = 'free'\nuser-limit = 'none'")
    with Nrsd(data, "--user-limit=10MB/s", "--fair-by=address", rule) as server:
        began = time.monotonic()
        with server.link(user="a") as a, server.link(user="b") as b:
            for link in a, b:
                link.send(read_request(link.open("/sub/big.bin"), 0, 3_000_000))
            got = output_of("curl", "-sSf", "-r0-2999999", f"http://{server.address}/sub/big.bin")
            assert a.reply() == b.reply() == got == BIG[:3_000_000]
        # 0.9 s of the rate, less the burst and the last piece.
        assert time.monotonic() - began > 0.7
    with Nrsd(data, "--user-limit=0.01/s", rule) as server, contextlib.ExitStack() as stack:
        # The limit allows one request, and the next after 100 s. A shutdown lifts it.
        for user, reads in ("a", 1), ("b", 1), ("free", 3):
            link = stack.enter_context(server.link(user=user))
            for _ in range(reads):
                assert link.read(link.open("/small.txt"), 0, 5) == b"hello"
        again = stack.enter_context(server.link(user="a"))
        again.send(read_request(again.open("/small.txt"), 0, 5))
        assert users_of(server)["a"]["read_bytes"] == 5
        server.process.terminate()
        assert again.reply() == b"hello"
        assert server.process.wait(wire.PATIENCE) == 0


def test_connections_and_files_are_bounded_for_each_user(data, tmp_path):
    rule = configured(tmp_path, "[[rule]]\nuser = 'big'\nmax-user-connections = 2")
    with Nrsd(data, "--max-user-connections=1", "--max-user-files=2", rule) as server:
        with server.link(user="ann") as ann, server.link(user="big"), server.link(user="big"):
            for user in "ann", "big":
                with pytest.raises(wire.Refused, match=f"the user {user} has . connections"):
                    server.link(user=user)
            with server.link(login=False) as path:
                path.greet(None)
                with pytest.raises(wire.Refused, match="the user ann has 1 connections"):
                    path.call(wire.BIND, ann.session)
            handles = [ann.open("/small.txt") for _ in range(2)]
            with pytest.raises(wire.Refused, match="the user ann has 2 files open"):
                ann.open("/small.txt")
            ann.call(wire.CLOSE, handles[0])
            ann.open("/small.txt")
        eventually(lambda: error_code(lambda: server.link(user="ann").__exit__()) is None)
        with server.link(user=""):
            assert b"429" in run("curl", "-sSf", f"http://{server.address}/small.txt").stderr


def test_a_full_queue_defers_the_heavy_user_and_not_the_light_one(data):
    with Nrsd(data, *DISK, "--max-queued=100", "--auth=unix") as server, server.link() as link:
        heavy, light = (link.claim(user).open("/sub/big.bin") for user in ("heavy", "light"))
        handles = [light if i % 16 == 15 else heavy for i in range(160)]
        link.send(b"".join(read_request(each, i * 99_000, 10, i) for i, each in enumerate(handles)))
        frames = [link.frame() for _ in handles]
        assert {handles[frame.stream] for frame in frames if frame.status == wire.WAIT} == {heavy}


def test_a_subject_is_another_user_at_another_issuer_and_rules_make_classes(data, pki, tmp_path):
    rules = "policy = 'timeslice'\n[[rule]]\ngroup = '/cms'\nclass-by = 'group'\n"
    rules += "[[rule]]\nclass-by = 'issuer'"
    flags = [*pki.tokens, f"--issuer={SECOND_ISSUER}", configured(tmp_path, rules)]
    with Nrsd(data, *flags) as server, server.link(ca=pki.ca) as link:
        for claims in {}, {"iss": SECOND_ISSUER}, {"wlcg.groups": ["/other", "/cms"]}:
            link.present(pki.token("storage.read:/", **claims))
            handle = link.open("/small.txt")
            link.read(handle, 0, 5)
        server.reload()
        link.read(handle, 0, 2)
        read = {row["class"]: row["read_bytes"] for row in ctl(server, "classes")["classes"]}
        assert (read.pop("default"), read.pop("group-cms"), list(read.values())) == (0, 7, [5, 5])
        assert all(name.startswith("issuer-") for name in read)
        rows = ctl(server, "users")["users"]
        assert sorted((row["user"], row["read_bytes"]) for row in rows) == [
            ("bearer", 5),
            ("bearer", 12),
        ]


def test_a_made_class_keeps_the_limit_and_the_latency_of_the_rules_class(data, tmp_path):
    rules = configured(tmp_path, "policy = 'timeslice'\n[[rule]]\nclass-by = 'group'")
    flags = [*DISK, "--limit=default=0.01/s", "--latency=default=1us", rules]
    with Nrsd(data, *flags, "--auth=unix", "--auth=host") as server, server.link() as link:
        # A server that lists no classes takes any name, also once it has made one.
        handles = [link.claim("ann", group).open("/small.txt?nrs.class=any") for group in "ab"]
        assert link.read(handles[0], 0, 5) == b"hello"
        link.send(read_request(handles[1], 0, 5, stream=2))
        assert link.call(wire.PING) == b""
        assert (server.counted("group-a")["late"], server.counted("group-b")["late"]) == (1, 0)
        server.process.terminate()
        assert link.reply() == b"hello"
        assert server.process.wait(wire.PATIENCE) == 0


def test_a_limited_file_holds_up_no_other_on_its_connection(data, tmp_path):
    rule = configured(tmp_path, "[[rule]]\npath = '/sub'\nuser-limit = 'none'")
    with Nrsd(data, "--user-limit=0.01/s", rule) as server, server.link() as link:
        limited, free = link.open("/small.txt"), link.open("/sub/big.bin")
        link.read(limited, 0, 5)
        link.send(read_request(limited, 0, 5, stream=2))
        assert link.read(free, 0, 5) == BIG[:5]


def test_a_latency_target_is_the_deadline_of_its_class(data):
    with Nrsd(data, *DISK, "--latency=quick=1us") as server, server.link() as link:
        for query in "", "?nrs.class=quick", "?nrs.class=quick&nrs.deadline=1h":
            link.read(link.open("/sub/big.bin" + query), 0, 10)
        assert (server.counted()["late"], server.counted("quick")["late"]) == (0, 1)


def test_users_and_top_show_who_has_the_device_and_keep_names_as_text(data):
    with Nrsd(data, *DISK) as server, server.link(user="\x1b[2Jann") as link:
        job = "--name=j", f"--filename={url('/sub/big.bin', server)}", "--size=1m"
        nrs("load", *job, "--user=bob")
        assert "8 bytes" in failure_of("nrs", "load", *job, "--user=nine-long")[1]
        assert link.read(link.open("/sub/big.bin"), 0, len(BIG)) == BIG
        answer = ctl(server, "users")
        ann, bob = answer["users"]
        assert (ann["read_bytes"], ann["open_files"], ann["queued"]) == (len(BIG), 1, 0)
        assert (bob["user"], bob["kind"], bob["read_bytes"]) == ("bob", "login", MIB)
        total = sum(row["device_ns"] for row in server.stats()["classes"])
        assert ann["device_ns"] + bob["device_ns"] == total

        link.read(link.open("/sub/big.bin"), 0, 10)
        table = nrs("ctl", "--at", server.address, "users")
        assert b"[2Jann" in table and b"\x1b" not in table and b"/sub/big.bin" in table
        lines = nrs("ctl", "--at", server.address, "--json", "top", 2).splitlines()
        assert [json.loads(line)["user_count"] for line in lines] == [2, 2]

        ours, theirs = pty.openpty()
        command = ["setsid", "--ctty", "--wait", BIN / "nrs", "ctl", "--at", server.address, "top"]
        with subprocess.Popen(command, stdin=theirs, stdout=theirs) as top:
            screen = b""
            while b"bob" not in screen:
                screen += os.read(ours, 4096)
            os.write(ours, b"q")
            assert top.wait(wire.PATIENCE) == 0 and b"\x1b[2Jann" not in screen


@pytest.mark.parametrize(
    "text, cause",
    [
        ("fair-by = 'file'", "user, address or none"),
        ("user-limit = '5'", "a rate"),
        ("[[rule]]\nweight = 20000", "weight must be"),
        ("[[rule]]\npath = '/a'\nmax-user-files = 1", "cannot bound"),
        ("[[rule]]\nclass-by = 'user'", "issuer or group"),
    ],
)
def test_a_bad_setting_is_named(data, tmp_path, text, cause):
    code, line = failure_of("nrsd", "serve", data, configured(tmp_path, text))
    assert code == 2 and cause in line
