"""One step of `--optimize`, beside evaluating the same weights from scratch with NetworkX.

.venv/bin/python benchmarks/optimizer_step.py TOPO DEMANDS
"""

from __future__ import annotations

import random
import sys
import time
from collections import defaultdict
from itertools import pairwise
from statistics import median

import networkx as nx

from mtipfrr.network._arrays import Floats
from mtipfrr.network._blocks import blocks
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.terminal._console import print_table
from mtipfrr.traffic._load_model import LoadModel
from mtipfrr.traffic._optimize import choose_topologies, load_models
from mtipfrr.traffic._weight_search import Design, WeightSearch, smooth_peak

_RESTRICTED = 1 << 22
Hops = dict[int, tuple[dict[int, int], dict[int, float]]]  # by destination: next hops, distances


def _routes(model: LoadModel, weights: list[int], isolated: set[int]) -> Hops:
    graph = nx.DiGraph()
    for a, b, weight in zip(model.tail.tolist(), model.head.tolist(), weights, strict=True):
        graph.add_edge(b, a, weight=weight + _RESTRICTED * (a in isolated) * (1 + (b in isolated)))
    found = {goal: nx.dijkstra_predecessor_and_distance(graph, goal) for goal in graph}
    return {g: ({n: max(p) for n, p in ways.items() if p}, far) for g, (ways, far) in found.items()}


def worst_by_networkx(model: LoadModel, demand: Floats, design: Design) -> float:
    """Routes every topology once, and for each failure moves only the demands that it hits."""
    arcs, homes = (
        list(zip(model.tail.tolist(), model.head.tolist(), strict=True)),
        design.homes.tolist(),
    )
    capacity = dict(zip(arcs, model.capacity.tolist(), strict=False))
    normal = _routes(model, design.weights[model.link].tolist(), set())
    own = [dict(zip(arcs, weights.tolist(), strict=True)) for weights in design.backup_weights]
    backups = [
        _routes(model, list(weights.values()), {n for n, home in enumerate(homes) if home == place})
        for place, weights in enumerate(own)
    ]

    def path(routes: Hops, node: int, goal: int) -> list[int]:
        nodes, hop = [node], routes[goal][0]
        while nodes[-1] != goal:
            nodes.append(hop[nodes[-1]])
        return nodes

    def detour(node: int, dead: int, goal: int) -> list[int]:
        if dead != goal:
            return path(backups[homes[dead]], node, goal)
        routes, peers = (
            backups[homes[node]],
            [p for p, _ in model.block.adjacency[node] if p != dead],
        )
        first = min(
            peers,
            key=lambda p: (
                own[homes[node]][node, p]
                + _RESTRICTED * (homes[p] == homes[node])
                + routes[goal][1][p]
            ),
        )
        return [node, *path(routes, first, goal)]

    load, users = defaultdict[tuple[int, int], float](float), defaultdict(list)
    for source, row in enumerate(demand.tolist()):
        for goal, rate in enumerate(row):
            nodes = path(normal, source, goal)
            for place, arc in enumerate(pairwise(nodes)):
                load[arc] += rate
                users[frozenset(arc)].append((nodes[place:], rate))
    worst = 0.0
    for hit in users.values():
        after = load.copy()
        for rest, rate in hit:
            for arc in pairwise(rest):
                after[arc] -= rate
            for arc in pairwise(detour(rest[0], rest[1], rest[-1])):
                after[arc] += rate
        worst = max(worst, *(amount / capacity[arc] for arc, amount in after.items()))
    return worst


def main() -> None:
    network = read_network(sys.argv[1], options=ReadOptions(demands=sys.argv[2]))
    model = max(load_models(network, blocks(network), "links"), key=lambda model: model.size)
    search = WeightSearch(model, random.Random(0))
    *_, weights = search.normal_weights(1000)
    *_, design = search.everything(
        search.start(weights, *choose_topologies(model, weights, None)), 1000
    )
    rows: list[list[object]] = [["step", "ms", "NetworkX ms", "ratio"]]
    for name, move in (
        ("backup weight", search.change_backup),
        ("normal weight", search.change_normal),
    ):
        ours, theirs = [], []
        for _ in range(40):
            began = time.perf_counter()
            trials = [move(design) for _ in range(10)]
            list(map(smooth_peak, (trial.utilization for trial in trials)))
            ours.append((time.perf_counter() - began) / len(trials))
            began = time.perf_counter()
            worst = worst_by_networkx(model, model.demand, trials[0])
            theirs.append(time.perf_counter() - began)
            if abs(worst - trials[0].utilization.max()) > 1e-9 * worst:
                raise SystemExit(f"they disagree: {worst} and {trials[0].utilization.max()}")
        step, scratch = median(ours), median(theirs)
        rows.append([name, f"{1e3 * step:.2f}", f"{1e3 * scratch:.1f}", f"{scratch / step:.0f}"])
    print_table(rows)
    print(f"{model.size} switches in the largest block, {len(design.backups)} topologies")


if __name__ == "__main__":
    main()
