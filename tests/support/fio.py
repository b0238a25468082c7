"""Runs one job with fio and with nrs load, so that tests can compare what they did."""

import json
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

from support.programs import BIN, Nrsd, run, url

Request = namedtuple("Request", "file action offset length")


@dataclass
class Outcome:
    status: int
    errors: str
    jobs: list
    folder: Path

    @property
    def job(self):
        [only] = self.jobs
        return only

    def counts(self):
        ways = ("read", "write")
        return [[(j[way]["io_bytes"], j[way]["total_ios"]) for way in ways] for j in self.jobs]

    def requests(self):
        """From write_iolog=iolog."""
        lines = [line.split() for line in (self.folder / "iolog").read_text().splitlines()[1:]]
        return [
            Request(Path(words[1]).name, words[2], int(words[3]), int(words[4]))
            for words in lines
            if words[2] in ("read", "write")
        ]

    def files(self):
        return {path.name: path.stat().st_size for path in (self.folder / "files").iterdir()}


@dataclass
class Runner:
    """Its jobs have their files in folder/files, and their logs in folder."""

    command: list
    folder: Path
    directory: str

    @property
    def files(self):
        return self.folder / "files"

    def log(self, name):
        lines = (self.folder / name).read_text().splitlines()
        return [[int(field) for field in line.split(",")] for line in lines]

    def __call__(self, options, status=0, wrapper=(), **settings):
        flags = [f"--{option}" for option in options.split()]
        if not any(flag.startswith("--name=") for flag in flags):
            flags.insert(0, "--name=job")
        common = ["--output-format=json"] + [f"--directory={self.directory}"] * bool(self.directory)
        result = run(*wrapper, *self.command, *common, *flags, cwd=self.folder, **settings)
        said = (result.stderr + result.stdout).decode()
        assert status is None or min(result.returncode, 1) == status, said
        start = result.stdout.find(b'{\n  "fio version"')
        jobs = (
            json.JSONDecoder().raw_decode(result.stdout[start:].decode())[0]["jobs"]
            if start >= 0
            else []
        )
        return Outcome(result.returncode, said, jobs, self.folder)


class Runners:
    """fio, and nrs load on local files and on a server."""

    def __init__(self, root: Path, server: Nrsd):
        """The server must serve the parent of `root`."""
        remote = url(f"/{root.name}/remote/files", server)
        self.fio = Runner(["fio"], root / "fio", "files")
        self.local = Runner([BIN / "nrs", "load"], root / "local", "files")
        self.remote = Runner([BIN / "nrs", "load"], root / "remote", remote)
        self.ours = [self.local, self.remote]
        self.all = [self.fio, *self.ours]
        for runner in self.all:
            runner.files.mkdir(parents=True)

    def create(self, sizes: dict):
        for runner in self.all:
            for name, size in sizes.items():
                with (runner.files / name).open("wb") as file:
                    file.truncate(size)
