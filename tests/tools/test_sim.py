"""nrs sim. The scenarios of bench/scenarios are run with smaller files, or only read."""

import json
import os
import pty
import subprocess
from pathlib import Path

import pytest

from support.programs import BIN, SANITIZERS, Nrsd, failure_of, nrs, url

SCENARIOS = Path(__file__).resolve().parents[2] / "bench/scenarios"
pytestmark = pytest.mark.skipif(SANITIZERS == "thread", reason="the simulator has one thread")


@pytest.fixture
def simulate(tmp_path):
    """Gives the figures of each run, by name."""

    def run(text, *flags):
        (tmp_path / "s.toml").write_text(text)
        runs = json.loads(nrs("sim", tmp_path / "s.toml", "--json", *flags))["runs"]
        return {each["name"]: each["figures"] | {"servers": each["servers"]} for each in runs}

    return run


def scenario(name, *changes):
    text = (SCENARIOS / f"{name}.toml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize("path", sorted(SCENARIOS.iterdir()), ids=lambda path: path.stem)
def test_every_scenario_is_sound(path):
    assert failure_of("nrs", "sim", path, "--run", "?")[1].endswith("has no run '?'")


def test_one_target_is_within_a_tenth_of_the_paper(simulate):
    runs = simulate(scenario("one-target", ("count = 1000", "count = 20"), ('"1GiB"', '"256MiB"')))
    for phase, fcfs, frr in [("read", 246, 373), ("write", 240, 381)]:
        assert runs["fcfs"][phase] == pytest.approx(fcfs, rel=0.1)
        assert runs["frr, quantum 10 ms"][phase] == pytest.approx(frr, rel=0.1)
        assert runs["frr, our default"][phase] > frr


def test_the_estimators_rank_as_published(simulate):
    smaller = ("count = 32000", "count = 1600"), (
        "[servers]",
        '[device]\nprofile = "40ms,25MB/s"\n[servers]',
    )
    late = {name: run["timeouts"] for name, run in simulate(scenario("timeouts", *smaller)).items()}
    assert late["fixed"] > late["max"] > max(late["lcf"], late["aet"])
    assert late["frr and aet, one early reply"] < 5


def test_shares_hold(simulate):
    runs = simulate(scenario("two-classes", ("count = 500", "count = 50"), ('"70s"', '"30s"')))
    assert [round(run["a.share"]) for run in runs.values()] == [70, 70]


def test_only_the_original_rule_makes_a_hot_spot(simulate):
    text = scenario("load-orders", ("= 30000", "= 1000"))
    runs = simulate(text, "--run=peak, original", "--run=peak, two-pass")
    opens = [[server["opens"] for server in run["servers"]] for run in runs.values()]
    assert opens == [[2, 1, 0, 1, 996], [250, 250, 0, 250, 250]]


def test_a_source_that_degrades_is_left_and_probed_a_little(simulate):
    runs = simulate(scenario("degrading-source", ('"4GiB"', '"1GiB"'), ('"20s"', '"6s"')))
    assert 0 < runs["cms"]["probes"] <= 2 and 0 < runs["adaptive"]["over-read"] <= 2
    assert runs["adaptive"]["read"] > 70 and runs["adaptive"]["longest"] < 1500


def test_write_order_shapes_the_later_read(simulate):
    runs = simulate(
        """
        clients.a = { count = 16, size = "8MiB", phases = ["write", "read"] }
        servers = { policy = "fcfs", read-ahead = false }
        run = [{ name = "in bursts" }, { name = "interleaved", clients.a.nic = "20MB/s" }]
    """
    )
    seeks = {name: run["read-seeks"] / run["read"] for name, run in runs.items()}
    assert seeks["interleaved"] > 3 * seeks["in bursts"] + 0.3


def test_cards_threads_stripes_and_opens_each_set_a_limit(simulate):
    runs = simulate(
        """
        device.profile = "flash"
        servers = { count = 4, nic = "100MB/s" }
        clients.a = { size = "256MiB" }
        run = [
          { name = "one card" },
          { name = "striped", clients.a.stripe-count = 4 },
          { name = "shared", clients.a = { count = 4, access = "shared-file", size = "64MiB" } },
          { name = "thread", servers = { threads = 1, cpu = "100ms" } },
          { name = "opens", clients.a = { count = 100, size = 512 }, metadata.open = "1s" },
        ]
    """
    )
    rates = [runs[name]["read"] for name in ("one card", "striped", "shared", "thread")]
    assert rates == pytest.approx([100, 400, 100, 10.4], rel=0.03)
    assert runs["opens"]["time"] == pytest.approx(100, rel=0.01)


def test_an_elevator_behind_many_threads_recovers_some_order(simulate):
    runs = simulate(
        """
        servers.policy = "none"
        clients.a = { count = 16, size = "64MiB", gap = "20us" }
        device.queue-depth = 1
        run = [{ device.elevator = "noop" }, { device.elevator = "deadline" }]
    """
    )
    assert runs["1"]["read"] == pytest.approx(256, rel=0.01) and runs["2"]["read"] > 400


def test_a_request_that_dies_with_its_server_is_sent_again(simulate):
    runs = simulate(
        """
        clients.a = { size = "64MiB", timeout = "1s" }
        run = [
          { fault = [{ kind = "kill", at = "50ms", until = "2500ms" }] },
          { fault = [{ kind = "freeze", at = "50ms", until = "2500ms" }] },
          { fault = [{ kind = "kill", at = "50ms" }] },
        ]
    """
    )
    assert [runs[n]["timeouts"] for n in "12"] == [12.5, 12.5]
    assert [round(runs[n]["time"], 1) for n in "12"] == [3.1, 2.6]
    assert [runs[n]["failed"] > 0 for n in "123"] == [False, False, True]


def test_requests_that_are_never_answered_count(simulate):
    [run] = simulate(
        """
        duration = "50s"
        clients.a = { timeout = "5s" }
        fault = [{ kind = "freeze", at = "10ms" }]
    """
    ).values()
    assert run["timeouts"] > 50 and run["longest"] > 49_000


def test_a_slow_link_or_a_slow_spell_holds_up_only_its_own_bytes(simulate):
    runs = simulate(
        """
        clients.a = { phases = ["write"], size = "256MiB" }
        run = [
          { duration = "2s", clients.b = { phases = ["write"], nic = "1MB/s", depth = 1 } },
          { fault = [{ kind = "slow", at = "10ms", until = "110ms", nic = "1kB/s" }] },
          { clients.a.phases = ["write", "read"], clients.b.phases = ["read", "write"] },
        ]
    """
    )
    assert runs["1"]["a.write"] > 200 and runs["2"]["time"] == pytest.approx(0.63, abs=0.02)
    assert runs["3"]["write"] <= 500


POOL = """
    servers.count = 12
    pool.max-members = 4
    fault = [
      { kind = "kill", server = 1, at = "50ms" },
      { kind = "freeze", server = 2, at = "50ms" },
    ]
    [clients.a]
    kind = "adaptive"
    count = 60
    files = 20
    replicas = 3
    size = "16MiB"
    pattern = "random"
"""


def test_a_tree_of_two_levels_survives_its_faults(simulate):
    [run] = simulate(POOL).values()
    assert (run["failed"], run["unfinished"]) == (0, 0) and run["longest"] < 5000
    assert run["servers"][1]["requests"] > 0 and run["over-read"] > 0


def test_the_same_seed_gives_the_same_bytes(tmp_path):
    (tmp_path / "s.toml").write_text('title = "<b>"' + POOL)

    def outputs(seed):
        printed = nrs("sim", "s.toml", "--json", "--report=r.html", f"--seed={seed}", cwd=tmp_path)
        return printed.replace(b'"seed": %d' % seed, b""), (tmp_path / "r.html").read_text()

    first = outputs(1)
    assert first == outputs(1) and first[0] != outputs(2)[0]
    titles = ["Bandwidth over time", "Queue length", "Latency", "Requests for each server"]
    assert all(title in first[1] for title in titles) and "<b>" not in first[1]


def test_the_table_has_the_published_figures_and_a_terminal_shows_progress():
    screen, terminal = pty.openpty()
    command = [BIN / "nrs", "sim", SCENARIOS / "two-classes.toml", "--run", "epoch 1 s"]
    table = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, check=True).stdout
    assert b"a.share %" in table and b" (70)" in table
    assert b"s simulated, 0 of 1000 clients finished" in os.read(screen, 65536)


