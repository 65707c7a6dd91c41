"""Loop-free alternates and HLP beside Geng et al., "A hybrid link protection scheme".

    .venv/bin/python benchmarks/alternates.py FOLDER

FOLDER holds Rocketfuel's rf3967, rf1221, rf3257 and rf1239, each as NAME.weights.intra.
"""

from __future__ import annotations

import heapq
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from mtipfrr.network._availability import availability
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import make_plan
from mtipfrr.schemes.loop_free._lfa import mnp_e
from mtipfrr.terminal._console import print_table

# Its Table 4, in percent: shortest paths, MNP and MNP-e.
_PAPER = {
    "zoo:Abilene": (93.27, 96.89, 97.12),
    "rf3967": (84.54, 90.01, 91.25),
    "rf1221": (85.34, 92.11, 93.23),
    "rf3257": (82.12, 90.89, 92.65),
    "rf1239": (81.76, 90.13, 93.25),
}
_OTHER_SEED = 1  # A plan is judged on scenarios that it was not tuned on.


def distances(arcs: list[list[tuple[int, float]]], root: int) -> list[float]:
    found, heap = [math.inf] * len(arcs), [(0.0, root)]
    found[root] = 0
    while heap:
        length, node = heapq.heappop(heap)
        if length == found[node]:
            for peer, cost in arcs[node]:
                if length + cost < found[peer]:
                    found[peer] = length + cost
                    heapq.heappush(heap, (length + cost, peer))
    return found


def time_alternates(network: Network) -> None:
    """Each method is given the switch's own tree, which a router has anyway."""
    costs, roots = exact_costs(network), range(len(network.nodes))
    arcs = [[(peer, float(costs[link])) for peer, link in pairs] for pairs in network.adjacency]
    own = [distances(arcs, root) for root in roots]
    graph = nx.Graph((a, b, {"weight": cost}) for a in roots for b, cost in arcs[a])

    def by_trees(tree: Callable[[int], list[float] | dict[int, float]]) -> Callable[[int], object]:
        return lambda c: {
            x: [v for v in roots if theirs[v] < own[c][x] + own[c][v]]
            for x, _ in arcs[c]
            for theirs in [tree(x)]
        }

    methods: dict[str, Callable[[int], object]] = {
        "one tree alone": lambda root: distances(arcs, root),
        "MNP-e": lambda root: mnp_e(network, costs, root, own[root]),
        "a tree for each neighbour": by_trees(lambda x: distances(arcs, x)),
        "the same, by NetworkX": by_trees(
            lambda x: nx.single_source_dijkstra_path_length(graph, x)
        ),
    }
    for root in roots:
        ours = {x: sorted(found) for x, found in mnp_e(network, costs, root, own[root]).items()}
        if ours != methods["a tree for each neighbour"](root):
            raise SystemExit(f"MNP-e is wrong at {network.nodes[root]}")
    best = dict.fromkeys(methods, math.inf)
    for name in list(methods) * 3:
        began = time.perf_counter()
        for root in roots:
            methods[name](root)
        best[name] = min(best[name], time.perf_counter() - began)
    print_table(
        [
            ("rf1239", "ms for a switch"),
            *((n, f"{1e3 * s / len(roots):.2f}") for n, s in best.items()),
        ]
    )


def main() -> int:
    options, missed = ReadOptions(probability="0-0.02"), False
    files = {
        name: name if ":" in name else Path(sys.argv[1], f"{name}.weights.intra") for name in _PAPER
    }
    networks = {name: read_network(file, lambda _: None, options) for name, file in files.items()}
    time_alternates(networks["rf1239"])

    figures: list[list[object]] = [
        ["network", "unprotected", "mnp", "lfa", "hlp", "best possible", "margin", "paper"]
    ]
    targets: list[list[object]] = [
        ["network", "target", "reached", "backup paths", "key links", "links"]
    ]
    for name, network in networks.items():
        mnp, lfa, hlp = (
            availability(make_plan(network, scheme), seed=_OTHER_SEED)
            for scheme in ("mnp", "lfa", "hlp")
        )
        shares = (lfa.unprotected, mnp.availability, lfa.availability, hlp.availability)
        margin = max(found.high - found.availability for found in (mnp, lfa, hlp))
        figures.append(
            [name, *(f"{100 * s:.3f}" for s in (*shares, hlp.best_possible, margin)), _PAPER[name]]
        )
        for way in (0.5, 0.9):
            target = round(lfa.availability + way * (hlp.low - lfa.availability), 5)
            plan = make_plan(network, "hlp", availability=target)
            reached = availability(plan, method="sampled", seed=_OTHER_SEED).availability
            counts = [plan.facts[key] for key in ("backup_paths", "key_links", "full_protection")]
            targets.append([name, f"{target:.3%}", f"{reached:.3%}", *counts])
            missed |= reached < target
    for rows in (figures, targets):
        print()
        print_table(rows)
    abilene = make_plan(networks["zoo:Abilene"], "lfa")
    exact, sampled = (availability(abilene, method=method) for method in ("exact", "sampled"))
    interval = f"{sampled.low:.4%} to {sampled.high:.4%}"
    print(f"\nAbilene, lfa: exactly {exact.availability:.4%}; sampled, {interval}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
