"""Hosts' VLANs. Two of them have the very same addresses."""

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from support import frames
from support.graphs import ring
from support.simulation import Simulation

A, B = "02:aa:00:00:00:01", "02:aa:00:00:00:02"
PORTS = {"access_ports": "1:1=10, 2:1=20, 4:1=10, 5:1=20", "trunk_ports": "3:1=10 20 3000, 5:1=30"}
# (the host's place in the simulation, its tag there), for A and for B
ENDS = {10: ((0, 0), (2, 10)), 20: ((2, 20), (1, 0))}
each_way = pytest.mark.parametrize(
    "settings",
    [{}, {"flood": "controller"}, {"mode": "restore"}, {"mode": "reactive"}],
    ids=["protect", "controller floods", "restore", "reactive"],
)


def heard(sim, end, frame):
    """The (place, tags) of all copies."""
    for host in sim.hosts:
        host.inbox.clear()
    sim.send(sim.hosts[end[0]], frames.tagged(frame, end[1]) if end[1] else frame)
    sim.flush()
    return [
        (place, *(frames.tags_in(copy) or [0]))
        for place, host in enumerate(sim.hosts)
        for copy in host.inbox
        if copy.endswith(frame[12:])
    ]


def network(**settings):
    sim = Simulation(ring(6), **PORTS, **settings)
    sim.settle()
    for a, b in ENDS.values():
        heard(sim, a, frames.arp_request(A, "10.0.0.1", "10.0.0.1"))
        heard(sim, b, frames.arp_request(B, "10.0.0.2", "10.0.0.2"))
    sim.settle()
    assert_each_vlan_works(sim)
    sim.settle()
    return sim


def places(status):
    return {(host["mac"], host["vlan"], host["switch"]) for host in status["hosts"]}


def assert_each_vlan_works(sim):
    for a, b in ENDS.values():
        assert heard(sim, a, frames.ethernet(A, B)) == [b]
        assert heard(sim, b, frames.ethernet(B, A)) == [a]


@each_way
def test_vlans_with_the_same_addresses_work_and_stay_apart(settings):
    sim = network(**settings)
    shout = frames.ethernet(A, frames.BROADCAST, payload=b"a shout")
    assert heard(sim, (0, 0), shout) == [(2, 10), (3, 0)]
    sim.send(sim.hosts[5], frames.ethernet(sim.hosts[5].mac, frames.BROADCAST))
    sim.run_for(1)
    assert heard(sim, (2, 20), shout) == [(1, 0), (4, 0)]
    assert heard(sim, (5, 0), frames.ethernet(sim.hosts[5].mac, B)) == [(2, 0)]
    assert heard(sim, (0, 20), frames.ethernet(A, B)) == []
    assert heard(sim, (2, 30), frames.ethernet(A, B)) == []
    status = sim.settle()
    assert status["condition"] == "ok"
    assert {(h["vlan"], *h["addresses"]) for h in status["hosts"] if h["mac"] == A} == {
        (10, "10.0.0.1"),
        (20, "10.0.0.1"),
    }


@each_way
def test_they_survive_each_cut_and_a_restart_changes_nothing(settings):
    sim = network(**settings)
    before, status = sim.changes, sim.status()
    sim.kill_controller()
    sim.start_controller()
    assert places(sim.settle()) == places(status)
    assert sim.changes == before
    if "mode" not in settings:
        sim.kill_controller()
    for link in sim.live_links():
        sim.cut(link)
        sim.flush()
        assert_each_vlan_works(sim)
        if not settings:
            assert heard(sim, (0, 0), frames.ethernet(A, frames.BROADCAST)) == [(2, 10), (3, 0)]
        sim.mend(link)
        sim.run_for(1)


def test_our_tag_lies_outside_and_their_priority_is_kept_but_chooses_nothing():
    sim, trail = network(), []
    for priority in range(8):
        frame = frames.tagged(frames.ethernet(B, A), priority << 13 | 10)
        sim._enter(sim.hosts[2].port, frame, trail := [])
        assert sim.hosts[0].inbox.pop() == frames.ethernet(B, A)
        assert [frames.tags_in(own) for _, own in trail] == [[10], [3000, 10], [3000, 10]]
        assert trail[-1][1][18] >> 5 == priority


@each_way
def test_a_second_tag_leads_into_no_other_vlan(settings):
    sim = network(**settings)
    plain = frames.ethernet(sim.hosts[5].mac, B)
    for place in (5, 1):
        for frame in (frames.tagged(plain, 0), frames.tagged(frames.tagged(plain, 10), 0)):
            sim.send(sim.hosts[place], frame)
            sim.settle()
        for goal in (B, frames.BROADCAST):
            frame = frames.tagged(frames.ethernet(sim.hosts[5].mac, goal, payload=b"hop"), 10)
            copies = heard(sim, (place, 0), frames.tagged(frame, 0)[:14] + b"\0\0" + frame[12:])
            assert not [c for c in (*sim.hosts[0].inbox, *sim.hosts[3].inbox) if b"hop" in c], (
                copies
            )
            assert not [c for c in sim.hosts[2].inbox if b"hop" in c and frames.tags_in(c)[0] == 10]


