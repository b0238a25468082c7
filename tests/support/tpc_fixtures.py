"""The remote end of a third-party copy, and the files that both ends start with."""

import pytest

from support.samples import BIG, MIB
from support.tpc import Remote

NEW, OLD = BIG[: 3 * MIB + 5], b"the old file"
UNCHANGED = {"old": OLD, "new": NEW}
SUCCESS = "success: Created"


def contents(root):
    return {path.name: path.read_bytes() for path in root.iterdir()}


@pytest.fixture
def root(scratch):
    (scratch / "root").mkdir()
    (scratch / "root/old").write_bytes(OLD)
    (scratch / "root/new").write_bytes(NEW)
    return scratch / "root"


@pytest.fixture
def remote():
    with Remote({"/new": NEW}) as made:
        yield made
