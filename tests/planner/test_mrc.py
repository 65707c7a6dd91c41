import networkx as nx
import pytest

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._walk import trace
from mtipfrr.network._blocks import blocks
from mtipfrr.network._load import load_network
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import as_graph, count_outcomes


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(12))
def test_no_recoverable_packet_is_lost_and_none_loops(shape, seed):
    counts = count_outcomes(make_plan(random_network(shape, seed), "mrc", seed=seed))
    assert counts["delivered"] == counts["recoverable"] > 0
    assert counts["looped_unrecoverable"] == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_larger_networks_pass_the_verifier(shape):
    for seed in range(20):
        assert verify(make_plan(random_network(shape, seed, most=50), "mrc", seed=seed)).ok


def test_the_random_shapes_have_what_their_names_say():
    for seed in range(12):
        graphs = {shape: as_graph(random_network(shape, seed)) for shape in SHAPES}
        assert nx.is_biconnected(graphs["biconnected"])
        assert nx.has_bridges(graphs["bridges"])
        assert list(nx.articulation_points(graphs["cut nodes"]))
        assert nx.Graph(graphs["parallel links"]).size() < graphs["parallel links"].size()
        assert not nx.is_connected(graphs["islands"])


@pytest.mark.parametrize("seed", range(25))
def test_the_three_properties_of_section_3_1(seed):
    network = random_network("biconnected", seed, most=25)
    topologies = make_plan(network, "mrc", seed=seed).topologies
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
    network = load_network("sprintus")
    fewest = len(make_plan(network, "mrc").topologies)
    for size in range(1, fewest):
        with pytest.raises(InputError, match=f"with {size} topologies"):
            make_plan(network, "mrc", topologies=size)
    assert len(make_plan(network, "mrc", topologies=9).topologies) == 9


def test_a_ring_needs_a_topology_for_each_switch():
    assert len(make_plan(ring(7), "mrc").topologies) == 7


def test_parallel_links_protect_each_other_and_a_bridge_is_no_block():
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
    hops = trace(make_plan(load_network("sprintus"), "mrc"), 0, 31)[1]
    assert [hop.switch for hop in hops] == [0, 2, 23, 24, 30, 7]
    tied = network_of((0, 1, 0.3), (0, 2, 0.1), (2, 1, 0.2))
    assert [hop.switch for hop in trace(make_plan(tied, "mrc"), 0, 1)[1]] == [0, 2]
