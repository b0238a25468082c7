import pytest

from support.programs import Nrsd


@pytest.fixture(scope="module")
def server(data):
    with Nrsd(data) as nrsd:
        yield nrsd


@pytest.fixture
def link(server):
    with server.link() as connected:
        yield connected
