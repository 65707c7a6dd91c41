"""The operator's `drain` and `undrain`."""

from __future__ import annotations

from mtipfrr._errors import InputError
from mtipfrr.control._events import Drain
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._port_names import cables_named
from mtipfrr.control.view._view import View


def drain(view: View, order: Drain) -> None:
    name, drained = order.name, view.drains.places
    places = _places_named(view, name) + [place for place in drained if drained[place] == name]
    if not places:
        raise InputError(f"{name!r} is not a known switch, link (A-B, A-B/2) or port (SWITCH:PORT)")
    for place in places:
        if order.drained:
            drained[place] = name
        else:
            drained.pop(place, None)
    view.record("drained" if order.drained else "undrained", name)
    view.findings.append(Revision(f"{'draining' if order.drained else 'restoring'} {name}"))


def _places_named(view: View, name: str) -> list[tuple[int, int | None]]:
    if dpids := view.switches_named(name):
        return [(dpid, None) for dpid in dpids]
    cables = cables_named(view, name, {*view.links, *view.lost_cables})
    return [end for cable in cables for end in cable]
