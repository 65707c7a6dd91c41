"""Where packets go through the real rules, in each mode."""

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.network._sources import read_network
from support import frames
from support.graphs import SHAPES, random_network, ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_switches_alone_survive_every_single_failure(shape, seed):
    sim = Simulation(random_network(shape, seed, most=8), seed=seed).introduce_hosts()
    sim.kill_controller()
    for link in range(len(sim.links)):
        sim.cut(link)
        assert sim.unreachable() == [], f"link {link}"
        sim.mend(link)
    for dpid in sim.switches:
        links = [i for i, ends in enumerate(sim.links) if dpid in (ends[0].dpid, ends[1].dpid)]
        for link in links:
            sim.cut(link)
        assert sim.unreachable() == [], f"switch {dpid}"
        # The model fails the test if one of these loops.
        assert not any(sim.forwards(host, sim.hosts[dpid - 1]) for host in sim.hosts)
        for link in links:
            sim.mend(link)


@pytest.mark.parametrize("mode", ["restore", "reactive"])
@pytest.mark.parametrize("shape", SHAPES)
def test_controller_repairs_flows_before_it_plans_again(mode, shape):
    sim = Simulation(random_network(shape, 1, most=8), mode=mode).introduce_hosts()
    for link in range(len(sim.links)):
        sim.cut(link)
        sim.flush()  # No time passes, so no new plan is made.
        assert sim.unreachable() == []
        sim.mend(link)
        sim.settle()
    for dpid in sim.switches:
        sim.power_off(dpid)
        sim.flush()
        assert sim.unreachable() == []
        sim.power_on(dpid)
        sim.introduce_hosts()


def test_a_detour_turns_back_through_the_port_it_came_in_on():
    sim = Simulation(ring(5)).introduce_hosts()
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 2, 3]
    sim.cut(1)
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 2, 1, 5, 4, 3]
    sim.settle()
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 5, 4, 3]


def test_restore_takes_the_backup_topology_and_reactive_the_shortest_path():
    lengths = {}
    for mode in ("restore", "reactive"):
        sim = Simulation(read_network("sprintus"), mode=mode)
        ends = sim.hosts[0], sim.hosts[31]
        sim.settle()
        for pair in (ends[::-1], ends, ends):
            sim.forwards(*pair)
            sim.settle()
        assert [dpid - 1 for dpid in sim.path(*ends)] == [0, 2, 23, 24, 30, 7, 31]
        sim.cut(3)  # 2-23
        sim.flush()
        lengths[mode] = len(sim.path(*ends)) - 1
        sim.settle()
        assert len(sim.path(*ends)) - 1 == 6
    assert lengths["restore"] > lengths["reactive"] == 6


@each_mode
@pytest.mark.parametrize("seed", range(4))
def test_planning_again_and_a_links_return_lose_nothing(mode, seed):
    network = random_network("biconnected", seed, most=8)
    sim = Simulation(network, mode=mode, seed=seed).introduce_hosts()
    for link in sim.random.sample(range(len(sim.links)), 3):
        sim.cut(link)
        sim.flush()
        with Streams(sim) as streams:
            sim.settle()
            sim.mend(link)
            sim.settle()
        assert streams.lost == 0


def test_the_next_failure_is_covered_once_it_has_planned_again():
    network = random_network("biconnected", 3)
    sim = Simulation(network).introduce_hosts()
    for link in range(len(network.links)):
        sim.cut(link)
        assert sim.unreachable() == []
        sim.settle()


@each_mode
def test_a_broadcast_reaches_each_other_host_once_and_crosses_no_link(mode):
    sim = Simulation(random_network("parallel links", 0), mode=mode, flood="controller")
    sim.settle()
    for _ in range(2):  # from an unknown host, then from a known one
        frame = frames.ethernet(
            sim.hosts[0].mac, frames.BROADCAST, payload=sim.random.randbytes(46)
        )
        assert sim.send(sim.hosts[0], frame) == [sim.hosts[0].port]
        sim.settle()
        assert [host.inbox.count(frame) for host in sim.hosts] == [0] + [1] * (len(sim.hosts) - 1)


def test_protect_has_no_rule_for_any_flow():
    sim = Simulation(ring(5))
    sim.settle()
    for host in sim.hosts:
        sim.send(host, frames.ethernet(host.mac, frames.BROADCAST))
    sim.settle()
    before = sim.changes
    assert sim.unreachable() == []
    sim.settle()
    assert sim.changes == before
