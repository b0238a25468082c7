"""Starts the programs under test, and their stock peers."""

import contextlib
import itertools
import json
import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from support.wire import PATIENCE, QUERY, Link

BIN = Path(os.environ.get("NRS_BIN", "build/release/bin")).resolve()
SANITIZERS = os.environ.get("NRS_SANITIZE", "")
stock_ports = itertools.count(21000)


def eventually(condition):
    """The first true result of `condition`."""
    start = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - start
        assert waited < PATIENCE, "the condition never came true"
        # Some conditions run a program, which a long wait should not do all the time.
        time.sleep(0.005 + min(waited / 10, 0.5))
    return result


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, timeout=120, **options)


def output_of(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout


def nrs(*arguments, **options):
    return output_of(BIN / "nrs", *arguments, **options)


def failure_of(program, *arguments, **options):
    """The exit code and the one line of standard error."""
    result = run(BIN / program, *arguments, **options)
    [line] = result.stderr.decode().splitlines()
    return result.returncode, line


def url(path, *servers):
    return f"root://{','.join(server.address for server in servers)}/{path}"


def descriptors_of(process):
    """What it has open, without the pipes that it keeps for reuse."""
    names = []
    for fd in Path(f"/proc/{process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            names.append(os.readlink(fd))
    return sorted(name for name in names if not name.startswith("pipe:"))


class Process:
    """A server that runs for the length of a `with` block."""

    def __init__(self, command, **options):
        self.output = tempfile.TemporaryFile()
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=self.output, stderr=self.output, **options
        )

    def __enter__(self):
        try:
            self.address = eventually(lambda: self.find_address() or self.assert_running())
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def address_if_free(self):
        """After a kill, the kernel takes a moment to close the listener of an io_uring."""
        host, port = self.address.rsplit(":", 1)
        with contextlib.suppress(OSError), socket.create_server((host, int(port))):
            return self.address

    def assert_running(self):
        assert self.process.poll() is None, self.log()

    def log(self):
        return os.pread(self.output.fileno(), 1 << 20, 0).decode(errors="replace")

    def link(self, **options):
        return Link(self.address, **options)


class Nrsd(Process):
    """Unless the test has killed it, it must end cleanly: that is when sanitizers report."""

    def __init__(self, *arguments, listen="127.0.0.1:0", **options):
        flags = ["--listen", listen] if listen else []
        super().__init__([BIN / "nrsd", "serve", *arguments, *flags], **options)
        self.killed = False

    def find_address(self):
        found = re.search(r"serving .* on (\S+) with", self.log())
        return found and found[1]

    def kill(self):
        self.killed = True
        super().kill()

    def __exit__(self, *_):
        if not self.killed:
            self.process.terminate()
            try:
                assert self.process.wait(PATIENCE) == 0, self.log()
            finally:
                self.kill()

    def status(self, key):
        text = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"^{key}:\s*(\d+)", text, re.MULTILINE)[1])

    def stats(self):
        """What nrs.stats says of the one device."""
        with self.link() as link:
            link.authenticate("host", b"host\0")
            [device] = json.loads(link.call(QUERY, b"\0\7", b"nrs.stats"))["devices"]
        return device

    def counted(self, name="default"):
        """The counters of a class under the policy in force."""
        return next(row for row in self.stats()["classes"] if row["class"] == name)

    def reload(self):
        """Sends SIGHUP, and returns the line that the server logs for it."""
        before = len(self.log())
        self.process.send_signal(signal.SIGHUP)
        return eventually(lambda: re.search(r".*settings.*\n", self.log()[before:]))[0]

    def peak_memory(self):
        return self.status("VmHWM") << 10

    def descriptors(self):
        return descriptors_of(self.process)


def sanitizer_environment(*libraries):
    """What a stock program needs to load a plug-in that was built with AddressSanitizer."""
    if not SANITIZERS:
        return {}
    runtimes = [
        output_of(os.environ.get("CXX", "c++"), f"-print-file-name={name}").decode().strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    return {"LD_PRELOAD": " ".join([*runtimes, *libraries]), "ASAN_OPTIONS": "detect_leaks=0"}


def stock_command(program, folder):
    interfaces = [name for _, name in socket.if_nameindex()]
    assert not any(name.startswith(("e", "w")) for name in interfaces), "use isolated.sh"
    as_user = ["-R", "xrootd"] if os.geteuid() == 0 else []
    return [program, *as_user, "-I", "v4", "-c", folder / "config"]


class Xrootd(Process):
    def __init__(self, root, directives="", **options):
        self.port = next(stock_ports)
        self.folder = tempfile.TemporaryDirectory()
        folder = Path(self.folder.name)
        folder.chmod(0o777)
        local = f"oss.localroot {root}" if root else ""
        (folder / "config").write_text(
            f"all.export /\n{local}\nxrd.port {self.port}\nxrd.network nodnr\n"
            f"all.adminpath {folder}\nall.pidpath {folder}\n{directives}\n"
        )
        super().__init__(stock_command("xrootd", folder), cwd=folder, **options)

    def find_address(self):
        return f":{self.port} initialization completed" in self.log() and f"127.0.0.1:{self.port}"

    def __exit__(self, *_):
        self.kill()
        self.folder.cleanup()