def test_a_switch_that_parses_one_tag_is_named_and_leaks_nothing():
    sim = network()
    sim.switches[2].vlan_limit = 1
    sim.add_host(2)
    sim.run_for(10)
    assert "switch s2 does not see a tag beneath ours" in sim.problems("VLAN")
    assert (sim.status()["condition"], sim.status()["failed_links"]) == ("outage", [])
    assert heard(sim, (0, 0), frames.ethernet(A, B)) == []
    assert {place for place, _ in heard(sim, (0, 0), frames.ethernet(A, frames.BROADCAST))} <= {
        2,
        3,
    }
    sim.switches[2].vlan_limit = 2
    sim.run_for(3)
    assert sim.status()["condition"] == "ok"


def reload(sim, **settings):
    sim.configure(**settings)
    sim.handle(ev.Reload(sim.settings, sim.inventory))
    return sim.status()["reload"]


@each_way
def test_a_reload_moves_a_port_and_the_others_lose_nothing(settings):
    sim, shout = network(**settings), frames.ethernet(A, frames.BROADCAST, payload=b"a shout")
    moved = {"access_ports": "1:1=40, 2:1=20, 4:1=10, 5:1=20, s6:eth1=40"}
    moved["trunk_ports"] = "3:1=10 20, 5:1=30"
    frame, before = frames.ethernet(B, A), len(sim.hosts[2].inbox)
    sent = []

    def send_in_vlan_20():
        if sim.changes not in sent:
            sent.append(sim.changes)
            sim.send(sim.hosts[1], frame)

    sim.after_step = send_in_vlan_20
    outcome = reload(sim, **moved, **settings)
    sim.run_for(0.3)
    sim.after_step = None
    sim.flush()
    assert (outcome["changed"], outcome["need_restart"]) == (list(moved), [])
    assert sim.hosts[2].inbox[before:].count(frames.tagged(frame, 20)) == len(sent) > 2
    assert heard(sim, (0, 0), shout) == [(5, 0)]
    assert heard(sim, (2, 10), frames.ethernet(B, A)) == [(3, 0)]
    assert heard(sim, (5, 0), frames.ethernet(B, A)) == [(0, 0)]

    status, before = sim.settle(), sim.changes
    sim.kill_controller()
    sim.start_controller()
    assert (places(sim.settle()), sim.changes) == (places(status), before)


def test_the_first_vlan_needs_a_restart_and_the_last_may_go():
    sim = Simulation(ring(3)).introduce_hosts()
    assert reload(sim, access_ports="1:1=10")["need_restart"] == ["access_ports"]
    assert "first VLAN" in sim.problems("settings") and sim.unreachable() == []
    sim = Simulation(ring(3), access_ports="1:1=10")
    sim.settle()
    assert reload(sim)["changed"] == ["access_ports"]
    assert sim.introduce_hosts().unreachable() == []


def test_ports_go_by_their_names_also_those_that_come_later():
    names = Inventory(named_dpids=[("leaf 1", 1), ("of:2", 2), ("x", 3)])
    ports = {"access_ports": "leaf 1:eth1=10, of:2:eth4=10, 3:eth1=20", "ignore_ports": "x:eth4"}
    sim, shout = Simulation(ring(3), inventory=names, **ports), frames.ethernet(A, frames.BROADCAST)
    sim.settle()
    assert "access_ports has of:2:eth4, which is no port" in sim.problems("settings")
    sim.add_host(2)
    sim.add_host(3)
    sim.run_for(1)
    assert heard(sim, (0, 0), shout) == [(3, 0)]
    assert heard(sim, (4, 0), frames.ethernet(B, frames.BROADCAST)) == []
    status = sim.settle()
    assert sim.problems("settings") == ""
    assert [(host["switch"], host["port_name"]) for host in status["hosts"]] == [("leaf 1", "eth1")]
    sim.handle(ev.Drain("of:2:eth2", True))
    (link,) = (link for link in sim.settle()["links"] if link["drained"])
    assert (link["b"], link["b_port_name"]) == ("of:2", "eth2")
    assert "drain it first" in reload(sim, **ports | {"host_ports": "x:eth2"})["refused"]
    reload(sim, access_ports="1:1=10, leaf 1:1=20")
    assert "access_ports has leaf 1 port 1 twice" in sim.problems("settings")


def test_a_path_is_asked_for_within_a_vlan():
    path = network().controller.path
    assert path("10.0.0.1@10", f"{B}@10")["switches"] == ["s1", "s2", "s3"]
    assert path("10.0.0.1@20", "10.0.0.2@10")["cause"].endswith("which a router must join")
    with pytest.raises(InputError, match=r"say 10\.0\.0\.1@10 or 10\.0\.0\.1@20"):
        path("10.0.0.1", "10.0.0.2@10")


@pytest.mark.parametrize(
    ("setting", "text", "message"),
    [
        ("access_ports", "1:1", "expected SWITCH:PORT=VLAN"),
        ("access_ports", "1:1=4095", "from 1 to 4094"),
        ("access_ports", "1:1=5, 0x1:1=6", "given twice"),
        ("trunk_ports", "1:1=10,20", "commas between ports"),
        ("trunk_ports", "1:1=20-10", "runs backwards"),
        ("trunk_ports", "1:1=1-4094", "at most 256 VLANs"),
        ("port_limits", "1:1 cookie=3", "a port may have its own"),
        ("port_limits", "1:1 storm_rate=fast", "whole number"),
    ],
)
def test_bad_ports_are_refused(setting, text, message):
    with pytest.raises(InputError, match=message):
        Simulation(ring(3), **{setting: text})
