"""Both programs where the system gives them little."""

import ctypes
import errno
import os
import platform
import resource
import shutil
import struct

import pytest

from support import samples
from support.pools import Redirector, ctl
from support.programs import BIN, Nrsd, failure_of, nrs, output_of, run, url
from support.samples import BIG

IO_URING_SETUP = 425


def refusing_io_uring(error):
    """Installs a seccomp filter, as Docker does."""
    load_call, if_equal, give = 0x20, 0x15, 0x06
    steps = [(load_call, 0, 0, 0), (if_equal, 0, 1, IO_URING_SETUP), (give, 0, 0, 0x50000 | error)]
    code = b"".join(struct.pack("HBBI", *step) for step in [*steps, (give, 0, 0, 0x7FFF0000)])
    buffer, libc = ctypes.create_string_buffer(code), ctypes.CDLL(None)

    def install():
        program = struct.pack("HP", len(code) // 8, ctypes.addressof(buffer))
        no_new_privileges, set_seccomp = 38, 22
        assert libc.prctl(no_new_privileges, 1, 0, 0, 0) == libc.prctl(set_seccomp, 2, program) == 0

    return install


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64"), reason="the call's number")
@pytest.mark.parametrize("error", [errno.EPERM, errno.ENOSYS])
def test_without_io_uring_both_use_epoll_and_say_why_once(data, error):
    options = {"preexec_fn": refusing_io_uring(error), "env": os.environ | {"NRS_ENGINE": ""}}
    samples.evict(data)
    with Nrsd(data, "--threads=3", **options) as server:
        copied = run(BIN / "nrs", "cat", url("/sub/big.bin", server), **options)
        assert (copied.returncode, copied.stdout) == (0, BIG)
        assert ctl(server, "status")["engine"] == "epoll"
        for said in (server.log(), copied.stderr.decode()):
            [line] = [line for line in said.splitlines() if "epoll" in line]
            assert "io_uring" in line and os.strerror(error) in line


def test_an_engine_that_is_named_is_used_or_nothing_is(data):
    options = {"preexec_fn": refusing_io_uring(errno.EPERM)}
    for name, cause in [("io_uring", "not permitted"), ("kqueue", "io_uring or epoll, not")]:
        options["env"] = os.environ | {"NRS_ENGINE": name}
        code, line = failure_of("nrsd", "serve", data, "--listen=127.0.0.1:0", **options)
        assert code != 0 and cause in line


def test_an_ordinary_user_with_64_kib_of_locked_memory_can_do_all(scratch, monkeypatch):
    def little_memory():
        resource.setrlimit(resource.RLIMIT_MEMLOCK, (64 << 10, 64 << 10))

    options = {"preexec_fn": little_memory, "cwd": scratch}
    if os.geteuid() == 0:
        options |= {"user": 65534, "group": 65534, "extra_groups": []}
        os.chown(scratch, 65534, 65534)
    # That user may not be let into the build's folder.
    shutil.copytree(BIN, scratch / "bin")
    monkeypatch.setattr("support.programs.BIN", scratch / "bin")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(scratch))
    with Nrsd(scratch, "--writable", "--threads=8", **options) as server:
        nrs("cp", "-", url("/new", server), input=BIG, **options)
        assert nrs("cat", url("/new", server), **options) == BIG
        assert b"ready" in nrs("ctl", "status", **options)


@pytest.mark.skipif(os.geteuid() != 0, reason="it needs a user that runs nothing else")
def test_on_epoll_a_server_that_can_start_no_more_threads_serves_on(scratch, monkeypatch):
    shutil.copytree(BIN, scratch / "bin")
    (scratch / "file").write_bytes(BIG)
    config = scratch / "config"
    config.touch()
    monkeypatch.setattr("support.programs.BIN", scratch / "bin")
    # LeakSanitizer needs a thread of its own.
    env = os.environ | {"NRS_ENGINE": "epoll", "ASAN_OPTIONS": "detect_leaks=0"}
    user = {"user": 65533, "group": 65533, "extra_groups": []}
    with Nrsd(scratch, "--direct", "--config", config, env=env, **user) as server:
        output_of("prlimit", f"--pid={server.process.pid}", "--nproc=1", **user)
        assert nrs("cat", url("/file", server)) == BIG
        config.write_text('auth = ["unix"]')
        assert "cannot start a thread" in server.reload()


def test_a_pool_works_over_ipv6(scratch):
    with Redirector(host="[::1]") as redirector:
        flags = ["--writable", f"--manager={redirector.cms}"]
        with Nrsd(scratch, *flags, listen="[::1]:0") as server:
            redirector.wait_for(server)
            nrs("cp", "-f", "-", url("/new", redirector), input=BIG)
            assert nrs("cat", url("/new", redirector)) == BIG
            assert nrs("locate", url("/new", redirector)).decode().split() == [server.address]