def test_a_learned_profile_is_used_as_it_is(simulate, data, tmp_path):
    stated = "4ms,100MB/s,1"
    with Nrsd(data, "--device", stated) as server:
        nrs("cat", url("/small.txt", server))
        (tmp_path / "nrsd.json").write_text(json.dumps({"devices": [server.stats()]}))
    job = [f"--filename={data}/sub/big.bin", f"--device={stated}"]
    nrs("load", *job, "--output-format=json", f"--output={tmp_path}/load.json")
    printed = nrs("load", *job).decode().split()[-1]
    runs = simulate(
        f"""
        clients.a = {{ size = "64MiB", block = "400kB", pattern = "random", stripe-size = "1GiB" }}
        servers.policy = "fcfs"
        run = [
          {{ device.profile = "{printed}" }},
          {{ device.profile-from = "nrsd.json" }},
          {{ device.profile-from = "load.json" }},
        ]
    """
    )
    assert [run["read"] for run in runs.values()] == pytest.approx([50] * 3, rel=0.05)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("[servers]\ncout = 2", "3: servers.cout: unknown key"),
        ("[servers]\ncount = 0", "3: servers.count: expected a whole number from 1 to 65536"),
        ("[device]\nseek = 2", "3: device.seek: '2' is not a time"),
        ('[device]\nprofile-from = "s.toml"', "3: device.profile-from: s.toml is not the JSON"),
        ('[clients.b]\nblock = "1GiB"', "3: clients.b.block: expected 512 B to 64.0 MiB"),
        ("\n[clients.b]\nstripe-count = 2", "3: clients.b: stripe-count is more than the servers"),
        ("[clients.b]\ncount = 1000000", "2: clients.b: "),
        ("[[fault]]\nserver = 1", "2: fault: there is no such server"),
        ('[[fault]]\nnic = "1MB/s"', "2: fault: kind is missing"),
        ('fault = [{kind = "kill"}, {kind = "freeze"}]', "2: fault: it overlaps an earlier fault"),
        ("clients.a.replicas = 1", "2: clients.a.replicas: it does not apply to this kind"),
        ("[[run]]\npublished.reed = 3", "3: published.reed: there is no figure 'reed'"),
        ('show = ["b.read"]', "2: show: there is no figure 'b.read'"),
        ("[servers]\ncount = 4097\n[pool]", "2: servers: a pool of two levels holds 4096 servers"),
        ("[servers", "2: "),
    ],
)
def test_a_bad_scenario_is_refused_with_its_line_and_key(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text("clients.a.count = 1\n" + text)
    code, line = failure_of("nrs", "sim", "s.toml", cwd=tmp_path)
    assert code == 2 and line.startswith(f"nrs: s.toml:{cause}")


def test_groups_that_are_users_get_the_same_whatever_their_size(simulate):
    text = 'duration = "8s"\nramp = "2s"\n[clients.a]\ncount = 2\ndepth = 64\n'
    text += 'size = "8GiB"\n[clients.b]\ncount = 18\ndepth = 64\n[[run]]\nname = "one user"\n'
    runs = simulate(text + '[[run]]\nname = "two"\nclients.a.user = "ann"\n')
    assert runs["one user"]["a.share"] == pytest.approx(10, abs=3)
    assert runs["two"]["a.share"] == pytest.approx(50, abs=3)
