"""The live page in a browser, served by the controller of a simulated network."""

import re
import time
from contextlib import ExitStack

import pytest

from mtipfrr.control import _events as ev
from mtipfrr_lab.testbed._system import wait_for
from support import frames
from support.graphs import ring
from support.served import Served
from support.simulation import Simulation
from support.switch_model import ModelSwitch
from support.traffic import carry

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def _slow_ports(sim):
    sim.speed_mbit = 1


@pytest.fixture
def watch(page):
    with ExitStack() as stack:

        def watch(**settings):
            served = Served(Simulation(ring(6), prepare=_slow_ports, **settings).introduce_hosts())
            page.driver.get(stack.enter_context(served.address()))
            page.wait_for_count("#map > svg .node", 6)
            return served.sim, served.loop

        yield watch


def test_what_is_cut_off_stays_marked_and_named_on_a_map_that_keeps_still(page, watch):
    sim, loop = watch()
    assert page.text("#verdict") == "✓ ok"
    places = page.places()
    page.press(places["s1"], moving=1)
    page.press(places["s3"])
    page.wait_for_text("#path", "Path: s1 → s2 → s3")
    with loop:
        sim.power_off(2)
        sim.cut(2)
        sim.run_for(40)
    page.wait_for_text("#path", "Unreachable: switch s3 is in another part of the network")
    page.wait_for_count("#map > svg .node.failed", 1)
    assert page.text("#verdict") == "✕ outage"
    marks = (".node.failed", ".node.apart", ".ring.unreachable", ".link.failed")
    assert [page.count(f"#map > svg {mark}") for mark in marks] == [1, 1, 2, 3]
    assert {"s2 (10.0.0.2)", "s3 (10.0.0.3)"} <= set(page.texts("#map text"))
    assert "10.0.0.2switch s2 is dead" in page.text("#hosts")
    assert page.places() == places

    with loop:
        sim.power_on(2)
        sim.mend(2)
        sim.switches[7] = ModelSwitch(7)
        sim.add_link(7, 1)
        sim.add_link(2, 5)
        sim.connect(7)
        sim.introduce_hosts()
    page.wait_for_count("#map > svg .link.plain", 8)
    now = page.places()
    assert now.pop("s7") not in places.values()
    assert (now, page.text("#verdict")) == (places, "✓ ok")


def test_a_failure_and_a_return_are_each_told_once(page, watch):
    sim, loop = watch(scheme="best")
    for change, badge in ((sim.cut, "! degraded"), (sim.mend, "✓ ok")):
        with loop:
            change(0)
            sim.run_for(70)  # A fresh plan is tried after a minute.
        page.wait_for_text("#verdict", badge)
    page.find("#events .more").click()
    kinds = [kind for kind in page.texts("#events td:nth-child(2)") if kind[:4] in ("link", "plan")]
    plan = "plan in force"
    assert kinds[::-1] == [plan, "link lost", plan, "link returned", plan]


def test_it_turns_stale_when_the_controller_hangs_and_keeps_choices_over_a_restart(page, watch):
    sim, loop = watch()
    page.type(source="10.0.0.1", destination="10.0.0.3")
    page.choose("topology", "backup topology 2")
    page.wait_for_text("#path", "Path: s1")
    page.wait_for_text("#explanation", "Backup topology 2")
    places = page.places()
    with loop:
        began = time.monotonic()
        page.wait_for_text("#verdict", "stale")
        assert time.monotonic() - began < 5
        assert int(page.text("#age").split()[1]) >= 3
        sim.kill_controller()
        sim.start_controller()
    page.wait_for_text("#path", "No path: no host")
    page.wait_for_count("#map > svg .node", 0)
    with loop:
        sim.settle()
    page.wait_for_text("#path", "Path: s1")
    wait_for(lambda: page.count("#map > svg .node.isolated"), "the backup topology", 30)
    assert (page.text("#verdict"), page.places()) == ("✓ ok", places)
    assert "Backup topology 2 takes packets round" in page.text("#explanation")
    assert (page.count("#map > svg > .path.now"), page.count("#map g ~ .path.now")) == (1, 0)


