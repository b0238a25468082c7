"""The scheduler as an operator and a client meet it in nrsd."""

import os
import struct
import time

import pytest

from support import samples, wire
from support.programs import Nrsd, eventually
from support.samples import BIG, MIB
from support.wire import PATIENCE, error_code, read_request

DISK = ["--direct", "--device", "rotating"]
BLOCK = 256 << 10


def read_in_order(link, handle, blocks):
    for i in blocks:
        assert link.read(handle, i * BLOCK, BLOCK) == BIG[i * BLOCK : (i + 1) * BLOCK]


def test_a_stated_profile_is_kept_and_auto_learns_one(data):
    for flags, is_kept in [(["--device", "8ms, 1.5GiB/s, 4"], True), ([], False)]:
        with Nrsd(data, "--direct", *flags) as server, server.link() as link:
            handle = link.open("/sub/big.bin")

            def profile():
                link.read(handle, 0, len(BIG))
                stats = server.stats()
                return stats["positioning_ns"], stats["bytes_per_second"], stats["parallelism"]

            first = profile()
            assert (first == (8_000_000, 3 << 29, 4)) == is_kept
            assert is_kept or eventually(lambda: profile() != first)


def test_adjacent_reads_are_merged_up_to_the_end_of_the_file(data):
    samples.evict(data)
    for flags in (DISK, ["--device", "rotating"]):
        with Nrsd(data, *flags) as server, server.link() as link:
            handle, start = link.open("/sub/big.bin"), len(BIG) // 4096 - 200
            # Backwards, or they would be read ahead.
            order = reversed(range(203))
            link.send(b"".join(read_request(handle, (start + i) * 4096, 4096, i) for i in order))
            replies = link.replies(203)
            assert b"".join(replies[i] for i in range(203)) == BIG[start * 4096 :]
            assert server.counted()["merged"] > 100


def test_a_sequential_reader_is_read_ahead_of_within_a_bound(data):
    with Nrsd(data, *DISK) as server, server.link() as link:
        handle = link.open("/sub/big.bin")
        read_in_order(link, handle, range(10))
        eventually(lambda: server.counted()["queued"] == 0)
        assert 20 * BLOCK < server.counted()["bytes"] <= 5 * 10 * BLOCK
        read_in_order(link, handle, [*range(10, 82), 3, 4, 5, 6, 40, 7])
        link.call(wire.CLOSE, handle)
        eventually(lambda: not any(name.endswith("big.bin") for name in server.descriptors()))


def test_nothing_is_read_ahead_for_a_reader_that_skips(data):
    with Nrsd(data, *DISK) as server, server.link() as link:
        read_in_order(link, link.open("/sub/big.bin"), range(0, 40, 2))
        assert server.counted()["bytes"] == 20 * BLOCK


def test_classes_get_their_shares_of_the_bytes(data):
    shares = ["--policy", "timeslice", "--class", "a=70", "--class", "b=30", "--epoch", "40ms"]
    with Nrsd(data, *DISK, *shares) as server, server.link() as link:
        handles = [link.open(f"/sub/big.bin?nrs.class={name}") for name in "ab"]
        # All is asked for at once, so both classes have a backlog for the replies that count.
        link.send(b"".join(read_request(handles[i % 2], i * 20_000, 500, i) for i in range(1000)))
        received = [0, 0]
        for stream, body in list(link.replies(1000).items())[50:650]:
            assert body == BIG[stream * 20_000 :][:500]
            received[stream % 2] += len(body)
        assert received[0] / sum(received) == pytest.approx(0.7, abs=0.03)


def test_a_write_is_charged_to_a_limit_once(scratch, tmp_path):
    config = tmp_path / "nrsd.toml"
    config.write_text("[class.default]\nlimit = '0.01/s'")
    with Nrsd(scratch, "--writable", "--config", config) as server, server.link() as link:
        # The limit allows this one request at once, and the next after 100 s.
        link.write(link.open("/file", wire.NEW), 0, BIG)
    assert (scratch / "file").read_bytes() == BIG


