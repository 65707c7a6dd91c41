"""The commands report and draw."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr._text import check_writable, write_atomically
from mtipfrr.analysis._traces import worst_pairs
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._trace import trace
from mtipfrr.terminal._console import note, print_json
from mtipfrr.terminal._requests import (
    describe,
    requested_network,
    requested_plan,
    with_requested_traffic,
)
from mtipfrr.views import _drawing, _report
from mtipfrr.views._drawing import Panel
from mtipfrr.views._figures import format_of


def report(args: Namespace) -> int:
    check_writable(args.output)
    plan = requested_plan(args, with_requested_traffic(requested_network(args), args))
    text = _report.report(plan, Path(args.custom or args.topo or args.plan).name, describe(plan))
    write_atomically(args.output, text.encode())
    return _saved(args)


def draw(args: Namespace) -> int:
    format_of(args.output)
    check_writable(args.output)
    if bool(args.src) != bool(args.dst):
        raise InputError("give both --src and --dst")
    network, panels = requested_network(args), [Panel()]
    if args.backups or args.fail or args.src:
        failure = Names(network).scenario(args.fail) if args.fail else Group("")
        plan = requested_plan(args, network)
        panels = (
            [_detour(plan, failure, args)] if args.fail or args.src else [Panel("normal routing")]
        )
        if args.backups:
            panels += (Panel(f"backup topology {i}", t) for i, t in enumerate(plan.topologies, 1))
    _drawing.draw(network, panels, args.output)
    return _saved(args)


def _detour(plan: Plan, failure: Group, args: Namespace) -> Panel:
    network, title = plan.network, [f"{failure.name} down"] if failure.name else []
    if args.src:
        pairs = [(network.node_id(args.src), network.node_id(args.dst))]
    else:
        _, packets = FailureImpact(plan).examine(Scenarios.of(network, [[failure]]))
        pairs = worst_pairs(packets, 1)
    if not pairs:
        return Panel(title[0], failure=failure)
    (source, goal), dead = pairs[0], network.links_lost(failure)
    outcome, hops, _ = trace(plan, source, goal, dead)
    title.append(f"{network.nodes[source]} to {network.nodes[goal]} is {outcome}")
    usual = trace(plan, source, goal).hops if dead else ()
    return Panel("\n".join(title), failure=failure, usual=usual, detour=hops)


def _saved(args: Namespace) -> int:
    note(f"saved {args.output}")
    if args.json:
        print_json({"saved": args.output})
    return 0
