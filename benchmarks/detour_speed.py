"""`detour` on BA graphs, beside NetworkX's all-pairs Dijkstra once for each dead link.

.venv/bin/python benchmarks/detour_speed.py [SIZE ...]
"""

from __future__ import annotations

import json
import random
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from statistics import fmean

import networkx as nx

from mtipfrr.terminal._console import print_table
from planner_speed import run

_LINKS_TIMED = 20


def networkx_seconds(rows: list[str]) -> float:
    """For all the links, from a sample of them."""
    graph = nx.parse_edgelist(rows, delimiter=",", nodetype=int, data=[("weight", int)])
    times = []
    for a, b, attributes in random.Random(0).sample(list(graph.edges(data=True)), _LINKS_TIMED):
        graph.remove_edge(a, b)
        began = time.perf_counter()
        deque(nx.all_pairs_dijkstra_path(graph), maxlen=0)
        times.append(time.perf_counter() - began)
        graph.add_edge(a, b, **attributes)
    return fmean(times) * len(rows)


def main() -> None:
    rows: list[list[object]] = [
        ["switches", "K", "tags", "plan s", "with proof s", "peak MB", "NetworkX s", "ratio"]
    ]
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "ba.csv")
        for size in map(int, sys.argv[1:] or ["300"]):
            path.write_bytes(run("generate", "ba", "-n", size, "--weights=random")[2])
            baseline = networkx_seconds(path.read_text().splitlines()[1:])
            for tolerate in (1, 2):
                planned, _, _ = run("plan", path, "--tolerate", tolerate)
                proved, peak, output = run("verify", path, "--tolerate", tolerate, "--json")
                times = (f"{seconds:.1f}" for seconds in (planned, proved))
                ratio = f"{planned / baseline:.2f}"
                tags = json.loads(output)["topologies"]
                rows.append([size, tolerate, tags, *times, round(peak), round(baseline), ratio])
    print_table(rows)


if __name__ == "__main__":
    main()