def test_what_was_read_ahead_expires(scratch):
    (scratch / "file").write_bytes(BIG)
    with Nrsd(scratch, *DISK) as server, server.link() as link:
        handle = link.open("/file")
        read_in_order(link, handle, range(8))
        with (scratch / "file").open("r+b") as file:
            os.pwrite(file.fileno(), bytes(BLOCK), 8 * BLOCK)
        time.sleep(2)
        assert link.read(handle, 8 * BLOCK, BLOCK) == bytes(BLOCK)


@pytest.mark.parametrize("limit, size", [("10MB/s", 100_000), ("100/s", 10)])
def test_a_limit_covers_cached_reads_across_connections(data, limit, size):
    (data / "sub/big.bin").read_bytes()
    with Nrsd(data, "--limit", f"slow={limit}") as server, server.link() as a, server.link() as b:
        began = time.monotonic()
        for link in (a, b):
            handle = link.open("/sub/big.bin?nrs.class=slow")
            link.send(b"".join(read_request(handle, 0, size, stream) for stream in range(40)))
        assert {*a.replies(40).values(), *b.replies(40).values()} == {BIG[:size]}
        # 0.8 s of the rate, less the burst and the last request.
        assert time.monotonic() - began > 0.69
        assert server.counted("slow")["dispatched"] == 0


# Both leave the class "held" an hour's wait or more after its first few reads.
HELD = {
    "limit": '[class.held]\nlimit = ["10B/s", "1000/s"]',
    "strict slice": """direct = true
        device = "rotating"
        policy = "timeslice"
        strict = true
        epoch = "1h"
        class = ["default=1000000", "held=1"]""",
}


@pytest.fixture(params=HELD)
def held(request, data, tmp_path):
    """A server and a connection, on which stream 2 has a read of the big file that is held back."""
    config = tmp_path / "nrsd.toml"
    config.write_text(HELD[request.param])
    with Nrsd(data, "--config", config) as server, server.link() as link:
        link.send(read_request(link.open("/sub/big.bin?nrs.class=held"), 0, len(BIG), stream=2))
        server.config, link.first = config, link.frame().body
        yield server, link


def test_a_class_that_is_held_back_delays_no_other_on_its_connection(held):
    _, link = held
    link.send(wire.request(wire.OPEN, payload=b"/sub/big.bin"))
    link.send(read_request(link.replies(1)[1], 0, len(BIG)))
    assert link.replies(1) == {1: BIG}


def test_a_shutdown_answers_what_is_held_back(held):
    server, link = held
    server.process.terminate()
    assert link.first + link.reply() == BIG
    assert server.process.wait(PATIENCE) == 0


def test_a_reload_frees_what_is_held_back_and_a_bad_one_changes_nothing(held):
    server, link = held
    server.config.write_text("policy = 'lifo'")
    assert "nrsd.toml:1: policy: unknown policy 'lifo'" in server.reload()
    assert server.counted("held")
    server.config.write_text("policy = 'greedy'")
    assert "the policy is greedy" in server.reload()
    assert link.first + link.reply() == BIG
    assert error_code(link.open, "/empty?nrs.class=gone") is None


def test_no_read_is_lost_or_repeated_while_the_policy_keeps_changing(data, tmp_path):
    config = tmp_path / "nrsd.toml"
    config.write_text("class = ['a=1']")
    with Nrsd(data, *DISK, "--config", config) as server, server.link() as link:
        handle = link.open("/sub/big.bin?nrs.class=a")
        offsets = [i * 7919 % 300 * 65_537 for i in range(900)]
        link.send(b"".join(read_request(handle, at, 70_000, i) for i, at in enumerate(offsets)))
        replies = {}
        for turn in range(9):
            policy = ["timeslice", "fcfs", "greedy", "frr"][turn % 4]
            classes = ["'b=2', 'a=1'", "'b=1'", "'a=5'"][turn % 3]
            config.write_text(f"policy = '{policy}'\nclass = [{classes}]")
            assert "reloaded" in server.reload()
            replies |= link.replies(100)
        assert [replies[i] == BIG[at : at + 70_000] for i, at in enumerate(offsets)] == [True] * 900
        rows = server.stats()["classes"]
        assert (
            sum(row["dispatched"] for row in rows) == sum(sum(row["waits"]) for row in rows) == 900
        )
        assert len({row["policy"] for row in rows if row["dispatched"]}) == 4


