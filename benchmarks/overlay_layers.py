"""The scheme layers beside Table 2 and Figure 9 of Horie's thesis (2010).

.venv/bin/python benchmarks/overlay_layers.py [GRAPHS]
"""

from __future__ import annotations

import random
import sys
import time
from dataclasses import replace
from statistics import fmean

import networkx as nx

from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import sweep
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._risks import Risks
from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal._console import print_table

_THESIS_LAYERS = {10: 10.7, 25: 16.4, 50: 24.1, 75: 34.8, 100: 45.9}


def _dense_ba(size: int, rng: random.Random) -> nx.Graph:
    """With the thesis's 4n - 6 links: four more than the model gives."""
    graph = nx.barabasi_albert_graph(size, 4, rng.randrange(2**32), nx.complete_graph(5))
    graph.add_edges_from(rng.sample(sorted(nx.non_edges(graph)), 4))
    return graph


def overlay_on_ba(size: int, seed: int) -> Network:
    """The underlay has 100 nodes and 294 links."""
    rng = random.Random(seed)
    graph = nx.barabasi_albert_graph(100, 2, seed, _dense_ba(50, rng))
    below = Network(tuple(map(str, range(100))), tuple(Link(a, b) for a, b in graph.edges))
    links = tuple(Link(a, b) for a, b in _dense_ba(size, rng).edges)
    return Risks(underlay=below).apply(Network(tuple(rng.sample(below.nodes, size)), links))


def changed(network: Network, change: str, rng: random.Random) -> Network:
    assert network.underlay
    nodes, links, below = list(range(len(network.nodes))), network.links, network.underlay.network
    if change == "link goes":
        kept = rng.sample(range(len(links)), len(links) - 1)
        network = network.part(nodes, sorted(kept))
    elif change == "link comes":
        network = replace(network, links=(*links, Link(*rng.sample(nodes, 2))))
    elif change == "switch goes":
        gone = nodes.pop()
        network = network.part(nodes, [i for i, k in enumerate(links) if gone not in (k.a, k.b)])
    else:
        name = rng.choice([name for name in below.nodes if name not in network.nodes])
        more = (Link(peer, len(nodes)) for peer in rng.sample(nodes, 4))
        network = Network((*network.nodes, name), (*links, *more))
    return Risks(underlay=below).apply(network)


CHANGES = ("link goes", "link comes", "switch goes", "switch comes")


def main() -> int:
    seeds, all_ok = range(int(sys.argv[1]) if sys.argv[1:] else 20), True
    plans = {n: [make_plan(overlay_on_ba(n, s), "layers") for s in seeds] for n in _THESIS_LAYERS}
    rows: list[list[object]] = [
        ["overlay nodes", "merged layers", "with switches isolated", "thesis"]
    ]
    for size, own in plans.items():
        all_ok &= all(verify(plan).ok for plan in own)
        counts = (fmean(p.facts["merged_layers"] for p in own), fmean(p.tags - 1 for p in own))
        rows.append([size, *(f"{count:.1f}" for count in counts), _THESIS_LAYERS[size]])
    print_table(rows)

    rows = [
        [
            "dead underlay links",
            "no recovery",
            "static",
            "dynamic",
            "best possible",
            "dynamic, 16 layers",
        ]
    ]
    as_many = [make_plan(plan.network, "layers", topologies=16) for plan in plans[25]]
    for size, adjacent in ((1, False), (4, False), (16, False), (64, False), (64, True)):
        sweeps = [
            sweep(p, size, "underlay", limit=100, adjacent=adjacent, static=True) for p in plans[25]
        ]
        columns = zip(
            *(
                (
                    s.totals.without_recovery,
                    s.static_reachability or 0,
                    s.totals.reachability,
                    s.totals.best_possible,
                )
                for s in sweeps
            ),
            strict=True,
        )
        rows.append([f"{size}{', adjacent' * adjacent}", *(f"{fmean(c):.1%}" for c in columns)])
        wider = (sweep(p, size, "underlay", limit=100, adjacent=adjacent) for p in as_many)
        rows[-1].append(f"{fmean(s.totals.reachability for s in wider):.1%}")
    print()
    print_table(rows)

    rows = [["50 nodes", "rebuild", "layers", "unchanged", "seconds", "reachability, 16 dead"]]
    for change in CHANGES:
        networks = [changed(p.network, change, random.Random(0)) for p in plans[50]]
        for kind in ("partial", "full"):
            began = time.perf_counter()
            rebuilt = [
                make_plan(network, "layers", previous=old if kind == "partial" else None)
                for network, old in zip(networks, plans[50], strict=True)
            ]
            seconds = (time.perf_counter() - began) / len(seeds)
            all_ok &= all(verify(plan).ok for plan in rebuilt)
            layers, kept = (
                fmean(p.tags - 1 for p in rebuilt),
                fmean(p.facts.get("kept_layers", 0) for p in rebuilt),
            )
            reach = fmean(sweep(p, 16, "underlay", limit=100).totals.reachability for p in rebuilt)
            rows.append(
                [change, kind, f"{layers:.1f}", f"{kept:.1f}", f"{seconds:.2f}", f"{reach:.1%}"]
            )
    print()
    print_table(rows)
    print(f"every plan covers every switch, overlay link and underlay link: {all_ok}")
    return int(not all_ok)


if __name__ == "__main__":
    sys.exit(main())
