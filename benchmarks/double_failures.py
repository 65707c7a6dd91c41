"""All pairs of link failures on SprintUS, beside NetworkX checking only whether each splits it.

.venv/bin/python benchmarks/double_failures.py
"""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import combinations
from statistics import median

import networkx as nx

from mtipfrr.analysis._what_if import sweep
from mtipfrr.network._blocks import simple_graph
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal._console import print_table


def main() -> None:
    network = read_network("sprintus")
    graph = simple_graph(network)

    def connectivity() -> None:
        for pair in combinations(graph.edges, 2):
            rest = graph.copy()
            rest.remove_edges_from(pair)
            nx.is_connected(rest)

    def verify(scheme: str) -> Callable[[], object]:
        return lambda: sweep(make_plan(network, scheme), 2)

    jobs = {"NetworkX": connectivity} | {
        f"plan {s} and verify": verify(s) for s in ("best", "srg", "lfa")
    }
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for name in list(jobs) * 5:
        began = time.perf_counter()
        jobs[name]()
        times[name].append(time.perf_counter() - began)
    baseline = median(times["NetworkX"])
    rows = [
        (name, f"{median(own):.2f}", f"{median(own) / baseline:.1f}") for name, own in times.items()
    ]
    print_table([("2,016 cases", "seconds", "ratio"), *rows])


if __name__ == "__main__":
    main()
