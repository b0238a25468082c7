"""Who may do what."""

import contextlib
import shutil
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import samples, wire
from support.pki import SECOND_ISSUER, new_key
from support.pools import Redirector, member
from support.programs import Nrsd, eventually, failure_of, nrs, url
from support.wire import POSC, REPLACE, UPDATE, error_code

AUTHDB = """
t reader /area rl
u owner /area a
u viewer reader
u feeder /area irwl
u barred /area a-wd
u bearer /area a
g staff reader
g /cms /area rwl
h 127.0.0.7 /area l
u * /area/sub/secret -a /public rl
"""
# They act on /area/sub, which holds `file` and the empty directory `empty`.
OPERATIONS = {
    "stat": lambda link: link.stat("/area/sub/file"),
    "statx": lambda link: link.call(wire.STATX, payload=b"/public\n/area/sub/file"),
    "locate": lambda link: link.call(wire.LOCATE, payload=b"/area/sub/file"),
    "space": lambda link: link.call(wire.QUERY, b"\0\5", b"/area/sub"),
    "checksum": lambda link: link.checksum("/area/sub/file"),
    "read": lambda link: link.read(link.open("/area/sub/file"), 0, 1),
    "list": lambda link: link.dirlist("/area/sub"),
    "getattr": lambda link: link.call(wire.FATTR, b"\0\0\0\0\2", b"/area/sub/file\0"),
    "update": lambda link: link.open("/area/sub/file", UPDATE),
    "truncate": lambda link: link.call(wire.TRUNCATE, payload=b"/area/sub/file"),
    "setattr": lambda link: link.call(wire.FATTR, b"\0\0\0\0\0\1", b"/area/sub/file\0\0\0a\0"),
    "create": lambda link: link.call(wire.CLOSE, link.open("/area/sub/new", REPLACE | POSC)),
    "replace": lambda link: link.open("/area/sub/file", REPLACE),
    "mkdir": lambda link: link.call(wire.MKDIR, payload=b"/area/sub/new"),
    "mv": lambda link: link.rename("/area/sub/file", "/area/sub/new"),
    "mv-over": lambda link: link.rename("/area/sub/file", "/area/sub/other"),
    "chmod": lambda link: link.call(wire.CHMOD, struct.pack(">14xH", 0o600), b"/area/sub/file"),
    "rm": lambda link: link.call(wire.RM, payload=b"/area/sub/file"),
    "rmdir": lambda link: link.call(wire.RMDIR, payload=b"/area/sub/empty"),
}
LOOK = {"stat", "statx", "locate", "space", "checksum"}
READ = LOOK | {"read", "list", "getattr"}
CHANGE = {"update", "truncate", "setattr"}
ALL = set(OPERATIONS)
NAMES = {
    "owner": ALL,
    "viewer": READ,
    "feeder": READ | CHANGE | {"create", "replace", "mkdir"},
    "barred": READ | {"mkdir", "mv"},
    "stranger": set(),
    "stranger staff": READ,
    "*": set(),
}
TOKENS = [
    ("storage.read:/area", {}, READ),
    ("storage.create:/area", {}, LOOK | {"create", "mkdir", "mv"}),
    ("storage.modify:/area/sub", {}, ALL - READ | LOOK),
    ("storage.read:/ storage.modify:/", {}, ALL),
    ("read:/area write:/area", {"ver": "scitoken:2.0"}, ALL),
    ("read:/area", {"ver": "scitoken:2.0", "aud": "ANY"}, READ),
    ("storage.read:/area", {"aud": ["other", "https://storage.test"], "wlcg.groups": []}, READ),
    ("storage.read:/sub", {"iss": SECOND_ISSUER}, READ),
    # The authdb gives this subject everything, but a token with scopes has only those.
    ("storage.modify:/elsewhere storage.read:/elsewhere", {}, set()),
    ("storage.read:/are storage.read:/area/sub/file/x storage.read:/area?", {}, set()),
    ("read: storage.read:/%00", {}, set()),
    ("storage.stage:/area", {}, LOOK),
    ("compute.read", {"wlcg.groups": ["/cms"]}, set()),
    ("storage.read:/%61rea/", {}, READ),
    ("storage.read:/../area/sub", {"iss": SECOND_ISSUER}, set()),
    ("openid", {}, ALL),
    ("openid", {"sub": "other", "wlcg.groups": ["/cms"]}, READ | CHANGE),
    ("storage.read:/ storage.modify:/", {"sub": "barred"}, READ | {"mkdir", "mv"}),
]


