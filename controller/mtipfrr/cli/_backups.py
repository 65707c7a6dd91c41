"""The backups command."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import csv_table, write_atomically
from mtipfrr.network._graph import Network
from mtipfrr.terminal._console import INTERRUPTED, note, print_json, print_table
from mtipfrr.terminal._requests import requested_network
from mtipfrr.traffic._backup_paths import METHODS, backup_paths
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._loads import capacities
from mtipfrr.traffic._recovery import Recovery, recovery
from mtipfrr.traffic._reservations import Arcs, Flow, draw_flows, reserve_demands
from mtipfrr.views._plots import plot_recovery

_HEADINGS = (
    "perfect",
    "recovered",
    "by bandwidth",
    "success",
    "congested",
    "worst case",
    "average",
)

Row = dict[str, Any]


def backups(args: Namespace) -> int:
    network, methods = requested_network(args), args.methods or METHODS
    if unknown := set(methods) - set(METHODS):
        raise InputError(f"there is no method {min(unknown)!r}; choose from {', '.join(METHODS)}")
    rows: list[Row] = []
    paths: list[Row] = []
    status, room = 0, capacities(network).sum()
    try:
        for flows in _flow_sets(network, args):
            load = sum(flow.bandwidth * len(flow.primary) for flow in flows) / room
            for method in methods:
                note(f"{len(flows)} flows: {method}")
                chosen = backup_paths(network, flows, method, one_way=args.one_way)
                figures = recovery(network, flows, chosen, one_way=args.one_way)
                head = {"flows": len(flows), "method": method}
                rows.append({**head, "load": float(load), **figures._asdict()})
                if args.output:
                    paths += (
                        head | _named(network, *pair) for pair in zip(flows, chosen, strict=True)
                    )
    except KeyboardInterrupt:
        status = INTERRUPTED
    if args.json:
        print_json({"results": rows})
    else:
        cells = (
            [
                r["flows"],
                f"{r['load']:.0%}",
                r["method"],
                *(f"{r[k]:.1%}" for k in Recovery._fields),
            ]
            for r in rows
        )
        kinds = ["", "", "", "strict:", "", "", "", "relaxed:", "", ""]
        print_table([kinds, ["flows", "load", "method", *_HEADINGS], *cells])
    if args.output and rows:
        _save(args, rows, paths)
    return status


def _flow_sets(network: Network, args: Namespace) -> Iterator[list[Flow]]:
    if not args.flows:
        if args.bandwidth:
            raise InputError("--bandwidth goes with --flows")
        flows, refused = reserve_demands(
            with_traffic(network, note, demands=args.demands, total=args.total, seed=args.seed)
        )
        if not flows:
            raise InputError("no demand fits the capacities")
        if refused:
            note(f"{refused} demands find no path with room for a reservation, and are left out")
        yield flows
        return
    flows = draw_flows(network, max(args.flows), args.bandwidth or (1.0,), args.seed)
    if len(flows) < max(args.flows):
        note(f"the network is full at {len(flows)} flows")
    yield from (flows[:count] for count in sorted({min(n, len(flows)) for n in args.flows}))


def _named(network: Network, flow: Flow, backup: Arcs) -> Row:
    def switches(path: Arcs) -> str:
        heads = (
            network.links[arc // 2].a if arc % 2 else network.links[arc // 2].b for arc in path
        )
        return " > ".join(network.nodes[node] for node in (flow.source, *heads))

    return {
        "bandwidth": flow.bandwidth,
        "primary": switches(flow.primary),
        "backup": switches(backup),
    }


def _save(args: Namespace, rows: list[Row], paths: list[Row]) -> None:
    try:
        args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{args.output}: {error.strerror}") from None
    write_atomically(args.output / "recovery.csv", csv_table(rows).encode())
    write_atomically(args.output / "paths.csv", csv_table(paths).encode())
    plot_recovery(rows, args.output / "recovery.png")
    note(f"saved recovery.csv, paths.csv and recovery.png in {args.output}")
