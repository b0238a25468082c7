"""A stock server with our storage plug-in."""

import json
import os
import shutil
import tempfile
from pathlib import Path

from support.programs import BIN, Xrootd, eventually, nrs, sanitizer_environment

# Without "Debug", XRootD turns asynchronous requests off on its own storage.
ASYNC = {"async": "xrootd.async force Debug", "sync": "xrootd.async off"}


class Plugin:
    """The plug-in's files, where the server's account can reach them."""

    def __init__(self, settings=""):
        self.folder = tempfile.TemporaryDirectory()
        folder = Path(self.folder.name)
        folder.chmod(0o777)
        self.control, self.config = folder / "control", folder / "nrs.toml"
        self.configure(settings)
        library = shutil.copy(BIN.parent / "lib/libXrdOssNrs.so", folder)
        self.directive = f"ofs.osslib ++ {library} {self.config}"
        # With the sanitizer, even a plain server hangs if it loads this one later.
        self.environment = {**os.environ, **sanitizer_environment("libSciTokens.so.0")}

    def configure(self, settings):
        self.config.write_text(f"control = '{self.control}'\n{settings}\n")

    def ctl(self, *words):
        return json.loads(nrs("ctl", "--json", "--at", self.control, *words))


class XrootdWithPlugin(Xrootd):
    def __init__(self, root, directives="", settings="", **options):
        self.plugin = Plugin(settings)
        self.ctl = self.plugin.ctl
        super().__init__(
            root, f"{directives}\n{self.plugin.directive}", env=self.plugin.environment, **options
        )

    def __exit__(self, *error):
        is_running, log = self.process.poll() is None, self.log()
        super().__exit__(*error)
        self.plugin.folder.cleanup()
        assert is_running and "runtime error" not in log, log

    def stop(self):
        self.process.terminate()
        eventually(lambda: self.process.poll() is not None)

    def rows(self, command, key):
        return {row[key]: row for row in self.ctl(command)[command]}