@pytest.fixture(scope="module")
def site(pki, tmp_path_factory):
    root = tmp_path_factory.mktemp("site")
    (root / "public").mkdir()
    (root / "authdb").write_text(AUTHDB)
    flags = [*pki.tokens, f"--issuer={SECOND_ISSUER}=/area", "--auth=unix", "--auth=host"]
    with Nrsd(root, "--writable", f"--authdb={root}/authdb", *flags) as server:
        server.root = root
        yield server


def reset(root):
    shutil.rmtree(root / "area", ignore_errors=True)
    (root / "area/sub/empty").mkdir(parents=True)
    for name in "file", "other", "secret":
        (root / "area/sub" / name).write_text(name)


def snapshot(root):
    return {path: (path.stat().st_mode, path.stat().st_size) for path in root.rglob("*")}


def allowed(site, link):
    """The operations that work. The others must be refused, and change nothing."""
    names = set()
    for name, operation in OPERATIONS.items():
        reset(site.root)
        before = snapshot(site.root)
        code = error_code(operation, link)
        if code is None:
            names.add(name)
        else:
            assert (code, snapshot(site.root)) == (wire.NOT_AUTHORIZED, before), name
    assert error_code(link.open, "/area//sub/./secret/") == wire.NOT_AUTHORIZED
    return names


@pytest.mark.parametrize("name", NAMES)
def test_users_and_groups(site, name):
    with site.link(user="owner") as link:
        assert allowed(site, link.claim(*name.split())) == NAMES[name]


@pytest.mark.parametrize("source, expected", [("127.0.0.7", LOOK), ("127.0.0.8", set())])
def test_hosts(site, source, expected):
    with site.link(user="owner", source=source) as link:
        assert allowed(site, link.authenticate("host", b"host\0")) == expected


@pytest.mark.parametrize("scope, claims, expected", TOKENS)
def test_tokens(site, pki, scope, claims, expected):
    with site.link(ca=pki.ca) as link:
        assert allowed(site, link.present(pki.token(scope, **claims))) == expected
        assert link.dirlist("/public") == []


@pytest.mark.parametrize(
    "faults, cause",
    [
        ({"lifetime": -5}, "expired"),
        ({"nbf": int(time.time()) + 9000}, "in the future"),
        ({"exp": None}, "'exp' claim is mandatory"),
        ({"key": new_key()}, "signature is wrong"),
        ({"algorithm": "none"}, ""),
        ({"algorithm": "HS256", "key": "secret"}, ""),
        ({"aud": "https://other.test"}, "not meant for this audience"),
        ({"aud": [7, {}]}, "wrong type"),
        ({"aud": None, "ver": "scitokens:1.0"}, "not meant for this audience"),
        ({"iss": "https://localhost:1/unknown"}, "its issuer is not one of ours"),
        ({"sub": 7}, "wrong type"),
        ({"wlcg.groups": "/banned"}, "wrong type"),
    ],
)
def test_a_bad_token_is_refused_and_not_logged(site, pki, faults, cause):
    token = pki.token("storage.read:/ read:/", **faults)
    logged = site.log().count("failed to authenticate")
    with site.link(ca=pki.ca) as link:
        with pytest.raises(wire.Refused, match=f"3030: the token is refused: .*{cause}"):
            link.present(token)
        assert error_code(link.stat, "/public") == wire.INVALID_REQUEST
    eventually(lambda: site.log().count("failed to authenticate") > logged)
    assert not any(part in site.log() for part in token.split(".") if part)


def test_a_token_is_neither_asked_for_nor_taken_without_tls(site, pki):
    with site.link() as link:
        assert link.session[16:] == b"&P=unix&P=host\0"
        assert error_code(link.present, pki.token("storage.read:/")) == wire.TLS_REQUIRED


