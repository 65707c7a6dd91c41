"""The flood tree, and its proof against trying every case."""

import json
import random

import networkx as nx
import pytest

from mtipfrr.analysis._verify_flood import verify_flood
from mtipfrr.cli._main import main
from mtipfrr.network._flood_tree import FROM_HOST, finished, flood_tree
from support.graphs import SHAPES, random_network


def deliveries(steps, place, dead):
    step = steps[place]
    yield from [step.node] * step.delivers
    for copy in step.copies:
        for onward in [own for own in copy if steps[own].link != dead][:1]:
            yield from deliveries(steps, onward, dead)


def holds_in_every_case(network, steps):
    starts = {step.node: place for place, step in enumerate(steps) if step.link == FROM_HOST}
    for dead in (None, *range(len(network.links))):
        graph = nx.empty_graph(len(network.nodes))
        graph.add_edges_from((k.a, k.b) for place, k in enumerate(network.links) if place != dead)
        for node in graph:
            expected = sorted(nx.node_connected_component(graph, node))
            if sorted(deliveries(steps, starts[node], dead)) != expected:
                return False
    return True


def spoilt(steps, chance):
    """With a copy, a detour or a delivery missing, or a copy too many."""
    place = chance.choice([place for place, step in enumerate(steps) if step.copies])
    step = steps[place]
    first, *rest = step.copies
    changes = [{"copies": own} for own in (rest, [first[:1], *rest], [first, first, *rest])]
    step = step._replace(**chance.choice([*changes, {"delivers": not step.delivers}]))
    return [*steps[:place], step, *steps[place + 1 :]]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_tree_holds_and_the_proof_agrees_with_trying_everything(shape, seed):
    network, chance = random_network(shape, seed, most=9), random.Random(seed)
    steps = finished(flood_tree(network, {}))
    assert holds_in_every_case(network, steps)
    assert verify_flood(network, steps).ok
    others = [spoilt(steps, chance) for _ in range(12)]
    verdicts = [verify_flood(network, own).ok for own in others]
    assert verdicts == [holds_in_every_case(network, own) for own in others]
    assert not all(verdicts)


def test_the_labels_of_two_trees_fit_the_default_vlan_ids_at_1000_switches(capsys, tmp_path):
    assert main(["generate", "ba", "-n", "1000", "-o", path := str(tmp_path / "ba.csv")]) == 0
    capsys.readouterr()
    assert main(["verify", path, "--broadcast", "--json"]) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["ok"], verdict["sources"]) == (True, 1000)
    assert 2 * verdict["most_labels"] <= 1000


@pytest.mark.slow
def test_a_tree_that_is_too_large_is_refused(capsys):
    assert main(["verify", "ring:2000", "--broadcast"]) == 2
    assert "more than 300,000 rules" in capsys.readouterr().err
