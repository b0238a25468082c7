"""A pool under checked reads and writes, while its servers are mistreated one at a time.

CHAOS_SECONDS and CHAOS_SEED choose another run.
"""

import collections
import concurrent.futures
import contextlib
import itertools
import os
import random
import signal
import statistics
import threading
import time

import pytest

from support import samples
from support.pools import Load, Redirector, ctl
from support.programs import BIN, SANITIZERS, Nrsd, eventually, nrs, output_of, run, url
from support.samples import BIG, MIB

SECONDS = float(os.environ.get("CHAOS_SECONDS", 60))
SEED = int(os.environ.get("CHAOS_SEED", 1))
UPLOADS_KEPT = 20
SHRINKING = BIG[: 3 * MIB]


def content_of(upload):
    rng = random.Random(upload)
    return rng.randbytes(rng.choice([0, 1, 4097, 300_000, 2 * MIB + 5]))


class Pool:
    """Two redirectors and three servers. The first of each is never killed, so leaks add up."""

    def __init__(self, folder, stack):
        self.stack, self.counts = stack, collections.Counter()
        self.roots = [folder / str(i) for i in range(3)]
        for root in self.roots:
            (root / "up").mkdir(parents=True)
            (root / "file").write_bytes(BIG)
            (root / "shrinking").write_bytes(SHRINKING)
            samples.age(root)
        self.nodes = []
        for i in range(5):
            self.nodes.append(self.start(i))
        self.await_all()

    @property
    def redirectors(self):
        return self.nodes[:2]

    @property
    def servers(self):
        return self.nodes[2:]

    def start(self, i):
        host = f"127.0.0.{i + 2}"
        if i < 2:
            node = Redirector("--lookup-delay=1s", host=host, port=1094, cms_port=1213)
        else:
            flags = ["--writable", "--threads=2", "--drain-timeout=2s", "--class=a=3"]
            flags += [f"--manager={each.cms}" for each in self.redirectors]
            node = Nrsd(self.roots[i - 2], *flags, listen=f"{host}:1094")
        return self.stack.enter_context(node)

    def await_all(self):
        for redirector in self.redirectors:
            redirector.wait_for(*self.servers)

    def kill(self, rng):
        i = rng.choice([1, 3, 4])
        self.nodes[i].kill()
        eventually(self.nodes[i].address_if_free)
        time.sleep(rng.uniform(0, 1))
        self.nodes[i] = self.start(i)

    def restart(self, rng):
        i = rng.choice([1, 3, 4])
        self.nodes[i].__exit__()
        self.nodes[i] = self.start(i)

    def freeze(self, rng):
        victim = rng.choice(self.nodes).process
        victim.send_signal(signal.SIGSTOP)
        time.sleep(rng.uniform(0.1, 5))
        victim.send_signal(signal.SIGCONT)

    def cut_off(self, rng):
        route = ["blackhole", rng.choice(self.nodes).address.split(":")[0], "table", "local"]
        output_of("ip", "route", "add", *route)
        time.sleep(rng.uniform(0.1, 5))
        output_of("ip", "route", "del", *route)

    def switch_policy(self, rng):
        for server in self.servers:
            ctl(server, "policy", rng.choice(["fcfs", "frr", "greedy", "timeslice"]))
        samples.evict(rng.choice(self.roots))

    def truncate(self, rng):
        for _ in range(5):
            for root in self.roots:
                os.truncate(root / "shrinking", rng.randrange(len(SHRINKING)))
            time.sleep(0.05)
            for root in self.roots:
                (root / "whole").write_bytes(SHRINKING)
                os.utime(root / "whole", (0, 0))
                (root / "whole").rename(root / "shrinking")
            time.sleep(0.15)

    def attempt(self, kind, *arguments, path, **options):
        """It may fail, but must say why, and must end."""
        target = url(path, *self.redirectors[: 1 if kind == "upload" else 2])
        result = run(BIN / "nrs", *arguments, target, "--timeout=3s", "--deadline=20s", **options)
        assert result.returncode == 0 or (result.returncode == 1 and result.stderr[:5] == b"nrs: ")
        self.counts[kind if result.returncode == 0 else f"{kind} that failed"] += 1
        return result.returncode == 0, result.stdout

    def write_and_read(self, is_over):
        """Returns the last uploads that were acknowledged."""
        acknowledged = []
        for number in itertools.takewhile(lambda _: not is_over.wait(0.1), itertools.count()):
            content, path = content_of(number), f"/up/{number}"
            if self.attempt("upload", "cp", "-q", "-", path=path, input=content)[0]:
                acknowledged.append(number)
                is_whole, got = self.attempt("read", "cat", path=path)
                assert got == (content if is_whole else content[: len(got)])
            old = number - UPLOADS_KEPT
            copies = [file for root in self.roots if (file := root / f"up/{old}").exists()]
            assert copies or old not in acknowledged[-UPLOADS_KEPT - 1 :]
            for file in copies:
                assert file.read_bytes() == content_of(old)
                file.unlink()
        return [each for each in acknowledged if each > number - UPLOADS_KEPT]

    def read_what_shrinks(self, is_over):
        while not is_over.wait(0.1):
            _, got = self.attempt("shrinking read", "cat", path="/shrinking")
            assert got == SHRINKING[: len(got)]


def mistreat(pool, survivors):
    """Returns the memory of each of `survivors` after each fault, in KiB."""
    rng, memory, end = random.Random(SEED), [], time.monotonic() + SECONDS
    faults = [pool.kill, pool.restart, pool.freeze, pool.cut_off, pool.switch_policy, pool.truncate]
    while time.monotonic() < end:
        for fault in rng.sample(faults, len(faults)):
            fault(rng)
            pool.counts[fault.__name__] += 1
            pool.await_all()
            memory.append([each.status("RssAnon") for each in survivors])
            time.sleep(0.3)
    return zip(*memory)


def sockets_and_files(node):
    return [name for name in node.descriptors() if not name.startswith("anon_inode")]


@pytest.mark.skipif(SANITIZERS == "thread", reason="once is enough")
def test_no_byte_is_wrong_and_nothing_hangs_or_leaks(scratch, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1")
    with contextlib.ExitStack() as stack, concurrent.futures.ThreadPoolExecutor() as threads:
        pool, is_over = Pool(scratch, stack), threading.Event()
        survivors = [pool.redirectors[0], pool.servers[0]]
        at_rest = [len(sockets_and_files(each)) for each in survivors]
        writer = threads.submit(pool.write_and_read, is_over)
        reader = threads.submit(pool.read_what_shrinks, is_over)
        try:
            with Load(pool.roots[0] / "file", *pool.redirectors, rate="rate_iops=50") as load:
                memories = mistreat(pool, survivors)
        finally:
            is_over.set()
        reader.result()
        for number in writer.result():
            assert nrs("cat", url(f"/up/{number}", *pool.redirectors)) == content_of(number)

        print(f"\n{load.job['read']['total_ios']} checked reads;", dict(pool.counts))
        assert min(pool.counts[kind] for kind in ("upload", "read", "shrinking read")) > 2
        for node, memory, descriptors in zip(survivors, memories, at_rest):
            quarter = len(memory) // 4
            early, late = map(statistics.median, (memory[quarter:][:quarter], memory[-quarter:]))
            print(f"{node.address}: {early:.0f} KiB in the second quarter, {late:.0f} in the last")
            assert late < 1.25 * early + (16 << 10)
            eventually(lambda: len(sockets_and_files(node)) <= descriptors)
