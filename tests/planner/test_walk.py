"""The model of forwarding by a Plan, held against the slow and obvious walker."""

import itertools
import random

import numpy as np
import pytest

import mtipfrr
from mtipfrr.network._trace import trace
from mtipfrr.network._walk import all_pairs, can_loop, links_down, walk
from support.graphs import SHAPES, random_network
from support.reference import cost_of, follow, table_of

OUTCOMES = ("delivered", "dropped", "looped")


def random_plan(network, rng, tags=3):
    """Tables that no scheme would make, so that packets arrive, are dropped and loop."""
    nodes = range(len(network.nodes))
    choices = {
        (tag, switch, goal): [
            (rng.choice(network.adjacency[switch])[1], rng.randrange(tags))
            for _ in range(rng.randint(1, 3))
        ]
        for tag, switch, goal in itertools.product(range(tags), nodes, nodes)
    }
    return mtipfrr.plan_from_choices(network, choices)


@pytest.mark.parametrize("shape", SHAPES)
def test_one_packet_and_many_go_the_way_that_the_reference_goes(shape):
    network, rng = random_network(shape, 0), random.Random(0)
    plan, dead = random_plan(network, rng), rng.sample(range(len(network.links)), 2)
    table, (sources, goals), steps = table_of(plan), all_pairs(plan), []
    is_dead = links_down(np.isin(range(len(network.links)), dead))
    walks = walk(plan, sources, goals, is_dead, on_hops=steps.append)
    assert set(walks.outcome) == {0, 1, 2}
    walked = [[] for _ in sources]
    for hops in steps:
        for packet, *hop, _ in zip(*hops, strict=True):
            walked[packet].append(tuple(hop))

    for packet, pair in enumerate(zip(sources, goals, strict=True)):
        outcome, links = follow(plan, table, *pair, dead)
        traced, hops, _ = trace(plan, *pair, dead)
        assert OUTCOMES[walks.outcome[packet]] == traced == outcome
        assert [hop.link for hop in hops] == links
        tags = [0, *(hop.next_tag for hop in hops)]
        expected = [(tag, h.switch, h.link, h.peer) for tag, h in zip(tags, hops, strict=False)]
        if outcome == "looped":  # It may go round more than once.
            assert walked[packet][: len(expected)] == expected
        else:
            assert walked[packet] == expected
            assert walks.cost[packet] == pytest.approx(cost_of(network, links))
    assert can_loop(plan)
