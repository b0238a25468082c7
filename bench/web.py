"""The report on HTTP, beside nginx."""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from machinery import CLIENT_CORE, SERVER_CORE, Server, is_listening, nrsd, pinned, ports, running
from measure import MANY_FILES, Multiples, cache, many_files, medians, row, sample, table

# nginx is reported at the best of these. Each has sendfile on.
NGINX_TUNINGS = ["", "tcp_nopush on;", "open_file_cache max=100; tcp_nopush on;"]
RANGE = """local first = math.random(0, 2^30 / {0} - 1) * {0}
return "/cached", {{Range = string.format("bytes=%d-%d", first, first + {0} - 1)}}"""
FILE = f"""local number = math.random(0, {MANY_FILES - 1})
return string.format("/many/%d/%d", math.floor(number / 1000), number % 1000)"""
LOADS = {
    "4 KiB ranges, 64 connections": (RANGE.format(4 << 10), 64),
    "1 MiB ranges, 16 connections": (RANGE.format(1 << 20), 16),
    "100,000 files of 16 KiB, 64 connections": (FILE, 64),
}
# The requests are made beforehand, so that wrk spends little on them.
SCRIPT = """
local function choose() {} end
local requests, turn = {{}}, 0
init = function()
  for i = 1, 200000 do requests[i] = wrk.format("GET", choose()) end
end
request = function()
  turn = turn % #requests + 1
  return requests[turn]
end
"""


@contextlib.contextmanager
def nginx(root: Path, tuning: str) -> Iterator[Server]:
    port = next(ports)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config").write_text(
            f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}\n"
            f"http {{ access_log off; sendfile on; keepalive_requests 1000000000; {tuning}\n"
            f"server {{ listen 127.0.0.1:{port}; root {root}; }} }}\n"
        )
        command = [*pinned(SERVER_CORE), "nginx", "-e", "stderr", "-c", Path(folder, "config")]
        with running(list(command), lambda: is_listening(port)) as pid:
            yield Server(port, pid)


def wrk_rate(server: Server, script: Path, connections: int) -> float:
    flags = ["-t1", f"-c{connections}", "-d2s", "-s", str(script)]
    address = f"http://127.0.0.1:{server.port}/"
    report = subprocess.check_output([*pinned(CLIENT_CORE), "wrk", *flags, address], text=True)
    if "Non-2xx" in report or "Socket errors" in report:
        raise SystemExit(report)
    return float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])


def web(folder: Path) -> Multiples:
    table("HTTP from the page cache", "requests a second", "nginx", "nrsd", "ratio")
    cache(sample(folder, "cached", "1g"))
    many_files(folder)
    script = folder / "requests.lua"
    with contextlib.ExitStack() as stack:
        servers = {each: stack.enter_context(nginx(folder, each)) for each in NGINX_TUNINGS}
        servers["nrsd"] = stack.enter_context(nrsd(folder, core=SERVER_CORE))
        for name, (choice, connections) in LOADS.items():
            script.write_text(SCRIPT.format(choice))
            rates = medians(
                {who: partial(wrk_rate, each, script, connections) for who, each in servers.items()}
            )
            peer = max(rates[each] for each in NGINX_TUNINGS)
            row(name, f"{peer:,.0f}", f"{rates['nrsd']:,.0f}", f"{rates['nrsd'] / peer:.2f}")
    return {}
