"""The controller with plans for several dead links."""

from itertools import combinations

import networkx as nx
import pytest

from mtipfrr._errors import InputError
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._sources import read_network
from mtipfrr.planning import _compute
from support.graphs import network_of
from support.simulation import Simulation, Streams

WHEEL = network_of(*nx.wheel_graph(6).edges)


def ready_for(sim):
    return sim.status()["ready_for_failures"]


def test_the_setting_alone_selects_detour_and_goes_with_no_other_scheme():
    tolerate = Assignment("", "tolerate", "3")
    assert parse_settings([tolerate]).scheme == "detour"
    with pytest.raises(InputError, match="goes with the scheme detour"):
        parse_settings([tolerate, Assignment("", "scheme", "best")])


def test_the_rules_survive_every_pair_of_cuts_with_no_controller():
    sim = Simulation(WHEEL, scheme="detour").introduce_hosts()
    sim.kill_controller()
    for pair in combinations(range(len(sim.links)), 2):
        for link in pair:
            sim.cut(link)
        assert sim.unreachable() == []
        for link in pair:
            sim.mend(link)


def test_the_rules_survive_the_death_of_any_two_switches_with_no_controller():
    network = read_network("grid:3")
    for pair in ((2, 5), (4, 5), (2, 6), (1, 9)):
        sim = Simulation(network, scheme="detour", or_switches=True).introduce_hosts()
        assert (sim.status()["condition"], sim.status()["tolerate_in_force"]) == ("ok", 2)
        sim.kill_controller()
        for dpid in pair:
            sim.power_off(dpid)
        assert sim.unreachable() == []


@pytest.mark.parametrize(
    ("settings", "before", "meanwhile"),
    [
        ({"scheme": "detour", "tolerate": 3}, 3, 2),
        ({"scheme": "best"}, 1, 0),
        ({"scheme": "detour", "mode": "restore"}, 0, 0),
        ({"scheme": "detour", "no_groups": 2}, 0, 0),
    ],
)
def test_a_failure_uses_up_readiness_until_the_next_plan(settings, before, meanwhile):
    sim, seen = Simulation(WHEEL, **settings).introduce_hosts(), []
    assert ready_for(sim) == before
    sim.cut(0)
    sim.flush()
    assert (sim.status()["protected"], ready_for(sim)) == (False, meanwhile)
    sim.after_step = lambda: seen.append(ready_for(sim))
    assert (sim.settle()["protected"], ready_for(sim), min(seen)) == (True, before, meanwhile)


@pytest.mark.parametrize("changes", [5, 30, 60])
def test_a_controller_that_dies_in_a_rollout_leaves_the_switches_ready(changes):
    sim = Simulation(WHEEL, scheme="detour", tolerate=3).introduce_hosts()
    sim.cut(0)
    changes += sim.changes
    sim.after_step = lambda: sim.controller and sim.changes >= changes and sim.kill_controller()
    sim.run_for(1)
    assert not sim.controller
    for pair in combinations(range(1, len(sim.links)), 2):
        for link in pair:
            sim.cut(link)
        assert sim.unreachable() == []
        for link in pair:
            sim.mend(link)


@pytest.mark.parametrize(("steps", "shallow"), [(0, 1), (1500, 2)])
def test_a_shallow_plan_protects_while_the_deep_one_is_computed(monkeypatch, steps, shallow):
    monkeypatch.setattr(_compute, "_PROMPT_STEPS", steps)
    sim = Simulation(WHEEL, scheme="detour", tolerate=3).introduce_hosts()
    sim.slow_search = True
    sim.cut(0)
    sim.run_for(1.5)
    assert (sim.status()["protected"], ready_for(sim)) == (True, shallow)
    with Streams(sim) as streams:
        sim.handle(_compute.compute(sim.searches.pop()))
        sim.settle()
    assert (streams.lost, ready_for(sim)) == (0, 3)

    changes = sim.changes
    sim.kill_controller()
    sim.start_controller()
    sim.run_for(3)
    assert (sim.changes, ready_for(sim), len(sim.searches)) == (changes, 3, 1)


def test_too_few_tags_give_a_lower_k_and_say_so():
    sim = Simulation(WHEEL, scheme="detour", tolerate=4, vlan_ids="10-21").introduce_hosts()
    assert (sim.status()["protected"], ready_for(sim)) == (True, 2)
    assert "tolerate 2 would fit, and is used" in sim.problems("planning")


def test_full_tables_give_a_lower_k_and_say_so():
    hub = {
        tolerate: Simulation(WHEEL, scheme="detour", tolerate=tolerate)
        .introduce_hosts()
        .switches[1]
        for tolerate in (2, 3)
    }
    rules = [sum(not isinstance(key, int) for key in own.entries) for own in hub.values()]

    def prepare(sim):
        sim.switches[1].capacity = (rules[0] + rules[1]) // 2

    sim = Simulation(WHEEL, scheme="detour", tolerate=4, prepare=prepare).introduce_hosts()
    sim.run_for(10)
    assert (sim.status()["protected"], ready_for(sim), sim.unreachable()) == (True, 2, [])
    assert "s1 has full tables; tolerate 2 is used" in sim.problems("planning")
