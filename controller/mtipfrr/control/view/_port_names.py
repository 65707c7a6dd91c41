"""Finds the port or the links that an operator's name stands for."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING

from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._wiring import Cable, Port

if TYPE_CHECKING:
    from mtipfrr.control.view._view import View


def port_named(view: View, text: str, *, numbers_are_ids: bool = False) -> Port | None:
    """`SWITCH:PORT`, each by its name or its number. Either name may have colons of its own."""
    for colon in re.finditer(":", text):
        switch, port = text[: colon.start()].strip(), text[colon.end() :].strip()
        by_id, by_name = _number(switch), view.inventory.dpid(switch)
        for dpid in (by_id, by_name) if numbers_are_ids else (by_name, by_id):
            if dpid is not None and (number := _number(port) or _port_number(view, dpid, port)):
                return Port(dpid, number)
    return None


def ports_found(view: View, settings: Settings) -> dict[str, Port]:
    """For each name in the settings that stands for one."""
    names = {port for _, port in settings.written_ports if isinstance(port, str)}
    return {name: port for name in names if (port := port_named(view, name, numbers_are_ids=True))}


def _number(text: str) -> int | None:
    if not re.fullmatch("[0-9]{1,20}|0x[0-9a-f]{1,16}", text, re.IGNORECASE):
        return None
    return int(text, 16 if "x" in text.lower() else 10)


def _port_number(view: View, dpid: int, name: str) -> int | None:
    """Mininet calls a port leaf1-eth3, so eth3 will do for that."""
    ports = view.switches[dpid].ports.items() if dpid in view.switches and name else ()
    exact = [number for number, state in ports if state.name == name]
    found = exact or [number for number, state in ports if state.name.endswith(f"-{name}")]
    return found[0] if len(found) == 1 else None


def cables_named(view: View, name: str, cables: set[Cable]) -> list[Cable]:
    """By `A-B`, `A-B/2` for the second of parallel links, or the port at either end."""
    found, parallel = [], Counter[tuple[int, int]]()
    for cable in sorted(cables):
        parallel[pair := (cable.a.dpid, cable.b.dpid)] += 1
        for link in {"-".join(map(view.name, ends)) for ends in (pair, pair[::-1])}:
            if name in (link, f"{link}/{parallel[pair]}"):
                found.append(cable)
    for numbers_are_ids in (False, True):
        port = port_named(view, name, numbers_are_ids=numbers_are_ids)
        found = found or [cable for cable in cables if port in cable]
    return found
