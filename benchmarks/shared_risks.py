"""The scheme srg beside Tables IV to VI of Čičić et al., "Relaxed Multiple Routing Configurations".

.venv/bin/python benchmarks/shared_risks.py [GRAPHS]
"""

from __future__ import annotations

import random
import sys
from dataclasses import replace
from statistics import fmean

from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import Totals, sweep
from mtipfrr.network._generate import generate
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal._console import print_table

# Switches, links for each, and groups: the paper's mean topologies for size B, and rMRC's coverage.
_PAPER = {
    (32, 2, 24): (None, "75.7%"),
    (32, 3, 24): (4.07, "77.3%"),
    (64, 2, 48): (None, "84.3%"),
    (128, 3, 24): (4.0, None),
    (128, 3, 96): (6.02, None),
}
_PAPER_RATES = {("rmrc", 2): 93.7, ("rmrc", 3): 87.7, ("srg", 2): 99.7, ("srg", 3): 99.1}


def random_group(network: Network, rng: random.Random, name: str) -> Group:
    """Neighbours, a line card or a conduit, of the paper's size B."""
    kind, node = rng.randrange(3), rng.randrange(len(network.nodes))
    if kind == 0:
        nodes = {node}
        for _ in range(rng.randint(1, 4)):
            rim = {peer for member in nodes for peer, _ in network.adjacency[member]} - nodes
            nodes.update(rng.sample(sorted(rim), min(1, len(rim))))
        return Group(name, nodes=frozenset(nodes))
    if kind == 1:
        links, size = [link for _, link in network.adjacency[node]], rng.choice((2, 4, 4, 4))
    else:
        links, size = list(range(len(network.links))), rng.randint(2, 8)
    return Group(name, frozenset(rng.sample(links, min(size, len(links)))))


def waxman_with_groups(nodes: int, m: int, count: int, seed: int) -> Network:
    """As in the paper, no group splits the network or encloses one of its own switches."""
    network, rng, groups = generate("waxman", nodes, m, seed), random.Random(seed), list[Group]()
    while len(groups) < count:
        group = random_group(network, rng, f"g{len(groups)}")
        labels = Scenarios.of(network, [[group]]).components(network)[0]
        enclosed = any({p for p, _ in network.adjacency[n]} <= group.nodes for n in group.nodes)
        if len(set(labels.tolist())) == 1 + len(group.nodes) and not enclosed:
            groups.append(group)
    return replace(network, groups=tuple(groups))


def group_coverage(plan: Plan) -> float:
    counts = FailureImpact(plan).count_sets([group] for group in plan.network.groups)
    return Totals.of(counts).coverage


def main() -> int:
    graphs, all_ok = int(sys.argv[1]) if sys.argv[1:] else 100, True
    rows: list[list[object]] = [
        ["network", "groups", "srg", "paper", "rmrc", "srg covers", "rmrc covers", "paper"]
    ]
    for (nodes, m, count), (their_mean, their_rate) in _PAPER.items():
        networks = [waxman_with_groups(nodes, m, count, seed) for seed in range(graphs)]
        srg, rmrc = ([make_plan(network, s) for network in networks] for s in ("srg", "rmrc"))
        all_ok &= all(verify(plan).ok for plan in srg)
        sizes = [f"{fmean(plan.tags - 1 for plan in plans):.2f}" for plans in (srg, rmrc)]
        rates = [f"{fmean(map(group_coverage, plans)):.1%}" for plans in (srg, rmrc)]
        rows.append(
            [f"W-{nodes}-{nodes * m}", count, sizes[0], their_mean, sizes[1], *rates, their_rate]
        )
    print_table(rows)
    print(f"srg delivers every recoverable packet: {all_ok}\n")

    networks = [waxman_with_groups(32, 3, 24, seed) for seed in range(min(graphs, 10))]
    rows = [["affected packets delivered", "2 dead switches", "paper", "3", "paper"]]
    for scheme, topologies in (("rmrc", None), ("srg", None), ("srg", 4), ("srg", 6)):
        plans = [make_plan(network, scheme, topologies=topologies) for network in networks]
        rows.append([f"{scheme}, {fmean(plan.tags - 1 for plan in plans):.1f} topologies"])
        for size in (2, 3):
            rate = fmean(sweep(plan, size, "nodes").totals.coverage for plan in plans)
            rows[-1] += [f"{rate:.1%}", f"{_PAPER_RATES[scheme, size]}%"]
    print_table(rows)
    return int(not all_ok)


if __name__ == "__main__":
    sys.exit(main())
