"""Restore against reactive mode: how soon a link's flows are repaired. Needs no root.

    .venv/bin/python benchmarks/repair_race.py --switches 30 300 1000 --flows 100 1000 10000

The real controller runs modelled switches on real sockets. The clock starts as the port_status is
written. It stops at the first moment when the switches' rules deliver every disrupted flow again,
which is found afterwards from their journals. So later moves to shorter paths do not count.

Both modes get the same flows and lose the same links. Figures are medians over the failures, and
`rules` are those received until the clock stopped. A ratio below 1 means that restore is faster.
Flags that are not listed here go to the controller.
"""

from __future__ import annotations

import argparse
import asyncio
import heapq
import itertools
import math
import random
import signal
import time
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import networkx as nx

from bench import Bench
from mtipfrr.terminal._console import note, positive, print_table
from wire_switch import Host, Port
from wire_tables import GROUPS, decode_key, put
from wire_verify import Snapshot, both_ends, mac_text

Flow = tuple[Host, Host]


class Repair(NamedTuple):
    ms: float
    disrupted: float
    rules: float


async def race(
    size: int, counts: Sequence[int], failures: int, flags: Sequence[str]
) -> list[Repair]:
    """The medians for each number of flows, in rising order."""
    # Enough hosts that at most about half of all pairs have a flow.
    bench = Bench(size, hosts=max(size, math.isqrt(2 * counts[-1]) + 2))
    flows, results = _flows(bench, counts[-1]), []
    links = [_links(bench, flows[:count], failures) for count in counts]
    # A link may fail once for each number of flows, and must not be taken for a flapping one.
    async with bench.controller(["--flap-half-life=0", *flags]):
        await bench.quiet()
        await bench.add_hosts()
        for done, count, chosen in zip([0, *counts], counts, links, strict=False):
            await bench.add_flows(flows[done:count])
            repairs = [await _fail(bench, flows[:count], link) for link in chosen]
            results.append(Repair(*map(median, zip(*repairs, strict=True))))
    if bench.disconnections:
        raise RuntimeError(f"{bench.disconnections} disconnections have spoilt the timings")
    return results


def _flows(bench: Bench, count: int) -> list[Flow]:
    chance, flows = random.Random(0), dict[Flow, None]()
    while len(flows) < count:
        source, goal = chance.sample(bench.hosts, 2)
        if source.switch is not goal.switch:
            flows[source, goal] = None
    return list(flows)


def _links(bench: Bench, flows: Sequence[Flow], count: int) -> list[Port]:
    """Links that carry a flow in either mode, since it has no other shortest path."""
    graph = nx.Graph()
    for switch, port in bench.links:
        graph.add_edge(switch, switch.peers[port][0], link=(switch, port))
    cut_links = {graph.edges[edge]["link"] for edge in nx.bridges(graph)}
    chance, links = random.Random(0), dict[Port, None]()
    for source, goal in flows:
        path, *others = itertools.islice(
            nx.all_shortest_paths(graph, source.switch, goal.switch), 2
        )
        link = graph.edges[chance.choice(list(itertools.pairwise(path)))]["link"]
        if not others and link not in cut_links:
            links[link] = None
        if len(links) == count:
            return list(links)
    raise SystemExit(f"{len(flows)} flows are too few for {count} failures")


async def _fail(bench: Bench, flows: Sequence[Flow], link: Port) -> Repair:
    (switch, port), dead = link, both_ends([link])
    tables, disrupted = Snapshot(bench.switches, math.inf), []
    for flow in flows:
        way = tables.walk(*flow, ())
        if way.fault:
            raise RuntimeError(f"before the failure, a flow's frame {way.fault}")
        if not dead.isdisjoint(way.ports):
            disrupted.append(flow)
        await asyncio.sleep(0)
    bench.start_journals()
    began = time.monotonic()
    switch.set_link(port, alive=False)
    await bench.quiet()
    ended, rules = await _replay(bench, disrupted, dead, began)
    bench.stop_journals()
    switch.set_link(port, alive=True)
    await bench.quiet()
    return Repair((ended - began) * 1000, len(disrupted), rules)


async def _replay(
    bench: Bench, disrupted: Sequence[Flow], dead: frozenset[Port], began: float
) -> tuple[float, int]:
    """When all these flows first delivered again, and how many changes had come by then."""
    tables, broken = Snapshot(bench.switches, began), set(disrupted)
    by_macs: dict[object, list[Flow]] = {tuple(map(mac_text, flow)): [flow] for flow in disrupted}
    journals = (zip(s.tables.journal or (), itertools.repeat(s)) for s in bench.switches)
    changes = heapq.merge(*journals, key=lambda entry: entry[0][0])
    for count, ((when, table, key, _, value), switch) in enumerate(changes, 1):
        put(tables[switch], table, key, value)
        fields = {} if table == GROUPS else dict(decode_key(table, key).match)
        touched = disrupted
        if "eth_src" in fields and "eth_dst" in fields:
            touched = by_macs.get((fields["eth_src"], fields["eth_dst"]), [])
        for flow in touched:
            (broken.add if tables.walk(*flow, dead).fault else broken.discard)(flow)
        if not broken:
            return when, count
        await asyncio.sleep(0)
    raise RuntimeError(f"{len(broken)} of {len(disrupted)} disrupted flows were not repaired")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--switches", type=positive(int), nargs="+", default=[30, 300])
    parser.add_argument("--flows", type=positive(int), nargs="+", default=[100, 10_000])
    parser.add_argument("--failures", type=positive(int), default=5)
    args, flags = parser.parse_known_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave no controller behind.
    counts, modes = sorted(set(args.flows)), ("restore", "reactive")
    columns = [f"{mode}_{field}" for mode in modes for field in Repair._fields]
    rows: list[Sequence[object]] = [["switches", "flows", *columns, "ratio"]]
    for size in args.switches:
        runs = [
            asyncio.run(race(size, counts, args.failures, [f"--mode={m}", *flags])) for m in modes
        ]
        for count, restore, reactive in zip(counts, *runs, strict=True):
            figures = [round(figure, 1) for figure in (*restore, *reactive)]
            rows.append([size, count, *figures, round(restore.ms / reactive.ms, 2)])
            note(" ".join(map("{}={}".format, rows[0], rows[-1])))
    print_table(rows)


if __name__ == "__main__":
    main()
