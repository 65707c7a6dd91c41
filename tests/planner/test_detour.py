"""Several failures that nobody has named: the schemes detour and arb, and the proof for K links."""

import json
import random
from dataclasses import replace
from itertools import combinations, permutations

import networkx as nx
import pytest

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import sweep
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._graph import Group
from mtipfrr.network._sources import known_names, read_network
from mtipfrr.schemes._registry import make_plan
from mtipfrr.schemes.multiple._arb import arborescences
from support.graphs import SHAPES, meshed, network_of, ring
from support.reference import as_graph, count_outcomes, follow, misses, table_of


def link_sets(network, size):
    return [(dead, ()) for dead in combinations(range(len(network.links)), size)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tolerate", [1, 2, 3])
def test_every_set_of_links_every_switch_and_every_group_is_survived(shape, tolerate):
    for seed in range(6 // tolerate):
        network, rng = meshed(shape, seed, most=9 - tolerate), random.Random(seed)
        links, nodes = range(len(network.links)), range(len(network.nodes))
        groups = tuple(
            Group(str(i), frozenset(rng.sample(links, 4)), frozenset(rng.sample(nodes, i % 3)))
            for i in range(seed % 2 * 6)
        )
        plan = make_plan(replace(network, groups=groups), "detour", tolerate=tolerate)
        failures = [dead for size in range(tolerate + 1) for dead in link_sets(network, size)]
        failures += [((), {node}) for node in nodes] + [(g.links, g.nodes) for g in groups]
        assert misses(plan, failures) == 0
        verdict = verify(plan)
        assert (verdict.ok, verdict.tolerates, verdict.never_loops) == (True, tolerate, True)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_packet_loops_however_many_links_are_dead(shape):
    network, rng = meshed(shape, 1, most=12), random.Random(0)
    links = range(len(network.links))
    failures = [(rng.sample(links, rng.randint(3, len(links) // 2)), ()) for _ in range(100)]
    counts = count_outcomes(make_plan(network, "detour"), failures)
    assert counts["dropped"] > counts["looped"] + counts["looped_unrecoverable"] == 0


@pytest.mark.parametrize("tolerate", [1, 2, 3])
def test_each_detour_is_the_shortest_that_avoids_the_failures_met_so_far(tolerate):
    network, rng = read_network("sprintus"), random.Random(0)
    network = replace(
        network, links=tuple(replace(k, weight=rng.randint(1, 9)) for k in network.links)
    )
    plan = make_plan(network, "detour", tolerate=tolerate)
    table = table_of(plan)
    for source, goal in rng.sample(list(permutations(range(32), 2)), 300):
        dead, path, passed = [], follow(plan, table, source, goal, ())[1], 0
        while len(dead) < tolerate:
            passed, switch = rng.randrange(passed, len(path)), source
            for link in path[:passed]:
                switch = network.links[link].other(switch)
            dead.append(path[passed])
            if dead[-1] in path[:passed] or not nx.has_path(as_graph(network, dead), switch, goal):
                break
            path, graph = follow(plan, table, source, goal, dead)[1], as_graph(network, dead)
            peer = network.links[dead[-1]].other(switch)
            suspect = set(dead) <= network.links_lost(Group("", nodes=frozenset([peer])))
            rest = nx.restricted_view(graph, [peer], [])
            if (
                len(dead) == tolerate
                and suspect
                and peer != goal
                and nx.has_path(rest, switch, goal)
            ):
                graph = rest
            length = sum(network.links[link].weight for link in path[passed:])
            assert length == nx.dijkstra_path_length(graph, switch, goal)


@pytest.mark.parametrize(
    ("name", "tolerate", "most_rules"),
    [
        *((name, 2, 2.5) for name in ("sndlib:germany50", "sndlib:nobel-eu", "fattree:4")),
        ("sprintus", 2, 2.5),
        pytest.param("sprintus", 3, 4, marks=pytest.mark.slow),
    ],
)
def test_real_networks_survive_every_set_with_few_rules(name, tolerate, most_rules):
    network = read_network(name, lambda _: None)
    plan = make_plan(network, "detour", tolerate=tolerate)
    for found in (sweep(plan, tolerate, limit=50_000), sweep(plan, 1, "nodes")):
        assert found.exhaustive and found.totals.ok
    assert sum(count_route_rules(plan)) <= most_rules * sum(count_route_rules(make_plan(network)))


@pytest.mark.slow
def test_two_dead_links_are_survived_on_every_known_network_of_up_to_100_switches():
    networks = {name: read_network(name, lambda _: None) for name in known_names()}
    small = {name: network for name, network in networks.items() if len(network.nodes) <= 100}
    assert len(small) > 220
    for name, network in small.items():
        verdict = verify(make_plan(network, "detour"))
        assert (verdict.ok, verdict.tolerates) == (True, 2), name


@pytest.mark.parametrize("scheme", ["detour", "arb", "srg"])
@pytest.mark.parametrize("seed", range(10))
def test_the_proof_finds_the_smallest_defeat_that_listing_all_sets_finds(scheme, seed):
    network, rng = meshed(SHAPES[seed % 5], seed, most=5), random.Random(seed)
    plan = make_plan(network, scheme, tolerate=2 + seed % 2)
    for _ in range(seed // 3):  # The last seed damages normal routing too.
        tag, switch, goal, choice = (rng.randrange(size) for size in plan.link.shape)
        entry = (0, switch, goal, 0) if seed == 9 else (tag, switch, goal, choice or 1)
        plan.link[entry] = rng.choice(network.adjacency[switch])[1]
        plan.next_tag[entry] = rng.randrange(plan.tags)
    expected = next((k - 1 for k in (1, 2, 3) if misses(plan, link_sets(network, k))), 3)
    for exhaustive in (False, True):
        assert verify(plan, tolerate=3, exhaustive=exhaustive).tolerates == expected


def test_a_circle_of_choices_fails_the_check_though_only_more_failures_would_close_it():
    plan = make_plan(ring(5), "detour", tolerate=1)
    back, tag = plan.choices(0, 1, 2)[1]
    plan.link[tag, 0, 2, 1], plan.next_tag[tag, 0, 2, 1] = back, 0
    verdict = verify(plan)
    assert (verdict.misses, verdict.never_loops, verdict.ok) == ((), False, False)


def test_the_flag_alone_selects_detour_and_verify_proves_what_a_plan_promises(run, tmp_path):
    run("plan", "sprintus", "--tolerate=3", "-o", saved := tmp_path / "p.json")
    found = json.loads(run("verify", saved, "--json"))
    assert (found["scheme"], found["tolerates"], found["never_loops"]) == ("detour", 3, True)
    assert "any 3 dead links" in run("verify", saved, "--tolerate=4", status=1)
    assert "links " in run("verify", "sprintus", "--scheme=rmrc", "--tolerate=2", status=1)
    run("load", "grid:4", "--tolerate=2", "--capacity=1", "--optimize", "--steps=200", "-o", saved)
    verdict = json.loads(run("verify", saved, "--json"))
    assert (verdict["scheme"], verdict["tolerates"]) == ("optimized", 2)
    assert "goes with" in run("plan", "square", "--scheme=best", "--tolerate=2", status=2)


def test_what_cannot_be_done_is_refused_with_what_would_fit(monkeypatch):
    network = read_network("sprintus")
    with pytest.raises(InputError, match=r"too long; tolerate \d would fit"):
        make_plan(network, "detour", tolerate=16)
    with pytest.raises(InputError, match=r"the 10 backup tags .*; tolerate 2 would fit"):
        make_plan(network, "detour", tolerate=4, topologies=10)
    with pytest.raises(InputError, match="too long; 3 topologies would fit"):
        make_plan(read_network("fattree:16"), "arb")
    monkeypatch.setattr("mtipfrr.analysis._proof._MOST_WALKS", 8000)
    with pytest.raises(InputError, match=r"a proof for 4 dead links .*; tolerate 2 would fit"):
        verify(make_plan(network, "detour", tolerate=4))
    with pytest.raises(InputError, match="from 1 to 16"):
        make_plan(network, "detour", tolerate=17)


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
def test_the_arborescences_span_the_network_and_share_no_arc(degree):
    graph = nx.hkn_harary_graph(degree, 10)
    network = network_of(*graph.edges)
    assert make_plan(network, "arb").tags - 1 == nx.edge_connectivity(graph) == degree
    for root in graph:
        trees = arborescences(network, root, degree)
        arcs = [[(n, network.links[t[n]].other(n)) for n in graph if n != root] for t in trees]
        assert len({arc for tree in arcs for arc in tree}) == degree * 9
        assert all(nx.is_arborescence(nx.DiGraph(tree).reverse()) for tree in arcs)


@pytest.mark.parametrize("shape", SHAPES)
def test_arb_delivers_past_every_dead_link(shape):
    for network in (meshed(shape, seed) for seed in range(4)):
        assert misses(make_plan(network, "arb"), link_sets(network, 1)) == 0


def test_arb_survives_two_dead_links_where_no_two_split_the_network():
    assert (
        verify(make_plan(network_of(*nx.petersen_graph().edges), "arb"), tolerate=2).tolerates == 2
    )
