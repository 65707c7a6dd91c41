"""Silent, one-way and flapping links, and switches that lack something."""

import pytest

from mtipfrr.control._settings import MODES
from support.graphs import random_network, ring
from support.simulation import Simulation


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("deaf_ends", [(0,), (1,), (0, 1)])
def test_a_link_that_loses_lldp_goes_out_of_use_and_comes_back(mode, deaf_ends):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.deaf = {sim.links[0][end] for end in deaf_ends}
    status = sim.settle(limit=6)
    assert status["silent_ports"] == ["s1 port 2", "s2 port 2"]
    assert sim.unreachable() == []
    assert sim.path(sim.hosts[0], sim.hosts[1]) == [1, 4, 3, 2]
    assert sim.path(sim.hosts[1], sim.hosts[0]) == [2, 3, 4, 1]
    sim.run_for(30)
    sim.deaf = set()
    sim.settle(limit=3)
    assert sim.path(sim.hosts[0], sim.hosts[1]) == [1, 2]


def test_a_controller_that_was_held_up_blames_no_link():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.now += 60
    sim.run_for(5)
    assert not any("S2" in line for line in sim.log)


def test_a_flapping_link_is_kept_out_until_it_has_calmed_down():
    sim = Simulation(ring(4), flap_half_life=10).introduce_hosts()
    for _ in range(20):
        sim.cut(0)
        sim.run_for(0.4)
        sim.mend(0)
        sim.run_for(0.4)
        assert sim.unreachable() == []
    assert sum("S2 on" in line for line in sim.log) == 3
    sim.run_for(20)
    assert sim.status()["damped"] == ["s1-s2"]
    sim.settle(limit=25)
    assert sim.path(sim.hosts[0], sim.hosts[1]) == [1, 2]


def test_a_link_that_fails_once_is_not_damped():
    sim = Simulation(ring(4), flap_half_life=10).introduce_hosts()
    sim.cut(0)
    sim.settle()
    sim.mend(0)
    assert sim.settle(limit=1)["damped"] == []


@pytest.mark.parametrize("seed", range(3))
def test_the_controller_repairs_for_switches_without_groups(seed):
    def prepare(sim):
        for dpid in list(sim.switches)[seed % 2 :: 2]:
            sim.switches[dpid].has_groups = False

    sim = Simulation(random_network("biconnected", seed, most=7), prepare=prepare).introduce_hosts()
    assert not any(switch["refused"] for switch in sim.status()["switches"])
    for link in range(len(sim.links)):
        sim.cut(link)
        sim.flush()
        assert sim.unreachable() == []
        sim.mend(link)
        sim.settle()


def test_a_refused_rule_is_logged_counts_as_unprotected_and_is_tried_again():
    def prepare(sim):
        sim.switches[2].capacity = 15

    sim = Simulation(ring(5), prepare=prepare, flood="controller")
    status = sim.settle()
    switch = status["switches"][1]
    assert switch["planned"] == switch["confirmed"] + switch["refused"] > switch["confirmed"]
    assert switch["confirmed"] == len(sim.switches[2].entries)
    assert not status["protected"]
    assert status["unprotected"] == [f"switch s2 refused {switch['refused']} rules: table full"]
    warnings = list(sim.warnings)
    sim.run_for(10)
    assert sim.warnings == warnings and "table full" in warnings[-1]

    sim.switches[2].capacity = None
    sim.run_for(2)
    assert sim.status()["protected"]


def test_too_few_topologies_or_vlan_ids_still_forward_and_say_so():
    sim = Simulation(ring(6), topologies=2).introduce_hosts()
    assert "cannot isolate every switch with 2 topologies" in sim.warnings[-1]
    assert sim.status()["protected"]

    sim = Simulation(ring(9), vlan_ids="10-17").introduce_hosts()
    assert "vlan_ids has room for 3 topologies" in sim.problems("planning")
    assert sim.status()["protected"]
    sim.kill_controller()
    sim.assert_survives_each_cut()
