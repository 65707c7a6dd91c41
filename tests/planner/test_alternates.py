"""Loop-free alternates, HLP and availability."""

import itertools
import json
import math
import random
from dataclasses import replace

import networkx as nx
import pytest

from mtipfrr.analysis._verify import verify
from mtipfrr.network._availability import availability
from mtipfrr.network._generate import generate
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, network_of, random_network
from support.reference import as_graph, count_outcomes


def reweighted(network, seed, **choices):
    rng = random.Random(seed)
    links = (replace(k, **{f: rng.choice(v) for f, v in choices.items()}) for k in network.links)
    return replace(network, links=tuple(links))


def offered(plan):
    return {(switch, goal, link) for _, switch, goal, _, link, _ in plan.rows()}


@pytest.mark.parametrize("shape", [*SHAPES, "dense"])
def test_lfa_is_the_loop_free_inequality_and_mnp_a_subset(shape):
    smaller = 0
    for seed in range(12):
        base = generate("ba", 25, 3, seed) if shape == "dense" else random_network(shape, seed, 20)
        network = reweighted(base, seed, weight=(1, 2, 3) if seed % 2 else range(1, 60))
        d = dict(nx.all_pairs_dijkstra_path_length(as_graph(network)))
        expected = {
            (c, v, link)
            for c, pairs in enumerate(network.adjacency)
            for x, link in pairs
            for v in d[c]
            if d[x][v] < d[x][c] + d[c][v]
        }
        lfa, mnp = make_plan(network, "lfa"), make_plan(network, "mnp")
        assert offered(mnp) <= offered(lfa) == expected
        assert lfa.tags == mnp.tags == 1
        smaller += (by_mnp := offered(mnp)) < expected
        for c, pairs in enumerate(network.adjacency):  # Theorem 2 of the paper
            hop = {u: network.links[lfa.link[0, c, u, 0]].other(c) for u in d[c] if u != c}
            for u, b in hop.items():
                for v, link in network.adjacency[u]:
                    if d[c][u] - d[c][b] + network.links[link].weight < d[b][c] + d[c][v]:
                        assert all((c, v, k) in by_mnp for x, k in pairs if x == b)
    assert smaller


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_hlp_covers_every_link_and_no_alternate_loops_when_one_link_fails(shape):
    for seed in range(10):
        network = random_network(shape, seed, 16)
        each_link = [({link}, ()) for link in range(len(network.links))]
        for scheme in ("mnp", "lfa", "hlp"):
            counts = count_outcomes(make_plan(network, scheme), each_link)
            assert counts["looped"] == counts["looped_unrecoverable"] == 0
        assert counts["delivered"] == counts["recoverable"]


def test_alternates_that_can_loop_when_a_switch_fails_are_reported():
    plan = make_plan(network_of((0, 1), (0, 2), (1, 2), (2, 3), (0, 4, 9), (4, 3, 9)), "lfa")
    assert plan.facts["alternates_that_can_loop"] > 0
    assert "can loop when a switch fails" in plan.notes[0]
    assert any(m.outcome == "looped" and "switch" in m.failure for m in verify(plan).misses)
    assert plan.choices(0, 0, 3) == [(1, 0), (4, 0), (0, 0)]  # The one that avoids 2 goes first.


@pytest.mark.parametrize("scheme", ["lfa", "hlp", "best", "srg"])
def test_exact_availability_equals_brute_force(scheme):
    base = network_of((0, 1), (1, 2), (2, 3), (3, 0), (1, 3, 2), (3, 4), (0, 1, 3))
    plan = make_plan(reweighted(base, 1, failure_probability=(0, 0.05, 0.3)), scheme)
    served = joined = 0
    for dead in itertools.product((False, True), repeat=7):
        chances = (link.failure_probability for link in plan.network.links)
        chance = math.prod(p if down else 1 - p for p, down in zip(chances, dead, strict=True))
        counts = count_outcomes(plan, [({i for i in range(7) if dead[i]}, ())])
        served += chance * counts["delivered"] / 20
        joined += chance * counts["recoverable"] / 20
    found = availability(plan)
    assert (found.availability, found.best_possible) == pytest.approx((served, joined))
    assert found.unprotected < found.availability


@pytest.mark.slow
@pytest.mark.parametrize("span", ["0-0.02", "0.00001", "5%-30%"])
def test_sampled_intervals_hold_the_exact_figure_on_abilene(span):
    plan = make_plan(read_network("zoo:Abilene", print, ReadOptions(probability=span)), "lfa")
    exact = availability(plan)
    samples = [availability(plan, samples=400, seed=seed) for seed in range(40)]
    assert (exact.method, samples[0].method) == ("exact", "sampled")
    assert sum(s.low <= exact.availability <= s.high for s in samples) >= 34
    assert max(s.high - s.low for s in samples) < (1 - exact.availability) / 4


@pytest.mark.slow
def test_hlp_adds_only_the_paths_that_its_target_needs_or_says_what_it_can_reach(run):
    def reach(target, status=0):
        words = ("availability", "grid:3", "--availability", target, "--json")
        return json.loads(run(*words, status=status))

    low, middle, high, beyond = reach("0.9"), reach("99.5"), reach("99.8%"), reach("0.9999", 1)
    paths = [result["backup_paths"] for result in (low, middle, high, beyond)]
    assert 0 == paths[0] < paths[1] < paths[2] <= paths[3]
    assert middle["availability"] >= 0.995 and high["availability"] >= 0.998
    assert not beyond["target_met"]
    abilene = make_plan(read_network("zoo:Abilene", print), "hlp").facts
    assert 0 < abilene["backup_paths"] < abilene["full_protection"]
    assert "cannot reach" in make_plan(read_network("square"), "hlp", availability=1).notes[-1]


def test_probabilities_come_from_the_topology_a_file_or_a_flag(tmp_path, run):
    (topo := tmp_path / "net.csv").write_text("from,to,probability\nA,B,0.1\nB,C,\nC,D,\nD,E,")
    (own := tmp_path / "p.csv").write_text("\ufeffA;B;P\r\nC;B;0,2\r\n\r\nC;D;30%\r\n")
    network = read_network(topo, print, ReadOptions(probabilities=str(own), probability="0.4"))
    assert [(k.weight, k.failure_probability) for k in network.links] == [
        (1, p) for p in (0.1, 0.2, 0.3, 0.4)
    ]
    for text, message in [
        ("A B 0.1\nA C 0.1", "p.csv:2: there is no such"),
        ("A B 1.5", "p.csv:1: the probability that A-B is down must be below 1"),
        ("A B -0.1", "is negative"),
        ("A B 0.1\nB A 0.2", "p.csv:2: B-A has another probability"),
    ]:
        own.write_text(text)
        assert message in run("availability", topo, "--probabilities", own, status=2)
    assert "LOW-HIGH" in run("availability", topo, "--probability=2", status=2)
