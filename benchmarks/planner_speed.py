"""The whole of `mtipfrr verify` on weighted BA graphs, beside NetworkX's all-pairs Dijkstra alone.

.venv/bin/python benchmarks/planner_speed.py [SIZE ...]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from statistics import median

import networkx as nx

from mtipfrr.terminal._console import print_table
from mtipfrr_lab.testbed._controller import installed_script

_REPEATS = 3


def run(*arguments: object) -> tuple[float, float, bytes]:
    """Seconds from start to exit, peak MB, and the output."""
    began = time.perf_counter()
    command = [installed_script("mtipfrr"), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6, output


def networkx_seconds(path: Path) -> float:
    graph = nx.parse_edgelist(
        path.read_text().splitlines()[1:], delimiter=",", nodetype=int, data=[("weight", int)]
    )
    began = time.perf_counter()
    deque(nx.all_pairs_dijkstra(graph), maxlen=0)
    return time.perf_counter() - began


def main() -> None:
    rows: list[list[object]] = [
        ["switches", "scheme", "topologies", "entries", "seconds", "peak MB", "NetworkX s", "ratio"]
    ]
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "ba.csv")
        for size in map(int, sys.argv[1:] or ["100", "300", "1000"]):
            path.write_bytes(run("generate", "ba", "-n", size, "--weights=random")[2])
            # In turns, so that a slow spell of the machine falls on all alike.
            times, results = [], dict[str, list[tuple[float, float, bytes]]](rmrc=[], best=[])
            for _ in range(_REPEATS):
                times.append(networkx_seconds(path))
                for scheme, runs in results.items():
                    runs.append(run("verify", path, "--scheme", scheme, "--json"))
            baseline = median(times)
            for scheme, runs in results.items():
                seconds, count = (
                    median(one[0] for one in runs),
                    json.loads(runs[0][2])["topologies"],
                )
                figures = [
                    f"{seconds:.2f}",
                    round(runs[0][1]),
                    f"{baseline:.2f}",
                    f"{seconds / baseline:.2f}",
                ]
                rows.append([size, scheme, count, (count + 1) * size * size, *figures])
    print_table(rows)


if __name__ == "__main__":
    main()
