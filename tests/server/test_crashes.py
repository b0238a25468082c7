"""What is left when the server is killed, or the machine loses power, in the middle of uploads."""

import random
import time

import pytest

from support import wire
from support.mounts import cut_power, make_ext4, mounted, needs_loop_device
from support.programs import SANITIZERS, Nrsd
from support.samples import BIG
from support.web import connection
from support.wire import NEW, POSC, REPLACE, request, write_request


class Uploads:
    """A plain file that is synced now and then, and two that persist on close."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.old = rng.randbytes(1000)
        self.content = {
            name: BIG[rng.randrange(1 << 20) :][: rng.randrange(1, 600_000)]
            for name in ("plain", "new", "replaced")
        }
        self.synced, self.closed = 0, set()

    def steps(self, link):
        """Each is a request, and what holds once it is answered."""
        options = {"plain": NEW, "new": NEW | POSC, "replaced": REPLACE | POSC}
        queues = []
        for name, data in self.content.items():
            handle, queue = link.open(f"{self.folder}/{name}", options[name]), []
            for at in range(0, len(data), 150_000):
                queue.append((write_request(handle, at, data[at:][:150_000]), None))
                if name == "plain":
                    queue.append((request(wire.SYNC, handle), min(at + 150_000, len(data))))
            queues.append([*queue, (request(wire.CLOSE, handle), name)])
        while queues := [queue for queue in queues if queue]:
            yield self.rng.choice(queues).pop(0)

    def run_until_a_crash(self, link, folder, crash):
        self.folder = folder
        steps = list(self.steps(link))
        last = self.rng.randrange(len(steps))
        for message, outcome in steps[:last]:
            link.send(message)
            link.reply()
            if isinstance(outcome, int):
                self.synced = outcome
            self.closed.add(outcome)
        message = steps[last][0]
        link.send(message[: self.rng.choice([len(message), self.rng.randrange(len(message))])])
        time.sleep(self.rng.choice([0, 0.0003, 0.002]))
        crash()

    def check(self, folder):
        found = {path.name: path.read_bytes() for path in folder.iterdir()}
        assert found.pop("plain", b"")[: self.synced] == self.content["plain"][: self.synced]
        for name, before in ("new", None), ("replaced", self.old):
            allowed = [self.content[name]] + [before] * (name not in self.closed)
            assert found.pop(name, None) in allowed, name
        # A kill between the link and the rename leaves the whole file under its hidden name.
        assert all(data == self.content["replaced"] for data in found.values())


def prepare(uploads, folder):
    folder.mkdir()
    (folder / "replaced").write_bytes(uploads.old)


def test_kill_loses_no_synced_byte_and_exposes_no_partial_file(scratch):
    for seed in range(20 if SANITIZERS == "thread" else 200):
        uploads = Uploads(seed)
        prepare(uploads, scratch / str(seed))
        with Nrsd(scratch, "--writable", "--threads=1") as server, server.link() as link:
            uploads.run_until_a_crash(link, f"/{seed}", server.kill)
        uploads.check(scratch / str(seed))


@needs_loop_device
@pytest.mark.parametrize("seed", range(8))
def test_nor_does_a_power_cut(scratch, seed):
    uploads = Uploads(seed)
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", scratch / "image") as root:
        prepare(uploads, root / "folder")
    with mounted(scratch / "disk", scratch / "image") as root:
        with Nrsd(root, "--writable") as server, server.link() as link:
            uploads.run_until_a_crash(link, "/folder", lambda: cut_power(root))
            server.kill()
    with mounted(scratch / "disk", scratch / "image") as root:
        uploads.check(root / "folder")


@needs_loop_device
def test_a_put_is_on_disk_when_it_is_answered(scratch):
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", scratch / "image") as root:
        with Nrsd(root, "--writable") as server, connection(server) as ask:
            assert ask("/new/file", "PUT", BIG).status == 201
            cut_power(root)
            server.kill()
    with mounted(scratch / "disk", scratch / "image") as root:
        assert (root / "new/file").read_bytes() == BIG


@needs_loop_device
def test_an_io_error_reaches_the_client_and_is_not_forgotten(scratch):
    make_ext4(scratch / "image")
    with mounted(scratch / "disk", scratch / "image") as root:
        with Nrsd(root, "--writable") as server, server.link() as link:
            handle = link.open("/file", NEW)
            cut_power(root)
            assert wire.error_code(link.write, handle, 0, b"data") == wire.IO_ERROR
            for code in wire.SYNC, wire.SYNC, wire.CLOSE:
                assert wire.error_code(link.call, code, handle) == wire.IO_ERROR
