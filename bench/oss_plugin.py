"""Stock XRootD with our storage plug-in, beside itself and beside its own throttle."""

import contextlib
from functools import partial
from pathlib import Path

from drives import MIXES, READ_AHEAD_KIB, megabytes_of, modelled_drives, two_users
from machinery import BUILD, SERVER_CORE, xrootd
from measure import CACHED, Multiples, cache, medians, rate, row, sample, table

PLUGIN = f"ofs.osslib ++ {BUILD}/lib/libXrdOssNrs.so"
THROTTLE = "xrootd.fslib throttle default\nthrottle.throttle concurrency 8"


def plugin_drives(_: Path) -> Multiples:
    variants = {
        "XRootD, 128 KiB": (READ_AHEAD_KIB[0], ""),
        "XRootD, 4 MiB": (READ_AHEAD_KIB[1], ""),
        "its throttle, 4 MiB": (READ_AHEAD_KIB[1], THROTTLE),
        "the plug-in, 128 KiB": (READ_AHEAD_KIB[0], PLUGIN),
    }
    table("The plug-in on modelled drives", "drive", "mix", *variants)
    for name, cold in modelled_drives():
        for mix in *MIXES, "two-users", "light-user":
            cells = []
            for kib, directives in variants.values():
                with cold(kib) as root, xrootd(root, f"xrootd.async off\n{directives}") as server:
                    if mix in MIXES:
                        cells.append(f"{megabytes_of(mix, server, ramp=4):.1f}")
                    else:
                        cells.append(two_users(mix, server))
            row(name, mix, *cells)
    return {}


def plugin_cached(folder: Path) -> Multiples:
    variants = {"sendfile": "", "nosf": " nosf", "the plug-in": f"\n{PLUGIN}"}
    table("The plug-in from the page cache", "reads a second", *variants)
    file = sample(folder, "cached", "1g")
    with contextlib.ExitStack() as stack:
        servers = {
            who: stack.enter_context(xrootd(folder, f"xrootd.async off{more}", SERVER_CORE))
            for who, more in variants.items()
        }
        for name, options in CACHED.items():
            cache(file)
            timed = f"{options} time_based ramp_time=300ms runtime=1200ms"
            rates = medians(
                {who: partial(rate, each, file, timed) for who, each in servers.items()}
            )
            row(name, *(f"{each:,.0f}" for each in rates.values()))
    return {}
