import random

import networkx as nx
import pytest

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import blocks
from mtipfrr.network._generate import generate
from mtipfrr.network._sources import read_network
from mtipfrr.network._trace import trace
from mtipfrr.schemes._registry import make_plan
from mtipfrr.schemes.strict._isolation import Draft, Run, Strategy
from mtipfrr.schemes.strict._mrc import AbsDes, DesPlus, Mmrc1, Mmrc2
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import as_graph

STRICT = ("mrc", "des", "des+", "absdes", "mmrc1", "mmrc2")
# Figure 6.2 of the thesis, with R1 as node 0.
FIGURE_6_2 = network_of((0, 1), (0, 3), (1, 2), (1, 3), (2, 3), (2, 4), (2, 5), (3, 4), (4, 5))


def traces(strategy):
    """Runs on Figure 6.2 under many tie-breaks, since the thesis breaks ties at random."""
    for seed in range(300):
        run = Run(strategy(FIGURE_6_2, random.Random(seed)), 3)
        run.complete()
        yield " ".join(f"R{node + 1}:{place + 1}{'FT'[ok]}" for node, place, ok in run.steps)


def test_mmrc1_gives_table_6_2():
    assert "R4:1T R3:1F R3:2T R2:1F R2:2F R2:3T R5:1T R6:1T R1:1T" in traces(Mmrc1)


def test_mmrc2_gives_table_6_3_and_its_changes_in_heterogeneity():
    assert "R4:1T R3:1F R3:2T R2:2F R2:3T R5:3T R6:1T R1:2T" in traces(Mmrc2)
    strategy, drafts = Mmrc2(FIGURE_6_2, random.Random(0)), [Draft(FIGURE_6_2) for _ in range(3)]
    for node, home, changes in (
        (4, 1, (-0.044, -0.044, -0.044)),
        (3, 2, (0.316, -0.044, -0.044)),
        (2, 3, (-0.261, -0.017, -0.061)),
        (5, 3, (-0.017, -0.261, 0.000)),
        (6, 1, (-0.017, -0.037, -0.020)),
        (1, 2, (-0.020, -0.017, -0.020)),
    ):
        ours = [-strategy.topology_cost(node - 1, draft) for draft in drafts]
        assert ours == pytest.approx(changes, abs=0.001)
        drafts[home - 1].remove(node - 1)


@pytest.mark.parametrize("rim", [5, 6, 9])
def test_proposition_1_two_topologies_do_for_a_wheel_only_if_its_hub_is_among_the_first_four(rim):
    spokes = [(0, node) for node in range(1, rim + 1)]
    wheel = network_of(*spokes, *((node, node % rim + 1) for node in range(1, rim + 1)))
    outcomes = {place: set() for place in range(5)}
    for seed in range(400):
        run = Run(Strategy(wheel, random.Random(seed)), 2)
        succeeded = run.complete() is not None
        first_four = [node for node, _, ok in run.steps if ok][:4]
        outcome = (
            "success" if succeeded else "partition" if run.failed_by_partition else "link rule"
        )
        outcomes[[*first_four, 0].index(0)].add(outcome)
    assert "success" not in outcomes[4]
    assert "partition" in outcomes[4]
    assert outcomes[0] == {"success"}
    # The proof of the other half considers partitions only. The rule that the far end of a
    # restricted link goes next, in another topology, can still defeat a run.
    for place in (1, 2, 3):
        assert {"success"} <= outcomes[place] <= {"success", "link rule"}


def test_des_plus_restricts_towards_the_hub_and_absdes_never_leaves_its_order():
    for seed in range(10):
        network = generate("ba", 40, seed=seed)
        degree = [len(pairs) for pairs in network.adjacency]
        orders = {}
        for strategy in (DesPlus, AbsDes):
            run = Run(strategy(network, random.Random(seed)), 8)
            assert run.complete()
            orders[strategy] = [node for node, _, ok in run.steps if ok]
        assert [degree[node] for node in orders[AbsDes]] == sorted(degree, reverse=True)
        hub, second = orders[DesPlus][:2]
        assert degree[second] == max(degree[peer] for peer, _ in network.adjacency[hub])


def test_the_random_shapes_have_what_their_names_say():
    for seed in range(12):
        graphs = {shape: as_graph(random_network(shape, seed)) for shape in SHAPES}
        assert nx.is_biconnected(graphs["biconnected"])
        assert nx.has_bridges(graphs["bridges"])
        assert list(nx.articulation_points(graphs["cut nodes"]))
        assert nx.Graph(graphs["parallel links"]).size() < graphs["parallel links"].size()
        assert not nx.is_connected(graphs["islands"])


@pytest.mark.parametrize("scheme", STRICT)
@pytest.mark.parametrize("seed", range(12))
def test_the_three_properties_of_section_3_1(scheme, seed):
    network = random_network("biconnected", seed, most=25)
    topologies = make_plan(network, scheme, seed=seed).topologies
    assert sorted(n for t in topologies for n in t.isolated_nodes) == list(
        range(len(network.nodes))
    )
    assert sorted(n for t in topologies for n in t.isolated_links) == list(
        range(len(network.links))
    )
    for topology in topologies:
        backbone = as_graph(network, topology.isolated_links | topology.restricted_links)
        assert all(backbone.degree(node) == 0 for node in topology.isolated_nodes)
        backbone.remove_nodes_from(topology.isolated_nodes)
        assert nx.is_connected(backbone)
        for node in topology.isolated_nodes:
            pairs = network.adjacency[node]
            assert any(
                peer in backbone and link in topology.restricted_links for peer, link in pairs
            )


def test_it_uses_the_fewest_topologies_at_which_it_succeeds():
    network = read_network("sprintus")
    fewest = len(make_plan(network, "mrc").topologies)
    for size in range(1, fewest):
        with pytest.raises(InputError, match=f"with {size} topologies"):
            make_plan(network, "mrc", topologies=size)
    assert len(make_plan(network, "mrc", topologies=9).topologies) == 9


def test_a_ring_needs_a_topology_for_each_switch():
    assert len(make_plan(ring(7), "mrc").topologies) == 7


def test_parallel_links_protect_each_other_and_a_cut_link_is_no_block():
    network = network_of((0, 1), (0, 1), (1, 2))
    assert [block.links for block in blocks(network)] == [(0, 1)]
    assert [hop.link for hop in trace(make_plan(network, "mrc"), 0, 2, {0})[1]] == [1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_normal_routes_are_shortest(seed):
    network = random_network("bridges", seed)
    plan = make_plan(network, "mrc")
    slack = 1e-12 * sum(link.weight for link in network.links)
    for source, lengths in nx.all_pairs_dijkstra_path_length(as_graph(network)):
        for goal, length in lengths.items():
            cost = sum(network.links[hop.link].weight for hop in trace(plan, source, goal)[1])
            assert cost == pytest.approx(length, abs=slack)


def test_the_tie_break_selects_the_papers_path_and_sees_decimal_ties():
    hops = trace(make_plan(read_network("sprintus"), "mrc"), 0, 31)[1]
    assert [hop.switch for hop in hops] == [0, 2, 23, 24, 30, 7]
    tied = network_of((0, 1, 0.3), (0, 2, 0.1), (2, 1, 0.2))
    assert [hop.switch for hop in trace(make_plan(tied, "mrc"), 0, 1)[1]] == [0, 2]
