#!/usr/bin/env python3
"""Counts the instructions of enqueue + next + complete under callgrind.

    bench/instructions.py [PATTERN]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = ROOT / "build/release/bench/scheduler_bench"
CALLS = ("enqueue", "next", "complete")


def cases(pattern: str) -> list[str]:
    command = [str(PROGRAM), "--benchmark_list_tests", f"--benchmark_filter={pattern}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def instructions(case: str) -> int:
    with tempfile.NamedTemporaryFile("r") as profile:
        callgrind = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile.name}"]
        counted = [f"--toggle-collect=nrs::Scheduler::{call}(*" for call in CALLS]
        command = [*callgrind, *counted, "--zero-before=*measured_cycles*", str(PROGRAM)]
        subprocess.run([*command, f"--benchmark_filter=^{case}$"], capture_output=True, check=True)
        [total] = re.findall(r"^totals: (\d+)", profile.read(), re.MULTILINE)
    return int(total)


def main() -> None:
    subprocess.run([ROOT / "tools/install-packages.sh", "build", "bench"], check=True)
    subprocess.run([ROOT / "tools/build.sh", "bench"], stdout=sys.stderr, check=True)
    for case in cases(sys.argv[1] if len(sys.argv) > 1 else "."):
        name, cycles = case.split("/iterations:")
        print(f"{name:66}{instructions(case) / int(cycles):6.0f} instructions", flush=True)


if __name__ == "__main__":
    main()
