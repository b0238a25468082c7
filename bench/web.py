"""The report on HTTP, beside nginx."""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from machinery import CLIENT_CORE, SERVER_CORE, Server, is_listening, nrsd, pinned, ports, running
from measure import Multiples, cache, medians, row, sample, table

# nginx is reported at the best of these. Each has sendfile on.
NGINX_TUNINGS = ["", "open_file_cache max=100;", "open_file_cache max=100; tcp_nopush on;"]
RANGES = {"4 KiB, 64 connections": (4 << 10, 64), "1 MiB, 16 connections": (1 << 20, 16)}
# The requests are made beforehand, so that wrk spends little on them.
SCRIPT = """
local requests, turn = {{}}, 0
init = function()
  for i = 1, 4096 do
    local first = math.random(0, {blocks} - 1) * {size}
    local range = string.format("bytes=%d-%d", first, first + {size} - 1)
    requests[i] = wrk.format("GET", nil, {{Range = range}})
  end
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


def web(folder: Path) -> Multiples:
    table("HTTP ranges from the page cache", "requests a second", "nginx", "nrsd", "ratio")
    file = sample(folder, "cached", "1g")
    cache(file)

    def rate(server: Server, connections: int) -> float:
        flags = ["-t1", f"-c{connections}", "-d3s", "-s", str(folder / "ranges.lua")]
        address = f"http://127.0.0.1:{server.port}/{file.name}"
        report = subprocess.check_output([*pinned(CLIENT_CORE), "wrk", *flags, address], text=True)
        if "Non-2xx" in report or "Socket errors" in report:
            raise SystemExit(report)
        return float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])

    with contextlib.ExitStack() as stack:
        servers = {each: stack.enter_context(nginx(folder, each)) for each in NGINX_TUNINGS}
        servers["nrsd"] = stack.enter_context(nrsd(folder, core=SERVER_CORE))
        for name, (size, connections) in RANGES.items():
            script = SCRIPT.format(blocks=file.stat().st_size // size, size=size)
            (folder / "ranges.lua").write_text(script)
            rates = medians({k: partial(rate, s, connections) for k, s in servers.items()})
            peer = max(rates[each] for each in NGINX_TUNINGS)
            row(name, f"{peer:,.0f}", f"{rates['nrsd']:,.0f}", f"{rates['nrsd'] / peer:.2f}")
    return {}
