"""Types the commands of docs/tutorial.md into one bash, and expects the output that the page shows.

The install step is not run: the built programs are put on PATH instead, and tests/package/run.sh
tries the package. The files for real machines are only checked, since they name other hosts.
"""

import contextlib
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from support.programs import BIN, output_of
from support.wire import PATIENCE

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
# A line after "$ ", with its continuation lines or its here-document, and then its output.
STEP = re.compile(r"^\$ (.*<<'END'\n(?:.*\n)*?END\n|(?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.M)
# These columns depend on the machine and the moment.
MEASURED = {"load", "free", "reads", "got", "read", "queued", "mean wait"}


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.M | re.S)


def comparable(output):
    """The cells of each line, but not the measured ones. Servers may join in either order."""
    rows = [re.split(r" {2,}", line) for line in output.splitlines()]
    measured = [i for row in rows[:1] for i, name in enumerate(row) if name in MEASURED]
    return sorted([cell for i, cell in enumerate(row) if i not in measured] for row in rows)


class Shell:
    def __init__(self, folder):
        self.folder = folder
        self.process = subprocess.Popen(
            ["bash", "-o", "pipefail"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "no_proxy": "*"},
            start_new_session=True,
        )

    def run(self, command):
        """The exit code and the standard output."""
        self.process.stdin.write(f'{command}echo "@exit $?"\n')
        self.process.stdin.flush()
        output = ""
        while "@exit " not in output:
            line = self.process.stdout.readline()
            assert line, f"the shell has ended at: {command}"
            output += line
        output, code = output.split("@exit ")
        return int(code), output

    def logs(self):
        return "".join(f"{log.name}:\n{log.read_text()}" for log in self.folder.glob("*/*.log"))

    def close(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


def test_the_commands_give_what_the_page_shows(scratch):
    steps = [step for block in blocks("console") for step in STEP.findall(block)]
    assert len(steps) == PAGE.count("\n$ ") > 0
    with contextlib.closing(Shell(scratch)) as shell:
        for command, shown in steps:
            expected = (0, comparable(shown))
            # We type faster than daemons start and report, so a look at their state is repeated.
            may_repeat = shown and command.startswith(("nrs ctl", "nrs locate"))
            give_up = time.monotonic() + (PATIENCE if may_repeat else 0)
            while True:
                code, output = shell.run(command)
                if (code, comparable(output)) == expected or time.monotonic() >= give_up:
                    break
                time.sleep(0.05)
            assert (code, comparable(output)) == expected, f"$ {command}{output}{shell.logs()}"
    assert not list(scratch.iterdir())


def test_the_files_for_real_machines_are_valid(scratch):
    for command, text in zip(("redirect", "serve"), blocks("toml"), strict=True):
        config = scratch / f"{command}.toml"
        config.write_text(text.replace('"/data"', f'"{scratch}"'))
        output_of(BIN / "nrsd", command, "--check", "--config", config)
