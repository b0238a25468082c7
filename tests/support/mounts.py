"""File systems that a test can fill, or cut the power of."""

import contextlib
import fcntl
import os
import signal
import struct
import subprocess
from pathlib import Path

import pytest

from support.programs import BIN, eventually, output_of

needs_loop_device = pytest.mark.skipif(
    not os.access("/dev/loop-control", os.W_OK), reason="needs a loop device"
)
needs_fuse = pytest.mark.skipif(not os.access("/dev/fuse", os.W_OK), reason="needs FUSE")


@contextlib.contextmanager
def mounted(folder, *arguments):
    if not folder.exists():
        folder.mkdir()
    output_of("mount", *arguments, folder)
    try:
        yield folder
    finally:
        output_of("umount", "--lazy", folder)


def small_file_system(folder, size):
    return mounted(folder, "-t", "tmpfs", "-o", f"size={size}", "tmpfs")


def make_ext4(image):
    with image.open("wb") as file:
        file.truncate(64 << 20)
    output_of("mkfs.ext4", "-q", image)


@contextlib.contextmanager
def own_disk(folder, kind):
    """A new XFS or ext4 on a loop device, which nothing else uses."""
    image = folder / "image"
    with image.open("wb") as file:
        file.truncate(8 << 30)
    lazy = ["-b", "4096", "-E", "lazy_journal_init=1", "-N", "1024"] if kind == "ext4" else []
    output_of(f"mkfs.{kind}", "-q", *lazy, image)
    with mounted(folder / "disk", "-o", "loop,noatime", image) as root:
        yield root


def block_device_of(path):
    number = path.stat().st_dev
    return Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}")


def bytes_read_from(path):
    """By the kernel's count for the device that holds it."""
    return int((block_device_of(path) / "stat").read_text().split()[2]) * 512


def cached_bytes(path):
    return int(output_of("fincore", "--bytes", "--noheadings", "--output", "RES", path))


def cut_power(folder):
    """ext4 stops at once, and writes nothing more of its cache or its journal."""
    shut_down, without_flush = 0x8004587D, 2
    fd = os.open(folder, os.O_RDONLY)
    try:
        fcntl.ioctl(fd, shut_down, struct.pack("I", without_flush))
    finally:
        os.close(fd)


class FuseProcess(subprocess.Popen):
    @contextlib.contextmanager
    def frozen(self):
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def fuse_process(command, folder):
    folder.mkdir()
    with FuseProcess(command) as it:
        try:
            eventually(folder.is_mount)
            yield it
        finally:
            it.kill()
            output_of("umount", "--lazy", folder)


def fuse_view(source, folder):
    """Shows `source` at `folder`, as a device that hangs or fails with its process."""
    options = "attr_timeout=0,entry_timeout=0"
    return fuse_process(["bindfs", "-f", "-o", options, source, folder], folder)


def late_errors(folder, call):
    """Loses every write, and says so only in `call`, which is "close" or "fsync"."""
    return fuse_process([BIN.parent / "tests/late_error_fs", folder, call], folder)
