"""What --http serves: metrics, health and the status page."""

import contextlib
import os
import re
import urllib.error
import urllib.request

from support import wire
from support.pools import Redirector, ctl, member, sent_to
from support.programs import Nrsd, eventually, output_of
from support.samples import BIG

HTTP = "--http=127.0.0.1:0"
CLASSES = ["--policy=timeslice", "--class=a=70", "--class=b=30", "--direct"]


def site_of(daemon):
    return re.search(r"status page is at (\S+)/", daemon.log())[1]


def get(daemon, path, **options):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        reply = opener.open(urllib.request.Request(site_of(daemon) + path, **options))
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        return reply.status, reply.read().decode()


def metrics_of(daemon):
    _, text = get(daemon, "/metrics")
    output_of("promtool", "check", "metrics", input=text.encode())
    series = (line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, value in series}


def in_browser(daemon, folder):
    """The page as Chromium has built it."""
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder}"]
    page = output_of(*command, site_of(daemon)).decode()
    assert not re.search(r"\b(src|href)=\"(?!data:|#)|url\(|@import", page), "an outside asset"
    return page


def rows_of(page):
    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.S) for row in page.split("<tr")]
    return {row[0]: row[1:] for row in rows if row}


def test_metrics_count_what_was_done_and_clients_add_no_series(data):
    with Nrsd(data, HTTP, *CLASSES) as server:
        with server.link() as link:
            link.read(link.open("/sub/big.bin?nrs.class=a&nrs.deadline=1us"), 0, len(BIG))
            before = metrics_of(server)
        assert before['nrs_class_read_bytes_total{class="a"}'] == len(BIG)
        assert before['nrs_class_read_bytes_total{class="b"}'] == 0
        assert before['nrs_class_missed_deadlines_total{class="a"}'] > 0
        assert before['nrs_class_queue_wait_seconds_count{class="a"}'] > 0
        assert before["nrs_server_connections"] == before["nrs_server_open_files"] == 1
        for i in range(2, 12):
            with server.link(user=f"user{i}", source=f"127.0.0.{i}") as link:
                assert wire.error_code(link.open, f"/empty?nrs.class=made-up-{i}")
        assert metrics_of(server).keys() == before.keys()


def test_health_follows_draining_and_the_pool(data):
    with Redirector(HTTP) as redirector:
        assert get(redirector, "/healthz") == (503, "empty\n")
        with member(data, 2, redirector, flags=[HTTP]) as server:
            redirector.wait_for(server)
            assert get(redirector, "/healthz") == get(server, "/healthz") == (200, "ready\n")
            ctl(server, "drain")
            assert get(server, "/healthz") == (503, "draining\n")
            eventually(lambda: get(redirector, "/healthz")[0] == 503)


def test_the_site_only_shows(data):
    with Nrsd(data, HTTP) as server:
        assert get(server, "/small.txt")[0] == 404
        assert get(server, "/", method="POST")[0] == 405
        assert get(server, "/healthz?x=1", method="HEAD") == (200, "")


def test_idle_connections_keep_no_health_check_out(data):
    with Nrsd(data, HTTP) as server, contextlib.ExitStack() as stack:
        address = site_of(server).removeprefix("http://")
        idle = [stack.enter_context(wire.Link(address, login=False)) for _ in range(100)]
        assert get(server, "/healthz")[0] == 200
        assert idle[0].frame() is None


def test_a_browser_shows_each_class_against_its_share(data, tmp_path):
    with Nrsd(data, HTTP, *CLASSES) as server, server.link() as link:
        handle = link.open("/sub/big.bin?nrs.class=b&nrs.deadline=1us")
        eventually(lambda: link.read(handle, 0, 1 << 20) and "Device use" in get(server, "/")[1])
        page = in_browser(server, tmp_path)
        rows = rows_of(page)
        assert (rows["a"][0], rows["b"][0]) == ("70", "30")
        assert rows["class"][-1] == "missed deadlines" and int(rows["b"][-1]) > 0
        assert ": ready.</p>\n<p>Policy timeslice" in page
        assert page.count("<svg") >= 4 and "Mean wait in the queue" in page


def test_a_browser_shows_the_load_and_the_traffic_of_each_member(data, tmp_path):
    with Redirector(HTTP) as redirector, member(data, 2, redirector) as server:
        redirector.wait_for(server)
        with redirector.link() as link:
            assert [sent_to(link, "/empty") for _ in range(3)] == [server.address] * 3
        assert metrics_of(redirector)[f'nrs_member_readers_total{{member="{server.address}"}}'] == 3
        rows = rows_of(in_browser(redirector, tmp_path))
        shown = dict(zip(rows["member"], rows[server.address]))
        assert (shown["state"], shown["reads"]) == ("ready", "3") and int(shown["load"]) < 80


def test_users_are_shown_as_text_and_have_a_bounded_number_of_labels(data):
    with Nrsd(data, HTTP, "--direct") as server:
        for number, user in enumerate([*map(str, range(40)), '<b>"\né']):
            with server.link(user=user) as link:
                link.read(link.open("/sub/big.bin"), 0, 10 if number < 40 else len(BIG))
        metrics = metrics_of(server)
        read = {name: value for name, value in metrics.items() if "user_read_bytes" in name}
        assert len(read) == 32 and metrics["nrs_server_users"] == 41
        assert 'user="<b>\\"%0A%C3%A9"' in max(read, key=read.get)
        page = get(server, "/")[1]
        assert "&#60;b&#62;" in page and "<b>" not in page
