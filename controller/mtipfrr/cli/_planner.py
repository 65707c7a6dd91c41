"""The commands plan, tables and verify."""

from __future__ import annotations

import csv
import sys
from argparse import Namespace
from dataclasses import asdict

from mtipfrr._text import csv_text
from mtipfrr.analysis import _verify
from mtipfrr.cli._arguments import read_options
from mtipfrr.cli._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.network._load import load_network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._registry import make_plan

PLAN_FORMAT = 1


def _plan(args: Namespace) -> Plan:
    network = load_network(args.topo, note, read_options(args))
    return make_plan(
        network, args.scheme, topologies=args.topologies, seed=args.seed, exact=args.exact
    )


def _count(plan: Plan) -> str:
    text = f"{plan.tags - 1} backup topologies"
    if plan.facts.get("proven_minimum"):
        return f"{text}, the proven minimum"
    return text + (
        f" (lower bound {plan.facts['lower_bound']})" if "lower_bound" in plan.facts else ""
    )


def plan(args: Namespace) -> int:
    result = _plan(args)
    names = result.network.nodes
    topologies = [
        {
            "isolated_nodes": [names[node] for node in sorted(topology.isolated_nodes)],
            "isolated_links": sorted(topology.isolated_links),
            "restricted_links": sorted(topology.restricted_links),
        }
        for topology in result.topologies
    ]
    if args.json:
        links = [
            {"a": names[link.a], "b": names[link.b], "weight": link.weight}
            for link in result.network.links
        ]
        head = {"format": PLAN_FORMAT, "scheme": result.scheme, "nodes": names, "links": links}
        print_json({**head, "topologies": topologies, **result.facts})
        return 0
    print(f"{result.scheme}: {_count(result)}")
    rows = [
        (
            tag,
            len(topology.isolated_links),
            len(topology.restricted_links),
            ", ".join(names[node] for node in sorted(topology.isolated_nodes)),
        )
        for tag, topology in enumerate(result.topologies, 1)
    ]
    print_table([("tag", "isolated links", "restricted links", "isolated switches"), *rows])
    return 0


def tables(args: Namespace) -> int:
    result = _plan(args)
    names = [csv_text(name) for name in result.network.nodes]
    links = result.network.links
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["tag", "switch", "destination", "choice", "link", "next_switch", "next_tag"])
    writer.writerows(
        (tag, names[switch], names[goal], choice, link, names[links[link].other(switch)], next_tag)
        for tag, switch, goal, choice, link, next_tag in result.rows()
    )
    return 0


def verify(args: Namespace) -> int:
    result = _plan(args)
    verdict = _verify.verify(result)
    if args.json:
        head = {"scheme": result.scheme, "topologies": result.tags - 1, "ok": verdict.ok}
        print_json({**head, **result.facts, "coverage": verdict.coverage, **asdict(verdict)})
        return 0 if verdict.ok else CHECK_FAILED

    stretch = verdict.mean_stretch and f"{verdict.mean_stretch:.2f} (max {verdict.max_stretch:.2f})"
    print_table(
        [
            ("scheme", f"{result.scheme}, {_count(result)}"),
            ("failures", f"{verdict.failures} (each link and each switch)"),
            ("recoverable", f"{verdict.recoverable} packets, {verdict.affected} need a detour"),
            ("delivered", verdict.delivered),
            ("dropped", verdict.dropped),
            ("looped", verdict.looped + verdict.looped_unrecoverable),
            ("mean stretch", stretch),
        ]
    )
    for item in verdict.unprotectable:
        print(f"nothing can protect {item.kind} {item.name}, {item.reason}")
    for miss in verdict.misses:
        steps = " > ".join(f"{node}[{tag}]" for node, tag in zip(miss.path, miss.tags, strict=True))
        print(f"{miss.outcome} on the way to {miss.destination}, {miss.failure} down: {steps}")
    return 0 if verdict.ok else CHECK_FAILED
