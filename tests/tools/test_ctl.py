"""Steering a daemon, and what it says of bad settings."""

import subprocess

import pytest

from support import wire
from support.pools import Redirector, ctl, member
from support.programs import BIN, Nrsd, eventually, failure_of, nrs, run
from support.samples import BIG

SHARES = 'policy = "timeslice"\n[class.a]\nshare = 70\n[class.b]\nshare = 30\n'


@pytest.fixture
def config(tmp_path):
    (tmp_path / "nrsd.toml").write_text(SHARES)
    return tmp_path / "nrsd.toml"


def shares_of(server):
    answer = ctl(server, "classes")
    return answer["policy"], {row["class"]: row["share"] for row in answer["classes"]}


def test_status_classes_and_clients_show_what_goes_on(data, config):
    with Nrsd(data, "--config", config, "--direct") as server:
        with server.link(user="\x1b[2Jann") as link:
            link.read(link.open("/sub/big.bin?nrs.class=b"), 0, len(BIG))
            status = ctl(server, "status")
            assert (status["state"], status["connections"], status["open_files"]) == ("ready", 1, 1)
            read = {row["class"]: row["read_bytes"] for row in ctl(server, "classes")["classes"]}
            assert read == {"a": 0, "b": len(BIG), "default": 0}
            [client] = ctl(server, "clients")["clients"]
            assert (client["read_bytes"], client["open_files"]) == (len(BIG), 1)
            table = nrs("ctl", "--at", server.address, "clients")
            assert b"[2Jann" in table and b"\x1b" not in table and b"20.0 MiB" in table
        eventually(lambda: ctl(server, "clients")["clients"] == [])


def test_the_policy_and_the_shares_change_until_a_reload(data, config):
    with Nrsd(data, "--config", config) as server:
        ctl(server, "shares", "a=1", "b=9")
        assert "no effect" in ctl(server, "policy", "greedy")["warning"]
        for words, cause in [("policy lifo", "lifo"), ("shares a=5 c=1", "no class 'c'")]:
            code, line = failure_of("nrs", "ctl", "--at", server.address, *words.split())
            assert code == 1 and cause in line
        assert shares_of(server) == ("greedy", {"a": 1, "b": 9, "default": 1})
        assert ctl(server, "reload") == {"needs_restart": []}
        assert shares_of(server) == ("timeslice", {"a": 70, "b": 30, "default": 30})


@pytest.mark.parametrize(
    "text, cause",
    [
        ('\npolcy = "fcfs"', ":2: polcy: unknown key; the nearest is 'policy'"),
        ("[class.a]\nshares = 1", ":2: class.a.shares: unknown key; the nearest is 'share'"),
        ('strict = false\n\npolicy = "lifo"', ":3: policy: "),
        ('[[rule]]\npath = "/x"\nclass = "nobody"', ":3: rule.class: "),
        ('strict = false\nauthdb = "missing"', ":2: authdb: "),
        (
            'policy = "frr"\n[class.a]\npolicy = "x"\n[class.b]\npolicy = "x"',
            ":3: class.a.policy: ",
        ),
        ("class = {a = {share = 1}, b = {share = 2000000}}", ":1: class.b.share: "),
        ('\ncontrol = "missing/socket"', ":2: control: "),
    ],
)
def test_a_bad_file_changes_nothing_and_is_named_alike_everywhere(data, config, text, cause):
    with Nrsd(data, "--config", config) as server:
        config.write_text(text)
        code, line = failure_of("nrsd", "--check", data, "--config", config)
        assert code == 2 and f"{config}{cause}" in line
        why = line.removeprefix("nrsd: ")
        assert why in server.reload()
        assert failure_of("nrs", "ctl", "--at", server.address, "reload") == (1, f"nrs: {why}")
        assert ctl(server, "shares", "b=30") == {"policy": "timeslice"}


def test_a_reload_names_what_it_cannot_change(data, config):
    with Nrsd(data, "--config", config) as server:
        config.write_text('threads = 3\nlog-level = "error"\n' + SHARES)
        assert ctl(server, "reload") == {"needs_restart": ["threads"]}


def test_a_check_starts_nothing(data, config):
    with Nrsd(data) as server:
        for command in (["serve", data, "--config", config], ["redirect"]):
            checked = run(BIN / "nrsd", *command, "--listen", server.address, "--check")
            assert (checked.returncode, checked.stdout, checked.stderr) == (0, b"", b"")
    assert "missing" in failure_of("nrsd", "--check", data / "missing")[1]
    twice = ["--listen=127.0.0.1:9", "--http=127.0.0.1:9"]
    assert (
        "127.0.0.1:9 can be listened on only once" in failure_of("nrsd", data, *twice, "--check")[1]
    )


def test_a_daemon_is_found_by_its_host_name_or_by_a_path_beside_its_file(data, config):
    with Nrsd(data) as server:
        port = server.address.split(":")[1]
        with Nrsd(data, listen=f"127.0.0.2:{port}"):
            drained = run(BIN / "nrs", "ctl", "--at", f"localhost:{port}", "drain")
        assert b"no manager" in drained.stderr and ctl(server, "status")["state"] == "draining"
        assert "no nrsd at" in failure_of("nrs", "ctl", "--at", f"127.0.0.9:{port}", "drain")[1]
    config.write_text('control = "here"')
    with Nrsd(data, "--config", config):
        nrs("ctl", "--at", "here", "reload", cwd=config.parent)


def test_a_successor_gets_the_socket_while_the_old_server_drains(data):
    with Nrsd(data) as old, old.link() as slow:
        slow.send(wire.read_request(slow.open("/huge"), 0, 1 << 30))
        slow.frame()
        old.process.terminate()
        eventually(lambda: run("ss", "-Hltn", "src", old.address).stdout == b"")
        with Nrsd(data, listen=old.address) as new:
            old.kill()
            assert ctl(new, "clients") == {"clients": []}


def test_a_redirector_has_a_status_and_no_policy(data):
    with Redirector() as redirector:
        assert ctl(redirector, "status")["state"] == "empty"
        with member(data, 2, redirector) as server:
            redirector.wait_for(server)
            assert b"1 ready of 1" in nrs("ctl", "--at", redirector.address, "status")
        _, line = failure_of("nrs", "ctl", "--at", redirector.address, "policy", "frr")
        assert "is a redirector" in line


def misbehave(address, times):
    for _ in range(times):
        with wire.Link(address, login=False) as link:
            link.send(b"\1" * 20)
            assert link.frame() is None


def test_a_flood_of_one_line_is_cut_short_and_counted(data):
    with Nrsd(data) as server:
        misbehave(server.address, 400)
        eventually(lambda: misbehave(server.address, 1) or "more like this" in server.log())
        assert 100 < server.log().count("\n") < 200


def test_a_log_that_nobody_reads_holds_up_neither_clients_nor_the_exit(data):
    command = [BIN / "nrsd", "serve", data, "--listen=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, pipesize=4096) as server:
        try:
            started = next(line for line in server.stderr if b"serving" in line)
            address = started.split()[-3].decode()
            misbehave(address, 200)
            with wire.Link(address) as link:
                assert link.read(link.open("/small.txt"), 0, 9) == b"hello\n"
            server.terminate()
            assert server.wait(wire.PATIENCE) == 0
        finally:
            server.kill()
