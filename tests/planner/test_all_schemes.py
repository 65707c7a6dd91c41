"""What holds for every scheme, and what is special to the relaxed ones and to MRT."""

import itertools
import os
import resource

import networkx as nx
import pytest

from mtipfrr._errors import InputError
from mtipfrr.analysis._metrics import relative_path_length
from mtipfrr.analysis._verify import verify
from mtipfrr.network._generate import generate
from mtipfrr.network._sources import read_network
from mtipfrr.network._trace import trace
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import FULL_COVERAGE, make_plan
from mtipfrr.schemes.parts._bounds import conflicts, large_clique
from mtipfrr.schemes.relaxed import _best, _exact
from mtipfrr.schemes.relaxed._separators import Separators
from support.commands import SAMPLES, command
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import as_graph, count_outcomes

each_scheme = pytest.mark.parametrize("scheme", FULL_COVERAGE)

RELAXED_MINIMA = {
    "sprintus": 3,
    "zoo:Abilene": 3,
    "zoo:AttMpls": 2,
    "zoo:Xspedius": 3,
    "zoo:Ans": 3,
    "sndlib:nobel-eu": 3,
    "zoo:Rediris": 3,
    "zoo:Agis": 4,
    "zoo:Internetmci": 3,
    "BtNorthAmerica.gml": 3,
    "Bandcon.gml": 4,
    "cost239.txt": 2,
}


@each_scheme
@pytest.mark.parametrize("shape", SHAPES)
def test_no_recoverable_packet_is_lost_and_none_loops(scheme, shape):
    for seed in range(6):
        counts = count_outcomes(make_plan(random_network(shape, seed, most=10), scheme, seed=seed))
        assert counts["delivered"] == counts["recoverable"] > 0
        assert counts["looped_unrecoverable"] == 0
    for seed in range(3):
        assert verify(make_plan(random_network(shape, seed, most=40), scheme, seed=seed)).ok


@each_scheme
def test_trees_and_doubled_links_need_no_special_care(scheme):
    assert make_plan(network_of((0, 1), (1, 2)), scheme).tags == 1
    verdict = verify(make_plan(network_of((0, 1), (0, 1, 3), (0, 1)), scheme))
    assert (verdict.ok, verdict.affected) == (True, 2)


@pytest.mark.parametrize("scheme", ["mrc", "rmrc", "best", "srg", "layers", "hlp"])
def test_a_plan_too_large_for_memory_is_refused_at_once(scheme):
    for size in (500, 2000):
        with pytest.raises(InputError, match=r"limit of .* mrt would fit"):
            make_plan(ring(size), scheme)


@pytest.mark.slow
def test_running_out_of_memory_is_one_line(monkeypatch, run):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (600 << 20,) * 2)

    alone = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    done = command("mtipfrr", "plan", "ring:5000", "--scheme=lfa", preexec_fn=limit, env=alone)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "out of memory" in done.stderr

    monkeypatch.setattr("mtipfrr.analysis._verify.Cuts", lambda _: bytearray(1 << 60))
    assert "out of memory" in run("verify", "square", status=2)


def test_on_the_last_hop_rmrc_takes_the_topology_that_isolates_the_switch_itself():
    network = read_network("sprintus")
    plan = make_plan(network, "rmrc")
    for link_id, link in enumerate(network.links):
        (first, _), (_, tag) = plan.choices(0, link.a, link.b)
        assert first == link_id
        assert link.a in plan.topologies[tag - 1].isolated_nodes


@pytest.mark.parametrize("seed", range(15))
def test_the_blue_and_red_paths_of_mrt_share_only_their_ends(seed):
    network = random_network("biconnected", seed, most=18)
    plan = make_plan(network, "mrt")
    for ends in itertools.permutations(range(len(network.nodes)), 2):
        blue, red = (trace(plan, *ends, tag=tag) for tag in (1, 2))
        assert blue.outcome == red.outcome == "delivered"
        assert {hop.switch for hop in blue.hops} & {hop.switch for hop in red.hops} == {ends[0]}
        assert not {hop.link for hop in blue.hops} & {hop.link for hop in red.hops}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "minimum"), RELAXED_MINIMA.items())
def test_best_reaches_the_known_minimum_and_beats_mrcs_detours_at_mrcs_number(name, minimum):
    if "." in name and not SAMPLES.is_dir():
        pytest.skip("the sample files are not here")
    network = read_network(
        SAMPLES / name if "." in name else name, lambda _: None, ReadOptions(core=True)
    )
    assert len(make_plan(network, "best").topologies) == minimum
    assert make_plan(network, "best", exact=True).facts == {
        "lower_bound": minimum,
        "proven_minimum": True,
    }
    mrc = make_plan(network, "mrc")
    levelled = make_plan(network, "best", topologies=len(mrc.topologies))
    assert len(levelled.topologies) == len(mrc.topologies)
    assert verify(levelled).mean_stretch <= verify(mrc).mean_stretch


def minimum_by_brute_force(network):
    graph = nx.Graph(as_graph(network))
    valid = [
        frozenset(nodes)
        for size in range(1, len(graph))
        for nodes in itertools.combinations(graph, size)
        if nx.is_connected(rest := graph.subgraph(graph.nodes - set(nodes)))
        and nx.is_dominating_set(graph, rest)
    ]
    covered = {frozenset()}
    for count in itertools.count(1):
        covered = {done | more for done in covered for more in valid}
        if frozenset(graph) in covered:
            return count
    return None


@pytest.mark.parametrize("seed", range(25))
def test_the_bound_the_search_and_the_solver_agree_with_brute_force(seed):
    network = random_network("biconnected", seed, most=6)
    minimum, plan = minimum_by_brute_force(network), make_plan(network, "best")
    assert plan.facts["lower_bound"] <= minimum == len(plan.topologies)
    clique = large_clique(conflicts(network))
    assert _exact.solve(Separators(network), [], clique, minimum) is not None
    assert _exact.solve(Separators(network), [], clique, minimum - 1) is None


def test_the_solver_finds_what_the_search_misses(monkeypatch):
    monkeypatch.setattr(_best, "_MOST_SEARCH_STEPS", 0)
    network = generate("ba", 100, seed=1)
    greedy, exact = make_plan(network, "best"), make_plan(network, "best", exact=True)
    assert (greedy.facts["proven_minimum"], exact.facts["proven_minimum"]) == (False, True)
    assert exact.tags < greedy.tags
    assert verify(exact).ok


def test_more_topologies_buy_shorter_detours_and_too_few_are_refused():
    network = read_network("sprintus")
    lengths = [relative_path_length(make_plan(network, "best", topologies=k)) for k in (3, 4, 12)]
    assert lengths[0] > lengths[1] > lengths[2] > 100
    with pytest.raises(InputError, match="it finds 3"):
        make_plan(network, "best", topologies=2)
    with pytest.raises(InputError, match="4 is a lower bound"):
        make_plan(ring(8), "best", topologies=3)


def test_detours_on_a_ring_are_as_short_as_can_be():
    assert relative_path_length(make_plan(ring(7), "mrc")) == 100
