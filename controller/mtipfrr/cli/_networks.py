"""The commands info, list and generate."""

from __future__ import annotations

import json
from argparse import Namespace

from mtipfrr._text import write_atomically
from mtipfrr.analysis._metrics import shape
from mtipfrr.network import _generate
from mtipfrr.network._blocks import count_components, is_biconnected
from mtipfrr.network._families import PARAMETERS
from mtipfrr.network._sources import known_names
from mtipfrr.terminal._console import note, print_json, print_table
from mtipfrr.terminal._requests import requested_network


def info(args: Namespace) -> int:
    network = requested_network(args)
    facts = {
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": count_components(network),
        "biconnected": is_biconnected(network),
        **{name: round(value, 4) for name, value in shape(network).items()},
        "with_coordinates": sum(position is not None for position in network.positions),
        "with_capacity": sum(link.capacity is not None for link in network.links),
        "demands": len(network.demands),
        "groups": len(network.risks),
    }
    if args.json:
        print_json(facts)
    else:
        print_table(facts.items())
    return 0


def listing(args: Namespace) -> int:
    names = [name for name in known_names() if args.text.lower() in name.lower()]
    if args.json:
        print_json(names)
    else:
        print_table([name] for name in names)
    return 0


def generate(args: Namespace) -> int:
    given = {name: vars(args)[name] for name in PARAMETERS if vars(args)[name] is not None}
    network = _generate.generate(args.model, args.nodes, args.m, args.seed, given, args.weights)
    links = [{"source": link.a, "target": link.b, "weight": link.weight} for link in network.links]
    if args.json or (args.output and args.output.suffix == ".json"):
        nodes = [{"id": node, "pos": position} for node, position in enumerate(network.positions)]
        text = json.dumps({"directed": False, "multigraph": False, "nodes": nodes, "edges": links})
    else:
        rows = (",".join(map(str, link.values())) for link in links)
        text = "\n".join(["source,target,weight", *rows])
    if not args.output:
        print(text)
        return 0
    write_atomically(args.output, f"{text}\n".encode())
    note(f"saved {len(network.nodes)} switches and {len(links)} links in {args.output}")
    return 0
