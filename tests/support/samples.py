"""The files that most tests serve."""

import contextlib
import os
import random
import tempfile
from pathlib import Path

GIB = 1 << 30
MIB = 1 << 20
ODD_NAME = "größe und 数据.bin"
FILES = {
    "empty": b"",
    "small.txt": b"hello\n",
    ODD_NAME: random.Random(1).randbytes(100_003),
    "sub/big.bin": random.Random(2).randbytes(20 * MIB + 17),
}
BIG = FILES["sub/big.bin"]
# The sparse file "huge" holds only this, across the 4 GiB line and again at its end.
MARK = random.Random(3).randbytes(300_000)
HUGE_SIZE = 5 * GIB + 11
MARK_OFFSETS = (4 * GIB - 1000, HUGE_SIZE - len(MARK))


@contextlib.contextmanager
def shared_folder():
    """On a disk, which /tmp may not be, and open to the user that a stock server runs as."""
    with tempfile.TemporaryDirectory(dir="/var/tmp", prefix="nrs-test-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def create(root):
    for name, content in FILES.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(content)
    with (root / "huge").open("wb") as huge:
        for offset in MARK_OFFSETS:
            huge.seek(offset)
            huge.write(MARK)
    age(root)


def age(root):
    """The server sends a file without copying only if it has not changed lately."""
    for path in root.rglob("*"):
        os.utime(path, (0, 1_700_000_000))


def evict(root):
    """Drops the files from the page cache, so that reads go through the scheduler."""
    for path in root.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
