"""http:// and https:// as sources, from real servers."""

import hashlib
import json
import os
import zlib

import pytest

from support.mirrors import Answer, Mirror, Nginx, redirect_to
from support.pools import Redirector, member
from support.programs import Nrsd, failure_of, nrs, stock_ports, url
from support.samples import BIG, FILES, HUGE_SIZE, MARK, MARK_OFFSETS, ODD_NAME

pytestmark = pytest.mark.usefixtures("pki")


@pytest.fixture(scope="module")
def nginx(data):
    with Nginx(data) as server:
        yield server


@pytest.fixture(scope="module")
def nrsd(data):
    with Nrsd(data) as server:
        server.origin = f"http://{server.address}"
        yield server


@pytest.fixture(scope="module")
def certificate(pki):
    return pki.issue("127.0.0.1", "localhost")


def load(data, target, *options):
    flags = [f"--{option}" for option in (f"filename={target}", f"compare={data}", *options)]
    return json.loads(nrs("load", "--output-format=json", *flags))["jobs"][0]


@pytest.mark.parametrize("kind", ["nginx", "nrsd"])
def test_files_are_copied_under_their_names_and_with_their_times(request, kind, tmp_path):
    origin = request.getfixturevalue(kind).origin
    nrs("cp", *(f"{origin}/{name}".replace("und", "%75nd") for name in FILES), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        os.path.basename(name): content for name, content in FILES.items()
    }
    assert (tmp_path / ODD_NAME).stat().st_mtime == 1_700_000_000
    assert nrs("cat", f"{origin}/small.txt?a=b#c", f"{origin.upper()}/small.txt") == b"hello\n" * 2
    assert nrs("stat", f"{origin}/huge").decode().split()[1::2] == [
        "/huge",
        "file",
        str(HUGE_SIZE),
        "2023-11-14T22:13:20Z",
    ]
    assert failure_of("nrs", "cat", f"{origin}/missing?secret") == (
        1,
        f"nrs: {origin}: HTTP 404 Not Found",
    )


def test_one_list_draws_on_http_https_and_xroot(data, nginx, nrsd, pki, certificate, tmp_path):
    with Nginx(data, tls=certificate) as secure:
        urls = [f"{each.origin}/sub/big.bin" for each in (nginx, secure)]
        listed = ",".join([urls[0] + "?secret", url("/sub/big.bin", nrsd), urls[1]])
        summary = json.loads(nrs("cp", "--json", "--sources=3", "--ca", pki.ca, listed, tmp_path))
    assert (tmp_path / "big.bin").read_bytes() == BIG
    sources = summary["sources"]
    assert [each["address"] for each in sources] == [nginx.origin, nrsd.address, secure.origin]
    assert [each["error"] for each in sources] == [None] * 3
    assert sum(each["bytes"] for each in sources) == len(BIG)
    assert sum(each["bytes"] > 0 for each in sources) >= 2
    assert summary["files"][0]["source"] == urls[0]


def test_one_mirror_gets_few_requests_on_few_connections(data):
    with Nginx(data) as server:
        assert nrs("cat", f"{server.origin}/sub/big.bin") == BIG
        requests = server.requests()
    ranges = {"0-0", "0-8388607", "8388608-16777215", f"16777216-{len(BIG) - 1}"}
    assert {each[2].removeprefix("bytes=") for each in requests} == ranges
    assert len({each[1] for each in requests}) <= 3


@pytest.mark.parametrize("kinds", ["nginx", "nrsd", "nginx nrsd"])
@pytest.mark.parametrize("reads", ["bs=4k iodepth=32", "bs=1m iodepth=4", "bs=1k vector=700"])
def test_load_reads_the_right_bytes(request, data, kinds, reads):
    origins = [request.getfixturevalue(kind).origin for kind in kinds.split()]
    target = ",".join(f"{origin}/sub/big.bin" for origin in origins)
    job = load(data, target, "rw=randread", "io_size=7000k", *reads.split())
    assert job["read"]["io_bytes"] >= 6 << 20
    assert [each["address"] for each in job["sources"]] == origins


def test_load_reads_past_4_gib_and_in_a_directory_on_two_mirrors(data, nginx, nrsd):
    part = f"offset={MARK_OFFSETS[0]}", f"size={len(MARK)}", "bs=1000"
    job = load(data, "huge", f"directory={nginx.origin}/,{nrsd.origin}", *part)
    assert job["read"]["io_bytes"] == len(MARK) and len(job["sources"]) == 2


