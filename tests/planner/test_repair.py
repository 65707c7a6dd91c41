"""A repaired plan is as good as a fresh one, and close to the old one."""

import random

import networkx as nx
import pytest

from mtipfrr.analysis._verify import verify
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan_file import fit
from mtipfrr.network._tree import links_between
from mtipfrr.planning._jobs import REPAIRABLE
from mtipfrr.planning._repair import repair
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, random_network


def without(network, dead):
    links = [link for link in range(len(network.links)) if link not in dead]
    nodes = {end for link in links for end in (network.links[link].a, network.links[link].b)}
    return network.part(sorted(nodes), links)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [*REPAIRABLE, "mrt"])
@pytest.mark.parametrize("shape", SHAPES)
def test_after_any_failures_it_takes_shortest_paths_and_covers_the_next(scheme, shape):
    for seed in range(4):
        network, rng = random_network(shape, seed, most=16), random.Random(seed)
        base = make_plan(network, scheme)
        for count in (1, 2, 4):
            dead = rng.sample(range(len(network.links)), count)
            plan = repair(fit(base, without(network, dead), partly=True))
            assert verify(plan, exhaustive=True).ok
            weights = {link.weight for link in network.links}
            if max(weights) / min(weights) < 1e9:  # Beyond that, rounding may break other ties.
                assert (plan.link[0, ..., 0] == shortest_routes(plan.network).link).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_search_from_both_ends_finds_a_shortest_path(shape):
    for seed in range(8):
        network = random_network(shape, seed, most=16)
        costs, dead = exact_costs(network), {seed % 3}
        graph = nx.empty_graph(len(network.nodes), nx.MultiGraph)
        for place, link in enumerate(network.links):
            if place not in dead:
                graph.add_edge(link.a, link.b, weight=costs[place])
        for source, lengths in nx.all_pairs_dijkstra_path_length(graph):
            for goal in set(graph) - {source}:
                links, node = links_between(network, costs, source, goal, dead), source
                assert (links and sum(costs[link] for link in links)) == lengths.get(goal)
                for link in links or ():
                    node = network.links[link].other(node)
                assert node == (goal if links else source)
