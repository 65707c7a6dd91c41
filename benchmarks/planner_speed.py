"""The whole of `mtipfrr verify` on weighted BA graphs, beside the last release, and beside
NetworkX's all-pairs Dijkstra alone.

.venv/bin/python benchmarks/planner_speed.py [SIZE ...]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from statistics import median

import networkx as nx

from controller_process import RELEASE, WORKING_TREE, Version, checked_out, command_of
from mtipfrr.terminal._console import print_table

_REPEATS = 3


def run(*arguments: object, version: Version = WORKING_TREE) -> tuple[float, float, bytes]:
    """Seconds from start to exit, peak MB, and the output."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*command_of(version, "mtipfrr", Path(folder)), *map(str, arguments)]
        began, environment = time.perf_counter(), {**os.environ, "PYTHONPATH": folder}
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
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
    rows: list[Sequence[object]] = [
        ["switches", "scheme", "version", "entries", "seconds", "peak MB", "NetworkX s"]
    ]
    with tempfile.TemporaryDirectory() as directory, checked_out(RELEASE) as release:
        path = Path(directory, "ba.csv")
        for size in map(int, sys.argv[1:] or ["100", "300", "1000"]):
            path.write_bytes(run("generate", "ba", "-n", size, "--weights=random")[2])
            # In turns, so that a slow spell of the machine falls on all alike.
            times, results = [], defaultdict(list)
            for _ in range(_REPEATS):
                times.append(networkx_seconds(path))
                for scheme, version in product(("rmrc", "best"), (WORKING_TREE, release)):
                    words = ("verify", path, "--scheme", scheme, "--json")
                    results[scheme, version.name].append(run(*words, version=version))
            for names, runs in results.items():
                seconds, (_, peak_mb, output) = median(one[0] for one in runs), runs[0]
                entries = (json.loads(output)["topologies"] + 1) * size * size
                figures = (f"{seconds:.2f}", round(peak_mb), f"{median(times):.2f}")
                rows.append([size, *names, entries, *figures])
    print_table(rows)


if __name__ == "__main__":
    main()
