"""The live page, its API and the metrics, against the real controller on Open vSwitch."""

import json
import re
import socket
import subprocess
from urllib.request import urlopen

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import installed_path
from support.browser import opened
from support.commands import command
from support.lab import assert_no_crash, ping, start

pytestmark = pytest.mark.lab

ADDRESS = ("127.0.0.1", 8653)
MARKUP = "<img src=x onerror=alert(1)>"


def get(route):
    return urlopen(f"http://127.0.0.1:8653{route}", timeout=20).read().decode()


@pytest.mark.browser
@pytest.mark.parametrize(("framework", "mode"), [("ryu", "protect"), ("os-ken", "restore")])
def test_the_page_shows_a_cut_link_and_the_detour(framework, mode):
    bed = start("square", framework, mode=mode, datapath_ids=f"A=1, {MARKUP}=2, C=3, D=4")
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    with opened("http://127.0.0.1:8653/") as page:
        page.wait_for_text("#verdict", "✓ ok")
        page.type(source="10.0.0.1", destination="10.0.0.3")
        page.wait_for_text("#path", "Path: A → D → C")
        assert (page.count("#map > svg .link"), page.count("#map > svg .failed")) == (4, 0)

        Faults(bed).cut(2)
        page.wait_for_text("#path", f"Path: A → {MARKUP} → C")
        page.wait_for_text("#trouble", "failed linkC-D")
        page.wait_for_text("#verdict", "degraded")
        wait_for(lambda: re.search(r"as \w port \d is down", page.text("#reason")), "the cause", 5)
        page.wait_for_text("#events", "link lost")
        page.wait_for_text("#flows", "no rules of their own" if mode == "protect" else MARKUP)
        drawn = (".link.failed", ".cross.cut", ".path.now", ".arrow", ".path.before")
        assert [page.count(f"#map > svg {kind}") for kind in drawn] == [1, 1, 1, 2, 1]
        assert (MARKUP in page.text("#map"), page.count("img"), page.errors()) == (True, 0, [])
        assert_no_crash(bed)
        bed.controller.kill()
        page.wait_for_text("#verdict", "stale")


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_recovery_goes_on_and_is_counted_while_clients_dawdle(framework):
    bed = start("square", framework, mode="restore")
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    dawdlers = [socket.create_connection(ADDRESS) for _ in range(60)]
    for number, client in enumerate(dawdlers):
        client.sendall(
            (b"", b"GET /api/status HTTP/1.0\r\nX: ", b"GET / HTTP/1.0\r\n\r\n")[number % 3]
        )
    Faults(bed).cut(2)
    assert ping(bed.hosts[0], bed.hosts[2].IP(), within=3)
    bed.wait_ready()

    def metrics():
        families = text_string_to_metric_families(get("/metrics"))
        found = {s.name.removeprefix("mtipfrr_"): s.value for f in families for s in f.samples}
        return found["protection_seconds_count"] and found

    found = wait_for(metrics, "the failure to be counted", 10)
    expected = {"switches": 4, "links": 3, "failed_links": 1, "link_failures_total": 1}
    assert found.items() >= (expected | {"coverage_ratio": 1, "openflow_errors_total": 0}).items()
    assert 0 < found["last_plan_seconds"] < found["last_protection_seconds"]
    assert json.loads(get("/health"))["protected"]
    assert json.loads(get("/health/network"))["condition"] == "degraded"
    path = json.loads(get("/api/path?from=10.0.0.1&to=10.0.0.3"))["switches"]
    assert path == [f"s{node + 1}" for node in installed_path(bed, 0, 2)[0]]
    assert (
        command("mtipfrr-controller", "path", "10.0.0.1", "10.0.0.3").stdout
        == "delivered: s1 > s2 > s3\n"
    )
    text = command("mtipfrr-controller", "status").stdout
    assert all(part in text for part in ("failed link", "s3-s4", "s1 > s2 > s3", "plan_in_force"))
    assert_no_crash(bed)


def test_the_shell_serves_the_page_outside_its_namespaces():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([installed_script("mtipfrr-lab"), "shell", "barbell"], **pipes) as shell:
        address = next(
            found[0] for line in shell.stdout if (found := re.search(r"http://\S+", line))
        )
        positions = json.load(urlopen(f"{address}api/map", timeout=20))["positions"]
        shell.communicate("exit\n", timeout=30)
    assert (list(positions), shell.returncode) == (list("ABCDEF"), 0)