def test_rules_see_the_login_the_address_and_the_path(data, tmp_path):
    (tmp_path / "nrsd.toml").write_text(
        """class = ["batch=1", "urgent=9"]
        [[rule]]
        user = "operator"
        may-ask = "*"
        min-deadline = "10ms"
        [[rule]]
        network = ["127.0.0.0/8"]
        path = "/sub"
        class = "batch"
        """
    )
    with Nrsd(data, "--direct", "--config", tmp_path / "nrsd.toml") as server:
        with server.link() as anyone, server.link(user="operator") as operator:
            anyone.read(anyone.open("/sub/big.bin"), 0, 10)
            asking = "/sub/big.bin?nrs.class=urgent&nrs.deadline=50ms"
            assert error_code(anyone.open, asking) == wire.NOT_AUTHORIZED
            operator.read(operator.open(asking), 0, 7)
        assert [server.counted(name)["bytes"] for name in ("default", "batch", "urgent")] == [
            0,
            10,
            7,
        ]


def test_a_full_queue_defers_its_own_class_and_drops_nothing(data, tmp_path):
    (tmp_path / "nrsd.toml").write_text(HELD["strict slice"])
    with Nrsd(data, "--config", tmp_path / "nrsd.toml", "--max-queued", "10") as server:
        with server.link() as link, server.link() as other:
            handle = link.open("/sub/big.bin?nrs.class=held")
            link.send(b"".join(read_request(handle, i * 100_000, 10, i) for i in range(50)))
            early = [link.frame() for _ in range(40)]
            waits = [frame for frame in early if frame.status == wire.WAIT]
            assert len(waits) == 38 and struct.unpack_from(">i", waits[0].body)[0] >= 1
            assert server.counted("held")["queued"] == 10
            assert other.read(other.open("/small.txt"), 0, 9) == b"hello\n"
            server.process.terminate()
            assert {frame.stream for frame in early} | set(link.replies(10)) == set(range(50))
            assert server.process.wait(PATIENCE) == 0


def test_a_read_that_is_expected_to_wait_is_announced_at_once_but_not_in_another_class(
    data, tmp_path
):
    (tmp_path / "nrsd.toml").write_text(HELD["strict slice"])
    flags = ["--config", tmp_path / "nrsd.toml", "--early-reply", "10min"]
    with Nrsd(data, *flags) as server, server.link() as plain, server.link(
        takes_async=True
    ) as link:
        handle = plain.open("/sub/big.bin?nrs.class=held")
        plain.send(wire.request(wire.READV, payload=wire.elements([(handle, 9, 9)] * 1024)))
        eventually(lambda: server.stats()["expected_wait_ns"] > 2e6)

        link.send(read_request(link.open("/small.txt"), 0, 9, stream=6))
        assert link.frame() == (6, wire.OK, b"hello\n")
        # Only the estimate can cause this so soon.
        link.send(read_request(link.open("/small.txt?nrs.class=held"), 0, 9, stream=7))
        assert link.frame()[:2] == (7, wire.WAITRESP)
        server.process.terminate()
        assert link.frame() == (
            0,
            wire.ATTN,
            struct.pack(">iiHHI", 5008, 0, 7, wire.OK, 6) + b"hello\n",
        )
        # A client that did not say it takes such answers gets none.
        assert plain.frame().status == wire.OK_SO_FAR
        assert server.process.wait(PATIENCE) == 0


def test_a_limit_cannot_be_passed_by_a_vector_read_that_starts_in_another_class(data):
    with Nrsd(data, "--limit", "slow=1/s") as server, server.link() as link:
        free, limited = link.open("/small.txt"), link.open("/small.txt?nrs.class=slow")
        assert error_code(link.readv, [(free, 0, 0), (limited, 0, 6)]) == wire.ARG_INVALID
        assert link.read(limited, 0, MIB) == b"hello\n"


def test_a_deadline_counts_from_the_arrival_of_the_whole_read(data):
    with Nrsd(data, "--direct", "--limit", "default=1MB/s") as server, server.link() as link:
        link.read(link.open("/sub/big.bin?nrs.deadline=100ms"), 0, 3 * BLOCK)
        assert server.counted()["late"] >= 2
