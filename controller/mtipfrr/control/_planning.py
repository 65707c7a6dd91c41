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
from mtipfrr.network._plan_file import fit
from mtipfrr.schemes._handover import hand_over
from mtipfrr.schemes._registry import SCHEMES, STAND_INS, make_plan

_FALLBACK = "rmrc"


def prepare() -> None:
    """Load the libraries now, so that the first real plan does not wait for them."""
    for scheme in SCHEMES:  # Also, an import must never be abandoned half done.
        verify(make_plan(Network(("a", "b"), (Link(0, 1), Link(0, 1))), scheme))


def compute(request: ComputePlan) -> Planned:
    """Plan, prove and compile. Whatever the settings ask, some plan that forwards comes back."""
    settings, wiring = request.settings, request.wiring
    unknown: list[str] = []
    network = request.risks.apply(wiring.network, unknown.append)
    # With a topology file, names were checked at the start: what is missing now has failed.
    warnings = [f"{name}; left out for now" for name in unknown[:5] if not settings.topology]
    saved = _fit_saved(network, request, warnings)
    whole = saved and request.saved and len(network.links) == len(request.saved.network.links)
    plan = saved if saved and whole else _own_plan(network, request, warnings)
    # Only a full build is a good start: when a link returns, so then do the same layers.
    full_build = "merged_layers" in plan.facts and not whole
    outline = replace(plan, link=plan.link[:0], next_tag=plan.next_tag[:0]) if full_build else None
    protect, room = settings.pipeline.protect, settings.pipeline.tags_per_version
    if protect and plan.tags > room and request.stand_in and not whole:
        plan = make_plan(network, "mrt")
    if protect and plan.tags > room:
        warnings.append(
            f"vlan_ids has room for {room - 1} topologies; the plan needs {plan.tags - 1}"
        )
        link = plan.link[:room].copy()
        link[plan.next_tag[:room] >= room] = -1
        plan = Plan(plan.network, plan.scheme, link, plan.next_tag[:room] % room)
    verdict = verify(plan)
    if saved and not whole:
        # Shortest paths on what is left could overload the links that the saved detours spare.
        # A packet that meets a further failure starts again under `plan`, so its proof holds.
        joined = hand_over(saved, plan) if protect and saved.tags + plan.tags <= room else None
        plan, saved = (joined, saved) if joined else (plan, None)
    return Planned(
        request.generation,
        wiring,
        routes=route_rows(plan, wiring.cables, wiring.dpids) if protect else {},
        plan=None if protect else plan,
        verdict=verdict,
        topologies=plan.tags - 1,
        isolated=plan.topologies,
        warnings=(*warnings, *plan.notes),
        stand_in=request.stand_in and not whole,
        outline=outline,
        saved_in_use=saved is not None,
    )


def _fit_saved(network: Network, request: ComputePlan, warnings: list[str]) -> Plan | None:
    """A plan that is in use stays so when links fail."""
    if request.saved:
        try:
            return fit(request.saved, network, partly=request.saved_in_use)
        except InputError as error:
            warnings.append(f"{request.settings.plan}: {error}; planning without it")
    return None


def _own_plan(network: Network, request: ComputePlan, warnings: list[str]) -> Plan:
    settings = request.settings
    try:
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
    except InputError as error:
        plan = make_plan(network, _FALLBACK, seed=settings.seed)
        warnings.append(f"{error}; using {plan.scheme} with {plan.tags - 1} topologies for now")
        return plan
