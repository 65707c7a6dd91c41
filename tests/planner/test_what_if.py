"""Several failures at once, held against the slow and obvious verifier."""

import itertools
import json

import networkx as nx
import pytest

from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._what_if import sweep
from mtipfrr.network._plan import NO_LINK
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, random_network
from support.reference import as_graph, count_outcomes


@pytest.mark.parametrize("scheme", ["mrc", "srg", "hlp"])
@pytest.mark.parametrize("shape", SHAPES)
def test_all_pairs_of_failures_are_counted_as_by_brute_force(scheme, shape):
    for seed in range(2):
        plan = make_plan(random_network(shape, seed, most=6), scheme)
        if seed:
            plan.link[0, 0, 2] = NO_LINK  # lost even with no failure
        elements = FailureSets(plan.network, "all").elements
        pairs = [
            (a.links | b.links, a.nodes | b.nodes) for a, b in itertools.combinations(elements, 2)
        ]
        found, expected = sweep(plan, 2, "all"), count_outcomes(plan, pairs)
        assert (found.sets, found.exhaustive) == (len(pairs), True)
        for field in ("recoverable", "delivered", "dropped", "looped", "looped_unrecoverable"):
            assert getattr(found.totals, field) == expected[field]
        if not seed:
            assert found.totals.mean_stretch == pytest.approx(
                expected["stretch"] / expected["rerouted"]
            )


def test_adjacent_sets_are_connected_and_samples_are_seeded():
    network = read_network("sprintus")
    sets = FailureSets(network, "links")
    every, complete = sets.choose(2, 10_000, 0, adjacent=True)
    assert (len(every), complete) == (nx.line_graph(nx.Graph(as_graph(network))).size(), True)
    for adjacent in (False, True):
        sample, complete = sets.choose(5, 50, 1, adjacent=adjacent)
        assert (len(sample), complete) == (50, False)
        assert (
            sample
            == sets.choose(5, 50, 1, adjacent=adjacent)[0]
            != sets.choose(5, 50, 2, adjacent=adjacent)[0]
        )
        graphs = (nx.Graph((network.links[i].a, network.links[i].b) for i in s) for s in sample)
        assert all(map(nx.is_connected, graphs)) == adjacent


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "size"), [("best", 2), ("lfa", 1)])
def test_the_smallest_defeat_is_found_below_k_and_can_be_traced(scheme, size, run):
    common = ("verify", "sprintus", "--scheme", scheme, "--json")
    result = json.loads(run(*common, "--failures=4", "--samples=3000", status=1))
    assert (result["sets"], result["exhaustive"]) == (3000, False)
    assert result["without_recovery"] < result["reachability"] < result["best_possible"] <= 1
    defeat = result["smallest_defeat"]
    assert (len(defeat["failures"]), defeat["proven"]) == (size, True)
    traced = json.loads(run(*common, "--fail", ",".join(defeat["failures"]), status=1))
    assert traced["traces"][0] == defeat["miss"]


def test_one_scenario_is_traced(run):
    text = run("verify", "square", "--fail", "4-3", "--src=1", "--dst=3", "--scheme=mrt")
    assert text.splitlines()[-1].startswith("delivered  1 to 3: 1[0] > 4[0] > 1[")
    cut = json.loads(run("verify", "barbell", "--fail", "D-E/1,C", "--json"))
    assert (cut["ok"], cut["pairs"], cut["recoverable"]) == (True, 20, 8)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fail 1-3", "no such link"),
        ("--fail 1-2 --failures 2", "either"),
        ("--adjacent", "goes with --failures"),
        ("--failures 5", "only 4"),
        ("--failures 1 --kind underlay", "needs --underlay"),
        ("--scheme mrc --availability 0.9", "goes with the scheme hlp"),
    ],
)
def test_bad_questions_are_refused(flags, message, run):
    assert message in run("verify", "square", *flags.split(), status=2)
