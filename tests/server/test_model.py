"""Random changes by several clients to a pool that is failing, checked against a plain model.

Whatever was acknowledged must be on a member's disk, and nothing else may have been removed.
MODEL_SEED and MODEL_STEPS choose another run.
"""

import collections
import contextlib
import itertools
import os
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.pools import Redirector
from support.programs import BIN, SANITIZERS, Nrsd, eventually, run, url
from support.relay import Relay

SEED = int(os.environ.get("MODEL_SEED", 1))
STEPS = int(os.environ.get("MODEL_STEPS", 30))
CLIENTS, MEMBERS, NAMES_IN_USE = 3, 3, 3
FAILING_CALLS = ["fsync", "linkat", "renameat,renameat2", "unlinkat", "openat2"]


class Pool:
    """Clients reach each member through a relay."""

    def __init__(self, folder, stack):
        self.stack, self.roots = stack, [folder / str(i) for i in range(MEMBERS)]
        self.hosts = [f"127.0.0.{2 + i}" for i in range(MEMBERS)]
        self.redirector = stack.enter_context(Redirector("--lookup-delay=300ms"))
        self.relays = [stack.enter_context(Relay(host, 2094, (host, 1094))) for host in self.hosts]
        for root in self.roots:
            root.mkdir()
        self.members = [self.start(i) for i in range(MEMBERS)]
        self.redirector.wait_for(*self.relays)

    def start(self, i):
        flags = ["--writable", "--threads=1", f"--public-name={self.relays[i].address}"]
        flags += [f"--manager={self.redirector.cms}"]
        return self.stack.enter_context(Nrsd(self.roots[i], *flags, listen=f"{self.hosts[i]}:1094"))

    def copies(self, pattern):
        found = []
        for path in itertools.chain(*(root.glob(pattern[1:]) for root in self.roots)):
            with contextlib.suppress(FileNotFoundError):
                found.append(path.read_bytes())
        return found

    def kill(self, i, rng):
        self.members[i].kill()
        eventually(self.members[i].address_if_free)
        time.sleep(rng.uniform(0, 0.5))
        self.members[i] = self.start(i)
        self.redirector.wait_for(*self.relays)

    def drop(self, i, rng):
        for _ in range(10):
            self.relays[i].drop_all()
            time.sleep(rng.uniform(0, 0.2))

    def delay(self, i, rng):
        self.relays[i].delay = rng.choice([0.1, 2.5])
        time.sleep(1)
        self.relays[i].delay = 0

    def fail_calls(self, i, rng):
        calls, error = rng.choice(FAILING_CALLS), rng.choice(["EIO", "ENOSPC"])
        command = ["strace", "-fqq", "-o/dev/null", f"-etrace={calls}"]
        command += [f"-einject={calls}:error={error}:when={rng.choice(['1+', '2+2'])}"]
        with subprocess.Popen([*command, f"-p{self.members[i].process.pid}"]) as tracer:
            time.sleep(1.5)
            assert tracer.poll() is None
            tracer.terminate()


class Client:
    """It has a directory to itself, so it knows what each name must hold.

    A change that fails may have been made, or may yet be. Its names are then not used again.
    """

    def __init__(self, pool, number):
        self.pool, self.rng = pool, random.Random(f"{SEED} {number}")
        self.folder, self.counts = f"/{number}", collections.Counter()
        self.new_names = (f"{self.folder}/{i}" for i in itertools.count())
        self.model = {}  # a name in use: its content, or None
        self.claims = (
            []
        )  # a content, the names one of which must hold it, what may have replaced it

    def attempt(self, kind, *arguments, **options):
        result = run(BIN / "nrs", *arguments, "--timeout=2s", **options)
        assert result.returncode == 0 or (result.returncode == 1 and result.stderr[:5] == b"nrs: ")
        self.counts[kind if result.returncode == 0 else "failed"] += 1
        return result.returncode == 0, result.stdout

    def retire(self, name, elsewhere=(), replaced_by=None):
        if (content := self.model.pop(name)) is not None:
            self.claims.append((content, [name, *elsewhere], replaced_by))

    def upload(self, name, _other):
        content = self.rng.randbytes(self.rng.choice([8, 5000, 3 << 20]))
        if self.attempt("upload", "cp", "-qf", "-", url(name, self.pool.redirector), input=content)[
            0
        ]:
            self.model[name] = content
        else:
            self.retire(name, replaced_by=content)

    def rename(self, name, other):
        if self.attempt("rename", "mv", url(name, self.pool.redirector), other)[0]:
            assert self.model[name] is not None, f"{name} was renamed, and did not exist"
            self.model[other], self.model[name] = self.model[name], None
        elif self.model[name] is not None:
            self.retire(other, [f"{self.folder}/.nrs-*.old"], replaced_by=self.model[name])
            self.retire(name, [other])

    def remove(self, name, _other):
        if self.attempt("remove", "rm", url(name, self.pool.redirector))[0]:
            self.model[name] = None
        elif self.model[name] is not None:
            del self.model[name]

    def read(self, name, _other):
        is_whole, got = self.attempt("read", "cat", url(name, self.pool.redirector))
        assert got == self.model[name] if is_whole else (self.model[name] or b"").startswith(got)

    def check(self):
        for name, content in list(self.model.items()):
            copies = self.pool.copies(name)
            assert content in copies if content else not copies, name
            # A member that was away during a change may have come back with an earlier version.
            if len(copies) > 1:
                self.counts["two versions"] += 1
                self.retire(name)

    def work(self):
        for _ in range(STEPS):
            while len(self.model) < NAMES_IN_USE:
                self.model[next(self.new_names)] = None
            name, other = self.rng.sample(sorted(self.model), 2)
            steps = [self.upload, self.rename, self.rename, self.remove, self.read]
            is_missing = self.model[name] is None and self.rng.random() < 0.9
            (self.upload if is_missing else self.rng.choice(steps))(name, other)
            self.check()

    def check_claims(self):
        for content, names, replaced_by in self.claims:
            found = [copy for name in names for copy in self.pool.copies(name)]
            assert content in found or replaced_by in self.pool.copies(names[0]), names


def mistreat(pool, is_over):
    rng, faults = random.Random(SEED), [pool.kill, pool.drop, pool.delay, pool.fail_calls]
    while not is_over.is_set():
        for fault in rng.sample(faults, len(faults)):
            fault(rng.randrange(MEMBERS), rng)


@pytest.mark.skipif(SANITIZERS == "thread", reason="once is enough")
def test_what_was_acknowledged_is_there_and_nothing_else_is_gone(scratch):
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as threads:
        pool, is_over = Pool(scratch, stack), threading.Event()
        clients = [Client(pool, number) for number in range(CLIENTS)]
        faults = threads.submit(mistreat, pool, is_over)
        try:
            list(threads.map(Client.work, clients))
        finally:
            is_over.set()
        faults.result()
        eventually(lambda: all(each.status("TracerPid") == 0 for each in pool.members))
    for client in clients:
        client.check()
        client.check_claims()
    counts = sum((client.counts for client in clients), collections.Counter())
    print(dict(counts))
    assert all(counts[kind] for kind in ("upload", "rename", "failed"))
