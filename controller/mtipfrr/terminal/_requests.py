"""From a command's flags to its plan."""

from __future__ import annotations

from argparse import Namespace

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal._arguments import chosen_schemes, read_options
from mtipfrr.terminal._console import note


def requested_network(args: Namespace) -> Network:
    if not (topo := args.topo or args.plan):
        raise InputError("name a TOPO, or a --plan")
    return read_network(topo, note, read_options(args))


def requested_plan(args: Namespace, network: Network | None = None) -> Plan:
    scheme, *others = chosen_schemes(args)
    if others:
        raise InputError("give either --scheme or --plan")
    return plan_with(network or requested_network(args), scheme, args)


def plan_with(network: Network, scheme: str, args: Namespace) -> Plan:
    plan = make_plan(
        network,
        scheme,
        topologies=args.topologies,
        seed=args.seed,
        exact=getattr(args, "exact", False),
        availability=args.availability,
    )
    for warning in plan.notes:
        note(warning)
    return plan


def describe(plan: Plan) -> str:
    """What the plan is made of, in a few words."""
    facts = plan.facts
    if "routes_with_alternate" in facts:
        text = f"alternates for {facts['routes_with_alternate']} of {facts['routes']} routes"
        if "backup_paths" in facts:
            text += (
                f", backup paths for {facts['backup_paths']} of {facts['full_protection']} links"
            )
        return text
    text = f"{plan.tags - 1} backup topologies"
    if facts.get("proven_minimum"):
        return f"{text}, the proven minimum"
    return text + (f" (lower bound {facts['lower_bound']})" if "lower_bound" in facts else "")
