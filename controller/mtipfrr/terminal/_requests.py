"""From a command's flags to its plan."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.analysis._verdict import any_failures
from mtipfrr.network._graph import Network
from mtipfrr.network._mininet import build_topo, from_topo
from mtipfrr.network._plan import Plan
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal._arguments import chosen_schemes, read_options
from mtipfrr.terminal._console import note
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._multipath import with_multipath


def requested_topo(args: Namespace) -> Any:
    if args.topo:
        raise InputError("give either TOPO or --custom")
    return build_topo(args.custom, args.custom_topo)


def requested_network(args: Namespace) -> Network:
    if args.custom:
        return from_topo(requested_topo(args), args.custom, note, read_options(args))
    if args.custom_topo:
        raise InputError("--topo goes with --custom; a TOPO needs no flag")
    if not (topo := args.topo or vars(args).get("plan")):
        raise InputError("name a TOPO" + ", or a --plan" * ("plan" in args))
    return read_network(topo, note, read_options(args))


def with_requested_traffic(network: Network, args: Namespace) -> Network:
    """For a command that shows load only if it is asked to, or if the topology has all for it."""
    if args.demands or args.capacity:
        return with_traffic(network, note, demands=args.demands, total=None, seed=args.seed)
    return network


def requested_plan(
    args: Namespace, network: Network | None = None, *, to_prove: bool = False
) -> Plan:
    scheme, *others = chosen_schemes(args, to_prove=to_prove)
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
        tolerate=args.tolerate,
        or_switches=args.or_switches,
    )
    for warning in plan.notes:
        note(warning)
    return with_multipath(plan) if args.multipath else plan


def describe(plan: Plan) -> str:
    """What the plan is made of, in a few words."""
    if plan.splits is None:
        return _describe_backups(plan)
    return f"{_describe_backups(plan)}; {(plan.splits.of_entry[0] > 0).sum()} routes split"


def _describe_backups(plan: Plan) -> str:
    facts = plan.facts
    if "routes_with_alternate" in facts:
        text = f"alternates for {facts['routes_with_alternate']} of {facts['routes']} routes"
        if "backup_paths" in facts:
            text += (
                f", backup paths for {facts['backup_paths']} of {facts['full_protection']} links"
            )
        return text
    if "tolerate" in facts:
        covered = any_failures(int(facts["tolerate"]), "or_switches" in facts)
        return f"{plan.tags - 1} backup tags for {covered}"
    text = f"{plan.tags - 1} backup topologies"
    if facts.get("proven_minimum"):
        return f"{text}, the proven minimum"
    return text + (f" (lower bound {facts['lower_bound']})" if "lower_bound" in facts else "")
