"""TLS and authentication, between our programs and the stock ones."""

import pytest

from support.pki import new_key
from support.programs import BIN, Nrsd, Xrootd, failure_of, nrs, output_of, run, url
from support.samples import BIG
from support.stock_security import tls_directives, token_directives


def secure(path, server):
    return f"roots://localhost:{server.address.split(':')[1]}/{path}"


@pytest.mark.parametrize(
    "flags, options, variables",
    [
        ([], [], {}),
        ([], ["--streams", "3"], {}),
        ([], ["--tlsnodata"], {}),
        (["--require-tls"], ["--streams", "2"], {}),
        ([], [], {"XRD_CPUSEPGWRTRD": "0"}),
    ],
)
def test_xrdcp_with_tls_and_a_token(data, scratch, pki, flags, options, variables):
    token = pki.token("storage.read:/ storage.create:/in")
    environment = pki.environment(BEARER_TOKEN=token, **variables)
    with Nrsd(scratch, "--writable", *pki.tokens, *flags) as server:
        there = secure("/in/file", server)
        output_of("xrdcp", *options, data / "sub/big.bin", there, env=environment)
        output_of("xrdcp", *options, there, scratch / "back", env=environment)
        refusal = run("xrdcp", "-f", data / "empty", there, env=environment)
        assert b"[3010] this client may not replace /in/file" in refusal.stderr
        assert token not in server.log()
    assert (scratch / "back").read_bytes() == BIG


def test_a_stock_client_is_sent_to_tls_and_falls_back_to_the_next_method(data, scratch, pki):
    user = output_of("id", "-un").decode().strip()
    (scratch / "authdb").write_text(f"u {user} /small r\nh 127.0.0.1 /empty r\n")
    forged = pki.environment(BEARER_TOKEN=pki.token("storage.read:/", key=new_key()))
    for method, readable in ("unix", {"small.txt", "empty"}), ("host", {"empty"}):
        with Nrsd(data, *pki.tokens, f"--auth={method}", f"--authdb={scratch}/authdb") as server:
            for program in ["xrdcp"], [BIN / "nrs", "cp"]:
                assert readable == {
                    name
                    for name in ("small.txt", "empty", "sub/big.bin")
                    if run(*program, url(f"/{name}", server), "-", env=forged).returncode == 0
                }


@pytest.mark.parametrize("need", ["all", "login", "session", "data", "tpc"])
def test_our_client_meets_each_need_for_tls_of_a_stock_server(data, pki, need):
    with Xrootd(data, f"{tls_directives(pki)}\nxrootd.tls {need}\nsec.protocol unix") as server:
        for address in url("/sub/big.bin", server), secure("/sub/big.bin", server):
            assert nrs("cat", "--page-crcs", address, env=pki.environment()) == BIG


def test_our_client_presents_its_token_to_a_stock_server(data, scratch, pki, monkeypatch):
    with Xrootd(data, token_directives(pki, scratch, monkeypatch)) as server:
        environment = pki.environment(BEARER_TOKEN=pki.token("storage.read:/sub"))
        assert nrs("cat", secure("/sub/big.bin", server), env=environment) == BIG
        assert failure_of("nrs", "cat", secure("/empty", server), env=environment)[0] == 1
