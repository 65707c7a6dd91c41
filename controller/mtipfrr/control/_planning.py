"""The slow part of the controller, which runs in a process of its own."""

from __future__ import annotations

from dataclasses import replace

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.control._commands import ComputePlan
from mtipfrr.control._events import Planned
from mtipfrr.dataplane._compile import route_rows
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._registry import SCHEMES, STAND_INS, make_plan

_FALLBACK = "rmrc"


def prepare() -> None:
    """Load the libraries now, so that the first real plan does not wait for them."""
    for scheme in SCHEMES:  # Also, an import must never be abandoned half done.
        verify(make_plan(Network(("a", "b"), (Link(0, 1), Link(0, 1))), scheme))


def compute(request: ComputePlan) -> Planned:
    """Plan, prove and compile. Whatever the settings ask, some plan that forwards comes back."""
    settings, wiring = request.settings, request.wiring
    # With a topology file, names were checked at the start: what is missing now has failed.
    unknown: list[str] = []
    network = request.risks.apply(wiring.network, unknown.append)
    warnings = (
        [] if settings.topology else [f"{problem}; left out for now" for problem in unknown[:5]]
    )
    try:
        plan = _as_asked(network, request)
    except InputError as error:
        plan = make_plan(network, _FALLBACK, seed=settings.seed)
        warnings.append(f"{error}; using {plan.scheme} with {plan.tags - 1} topologies for now")
    # Only a full build is a good start: when a link returns, so then do the same layers.
    outline = (
        replace(plan, link=plan.link[:0], next_tag=plan.next_tag[:0])
        if "merged_layers" in plan.facts
        else None
    )
    warnings += plan.notes
    protect, room = settings.pipeline.protect, settings.pipeline.tags_per_version
    if protect and plan.tags > room and request.stand_in:
        plan = make_plan(network, "mrt")
    if protect and plan.tags > room:
        warnings.append(
            f"vlan_ids has room for {room - 1} topologies; the plan needs {plan.tags - 1}"
        )
        link = plan.link[:room].copy()
        link[plan.next_tag[:room] >= room] = -1
        plan = Plan(plan.network, plan.scheme, link, plan.next_tag[:room] % room)
    return Planned(
        request.generation,
        wiring,
        routes=route_rows(plan, wiring.cables, wiring.dpids) if protect else {},
        plan=None if protect else plan,
        verdict=verify(plan),
        topologies=plan.tags - 1,
        warnings=tuple(warnings),
        outline=outline,
        stand_in=request.stand_in,
    )


def _as_asked(network: Network, request: ComputePlan) -> Plan:
    settings = request.settings
    if request.stand_in:
        return make_plan(network, STAND_INS[settings.scheme], seed=settings.seed)
    return make_plan(
        network,
        settings.scheme,
        topologies=settings.topologies or None,
        seed=settings.seed,
        availability=settings.availability,
        previous=request.outline,
    )
