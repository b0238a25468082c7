"""Read-ahead and write-behind on real file systems: every byte, and who has used the device."""

import json
import mmap
import random
import re
import struct
import subprocess
import sys
import urllib.request
import zlib

import pytest

from support import mounts, samples, wire
from support.mounts import cached_bytes
from support.programs import Nrsd, eventually, nrs, output_of
from support.samples import BIG, MIB
from support.wire import read_request, write_request

pytestmark = mounts.needs_loop_device
# A profile that asks for deep read-ahead, however fast the machine's disk is.
DISK = ["--device", "8ms,200MB/s,1"]
NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}
# What the file system itself reads or writes meanwhile.
METADATA = 256 << 10


@pytest.fixture(scope="module", params=["xfs", "ext4"])
def file_system(request):
    with samples.shared_folder() as folder, mounts.own_disk(folder, request.param) as root:
        yield root


@pytest.fixture
def disk(file_system):
    """It holds /a and /b, which are old and not cached."""
    for path in file_system.iterdir():
        if path.is_file():
            path.unlink()
    for name in "ab":
        (file_system / name).write_bytes(BIG)
    samples.age(file_system)
    samples.evict(file_system)
    return file_system


def kept_in_memory(path):
    """Some kernels reclaim idle pages though memory is free."""
    map_locked = 0x2000
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, mmap.MAP_SHARED | map_locked, mmap.PROT_READ)


def read_ahead_bytes(server):
    return json.loads(nrs("ctl", "--at", server.address, "status", "--json"))["read_ahead_bytes"]


def read_through(link, handles, sizes, content=BIG, start=0):
    """Reads the files in turn, in requests of these sizes, and past their end."""
    choose, offset = random.Random(1).choice, start
    while offset <= len(content):
        size = choose(sizes)
        for handle in handles:
            assert link.read(handle, offset, size) == content[offset : offset + size], offset
        offset += size


@pytest.mark.parametrize(
    "read_ahead_kb, who", [(0, {}), (128, NOBODY), (8192, {})], ids=["none", "stranger", "deep"]
)
def test_the_device_reads_only_what_the_scheduler_has_dispatched(disk, read_ahead_kb, who):
    setting = mounts.block_device_of(disk) / "queue/read_ahead_kb"
    before = setting.read_text()
    setting.write_text(str(read_ahead_kb))
    try:
        with Nrsd(disk, *DISK, **who) as server, server.link() as link:
            start = mounts.bytes_read_from(disk)
            handle = link.open("/a")
            for offset in range(0, MIB, 65_536):
                assert link.read(handle, offset, 65_536) == BIG[offset : offset + 65_536]
            eventually(lambda: server.counted()["queued"] == 0)
            assert 2 * MIB < server.counted()["bytes"] <= 5 * MIB
            assert mounts.bytes_read_from(disk) - start <= server.counted()["bytes"] + METADATA
            read_through(link, [handle], [5000, 70_001, MIB, 3 * MIB + 1], start=MIB)
            assert len(BIG) <= mounts.bytes_read_from(disk) - start <= len(BIG) + METADATA
            assert server.counted()["bytes"] >= len(BIG)

            # It is hot now, so a new reader does not wait for the device.
            dispatched = server.counted()["dispatched"]
            with kept_in_memory(disk / "a"):
                read_through(link, [link.open("/a")], [MIB])
            assert server.counted()["dispatched"] == dispatched
    finally:
        setting.write_text(before)


def test_on_a_read_only_mount_the_device_reads_only_what_was_dispatched(disk, scratch):
    with mounts.mounted(scratch / "view", "--bind", "-o", "ro", disk) as view:
        with Nrsd(view, *DISK, **NOBODY) as server, server.link() as link:
            start, handle = mounts.bytes_read_from(disk), link.open("/a")
            for offset in 5 * MIB, MIB, 9 * MIB:
                assert link.read(handle, offset, 65_536) == BIG[offset : offset + 65_536]
            assert mounts.bytes_read_from(disk) - start <= server.counted()["bytes"] + METADATA
            read_through(link, [handle], [70_001, MIB])
            assert mounts.bytes_read_from(disk) - start <= server.counted()["bytes"] + METADATA


def test_http_and_checksums_are_read_ahead_in_long_requests(disk):
    with Nrsd(disk, *DISK) as server, server.link() as link:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert opener.open(f"http://{server.address}/a").read() == BIG
        assert link.checksum("/b") == f"adler32 {zlib.adler32(BIG):08x}"
        counted = server.counted()
        assert counted["bytes"] >= 2 * len(BIG) and counted["dispatched"] <= 46


def test_large_files_that_are_streamed_together_are_cached_from_their_second_reader_on(disk):
    with Nrsd(disk, *DISK, "--buffer-memory", "64MiB") as server, server.link() as link:
        read_through(link, [link.open("/a"), link.open("/b")], [40_000, 300_001, MIB])
        assert cached_bytes(disk / "a") < len(BIG) / 2
        read_through(link, [link.open("/a"), link.open("/b")], [MIB])
        assert cached_bytes(disk / "a") >= len(BIG)


