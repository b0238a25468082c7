"""Third-party copies between nrsd and stock XRootD, with tokens over TLS."""

import itertools

import pytest

from support import samples
from support.programs import Nrsd, Xrootd, run
from support.samples import BIG, MIB
from support.stock_security import token_directives
from support.tpc import ENABLED, copy

CONTENT = BIG[: 5 * MIB + 3]
HTTP = """
xrd.protocol http libXrdHttp.so
http.exthandler xrdtpc libXrdHttpTPC.so
http.header2cgi Authorization authz
xrootd.chksum adler32
"""
names = (f"copy-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def sites(pki):
    with samples.shared_folder() as folder, pytest.MonkeyPatch.context() as patch:
        for name in "nrsd", "stock":
            (folder / name).mkdir()
            (folder / name / "file").write_bytes(CONTENT)
            (folder / name / "file").chmod(0o666)
            (folder / name).chmod(0o777)
        with (
            Nrsd(folder / "nrsd", *ENABLED, *pki.tokens, f"--tpc-ca={pki.ca_folder}") as nrsd,
            Xrootd(folder / "stock", token_directives(pki, folder, patch) + HTTP) as stock,
        ):
            for name, site in ("nrsd", nrsd), ("stock", stock):
                site.root = folder / name
                site.url = f"https://localhost:{site.address.split(':')[1]}"
            yield {"nrsd": nrsd, "stock": stock}


def davix(pki, mode, source, target):
    reader, writer = pki.token("storage.read:/"), pki.token("storage.modify:/ storage.create:/")
    active, passive = (writer, reader) if mode == "pull" else (reader, writer)
    fields = [f"Authorization: Bearer {active}", f"TransferHeaderAuthorization: Bearer {passive}"]
    flags = [word for field in fields for word in ("-H", field)]
    return run("davix-cp", "--capath", pki.ca_folder, "--copy-mode", mode, *flags, source, target)


def gfal(pki, mode, source, target):
    settings = "ENABLE_FALLBACK_TPC_COPY", "ENABLE_STREAM_COPY", "RETRIEVE_BEARER_TOKEN"
    flags = [f"-DHTTP PLUGIN:{name}=false" for name in settings]
    token = pki.token("storage.read:/ storage.modify:/ storage.create:/")
    environment = pki.environment(BEARER_TOKEN=token, GFAL_PYTHONBIN="/usr/bin/python3")
    return run(
        "gfal-copy", *flags, f"--copy-mode={mode}", "-K", "adler32", source, target, env=environment
    )


@pytest.mark.parametrize("client", [davix, gfal])
@pytest.mark.parametrize("mode", ["pull", "push"])
@pytest.mark.parametrize("source, target", [("nrsd", "stock"), ("stock", "nrsd")])
def test_both_ways_in_both_modes(sites, pki, client, mode, source, target):
    name = next(names)
    result = client(pki, mode, f"{sites[source].url}/file", f"{sites[target].url}/{name}")
    assert result.returncode == 0, result.stderr.decode()
    assert (sites[target].root / name).read_bytes() == CONTENT
    is_ours = (target if mode == "pull" else source) == "nrsd"
    assert is_ours == any(
        name in it and "third-party" in it for it in sites["nrsd"].log().split("\n")
    )


def test_a_stock_client_hears_of_a_failure(sites, pki):
    result = davix(pki, "pull", f"{sites['stock'].url}/missing", f"{sites['nrsd'].url}/missing")
    assert result.returncode != 0 and b"status 404" in result.stderr


def test_a_stock_server_gives_the_checksum_that_is_required(sites, pki):
    token = f"Bearer {pki.token('storage.read:/ storage.modify:/ storage.create:/')}"
    fields = {"Authorization": token, "TransferHeaderAuthorization": token}
    fields |= {"RequireChecksumVerification": "true", "Overwrite": "F"}
    nrsd, there = sites["nrsd"], f"{sites['stock'].url}/checked"
    assert copy(nrsd, "/file", pki.ca, Destination=there, **fields) == "success: Created"
    assert "exists already" in copy(nrsd, "/file", pki.ca, Destination=there, **fields)
    assert copy(nrsd, "/checked", pki.ca, Source=there, **fields) == "success: Created"


def test_a_stock_server_without_checksums(sites, pki, scratch):
    scratch.chmod(0o777)
    token = {"Authorization": f"Bearer {pki.token('storage.read:/ storage.modify:/')}"}
    with Xrootd(scratch, "xrd.protocol http libXrdHttp.so") as stock:
        nrsd, there = sites["nrsd"], f"http://{stock.address}/plain"
        assert copy(nrsd, "/file", pki.ca, Destination=there, **token) == "success: Created"
        assert copy(nrsd, "/plain", pki.ca, Source=there, **token) == "success: Created"
        (scratch / "folder").mkdir()
        folder = f"http://{stock.address}/folder"
        assert copy(nrsd, "/plain", pki.ca, Source=folder, **token).startswith("failure: ")
    assert (nrsd.root / "plain").read_bytes() == CONTENT
