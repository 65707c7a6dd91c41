"""What splitting costs and gains: equal-cost multipath, and balanced plans.

    .venv/bin/python benchmarks/multipath.py equal fattree:4 leafspine:8,4
    .venv/bin/python benchmarks/multipath.py balanced sndlib:polska sndlib:germany50

Each link gets capacity 1 unless the network says otherwise. `equal` sends 1 between all switches.
`balanced` takes the network's own demands, or else the gravity model's.

on slots  The same load by the compiled groups, with one hash for all switches as in Open vSwitch.
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

import mtipfrr
from mtipfrr.dataplane._codes import GOAL_SHIFT, PORT_BITS, VLAN_BITS, VLAN_SHIFT
from mtipfrr.dataplane._compile import effect_of, example_routes
from mtipfrr.dataplane._interpreter import Datapath, Frame, HashSlots, Tag
from mtipfrr.dataplane._rules import Effect, SelectGroup, groups_in, rule
from mtipfrr.network._plan import Plan
from mtipfrr.network._splits import SLOTS
from mtipfrr.terminal._console import note, print_table
from mtipfrr.traffic._balance import balance
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._loads import capacities, loads, survivable
from mtipfrr.traffic._optimize import optimize
from mtipfrr.traffic._optimum import is_small_enough, worst_optimum

Row = tuple[object, ...]


def sizes(plan: Plan) -> tuple[int, int, int]:
    """Returns the rules, groups and buckets of all switches."""
    routes, rules, groups, buckets = example_routes(plan), 0, 0, 0
    for keys, kinds in routes.rows.values():
        effects = (effect_of(routes.kinds[kind], 0) for kind in set(kinds.tolist()))
        own = {group for effect in effects for group in groups_in(effect.actions)}
        rules, groups = rules + len(keys), groups + len(own)
        buckets += sum(SLOTS if isinstance(g, SelectGroup) else len(g.buckets) for g in own)
    return rules, groups, buckets


def worst_on_slots(plan: Plan, dead_link: int | None) -> float:
    """Returns the busiest link's utilisation, if each demand fills all slots of the hash evenly."""
    network, routes, effects = plan.network, example_routes(plan), {}
    links_at = [sorted(link for _, link in pairs) for pairs in network.adjacency]  # by port
    for node, (keys, kinds) in routes.rows.items():
        for key, kind in zip(keys.tolist(), kinds.tolist(), strict=True):
            if not key & PORT_BITS:
                entry = (key & VLAN_BITS) >> VLAN_SHIFT, node, key >> GOAL_SHIFT
                effects[entry] = effect_of(routes.kinds[kind], 0)

    @cache
    def hop(node: int, effect: Effect, tag: int, slot: int) -> tuple[int, int]:
        switch = Datapath(
            lambda *_: (rule(0, 0), effect),
            lambda port: links_at[node][port - 1] != dead_link,
            flows=HashSlots([slot]),
        )
        nobody = "00:00:00:00:00:00"
        (sent,) = switch.process(0, Frame(nobody, nobody, (Tag(tag),))).outputs
        return links_at[node][sent.port - 1], sent.frame.tags[0].vlan_id

    load = np.zeros(2 * len(network.links))
    for slot in range(SLOTS):
        waiting = defaultdict[tuple[int, int, int], float](float)
        for source, goal, rate in network.demands:
            waiting[0, source, goal] += rate / SLOTS
        while waiting:
            moving, waiting = waiting, defaultdict(float)
            for (tag, node, goal), rate in moving.items():
                if node != goal:
                    link, next_tag = hop(node, effects[tag, node, goal], tag, slot)
                    load[2 * link + (network.links[link].b == node)] += rate
                    waiting[next_tag, network.links[link].other(node), goal] += rate
    return float((load / capacities(network)).max())


def equal(topos: list[str]) -> Iterator[Row]:
    yield "network", "K", "multipath", "rules", "groups", "buckets", "busiest", "on slots", "cut"
    for topo in topos:
        network = mtipfrr.load(topo, capacity=1, weight="hops")
        pairs = permutations(range(len(network.nodes)), 2)
        network = replace(network, demands=tuple((a, b, 1.0) for a, b in pairs))
        for tolerate in (1, 2):
            for multipath in (False, True):
                plan = mtipfrr.plan(network, tolerate=tolerate, multipath=multipath)
                found = loads(plan, survivable(network, "links"))
                figures = found.utilization[0].max(), worst_on_slots(plan, None), found.worst
                yield topo, tolerate, multipath, *sizes(plan), *(f"{x:.1f}" for x in figures)


def balanced(topos: list[str], *, with_search: bool) -> Iterator[Row]:
    yield "network", "over optimum", "on slots", "switch", "stretch", "tags", "rules", "s", "search"
    for topo in topos:
        network = with_traffic(
            mtipfrr.load(topo, capacity=1), note, demands=None, total=None, seed=0
        )
        began = time.perf_counter()
        plan = balance(network)
        seconds, failures = time.perf_counter() - began, survivable(network, "links")
        found, searched = loads(plan, failures), None
        bound = worst_optimum(network, found) if is_small_enough(network) else np.nan
        # The slots may make another failure the worst.
        likely = np.argsort(-found.utilization[1:].max(axis=1))[:8].tolist()
        on_slots = max(worst_on_slots(plan, *failures[place].links) for place in likely)
        after_switch = loads(plan, survivable(network, "nodes")).worst
        if with_search:
            began = time.perf_counter()
            worst = loads(optimize(network), failures).worst
            searched = f"{worst / bound:.2f} in {time.perf_counter() - began:.0f} s"
        ratios = (f"{own / bound:.3f}" for own in (found.worst, on_slots, after_switch))
        stretch = f"{found.stretch.max():.1f}"
        row = topo, *ratios, stretch, plan.tags - 1, sizes(plan)[0], f"{seconds:.1f}", searched
        note(" ".join(map(str, row)))
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=("equal", "balanced"))
    parser.add_argument("topos", nargs="+", metavar="TOPO")
    parser.add_argument("--search", action="store_true", help="time the search too")
    args = parser.parse_args()
    is_equal = args.kind == "equal"
    print_table(
        list(equal(args.topos) if is_equal else balanced(args.topos, with_search=args.search))
    )


if __name__ == "__main__":
    main()
