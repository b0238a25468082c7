"""The report on what stock copies cost a server."""

import contextlib
import subprocess
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import median

from machinery import Server, nrsd, xrootd
from measure import TUNINGS, Multiples, cache, medians, row, sample, table


def busy_seconds() -> float:
    """Of all cores, so that what kernel threads do for a server counts too."""
    user, nice, system, _, _, hard, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + hard + soft) / 100


def cost_of_copies(folder: Path) -> Multiples:
    columns = "XRootD", "nrsd", "ratio", "whole machine: ratio", "MB/s: XRootD", "nrsd"
    table("Processor time for xrdcp", "seconds for each GB", *columns)
    file = sample(folder, "cached", "1g")
    gigabytes = file.stat().st_size / 1e9

    def cost(who: str, server: Server, root: Path, uploads: bool) -> float:
        ends = [str(file), server.url("copy")] if uploads else [server.url(file.name), "/dev/null"]
        cache(file)
        before = server.cpu_seconds(), busy_seconds(), time.monotonic()
        subprocess.run(["xrdcp", "-s", "-f", *ends], check=True)
        rates[who].append(gigabytes * 1000 / (time.monotonic() - before[2]))
        subprocess.run(["sync", "--file-system", root], check=True)
        spent = server.cpu_seconds() - before[0]
        machine[who].append(busy_seconds() - before[1])
        (root / "copy").unlink(missing_ok=True)
        return spent / gigabytes

    with contextlib.ExitStack() as stack:
        memory, disk = (
            Path(stack.enter_context(tempfile.TemporaryDirectory(dir=parent)))
            for parent in (Path("/dev/shm"), folder)
        )
        for place in memory, disk:
            place.chmod(0o777)
        cases = {"download": folder, "upload to memory": memory, "upload to the disk": disk}
        for name, root in cases.items():
            rates: dict[str, list[float]] = defaultdict(list)
            machine: dict[str, list[float]] = defaultdict(list)
            with contextlib.ExitStack() as running:
                servers = {each: running.enter_context(xrootd(root, each)) for each in TUNINGS}
                servers["nrsd"] = running.enter_context(nrsd(root, "--writable"))
                costs = medians(
                    {k: partial(cost, k, s, root, root != folder) for k, s in servers.items()}
                )
            peer = min(costs[each] for each in TUNINGS)
            whole = median(machine["nrsd"]) / min(median(machine[each]) for each in TUNINGS)
            speeds = max(median(rates[each]) for each in TUNINGS), median(rates["nrsd"])
            figures = peer, costs["nrsd"], costs["nrsd"] / peer, whole
            row(name, *(f"{each:.2f}" for each in figures), *(f"{each:,.0f}" for each in speeds))
    return {}
