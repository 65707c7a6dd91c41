"""The commands plan and tables."""

from __future__ import annotations

import csv
import sys
from argparse import Namespace

from mtipfrr._text import csv_text
from mtipfrr.cli._console import note, print_json, print_table
from mtipfrr.cli._requests import describe, requested_plan
from mtipfrr.network._plan_file import outline, save_plan


def plan(args: Namespace) -> int:
    result = requested_plan(args)
    names = result.network.nodes
    if args.output:
        save_plan(result, args.output)
        note(f"saved the plan in {args.output}")
    if args.json:
        print_json({**outline(result), **result.facts})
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
    writer.writerow(["tag", "switch", "destination", "choice", "link", "next_switch", "next_tag"])
    writer.writerows(
        (tag, names[switch], names[goal], choice, link, names[links[link].other(switch)], next_tag)
        for tag, switch, goal, choice, link, next_tag in result.rows()
    )
    return 0