def test_the_map_comes_with_no_new_process_and_nothing_waits_for_it(page, monkeypatch):
    monkeypatch.delattr("subprocess.Popen")
    served = Served(Simulation(ring(6)).introduce_hosts())
    with served.address() as address:
        with served.routes._layout_lock:
            page.driver.get(address)
            page.type(source="10.0.0.1", destination="10.0.0.2")
            page.wait_for_text("#path", "Path: s1 → s2")
            assert page.count("#map > svg .node") == 0
        page.wait_for_count("#map > svg .node", 6)


def test_it_says_why_a_host_is_not_known(page, watch):
    sim, loop = watch(max_hosts_per_port=1, packet_in_rate=20)
    with loop:
        sim.send(sim.hosts[1], frames.arp_request("02:00:00:00:09:09", "10.9.9.9", "10.0.0.1"))
        sim.flush()
    page.type(source="10.0.0.1", destination="10.9.9.9")
    page.wait_for_text("#path", "max_hosts_per_port")
    page.type(destination="<img src=x>")
    page.wait_for_text("#path", "no host with the MAC or IP address '<img src=x>'")
    with loop:
        for _ in range(200):
            sim.send(sim.hosts[3], frames.arp_request("02:00:00:00:08:08", "10.8.8.8", "10.0.0.1"))
        sim.flush()
    page.wait_for_text("#path", "muted port: s4 port 1")


@pytest.mark.parametrize("mode", ["protect", "restore"])
def test_a_topology_of_mrt_is_shown_as_a_tree(page, watch, mode):
    watch(scheme="mrt", mode=mode)
    page.choose("topology", "backup topology 1")
    page.type(destination="10.0.0.4")
    page.wait_for_text("#explanation", "This one leads to s4;")
    wait_for(lambda: page.count("#map > svg .arrow.tree") >= 3, "the tree", 5)
    assert "next hop in the backup topology" in page.texts(".legend span")


def test_load_is_on_the_map_and_picked_failures_are_foreseen_also_after_a_reload(page, watch):
    sim, loop = watch(measure=2)
    with loop:
        carry(sim, {(1, 2): 0.6, (6, 5): 0.6})
    page.wait_for_count("#map > svg .load.light", 2)
    assert re.match(r"s\d → s\d0\.\d\d(59|60|61)%", page.text("#busiest tbody"))
    places = page.places()
    page.press([(one + other) // 2 for one, other in zip(places["s1"], places["s2"], strict=True)])
    page.wait_for_text("#foresight", "Busiest at once, as on the map: s6 → s5 1")
    assert (page.count("#map > svg .load.full"), page.count("#map > svg .link.failed")) == (1, 1)
    page.choose("click", "asks what if")
    page.press(places["s3"])
    page.type(source="s1", destination="s5")
    for _ in range(2):
        page.wait_for_text("#foresight", "Hosts cut off: 10.0.0.2 at s2, 10.0.0.3 at s3")
        page.wait_for_text("#path", "Path: s1 → s6 → s5")
        page.driver.refresh()
    page.type(fail="s9")
    page.wait_for_text("#foresight", "no such switch")
    assert sim.status()["condition"] == "ok"


def test_a_drain_in_use_and_a_dead_switch_are_told_as_they_are_on_a_phone(page, watch):
    with page.on_a_phone():
        sim, loop = watch()
        for name, needed in (("s1-s2", 0), ("s4-s5", 2)):
            with loop:
                sim.handle(ev.Drain(name, True))
                sim.settle()
            page.wait_for_text("#state", f"draining {name}")
            page.wait_for_count("#map > svg .link.needed", needed)
            assert f"drained{name}" in page.text("#events")
        with loop:
            sim.power_off(6)
            sim.run_for(3)
        page.wait_for_count("#map > svg .node.failed", 1)
        assert re.search("failed links: s[15]-s6, s[15]-s6$", page.text("#reason"))
        assert page.cut_off_parts() == []
