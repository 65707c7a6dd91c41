"""Verify the schemes for single failures on every network of `mtipfrr list`, and on any files.

.venv/bin/python benchmarks/all_networks.py [FILE ...]

Also holds `best`, given as many topologies as `mrc` needs, against the detours of `mrc`.
"""

from __future__ import annotations

import multiprocessing
import sys
from statistics import fmean

from mtipfrr.analysis._verdict import Verdict
from mtipfrr.analysis._verify import verify
from mtipfrr.network._sources import known_names, read_network
from mtipfrr.schemes._registry import FULL_COVERAGE, make_plan
from mtipfrr.terminal._console import print_table

_LEVELLED = "best at mrc's number"
_SCHEMES = (*(scheme for scheme in FULL_COVERAGE if scheme != "detour"), _LEVELLED)


def measure(name: str) -> dict[str, tuple[int, Verdict]]:
    network, results = read_network(name, lambda _: None), dict[str, tuple[int, Verdict]]()
    for scheme in _SCHEMES:
        if scheme == _LEVELLED:
            plan = make_plan(network, "best", topologies=results["mrc"][0] or None)
        else:
            plan = make_plan(network, scheme)
        results[scheme] = (plan.tags - 1, verify(plan))
    return results


def main() -> int:
    names = sys.argv[1:] + known_names()
    with multiprocessing.Pool() as pool:
        results = dict(zip(names, pool.map(measure, names, chunksize=1), strict=True))
    failed = [(name, s) for name, own in results.items() for s in own if not own[s][1].ok]
    cyclic = {name: own for name, own in results.items() if own["mrc"][0]}

    def stretch(name: str, scheme: str) -> float:
        return cyclic[name][scheme][1].mean_stretch or 1

    longer = [name for name in cyclic if stretch(name, _LEVELLED) > stretch(name, "mrc") + 1e-9]
    rows = [
        [
            s,
            f"{fmean(own[s][0] for own in cyclic.values()):.2f}",
            f"{fmean(stretch(n, s) for n in cyclic):.3f}",
        ]
        for s in _SCHEMES
    ]
    print_table([["scheme", "mean topologies", "mean stretch"], *rows])
    print(
        f"{len(results)} networks, {len(cyclic)} with a cycle; plans that miss a packet: {failed}"
    )
    print(f"networks on which best has longer detours than mrc: {longer}")
    return int(bool(failed or longer))


if __name__ == "__main__":
    sys.exit(main())
