"""The traffic, as the status and `demands` tell of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mtipfrr._errors import InputError
from mtipfrr.control.view._rates import Matrix, Rate
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port

_NEARLY_FULL = 0.9


def load_of(view: View, cable: Cable, capacity: float | None) -> dict[str, object]:
    """Returns a link's fields for the status. Each list has the value from a, and that from b."""
    rates = [_sending(view, end).mbit for end in cable]
    return {
        "capacity_mbit": capacity,
        "mbit_per_s": rates,
        "utilization": [None if own is None or not capacity else own / capacity for own in rates],
    }


def overloads(view: View, cables: Sequence[Cable]) -> Iterator[str]:
    """Yields a line for each direction that was nearly full at both of its last two readings."""
    for cable, capacity in zip(cables, view.capacities_in_mbit(cables), strict=True):
        for near, far in (cable, cable[::-1]):
            rate = _sending(view, near)
            latest, before = rate.mbit or 0, rate.before or 0
            if capacity and min(latest, before) > _NEARLY_FULL * capacity:
                way = f"from {view.name(near.dpid)} to {view.name(far.dpid)}"
                share = f"{latest / capacity:.0%} of {capacity:g} Mbit/s"
                yield f"{view.inventory.cable_name(cable)} carries {share} {way}"


def _sending(view: View, port: Port) -> Rate:
    state = view.port(port)
    return state.sending if state else Rate()


def unmeasured(view: View) -> list[str]:
    """Returns the switches that have hosts, and whose traffic is not known yet."""
    with_hosts = view.switches_with_hosts()
    return sorted(map(view.name, with_hosts - view.demands.latest.keys()))


def demands(view: View, *, peak: bool) -> dict[str, object]:
    if not view.settings.measure:
        raise InputError("no traffic is measured: set measure, and reload")
    matrix = view.demands.peaks(view.now) if peak else current_demands(view)
    linked = {end.dpid: view.name(end.dpid) for cable in view.links for end in cable}
    rows = [
        (linked[source], linked[goal], rate)
        for source, row in matrix.items()
        for goal, rate in row.items()
        if source in linked and goal in linked
    ]
    return {"demands": rows, "unmeasured": unmeasured(view)}


def current_demands(view: View) -> Matrix:
    """A switch that has lost its hosts is no longer read, and sends nothing."""
    with_hosts = view.switches_with_hosts()
    return {source: row for source, row in view.demands.latest.items() if source in with_hosts}
