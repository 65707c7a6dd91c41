"""Where the switches' rules send a frame."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from mtipfrr.dataplane._codes import Codes
from mtipfrr.dataplane._flood_rules import delivery_key
from mtipfrr.dataplane._pipeline import LAST_STEP, MISS, route_key
from mtipfrr.dataplane._rules import (
    CONTROLLER,
    DROP,
    FLOODED,
    IN_PORT,
    VLAN_PRESENT,
    Effect,
    Key,
    RuleKey,
    hop_of,
    rule,
)
from mtipfrr.dataplane._table import Table
from mtipfrr.dataplane._vlan_rules import peeking_keys, untagging_key
from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Port


class Hop(NamedTuple):
    port: int  # CONTROLLER, FLOODED, or 0 if the frame is dropped
    vlan_id: int


class Passage:
    """Of one frame, which enters a switch at `entry`."""

    def __init__(
        self, codes: Codes, rules: Table, is_alive: Callable[[int], bool], entry: Port
    ) -> None:
        self._codes, self._rules, self._is_alive, self._entry = codes, rules, is_alive, entry
        self.matched: list[RuleKey] = []

    def _effect(self, *keys: Key) -> Effect | None:
        for key in keys:
            if value := self._rules.get(self._codes.of_key(key)):
                self.matched.extend([key] if isinstance(key, RuleKey) else ())
                return self._codes.effect(value).failed_over(self._is_alive)
        return None

    def unicast(self, source: str, goal: str, vlan_id: int | None) -> Hop:
        """`vlan_id` is None for a frame from its host, and 0 where links carry no tag of ours."""
        pipeline, effect, entry = self._codes.pipeline, self._effect, self._entry
        in_port, vlan = entry.number, split(source)[1]
        if vlan_id is None:
            if not effect(pipeline.source_key(source, entry), pipeline.admission_key(entry, vlan)):
                return Hop(CONTROLLER, 0)
            admitted = bool(effect(rule(pipeline.snoop, MISS)))
            stamp = effect(pipeline.stamp_key()) if pipeline.protect else None
            vlan_id = hop_of(stamp.actions)[1] if stamp else 0
        else:
            peeking = peeking_keys(pipeline, vlan_id, vlan) if vlan_id and pipeline.vlans else ()
            admitted = bool(effect(*pipeline.link_rules(in_port))) and all(map(effect, peeking))
        if not admitted or (pipeline.protect and not vlan_id):
            return Hop(0, vlan_id)
        if not pipeline.protect:
            last = effect(pipeline.flow_key(source, goal, in_port))
        else:
            known = (pipeline.guard_key(goal, in_port), pipeline.host_key(goal))
            last = effect(*known, pipeline.label_key(in_port, 0))
        if last is None or last.metadata == LAST_STEP:
            return Hop(CONTROLLER if last is None else FLOODED, vlan_id)
        if (dpid := last.metadata) is not None and last.actions:
            last = effect(untagging_key(pipeline, dpid ^ LAST_STEP)) or DROP
        elif dpid is not None:
            keys = (route_key(pipeline.route, vlan_id, dpid, port) for port in (in_port, 0))
            last = effect(*keys) or DROP
        port, new_vlan = hop_of(last.actions)
        return Hop(in_port if port == IN_PORT else port, new_vlan or vlan_id)

    def flood(self, label: int) -> Effect | None:
        """0 is the label of a frame from its host."""
        return self._effect(self._codes.pipeline.label_key(self._entry.number, label))

    def host_ports(self, vlan: int) -> list[Port]:
        """Where a flooded frame is delivered."""
        effect = self._effect(delivery_key(self._codes.pipeline, vlan)) or DROP
        return [Port(self._entry.dpid, hop.port) for hop in copies_sent(effect)]


def flooded_through(
    start: Port, far_end: Mapping[Port, Port], passage_at: Callable[[Port], Passage | None]
) -> dict[Port, Passage]:
    """The ports by which a host's flooded frame enters a switch that delivers it."""
    delivering, copies, seen = {}, [(start, 0)], set[tuple[Port, int]]()
    for entry, label in copies:
        if (passage := passage_at(entry)) and (effect := passage.flood(label)):
            if effect.metadata == LAST_STEP:
                delivering[entry] = passage
            for number, onward in copies_sent(effect, entry.number):
                if (far := far_end.get(Port(entry.dpid, number))) and (far, onward) not in seen:
                    seen.add((far, onward))
                    copies.append((far, onward))
    return delivering


def copies_sent(effect: Effect, in_port: int = 0) -> list[Hop]:
    copies, vlan_id = [], 0
    for kind, value in effect.actions:
        if isinstance(value, int) and kind == "vlan_vid":
            vlan_id = value & ~VLAN_PRESENT
        elif isinstance(value, int) and kind == "output":
            copies.append(Hop(in_port if value == IN_PORT else value, vlan_id))
    return copies