@pytest.mark.parametrize("flags", [[], ["--direct"], ["--buffer-memory", "64MiB"]])
def test_a_file_that_changes_while_it_is_read_ahead(disk, flags):
    with Nrsd(disk, *DISK, "--writable", *flags) as server, server.link() as link:
        handles, content = [link.open("/a"), link.open("/b")], bytearray(BIG)
        for offset in range(0, 4 * MIB, MIB // 2):
            for handle in handles:
                assert link.read(handle, offset, MIB // 2) == BIG[offset : offset + MIB // 2]

        # It is overwritten just ahead of the reader, shrinks, and grows past a hole.
        writer = link.open("/a", wire.UPDATE)
        link.write(writer, 5 * MIB - 3, b"changed")
        content[5 * MIB - 3 : 5 * MIB + 4] = b"changed"
        assert link.read(handles[0], 4 * MIB, 2 * MIB) == content[4 * MIB : 6 * MIB]
        link.call(wire.TRUNCATE, struct.pack(">4sq", writer, 9 * MIB + 5))
        del content[9 * MIB + 5 :]
        read_through(link, handles[:1], [700_000], content, 6 * MIB)
        link.write(writer, 22 * MIB, BIG[:MIB])
        content += bytes(22 * MIB - len(content)) + BIG[:MIB]
        link.call(wire.CLOSE, writer)
        samples.evict(disk)
        read_through(link, [handles[0], link.open("/a")], [MIB - 1], content)


def test_holes_are_not_charged(disk):
    with (disk / "holes").open("wb") as file:
        file.truncate(16 * MIB)
    with Nrsd(disk, *DISK) as server, server.link() as link:
        read_through(link, [link.open("/holes")], [MIB], bytes(16 * MIB))
        assert server.counted()["device_ns"] == 0


def test_many_readers_stay_within_the_budget_and_it_is_given_back(disk):
    with Nrsd(disk, *DISK, "--direct", "--buffer-memory", "16MiB") as server:
        links = [server.link() for _ in range(20)]
        handles = {link: [link.open("/a") for _ in range(50)] for link in links}
        offset, taken = 0, []
        # It is given back after a pause, so on a busy machine one look could miss it.
        while offset < 60_000 or not any(taken):
            for link in links:
                for stream, handle in enumerate(handles[link]):
                    link.send(read_request(handle, offset, 20_000, stream))
            for link in links:
                assert link.replies(50) == dict.fromkeys(range(50), BIG[offset : offset + 20_000])
            taken.append(read_ahead_bytes(server))
            offset += 20_000
            assert max(taken) <= 8 * MIB and offset < MIB
        eventually(lambda: read_ahead_bytes(server) == 0)
        for link in links:
            link.__exit__()


def upload_together(link, handles, block):
    for offset in range(0, len(BIG), block):
        for stream, handle in enumerate(handles):
            link.send(write_request(handle, offset, BIG[offset : offset + block], stream))
        link.replies(len(handles))


def extents_of(path):
    return int(re.search(rb"(\d+) extents? found", output_of("filefrag", path))[1])


@pytest.mark.parametrize("query", ["", f"?oss.asize={len(BIG)}"], ids=["unknown", "announced"])
def test_concurrent_uploads_are_written_back_by_the_scheduler_in_long_extents(disk, query):
    names = ["x", "y", "z"]
    with Nrsd(
        disk, *DISK, "--writable", "--buffer-memory", "16MiB"
    ) as server, server.link() as link:
        handles = [link.open(f"/{name}{query}", wire.NEW) for name in names]
        upload_together(link, handles, 100_003)
        eventually(lambda: server.counted()["bytes"] == 3 * len(BIG))
        for handle in handles:
            link.call(wire.CLOSE, handle)
        # Blocks of 1 MiB and the syncs; a few blocks may be queued before they are full.
        assert 3 * 22 <= server.counted()["dispatched"] < 3 * 40
    assert cached_bytes(disk / "x") < len(BIG) / 2
    samples.evict(disk)
    for name in names:
        assert (disk / name).read_bytes() == BIG
        assert (disk / name).stat().st_blocks * 512 < len(BIG) + METADATA
        assert extents_of(disk / name) <= (1 if query else 8)


def test_uploads_stay_in_the_cache_where_clients_read_them_back(disk):
    with Nrsd(
        disk, *DISK, "--writable", "--buffer-memory", "16MiB"
    ) as server, server.link() as link:
        link.call(wire.CLOSE, link.open("/first", wire.NEW))
        link.checksum("/first", "md5")
        handles = [link.open(name, wire.NEW) for name in ("/x", "/y")]
        upload_together(link, handles, MIB)
        link.call(wire.CLOSE, handles[0])
        assert cached_bytes(disk / "x") >= len(BIG)


def test_an_upload_that_breaks_off_keeps_its_data_and_gives_back_its_reservation(disk):
    with Nrsd(disk, "--writable") as server:
        with server.link() as link:
            link.write(link.open(f"/x?oss.asize={1 << 40}", wire.NEW), 0, BIG[:5000])
            assert 60 * MIB < (disk / "x").stat().st_blocks * 512 <= 65 * MIB
        eventually(lambda: (disk / "x").stat().st_blocks * 512 < METADATA)
    assert (disk / "x").read_bytes() == BIG[:5000]


def test_an_upload_that_rewrites_its_start_reserves_no_more_for_that(disk):
    with Nrsd(disk, "--writable") as server, server.link() as link:
        handle = link.open("/x", wire.NEW)
        for _ in range(12):
            link.write(handle, 0, BIG[: 2 * MIB])
            link.call(wire.SYNC, handle)
        assert (disk / "x").stat().st_blocks * 512 <= 35 * MIB


def test_scattered_and_repeated_writes_all_arrive(disk):
    content, choice = bytearray(BIG), random.Random(2)
    with Nrsd(disk, *DISK, "--writable") as server, server.link() as link:
        handle = link.open("/a", wire.UPDATE)
        for turn in range(300):
            data = choice.randbytes(choice.choice([1, 4096, 70_000]))
            offset = choice.randrange(len(BIG) - len(data))
            link.write(handle, offset, data)
            content[offset : offset + len(data)] = data
            if turn % 100 == 50:
                link.call(wire.SYNC, handle)
        link.call(wire.CLOSE, handle)
    samples.evict(disk)
    assert (disk / "a").read_bytes() == content


def test_a_staged_file_is_written_at_the_expense_of_the_class_that_asked(disk):
    stage = [
        "--stage-command",
        "sh",
        "--stage-command=-c",
        "--stage-command",
        'dd if="$0" of="$2" bs=1M',
    ]
    with Nrsd(disk, *stage, "--stage-command", disk / "a", "--class", "tape=1") as server:
        with server.link() as link:

            def opens():
                link.send(wire.request(wire.OPEN, b"\0\0\0\x10", b"/staged?nrs.class=tape"))
                return link.frame().status == wire.OK

            eventually(opens)
        # Before any read, which would count too if the kernel has reclaimed a page.
        assert server.counted("tape")["bytes"] == len(BIG)
        assert server.counted()["bytes"] == 0
        assert nrs("cp", f"root://{server.address}//staged?nrs.class=tape", "-") == BIG


def test_each_directory_can_have_its_profile_and_a_shown_one_can_be_pasted(disk, scratch):
    (scratch / "elsewhere").write_bytes(b"x")
    stated = "8000us,600MB/s,8,write=150MB/s,write-seek=12ms,sync=30ms,window=40ms"

    def profiles(*flags):
        with Nrsd(disk, scratch, *flags) as server, server.link() as link:
            link.open("/elsewhere")
            read_through(link, [link.open("/a")], [MIB])
            status = json.loads(nrs("ctl", "--at", server.address, "status", "--json"))
        return {each["device"].startswith("loop"): each["profile"] for each in status["devices"]}

    learned = profiles()[True]
    assert profiles("--directory-device", f"{disk}:{learned}", "--device", stated) == {
        True: learned,
        False: stated,
    }


def test_a_lease_delays_an_open_until_its_holder_lets_go(disk):
    holder = (
        "import fcntl, os, signal, sys\n"
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])\n"
        "fcntl.fcntl(os.open(sys.argv[1], os.O_RDWR), fcntl.F_SETLEASE, fcntl.F_WRLCK)\n"
        "print(flush=True)\n"
        "signal.sigtimedwait([signal.SIGIO], 60)\n"
    )
    with Nrsd(disk) as server, subprocess.Popen(
        [sys.executable, "-c", holder, disk / "a"], stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        assert nrs("cp", f"root://{server.address}//a", "-") == BIG


def test_a_small_file_takes_a_turn_only_when_it_is_not_cached(disk):
    (disk / "small").write_bytes(content := BIG[:9000])
    samples.evict(disk)
    with Nrsd(disk, *DISK) as server, server.link() as link:
        for dispatched, evicts in (1, False), (1, True), (2, False):
            assert link.read(link.open("/small"), 0, 10_000) == content
            assert server.counted()["dispatched"] == dispatched
            if evicts:
                samples.evict(disk)


@mounts.needs_fuse
def test_an_open_on_a_hung_inner_mount_holds_up_no_other_client(scratch):
    for name in "root", "source":
        (scratch / name).mkdir()
        (scratch / name / "file").write_text(name)
    inner = scratch / "root/inner"
    with mounts.fuse_process(["bindfs", "-f", scratch / "source", inner], inner) as fuse:
        with Nrsd(scratch / "root", "--threads=1") as server:
            with server.link() as stuck, server.link() as other:
                assert stuck.read(stuck.open("/inner/file"), 0, 9) == b"source"
                with fuse.frozen():
                    stuck.send(wire.request(wire.OPEN, struct.pack(">HH", 0, 0x10), b"/inner/file"))
                    assert other.read(other.open("/file"), 0, 9) == b"root"
                stuck.reply()
