"""The commands plan, tables and availability."""

from __future__ import annotations

import csv
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from typing import Any

from mtipfrr._text import csv_text
from mtipfrr.network import _availability
from mtipfrr.network._graph import DEFAULT_PROBABILITY
from mtipfrr.network._plan import Plan
from mtipfrr.network._plan_file import plan_summary, save_plan
from mtipfrr.network._splits import ranked_hops
from mtipfrr.terminal._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.terminal._requests import describe, requested_network, requested_plan


def plan(args: Namespace) -> int:
    result = requested_plan(args)
    names = result.network.nodes
    if args.output:
        save_plan(result, args.output)
        note(f"saved the plan in {args.output}")
    if args.json:
        print_json({**plan_summary(result), **result.facts})
        return 0
    print(f"{result.scheme}: {describe(result)}")
    rows = [
        (
            tag,
            len(topology.isolated_links),
            len(topology.restricted_links),
            ", ".join(names[node] for node in sorted(topology.isolated_nodes)),
        )
        for tag, topology in enumerate(result.topologies, 1)
    ]
    if rows:
        print_table([("tag", "isolated links", "restricted links", "isolated switches"), *rows])
    return 0


def tables(args: Namespace) -> int:
    result = requested_plan(args)
    names = [csv_text(name) for name in result.network.nodes]
    links = result.network.links
    writer = csv.writer(sys.stdout, lineterminator="\n")
    header = ["tag", "switch", "destination", "choice", "link", "next_switch", "next_tag"]
    if args.multipath or result.splits:
        writer.writerow([*header, "branch", "branch_share", "share"])
        rows: Iterator[tuple[Any, ...]] = _rows_with_shares(result)
    else:
        writer.writerow(header)
        rows = result.rows()
    writer.writerows(
        (tag, names[switch], names[goal], choice, link, names[links[link].other(switch)], *rest)
        for tag, switch, goal, choice, link, *rest in rows
    )
    return 0


def _rows_with_shares(plan: Plan) -> Iterator[tuple[Any, ...]]:
    for entry, _ in groupby(plan.rows(), lambda row: row[:3]):
        for rank, link, next_tag in ranked_hops(plan.branches(*entry)):
            shares = (f"{share:.12g}" for share in (rank.branch_share, rank.share))
            yield (*entry, rank.choice, link, next_tag, rank.branch, *shares)


def availability(args: Namespace) -> int:
    network = requested_network(args)
    if unknown := sum(link.failure_probability is None for link in network.links):
        note(
            f"{unknown} links have no failure probability, and get {DEFAULT_PROBABILITY}; "
            "--probability or --probabilities gives them one"
        )
    plan = requested_plan(args, network)
    found = _availability.availability(
        plan, method=args.method, samples=args.samples, seed=args.seed
    )
    if args.json:
        print_json({"scheme": plan.scheme, **plan.facts, **asdict(found)})
    else:
        interval = ""
        if found.method == "sampled":
            interval = f" (95%: {found.low:.4%} to {found.high:.4%})"
        print_table(
            [
                ("scheme", f"{plan.scheme}, {describe(plan)}"),
                ("method", f"{found.method}, {found.scenarios} scenarios"),
                ("availability", f"{found.availability:.4%}{interval}"),
                ("with no protection", f"{found.unprotected:.4%}"),
                ("best possible", f"{found.best_possible:.4%}"),
            ]
        )
    return 0 if plan.facts.get("target_met", True) else CHECK_FAILED
