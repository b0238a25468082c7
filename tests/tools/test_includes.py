"""The lint step's check of the direction of includes."""

import runpy
from pathlib import Path

import pytest

faults_of = runpy.run_path(str(Path(__file__).parents[2] / "tools/check_includes.py"))["faults_of"]


@pytest.mark.parametrize(
    "source, header, fault",
    [
        ("server/src/xroot/a.cpp", "server/src/files/b.hpp", None),
        ("server/src/disk/a.cpp", "server/src/files/b.hpp", "disk/ is not above files/"),
        ("server/src/http/a.cpp", "server/src/xroot/b.hpp", "http/ is not above xroot/"),
        ("server/src/loose.cpp", "server/src/base/log.hpp", "is in no layer"),
        ("server/src/files/a.cpp", "io/src/xroot/wire.hpp", "files/ must not know it"),
        ("server/src/disk/a.cpp", "io/src/stream.hpp", "disk/ must not know it"),
        ("tools/nrsd/a.cpp", "server/src/daemon/admin.hpp", None),
        ("tools/nrsd/a.cpp", "server/src/daemon/worker.hpp", "does not share it"),
        ("client/src/api/a.cpp", "server/src/base/log.hpp", "does not share it"),
        ("client/src/logic/a.cpp", "client/src/read/b.hpp", "logic/ is not above read/"),
    ],
)
def test_an_include_may_only_point_down(source, header, fault):
    found = faults_of(source, f'#include "{header}"\n')
    assert [fault in each for each in found] == [True] if fault else found == []
