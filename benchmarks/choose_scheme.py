"""All schemes side by side, as means over SprintUS and the cores of SNDlib's networks.

.venv/bin/python benchmarks/choose_scheme.py
"""

from __future__ import annotations

import time
from statistics import fmean

from mtipfrr.analysis._what_if import sweep
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._availability import availability
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import known_names, read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import SCHEMES, make_plan
from mtipfrr.terminal._console import note, print_table

_COLUMNS = {
    "tags": ".1f",
    "link": ".1%",
    "switch": ".1%",
    "two links": ".1%",
    "networks with loops": ".0%",
    "availability": ".3%",
    "stretch": ".2f",
    "rules a switch": ".0f",
    "ms": ".0f",
}


def measure(network: Network, scheme: str) -> list[float]:
    began = time.perf_counter()
    plan = make_plan(network, scheme)
    seconds = time.perf_counter() - began
    totals = [sweep(plan, *case).totals for case in ((1, "links"), (1, "nodes"), (2, "links"))]
    return [
        plan.tags - 1,
        *(own.coverage for own in totals),
        any(own.looped + own.looped_unrecoverable for own in totals),
        availability(plan, method="sampled", samples=2000).availability,
        totals[0].mean_stretch or 1,
        fmean(count_route_rules(plan)),
        1000 * seconds,
    ]


def main() -> None:
    names = ["sprintus", *(name for name in known_names() if name.startswith("sndlib:"))]
    networks = [read_network(name, lambda _: None, ReadOptions(core=True)) for name in names]
    rows = [["scheme", *_COLUMNS]]
    for scheme in SCHEMES:
        note(scheme)
        means = map(fmean, zip(*(measure(network, scheme) for network in networks), strict=True))
        rows.append([scheme, *map(format, means, _COLUMNS.values())])
    print_table(rows)
    sizes = [len(network.nodes) for network in networks]
    print(f"{len(networks)} networks of {min(sizes)} to {max(sizes)} switches")


if __name__ == "__main__":
    main()