@pytest.mark.parametrize("most", [1, 7])
def test_a_server_that_limits_the_number_of_ranges_is_asked_for_fewer(data, most):
    with Nginx(data, f"max_ranges {most};") as server:
        reads = "rw=randread", "bs=1k", "vector=100", "number_ios=10"
        assert load(data, f"{server.origin}/sub/big.bin", *reads)["read"]["total_ios"] == 10
        requests = server.requests()
    served = {ranges.count(",") + 1 for status, _, ranges in requests if status == "206"}
    assert most // 2 < max(served) <= most
    assert 0 < sum(status == "200" for status, *_ in requests) < 64


def test_a_server_without_ranges_is_read_in_one_pass_and_serves_any_read(data):
    with Nginx(data, "max_ranges 0;") as server:
        target = f"{server.origin}/sub/big.bin"
        assert nrs("cat", target) == BIG
        assert [ranges for *_, ranges in server.requests()].count("-") == 1
        job = load(data, target, "rw=randread", "bs=5k", "vector=3", "iodepth=3", "number_ios=9")
        assert job["read"]["total_ios"] == 9


def test_a_server_without_ranges_is_the_last_choice(data, tmp_path):
    """One process serves both, since a mirror that pauses alone would rank lower still."""
    other = f"127.0.0.1:{next(stock_ports)}"
    both = f"listen {other}; location /plain/ {{ alias {data}/; max_ranges 0; }}"
    with Nginx(data, both) as server:
        listed = f"http://{other}/plain/sub/big.bin,{server.origin}/sub/big.bin"
        plain, ranged = json.loads(nrs("cp", "--json", listed, tmp_path))["sources"]
    assert (tmp_path / "big.bin").read_bytes() == BIG and plain["bytes"] < ranged["bytes"]


def test_a_server_that_limits_connections_gets_fewer(data):
    with Nginx(data, "limit_conn all 1; limit_rate 40m; sendfile_max_chunk 64k;") as server:
        assert nrs("cat", f"{server.origin}/sub/big.bin") == BIG
        # Whether two requests overlap at all depends on the speed of the machine.
        assert [status for status, *_ in server.requests()].count("503") < 16


def test_https_trusts_the_authorities_that_xroot_does(data, pki, certificate):
    with Nginx(data, tls=certificate) as good, Nginx(data, tls=pki.issue("other")) as misnamed:
        small = f"{good.origin}/small.txt"
        for trusted in pki.ca, pki.ca_folder:
            assert nrs("cat", "--ca", trusted, small) == b"hello\n"
        for name, value in ("X509_CERT_DIR", pki.ca_folder), ("X509_CERT_FILE", pki.ca):
            assert nrs("cat", small, env={**os.environ, name: str(value)}) == b"hello\n"
        assert "certificate" in failure_of("nrs", "cat", small)[1]
        refused = failure_of("nrs", "cat", "--ca", pki.ca, f"{misnamed.origin}/small.txt")
        assert "subject name" in refused[1]


def test_nrsd_takes_the_token_over_https(data, pki):
    with Nrsd(data, *pki.tokens) as server:
        small = f"https://{server.address}/small.txt"
        good, other = (pki.token(f"storage.read:{path}") for path in ("/", "/sub"))
        assert nrs("cat", small, env=pki.environment(BEARER_TOKEN=good)) == b"hello\n"
        assert b"size:     6" in nrs("stat", small, env=pki.environment(BEARER_TOKEN=good))
        assert "no token is found" in failure_of("nrs", "cat", small, env=pki.environment())[1]
        _, line = failure_of("nrs", "cat", small, env=pki.environment(BEARER_TOKEN=other))
        assert "HTTP 403" in line and other not in line


def test_a_pool_is_read_over_https_with_a_token(data, pki):
    env = pki.environment(BEARER_TOKEN=pki.token("storage.read:/"))
    with Redirector("--lookup-delay=3s", *pki.tokens) as pool:
        with member(data, 1, pool, flags=pki.tokens) as node:
            pool.wait_for(node)
            big = f"https://{pool.address}/sub/big.bin"
            assert nrs("cat", "--token-hosts=127.0.0.1,localhost", big, env=env) == BIG
            assert "token-hosts" in failure_of("nrs", "cat", big, env=env)[1]


def wanting_a_token(then=lambda _: None):
    return lambda request: then(request) if request.headers["Authorization"] else Answer(401)


