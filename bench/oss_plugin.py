"""Stock XRootD with our storage plug-in, beside itself and beside its own throttle."""

import contextlib
from functools import partial
from pathlib import Path

from drives import MIXES, READ_AHEAD_KIB, USER_MIXES, ColdFolder
from drives import megabytes_of, modelled_drives, two_users
from machinery import BUILD, SERVER_CORE, xrootd
from measure import Multiples, cache, medians, row, sample, table
from page_cache import READS, wire_rate

PLUGIN = f"ofs.osslib ++ {BUILD}/lib/libXrdOssNrs.so"
THROTTLE = "xrootd.fslib throttle default\nthrottle.throttle concurrency 8"


def measure(mix: str, cold: ColdFolder, read_ahead_kib: int, directives: str) -> str:
    with cold(read_ahead_kib) as root, xrootd(root, f"xrootd.async off\n{directives}") as server:
        return f"{megabytes_of(mix, server):.1f}" if mix in MIXES else two_users(mix, server)


def on_drive(drive: str) -> Multiples:
    """XRootD and its throttle get the kernel read-ahead that suits XRootD in that mix."""
    table(f"The plug-in on a modelled {drive}", "MB/s", "XRootD", "its throttle", "the plug-in")
    for name, cold in modelled_drives():
        for mix in [*MIXES, "two-users", "light-user"] if name == drive else []:
            choices = READ_AHEAD_KIB[-1:] if mix in ("uploads", *USER_MIXES) else READ_AHEAD_KIB
            plain = {kib: measure(mix, cold, kib, "") for kib in choices}
            best = max(plain, key=lambda kib: float(plain[kib])) if mix in MIXES else choices[0]
            throttled = measure(mix, cold, best, THROTTLE)
            row(mix, plain[best], throttled, measure(mix, cold, READ_AHEAD_KIB[0], PLUGIN))
    return {}


def plugin_disk(_: Path) -> Multiples:
    return on_drive("disk")


def plugin_raid(_: Path) -> Multiples:
    return on_drive("RAID")


def plugin_cached(folder: Path) -> Multiples:
    variants = {"sendfile": "", "nosf": " nosf", "the plug-in": f"\n{PLUGIN}"}
    table("The plug-in from the page cache", "reads a second", *variants, "of nosf", "of sendfile")
    file = sample(folder, "cached", "1g")
    with contextlib.ExitStack() as stack:
        servers = {
            who: stack.enter_context(xrootd(folder, f"xrootd.async off{more}", SERVER_CORE))
            for who, more in variants.items()
        }
        for name, load in READS.items():
            cache(file)
            rates = medians({who: partial(wire_rate, each, load) for who, each in servers.items()})
            ratios = (f"{rates['the plug-in'] / rates[peer]:.2f}" for peer in ("nosf", "sendfile"))
            row(name, *(f"{each:,.0f}" for each in rates.values()), *ratios)
    return {}
