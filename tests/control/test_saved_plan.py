"""A saved plan in the controller."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

from mtipfrr.control._inventory import Inventory
from mtipfrr.network._graph import Group
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.traffic._demands import with_gravity
from mtipfrr.traffic._loads import loads, survivable
from mtipfrr.traffic._optimize import optimize
from support.simulation import Simulation, Streams

NETWORK = with_gravity(read_network("grid:3", options=ReadOptions(capacity=1)), 0, 1)


@pytest.fixture(scope="module")
def plan():
    return optimize(NETWORK, steps=300)


def start(network, plan):
    inventory = Inventory(plan.network, saved_plan=plan)
    return Simulation(network, inventory=inventory, scheme="best", plan="my.json").introduce_hosts()


def measured(sim):
    total = Counter()
    for a, b, rate in NETWORK.demands:
        for hop in pairwise(sim.path(sim.hosts[a], sim.hosts[b])):
            total[hop] += rate
    return [total[a + 1, b + 1] for k in NETWORK.links for a, b in ((k.a, k.b), (k.b, k.a))]


@pytest.mark.slow
def test_the_rules_carry_the_predicted_loads_for_as_long_as_a_link_is_down(plan):
    sim, predicted = start(NETWORK, plan), loads(plan, survivable(NETWORK, "links")).utilization
    for link in range(0, len(NETWORK.links), 2):
        assert measured(sim) == pytest.approx(predicted[0])
        sim.cut(link)
        assert measured(sim) == pytest.approx(predicted[link + 1])
        with Streams(sim) as streams:
            status = sim.settle()
        assert (status["protected"], status["saved_plan_in_use"], streams.lost) == (True, True, 0)
        assert measured(sim) == pytest.approx(predicted[link + 1])
        sim.mend(link)
        sim.settle()


def test_a_second_failure_is_covered_while_the_saved_detours_are_in_use(plan):
    sim = start(NETWORK, plan)
    sim.cut(2)
    sim.settle()
    sim.kill_controller()
    for link in sim.live_links():
        sim.cut(link)
        assert sim.unreachable() == []
        sim.mend(link)


def test_the_switches_alone_survive_a_group_of_an_optimised_plan():
    groups = (Group("duct", frozenset([2, 5])), Group("card", frozenset([5, 7, 8])))
    sim = start(NETWORK, optimize(replace(NETWORK, groups=groups), "groups", steps=100))
    assert sim.status()["saved_plan_in_use"]
    sim.kill_controller()
    for group in groups:
        for link in group.links:
            sim.cut(link)
        assert sim.unreachable() == []
        for link in group.links:
            sim.mend(link)


@pytest.mark.parametrize(
    ("links", "difference"),
    [
        (NETWORK.links[1:], "the network has no link 1-2"),
        ((*NETWORK.links, NETWORK.links[0]), "link 1-2 is not in the plan"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused_and_the_controller_plans_for_itself(
    links, difference, plan
):
    sim = start(replace(NETWORK, links=links), plan)
    assert f"my.json: the plan does not fit: {difference}; planning without it" in sim.warnings
    status = sim.status()
    assert (status["protected"], status["saved_plan_in_use"], sim.unreachable()) == (
        True,
        False,
        [],
    )
