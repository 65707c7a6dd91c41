"""Whether the plan in force is the one that the settings ask for."""

from __future__ import annotations

from mtipfrr.analysis._verdict import any_failures
from mtipfrr.control.view._view import View
from mtipfrr.planning._jobs import ADOPTED, REBALANCED, SAVED, Planned
from mtipfrr.schemes._registry import DEFAULT_TOLERATE


def fallback(view: View, plan: Planned) -> str | None:
    """Returns how the plan falls short of that, if it does. Frozen switches are told of apart."""
    settings = view.settings
    if plan.scheme is None or plan.frozen or plan.scheme == SAVED:
        return None
    # A drain asks for other routes than the saved ones.
    asked = settings.plan if settings.plan and not view.drains.places else settings.scheme
    if plan.scheme not in (asked, ADOPTED, REBALANCED):
        return f"{plan.scheme} is in force, and not {asked}"
    tolerate = settings.tolerate or DEFAULT_TOLERATE
    if settings.scheme == "detour" and plan.verdict:
        proved = plan.verdict.tolerates_any if settings.or_switches else plan.tolerates
        if proved < tolerate:
            covered = any_failures(proved, settings.or_switches)
            return f"the plan is proved for {covered}, and not for {tolerate}"
    return "single paths are in force, and not multipath" if plan.lacks_multipath else None
