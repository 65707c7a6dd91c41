"""The commands plan and tables."""

from __future__ import annotations

import csv
import sys
from argparse import Namespace

from mtipfrr._text import csv_text
from mtipfrr.cli._console import print_json, print_table
from mtipfrr.cli._requests import describe, requested_plan

PLAN_FORMAT = 1


def plan(args: Namespace) -> int:
    result = requested_plan(args)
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
