"""Chen's backup paths, held against the thesis's formulas flow by flow."""

import csv
import json
from dataclasses import replace

import networkx as nx
import pytest

from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.traffic._backup_paths import METHODS, backup_paths
from mtipfrr.traffic._recovery import recovery
from mtipfrr.traffic._reservations import Flow, draw_flows, reserve_demands
from support.graphs import network_of

CHEN = read_network("chen", options=ReadOptions(capacity=370))


def thesis_weights(flows, backups, place, method):
    """Tables 5, 14 and 16, with bandwidths in units of their mean."""
    flow, unit = flows[place], sum(f.bandwidth for f in flows) / len(flows)
    extra = [0.0] * 80
    for other, (theirs, backup) in enumerate(zip(flows, backups, strict=True)):
        if method == "avoidpbo" or theirs.source == flow.source:
            shared = len(set(theirs.primary) & set(flow.primary))
            for arc in theirs.primary if not shared else backup if other < place else ():
                extra[arc] += (shared or len(theirs.primary)) * theirs.bandwidth / unit
    gather = max if method == "tpmax" else sum
    other_sources = set() if method == "avoidpbo" else set(range(20)) - {flow.source}
    for source in other_sources:
        own = [(f, b) for f, b in zip(flows, backups, strict=True) if f.source == source]
        for k in range(80):
            ptp = [
                sum(f.bandwidth for f, _ in own if m not in f.primary and k in f.primary)
                for m in flow.primary
            ]
            btp = [
                sum(f.bandwidth for f, b in own if m in f.primary and k in b) for m in flow.primary
            ]
            extra[k] += (gather(ptp) + gather(btp) * (source < flow.source)) / unit
    return [1 + 5 * amount for amount in extra]


@pytest.mark.parametrize("method", METHODS[1:])
def test_each_backup_is_the_shortest_under_the_thesis_weights(method):
    flows = draw_flows(CHEN, 60, (1, 4), seed=3)
    backups = backup_paths(CHEN, flows, method, one_way=True)
    ends = [pair for link in CHEN.links for pair in ((link.a, link.b), (link.b, link.a))]
    for place, flow in enumerate(flows):
        weights = thesis_weights(flows, backups, place, method)
        graph = nx.DiGraph(
            (*ends[a], {"weight": weights[a]}) for a in range(80) if a not in flow.primary
        )
        assert not set(backups[place]) & set(flow.primary)
        length = nx.dijkstra_path_length(graph, flow.source, flow.destination)
        assert sum(weights[arc] for arc in backups[place]) == pytest.approx(length)


def test_the_metrics_of_a_worked_case():
    # Flows of 6 and 3 share link 0, and both fall back on links 1 and 2, where 4 is reserved.
    network = network_of((0, 1, 1, 10), (0, 2, 1, 20), (2, 1, 1, 10))
    flows = [Flow(0, 1, 6, (0,)), Flow(0, 1, 3, (0,)), Flow(2, 1, 4, (4,))]
    backups = backup_paths(network, flows, "disjoint", one_way=False)
    assert backups == [(2, 4), (2, 4), (3, 0)]
    expected = (0, (1 / 2 + 0) / 2, (6 / 9 + 0) / 2, 2 / 3, 1, 10 / 13, 10 / 13)
    assert recovery(network, flows, backups, one_way=False) == pytest.approx(expected)


def test_a_reservation_goes_round_a_full_link_or_is_refused():
    network = network_of((0, 1, 1, 10), (0, 2, 1, 10), (2, 1, 1, 10))
    flows, refused = reserve_demands(replace(network, demands=((0, 1, 8),) * 3))
    assert ([flow.primary for flow in flows], refused) == ([(0,), (2, 4)], 1)


@pytest.mark.slow
def test_all_three_methods_beat_disjoint_paths_on_the_thesis_graph(run, tmp_path):
    flags = ("--capacity=370", "--flows=3000", "--bandwidth=1,3", "-o", tmp_path, "--json")
    plain, *others = json.loads(run("backups", "chen", *flags))["results"]
    assert all(row["recovery_rate"] > plain["recovery_rate"] + 0.05 for row in others)
    paths = list(csv.DictReader((tmp_path / "paths.csv").read_text().splitlines()))
    assert (len(paths), {row["bandwidth"] for row in paths}) == (12_000, {"1.0", "3.0"})
    assert (tmp_path / "recovery.png").read_bytes().startswith(b"\x89PNG")
