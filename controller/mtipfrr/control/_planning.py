"""The slow part of the controller, which runs in a process of its own."""

from __future__ import annotations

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
    warning = ""
    scheme, size = settings.scheme, settings.topologies or None
    if request.stand_in:
        scheme, size = STAND_INS[scheme], None
    try:
        plan = make_plan(wiring.network, scheme, topologies=size, seed=settings.seed)
    except InputError as error:
        plan = make_plan(wiring.network, _FALLBACK, seed=settings.seed)
        warning = f"{error}; using {plan.scheme} with {plan.tags - 1} topologies for now"
    protect, room = settings.pipeline.protect, settings.pipeline.tags_per_version
    if protect and plan.tags > room and request.stand_in:
        plan = make_plan(wiring.network, "mrt")
    if protect and plan.tags > room:
        warning = f"vlan_ids has room for {room - 1} topologies; the plan needs {plan.tags - 1}"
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
        warning=warning,
        stand_in=request.stand_in,
    )