def test_the_token_goes_only_over_tls_and_only_where_it_is_meant_to(pki, certificate):
    env = pki.environment(BEARER_TOKEN="secret")
    with Mirror(b"data", wanting_a_token(), certificate) as second, Mirror(
        b"", wanting_a_token(lambda _: redirect_to(second.url)), certificate
    ) as first, Mirror(b"data", wanting_a_token()) as plain, Mirror(
        b"data", tls=certificate
    ) as public:
        assert "only over TLS" in failure_of("nrs", "cat", plain.url, env=env)[1]
        assert nrs("cat", public.url, env=env) == b"data"
        for hosts in "other.test", "*.0.0.2,127.0.0.1:1":
            _, line = failure_of("nrs", "cat", "--token-hosts", hosts, first.url, env=env)
            assert f"redirected to {second.origin}" in line and "token-hosts" in line
        assert first.tokens() == {"Bearer secret"}
        assert second.tokens() == plain.tokens() == public.tokens() == set()

        for hosts in "a,127.0.0.1", "*.0.0.1":
            assert nrs("cat", "--token-hosts", hosts, first.url, env=env) == b"data"
        first.script, plain.seen = lambda _: redirect_to(plain.url), []
        _, line = failure_of("nrs", "cat", "--token-hosts=127.0.0.1", first.url, env=env)
        assert "which has no TLS" in line and plain.seen == []


def test_a_token_that_is_replaced_during_a_copy_is_found(pki, certificate, tmp_path):
    file = tmp_path / "token"
    file.touch(0o600)
    file.write_text("old")

    def expiring(request):
        if request.is_read and request.headers["Authorization"] == "Bearer old":
            (tmp_path / "new").touch(0o600)
            (tmp_path / "new").write_text("new")
            (tmp_path / "new").replace(file)
            return Answer(401)

    with Mirror(b"data", wanting_a_token(expiring), certificate) as server:
        assert nrs("cat", server.url, env=pki.environment(BEARER_TOKEN_FILE=str(file))) == b"data"
    assert server.tokens() == {"Bearer old", "Bearer new"}


def test_proxies_come_from_the_environment(pki, certificate):
    def proxying(request):
        return request.tunnel() if request.command == "CONNECT" else None

    with Mirror(b"by proxy", proxying) as proxy, Mirror(b"direct") as plain, Mirror(
        b"secure", wanting_a_token(), certificate
    ) as secure:
        proxies = {"http_proxy": proxy.origin, "https_proxy": proxy.origin, "no_proxy": "a.test"}
        env = pki.environment(BEARER_TOKEN="secret", **proxies)
        assert nrs("cat", plain.url, secure.url, env=env) == b"by proxysecure"
        assert {seen.path for seen in proxy.seen} == {plain.url, f"127.0.0.1:{secure.server_port}"}
        assert proxy.tokens() == set() and plain.seen == []
        assert nrs("cat", plain.url, env=env | {"no_proxy": "127.0.0.1"}) == b"direct"


def test_a_checksum_is_asked_for_with_want_digest(nginx, tmp_path):
    def summing(request):
        answer = request.answer(request.ranges)
        if request.headers["Want-Digest"] == "adler32":
            answer.fields["Digest"] = f"adler32={zlib.adler32(b'data'):08x}"
        return answer

    with Mirror(b"data", summing) as server:
        assert nrs("checksum", server.url) == b"adler32 0400019b\n"
        nrs("cp", "--checksum=adler32", server.url, tmp_path / "right")
        server.content = b"else"
        copy = "cp", "--checksum=adler32", server.url, tmp_path / "wrong"
        assert "checksums differ" in failure_of("nrs", *copy)[1]
    assert os.listdir(tmp_path) == ["right"]
    assert "gives no adler32" in failure_of("nrs", "checksum", f"{nginx.origin}/small.txt")[1]


def test_nrsd_gives_its_checksum_over_http(nrsd):
    value = nrs("checksum", "--type=md5", f"{nrsd.origin}/sub/big.bin").decode()
    assert value == f"md5 {hashlib.md5(BIG).hexdigest()}\n"


@pytest.mark.parametrize(
    "command, cause",
    [
        ("ls URL", "can only read files"),
        ("locate URL", "can only read files"),
        ("mkdir URL", "can only read files"),
        ("rm URL", "can only read files"),
        ("mv URL /new", "can only read files"),
        ("cp -r URL .", "can only read files"),
        ("cp /dev/null URL", "can only read files"),
        ("load --filename=URL --rw=write --size=1m", "can only read files"),
        ("cat --page-crcs URL", "HTTP has no page CRCs"),
        ("cat --token-hosts=a/b URL", "is not HOST"),
        ("cat URL,ftp://127.0.0.1/f", "it must begin with root://, roots://, http:// or https://"),
        ("cat http://me:secret@127.0.0.1/f", "cannot have a user name or a password"),
    ],
)
def test_what_http_cannot_do_is_refused_before_any_request(tmp_path, command, cause):
    with Mirror(b"data") as server:
        _, line = failure_of("nrs", *command.replace("URL", server.url).split(), cwd=tmp_path)
    assert cause in line and "secret" not in line and server.seen == []
