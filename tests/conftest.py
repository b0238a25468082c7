import os
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from support import samples  # noqa: E402 - it must be imported after the line above
from support.fio import Runners  # noqa: E402
from support.pki import Pki  # noqa: E402
from support.programs import Nrsd  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def control_sockets():
    """Keeps those of the daemons under test apart from any others."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_RUNTIME_DIR"] = folder
        yield


@pytest.fixture(scope="session")
def data():
    """The sample files. Tests leave them as they are."""
    with samples.shared_folder() as root:
        samples.create(root)
        yield root


@pytest.fixture(scope="session")
def pki():
    """A certificate authority and an issuer of tokens, made for this run."""
    with samples.shared_folder() as folder:
        made = Pki(folder)
        os.environ["XDG_CACHE_HOME"] = str(made.cache)
        for name in ("BEARER_TOKEN", "BEARER_TOKEN_FILE", "X509_CERT_DIR", "X509_CERT_FILE"):
            os.environ.pop(name, None)
        os.environ["no_proxy"] = "*"
        yield made


@pytest.fixture
def scratch():
    with samples.shared_folder() as root:
        yield root


@pytest.fixture(scope="module")
def job_server():
    with samples.shared_folder() as root, Nrsd(root, "--writable") as server:
        yield root, server


@pytest.fixture
def runners(job_server):
    """fio, and nrs load on local files and on a server, each with an empty folder."""
    root, server = job_server
    with tempfile.TemporaryDirectory(dir=root) as folder:
        yield Runners(Path(folder), server)