def test_a_client_that_keeps_failing_is_sent_away(site, pki):
    with site.link(ca=pki.ca) as link:
        for credentials in b"", b"ztn\0\0T\0\0\xff\xffa\0", b"ztn\0\0T\0\0\0\1\0", b"\xff" * 9000:
            for method in "ztn", "gsi":
                assert error_code(link.authenticate, method, credentials) == wire.AUTH_FAILED
        assert link.frame() is None


def test_both_paths_of_a_rename_count(site):
    reset(site.root)
    with site.link() as link:
        link.claim("owner")
        assert error_code(link.rename, "/area/sub/file", "/public/file") == wire.NOT_AUTHORIZED
        assert error_code(link.rename, "/authdb", "/area/authdb") == wire.NOT_AUTHORIZED
        assert error_code(link.rename, "/area/sub/secret", "/area/open") == wire.NOT_AUTHORIZED


def test_an_issuer_with_a_base_path_has_no_names_outside_it(data, scratch, pki):
    (scratch / "authdb").write_text("u bearer / rl\n")
    flags = [*pki.tokens, f"--issuer={SECOND_ISSUER}=/sub", f"--authdb={scratch}/authdb"]
    with Nrsd(data, *flags) as server, server.link(ca=pki.ca) as link:
        link.present(pki.token("openid", iss=SECOND_ISSUER))
        assert [error_code(link.stat, path) for path in ("/sub", "/empty")] == [None, 3010]
        assert error_code(link.present, pki.token(["storage.read:/sub"])) == wire.AUTH_FAILED


def test_issuers_that_are_silent_hold_up_only_their_own_tokens(data, pki):
    with socket.create_server(("127.0.0.1", 0)) as silent, contextlib.ExitStack() as stack:
        issuers = [f"https://127.0.0.1:{silent.getsockname()[1]}/{n}" for n in range(6)]
        flags = [f"--issuer={each}" for each in issuers]
        server = stack.enter_context(Nrsd(data, *pki.tokens, *flags))
        links = [stack.enter_context(server.link(ca=pki.ca)) for _ in range(12)]
        tokens = [pki.token("storage.read:/", iss=each) for each in issuers * 2]
        with ThreadPoolExecutor(12) as threads:
            tries = [threads.submit(error_code, a.present, b) for a, b in zip(links, tokens)]
            fetches = [stack.enter_context(silent.accept()[0]) for _ in issuers]
            with server.link(ca=pki.ca) as link:
                assert link.present(pki.token("storage.read:/")).stat("/empty")[0] == 0
            eventually(lambda: sum(each.done() for each in tries) == 6)
            for each in silent, *fetches:
                each.close()
            assert {each.result() for each in tries} == {wire.AUTH_FAILED}


def test_a_symlink_that_a_client_could_move_is_not_followed(site):
    reset(site.root)
    (site.root / "area/sub/up").symlink_to("..")
    with site.link() as link:
        link.claim("owner").rename("/area/sub/up", "/area/up")
        with pytest.raises(wire.Refused, match="this server follows no symlinks"):
            link.open("/area/up/authdb")


def test_a_file_that_may_only_be_changed_cannot_be_read_through_its_handle(site, pki):
    reset(site.root)
    with site.link(ca=pki.ca) as link:
        handle = link.present(pki.token("storage.modify:/")).open("/area/sub/file", UPDATE)
        assert error_code(link.read, handle, 0, 1) == wire.NOT_AUTHORIZED
        assert error_code(link.readv, [(handle, 0, 1)]) == wire.NOT_AUTHORIZED
        assert error_code(link.call, wire.FATTR, handle + b"\2") == wire.NOT_AUTHORIZED


def test_a_token_ends_with_its_time_but_open_files_stay_and_it_can_be_renewed(site, pki):
    reset(site.root)
    with site.link(ca=pki.ca) as link:
        handle = link.present(pki.token("storage.read:/", lifetime=3)).open("/area/sub/file")
        eventually(lambda: error_code(link.stat, "/public") == wire.NOT_AUTHORIZED)
        assert link.read(handle, 0, 9) == b"file"
        assert link.present(pki.token("storage.read:/")).stat("/area/sub/file")[0] == 4


def test_with_tokens_and_no_authdb_the_other_methods_get_nothing(data, pki):
    with Nrsd(data, *pki.tokens, "--auth=unix") as server, server.link() as link:
        assert error_code(link.claim("root").stat, "/") == wire.NOT_AUTHORIZED


