"""Traffic that splits, on modelled switches whose hash is a frame's last byte."""

from collections import Counter
from dataclasses import replace

import pytest

import mtipfrr
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES
from mtipfrr.dataplane._rules import DROP, SelectGroup, rule
from mtipfrr.network._splits import SLOTS
from mtipfrr.traffic._balance import balance
from mtipfrr.traffic._demands import with_gravity
from support.graphs import SHAPES, network_of, random_network, ring, with_capacities
from support.simulation import Simulation, Streams

LEAFSPINE = mtipfrr.load("leafspine:3,3")  # The spines are s4 to s6.


def ways(sim, source, goal):
    """The switches that each slot of the hash passes. All must arrive."""
    found = []
    for slot in range(SLOTS):
        frame = sim.datagram(source, goal)[:-1] + bytes([slot])
        found.append(tuple(port.dpid for port in sim.send(source, frame)))
        assert goal.inbox[-1] == frame
    return found


def splitting(kind, network):
    """A simulation with equal-cost multipath, or with a balanced plan."""
    if kind != "balanced":
        return Simulation(network, scheme=kind, multipath=True).introduce_hosts()
    names = tuple(str(node + 1) for node in range(len(network.nodes)))
    network = with_gravity(with_capacities(replace(network, nodes=names), 0), 0, 100)
    inventory = Inventory(network, saved_plan=balance(network))
    sim = Simulation(network, inventory=inventory).introduce_hosts()
    assert sim.status()["saved_plan_in_use"]
    return sim


each_kind = pytest.mark.parametrize("kind", ["best", "detour", "balanced"])


def test_a_second_switch_splits_again_and_the_path_says_so():
    sim = splitting("best", mtipfrr.load("fattree:4"))
    source, goal = sim.hosts[12], sim.hosts[14]
    taken = Counter(ways(sim, source, goal))
    assert sorted(way[2] for way in taken) == [1, 2, 3, 4] and min(taken.values()) >= 10
    path = sim.controller.path(source.ip, goal.ip)
    assert {tuple(own["switches"]): own["share"] * SLOTS for own in path["paths"]} == {
        tuple(f"s{dpid}" for dpid in way): slots for way, slots in taken.items()
    }
    assert path["switches"] == path["paths"][0]["switches"]


def test_a_dead_members_flows_spread_and_the_others_stay():
    sim = splitting("best", mtipfrr.load("leafspine:2,4"))
    before = ways(sim, *sim.hosts[:2])
    sim.kill_controller()
    sim.cut(0)
    moved = [
        (old, new) for old, new in zip(before, ways(sim, *sim.hosts[:2]), strict=True) if old != new
    ]
    assert {old[1] for old, _ in moved} == {3} and {new[1] for _, new in moved} == {4, 5, 6}


def test_parallel_links_share_by_the_topologys_capacities():
    network = replace(network_of((0, 1, 1, 10), (0, 1, 1, 30)), nodes=("1", "2"))
    sim = Simulation(network, inventory=Inventory(network), multipath=True).introduce_hosts()
    paths = sim.controller.path(*(host.ip for host in sim.hosts))["paths"]
    assert [(own["links"], own["share"]) for own in paths] == [
        (["1:3-2:3"], 0.75),
        (["1:2-2:2"], 0.25),
    ]


@each_kind
def test_updates_drains_restarts_and_audits_lose_nothing(kind):
    sim = splitting(kind, LEAFSPINE)
    name = sim.controller.status(sim.now)["switches"][3]["name"]
    with Streams(sim) as streams:
        for event in (ev.Drain(name, True), ev.Drain(name, False)):
            sim.handle(event)
            sim.settle()
        sim.kill_controller()
        sim.start_controller()
        changes = sim.changes
        sim.settle()
        sim.run_for(10)
        assert sim.changes == changes
    assert streams.lost == 0
    sim.cut(0)
    sim.flush()
    with Streams(sim) as streams:
        sim.settle()
        sim.mend(0)
        assert sim.settle()["totals"]["damaged_rules"] == 0
    assert streams.lost == 0


