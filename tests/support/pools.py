"""Pools of our programs and of the stock ones."""

import json
import re
import signal
import socket
import struct
import subprocess
import tempfile
from pathlib import Path

from support import wire
from support.programs import BIN, Nrsd, Process, descriptors_of, eventually, nrs
from support.programs import stock_command, stock_ports


class Redirector(Nrsd):
    def __init__(self, *flags, host="127.0.0.1", port=0, cms_port=0):
        ports = ["--listen", f"{host}:{port}", "--cms-listen", f"{host}:{cms_port}"]
        Process.__init__(self, [BIN / "nrsd", "redirect", "--startup=0s", *ports, *flags])
        self.killed = False

    def find_address(self):
        found = re.search(r"redirecting on (\S+) with members on (\S+)\n", self.log())
        self.cms = found and found[2]
        return found and found[1]

    def members(self):
        return {each["address"]: each for each in ctl(self, "members")["members"]}

    def wait_for(self, *nodes):
        """Until exactly these are members, and ready."""
        wanted = {node.address: "ready" for node in nodes}
        eventually(lambda: {k: v["state"] for k, v in self.members().items()} == wanted)


def ctl(daemon, *words):
    return json.loads(nrs("ctl", "--json", "--at", daemon.address, *words))


def await_no_reads(server):
    """A reader that hears of a drain between two reads keeps the file open, as a last resort."""
    eventually(
        lambda: not any(row["read_bytes_per_second"] for row in ctl(server, "classes")["classes"])
    )


def member(root, host, *managers, flags=()):
    """A server on 127.0.0.`host`."""
    subscriptions = [f"--manager={manager.cms}" for manager in managers]
    return Nrsd(root, "--threads=1", *subscriptions, *flags, listen=f"127.0.0.{host}:0")


def sent_to(link, path):
    """Where an open is redirected, or else the reply's status."""
    link.send(wire.request(wire.OPEN, struct.pack(">HH", 0, 0x10), path.encode()))
    _, status, body = link.frame()
    if status != wire.REDIRECT:
        return status
    return f"{body[4:].decode().partition('?')[0]}:{int.from_bytes(body[:4], 'big')}"


class StockNode(Process):
    """An xrootd with its cmsd: a manager, or with `manager` a server of `root`."""

    def __init__(self, root=None, manager=None, directives="", **options):
        self.port, cms_port = next(stock_ports), next(stock_ports)
        self.cms = f"127.0.0.1:{cms_port}"
        self.folder = tempfile.TemporaryDirectory()
        folder = Path(self.folder.name)
        folder.chmod(0o777)
        role = f"server\noss.localroot {root}" if manager else "manager"
        (folder / "config").write_text(
            f"all.export /\nall.adminpath {folder}\nall.pidpath {folder}\nall.role {role}\n"
            f"all.manager {socket.gethostname()}:{(manager or self).cms.split(':')[1]}\n"
            f"{directives}\n"
            f"xrd.port {self.port}\nxrd.port {cms_port} if exec cmsd\n"
            "cms.delay startup 1 servers 1 lookup 1\ncms.space min 1m 2m\ncms.sched cpu 100\n"
        )
        self.cmsd = Process(stock_command("cmsd", folder), cwd=folder, **options)
        super().__init__(stock_command("xrootd", folder), cwd=folder, **options)

    def find_address(self):
        return "initialization completed" in self.log() and f"127.0.0.1:{self.port}"

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        super().kill()
        self.cmsd.kill()
        self.folder.cleanup()


class Load:
    """Checked random reads of /file through `redirectors`, which must not fail."""

    def __init__(self, reference, *redirectors, rate="rate_iops=300"):
        servers = ",".join(each.address for each in redirectors)
        options = f"rw=randread bs=64k iodepth=4 numjobs=3 {rate} time_based runtime=86000"
        self.command = [BIN / "nrs", "load", f"--filename=root://{servers}//file", "--threads=1"]
        self.command += [f"--compare={reference}", "--output-format=json", "--group_reporting"]
        self.command += [f"--{option}" for option in options.split()]

    def __enter__(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE)
        eventually(self.has_connected)
        return self

    def has_connected(self):
        """Until then, an interrupt would end it without a report."""
        assert self.process.poll() is None
        return any(name.startswith("socket:") for name in descriptors_of(self.process))

    def __exit__(self, failed, *_):
        still_running = self.process.poll() is None
        self.process.send_signal(signal.SIGINT)
        [self.job] = json.loads(self.process.communicate(timeout=wire.PATIENCE)[0])["jobs"]
        assert failed or (still_running and self.job["error"] == 0), self.job