def test_a_login_name_gets_no_right_and_a_host_name_does(data, scratch):
    (scratch / "authdb").write_text("u owner / a\nh LocalHost /sub l\n")
    with Nrsd(data, f"--authdb={scratch}/authdb") as server:
        with server.link(user="owner") as link:
            assert error_code(link.stat, "/") == wire.NOT_AUTHORIZED
            assert error_code(link.stat, "/sub") is None
        with server.link(source="127.0.0.9") as link:
            assert error_code(link.stat, "/sub") == wire.NOT_AUTHORIZED


def test_a_reload_changes_the_rules_at_once_unless_they_are_bad(data, scratch):
    rules = scratch / "authdb"
    rules.write_text("u * /sub rl\n")
    with Nrsd(data, f"--authdb={rules}") as server, server.link() as link:
        for spoil, cause in [
            (lambda: rules.write_text("u * / rl\nu x /a rz\n"), f"{rules}: line 2: 'rz' are not"),
            (rules.unlink, "No such file"),
        ]:
            spoil()
            assert cause in server.reload()
            assert [error_code(link.stat, path) for path in ("/sub", "/")] == [None, 3010]
        rules.write_bytes("u * /small rl\r\n".encode("utf-16"))
        assert "reloaded" in server.reload()
        eventually(lambda: error_code(link.stat, "/sub") == wire.NOT_AUTHORIZED)
        assert link.stat("/small.txt")[0] == 6


def test_the_class_follows_the_verified_identity_and_not_the_login_name(data, scratch, pki):
    (scratch / "config").write_text(
        '[class.gold]\n[class.silver]\n[[rule]]\nuser = "a-long-subject"\nclass = "gold"\n'
        '[[rule]]\ngroup = "/cms"\nclass = "silver"\n'
    )
    with Nrsd(
        data, "--direct", "--config", scratch / "config", *pki.tokens, "--auth=host"
    ) as server:
        for size, claims in (1, {"sub": "a-long-subject"}), (2, {"wlcg.groups": ["/cms"]}), (4, {}):
            with server.link(ca=pki.ca, user="a-long-s") as link:
                link.present(pki.token("storage.read:/", **claims))
                link.read(link.open("/small.txt"), 0, size)
        assert [server.counted(name)["bytes"] for name in ("gold", "silver", "default")] == [
            1,
            2,
            4,
        ]


def test_a_redirector_with_rules_does_not_even_say_what_exists(data, pki):
    with Redirector(*pki.tokens) as redirector, member(data, 1, redirector, flags=pki.tokens):
        environment = pki.environment(BEARER_TOKEN=pki.token("storage.read:/sub"))
        assert nrs("cat", url("/sub/big.bin", redirector), env=environment) == samples.BIG
        for path in "/small.txt", "/missing":
            _, line = failure_of("nrs", "locate", url(path, redirector), env=environment)
            assert line.endswith(f"{redirector.address}: bearer may not look up {path}")


def test_connections_and_open_files_are_limited_for_each_address(data):
    with Nrsd(data, "--max-client-connections=2", "--max-client-files=3") as server:
        with server.link() as first, server.link() as second:
            with pytest.raises(wire.Refused, match="3024: 127.0.0.1 has 2 connections already"):
                server.link()
            handles = [link.open("/empty") for link in (second, first, first)]
            assert error_code(second.open, "/empty") == wire.OVERLOADED
            with server.link(source="127.0.0.9") as other:
                other.open("/empty")
            second.call(wire.CLOSE, handles[0])
            first.open("/empty")

            with contextlib.ExitStack() as stack:
                silent = [stack.enter_context(server.link(login=False)) for _ in range(40)]
                assert silent[-1].frame() is None
        eventually(lambda: not any("/empty" in name for name in server.descriptors()))


def test_the_time_to_log_in_includes_authentication(data):
    with Nrsd(data, "--auth=unix", "--login-timeout=1s") as server:
        with server.link() as admitted:
            admitted.claim("someone")
            with server.link() as idle:
                assert idle.frame() is None
            assert admitted.stat("/small.txt")[0] == 6