@each_kind
def test_an_edited_select_group_is_put_back(kind):
    sim = splitting(kind, LEAFSPINE)
    switch = sim.switches[1]
    key, group = next(own for own in switch.entries.items() if isinstance(own[1], SelectGroup))
    switch.meddle(key, group._replace(slots=group.slots[::-1]))
    sim.run_for(10)
    assert switch.entries[key] == group and sim.status()["totals"]["damaged_rules"] == 1


@each_kind
@pytest.mark.parametrize("lack", ["has_select_groups", "has_groups"])
def test_a_switch_that_cannot_split_is_named_and_stays_protected(kind, lack):
    sim = splitting(kind, LEAFSPINE)
    setattr(sim.switches[1], lack, False)
    sim.power_off(1)
    sim.power_on(1)
    status = sim.introduce_hosts().status()
    assert "1 lacks the select groups" in sim.problems("multipath") and status["protected"]
    assert {way[1] for way in ways(sim, *sim.hosts[:2])} in ({4}, {5}, {6})
    if lack == "has_select_groups":
        sim.kill_controller()
    sim.assert_survives_each_cut()


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("shape", SHAPES[:4])
def test_nothing_loops_beside_frozen_switches_and_the_status_is_true(kind, shape):
    """The simulation fails at the first frame that loops."""
    network = random_network(shape, 1, most=7)
    sim = splitting(kind, network.with_weights([1] * len(network.links)))
    pairs = sim.connected_pairs()
    for _ in range(2):
        frozen = sim.random.sample(sorted(sim.switches), 2)
        links = sim.random.sample(range(len(sim.links)), 2)
        for dpid in frozen:
            sim.disconnect(dpid)
        with Streams(sim, pairs):
            for change in (sim.cut, sim.mend):
                for link in links:
                    change(link)
                    sim.run_for(3)
                for source, goal in pairs:
                    paths = sim.controller.path(source.mac, goal.mac)["paths"]
                    assert "looped" not in {own["outcome"] for own in paths}
            for dpid in frozen:
                sim.connect(dpid)
            sim.settle()
        assert sim.unreachable() == []


def test_traffic_still_passes_a_frozen_switch_that_splits_and_has_no_way_round():
    sim = splitting("best", network_of((0, 1), (1, 2), (1, 2), (2, 3), (2, 3)))
    sim.disconnect(2)
    sim.run_for(8)
    sim.cut(4)
    sim.run_for(3)
    assert set(ways(sim, sim.hosts[0], sim.hosts[3])) == {(1, 2, 3, 4)}


def test_one_path_in_three_that_drops_is_an_outage():
    sim = splitting("best", LEAFSPINE)
    source, goal = sim.hosts[:2]
    sim.switches[5].meddle(rule(0, 999, eth_src=source.mac, eth_dst=goal.mac), DROP, foreign=True)
    sim.run_for(10)
    path = sim.controller.path(source.mac, goal.mac)
    assert [own["reachable"] for own in path["paths"]] == [False, True, True]
    assert not path["reachable"] and sim.status()["condition"] == "outage"


@pytest.mark.parametrize("mode", MODES[1:])
def test_pairs_of_hosts_are_spread_over_the_paths_that_are_left(mode):
    def more_hosts(sim):
        for dpid in (1, 2) * 4:
            sim.add_host(dpid)

    sim = Simulation(LEAFSPINE, prepare=more_hosts, mode=mode, multipath=True).introduce_hosts()
    pairs = [(a, b) for a, b in sim.connected_pairs() if (a.port.dpid, b.port.dpid) == (1, 2)]
    assert {sim.path(*pair)[1] for pair in pairs} == {4, 5, 6}
    sim.cut(0)
    sim.flush()
    assert {sim.path(*pair)[1] for pair in pairs} == {5, 6}


@pytest.mark.parametrize("mode", MODES)
def test_the_status_names_the_links_that_multipath_would_use(mode):
    def idle(network, **settings):
        sim = Simulation(network, mode=mode, **settings).introduce_hosts()
        sim.run_for(2)
        assert sim.status()["condition"] == "ok"
        return sim.status()["idle_links"]

    twins = network_of((0, 1), (0, 1), (1, 2))
    assert (idle(twins), idle(twins, multipath=True), idle(ring(4))) == (["s1-s2"], [], [])
