"""Numbers for the keys and values of rules, shared by all switches, so that rules fit in arrays.

A key's code has these bits, from the top. Its parts can be changed by arithmetic, and all the
rules of one destination or flow lie side by side in a sorted table.

    route   0   destination (16)   VLAN id (12)   ingress port, or 0 for any (32)
    flow    1   pair of hosts (28)                ingress port (32)
    other   2   the whole key (28)                0
    label   3   0                  VLAN id (12)   ingress port (32); a host port's entry has id 0
    group   4   0                                 its key (33), or a meter's
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any, Generic, TypeVar

from mtipfrr.dataplane._interpreter import possible_outputs
from mtipfrr.dataplane._match import Classifier
from mtipfrr.dataplane._pipeline import LAST_STEP, Pipeline, route_key
from mtipfrr.dataplane._rules import (
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Actions,
    Effect,
    Key,
    RuleKey,
    Value,
    output,
    replace_groups,
    vlan_id_in,
    with_actions,
)
from mtipfrr.dataplane._table import Table
from mtipfrr.dataplane._vlans import qualified

VLAN_SHIFT, GOAL_SHIFT = 32, 44
PORT_BITS, VLAN_BITS = (1 << VLAN_SHIFT) - 1, 0xFFF << VLAN_SHIFT
FLOWS, OTHERS, LABELS, GROUPS = (kind << 60 for kind in range(1, 5))  # where these keys begin
STAMP = 1  # It lies among the routes, since it changes with them.
UNSURE = -1  # as a value: the switch has not confirmed what it holds there

_SERIAL_BITS = (1 << 28) - 1
_FIRST_TIDYING = 20_000

Hops = tuple[tuple[int, int], ...]  # (port, new VLAN id or 0), in the order that they are tried
_Thing = TypeVar("_Thing", bound=Hashable)


class _Register(Generic[_Thing]):
    """Gives things serial numbers, from 1."""

    def __init__(self) -> None:
        self.serials: dict[_Thing, int] = {}
        self.things: dict[int, _Thing] = {}
        self._free: list[int] = []

    def serial(self, thing: _Thing) -> int:
        if (serial := self.serials.get(thing)) is None:
            serial = self._free.pop() if self._free else len(self.things) + 1
            self.serials[thing], self.things[serial] = serial, thing
        return serial

    def keep_only(self, serials: set[int]) -> None:
        for serial in self.things.keys() - serials:
            del self.serials[self.things.pop(serial)]
            self._free.append(serial)


class Codes:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.goals = _Register[int]()  # datapath ids
        self._names = _Register[Any]()  # pairs of hosts, and whole keys
        self.named = Classifier()  # those whole keys
        self._values = _Register[Value]()
        self._hops: dict[int, Hops] = {}
        self._tidy_at = _FIRST_TIDYING
        self.of_key = lru_cache(maxsize=1 << 17)(self._code_of)
        self.key = lru_cache(maxsize=1 << 17)(self._key_of)
        self.of_value = self._values.serial
        self.value = self._values.things.__getitem__

    def _code_of(self, key: Key) -> int:
        if isinstance(key, int):
            return GROUPS | key
        if code := self._code_if_route(key):
            return code
        pipeline, port, vlan = self.pipeline, key.field("in_port"), vlan_id_in(key)
        if isinstance(port, int) and key.table == pipeline.route:
            source, goal = (qualified(str(key.field(end)), vlan) for end in ("eth_src", "eth_dst"))
            if key == pipeline.flow_key(source, goal, port):
                return self.of_flow(source, goal) | port
        elif isinstance(port, int) and key == pipeline.label_key(port, vlan):
            return LABELS | vlan << VLAN_SHIFT | port
        self.named.add(key)
        return OTHERS | self._names.serial(key) << VLAN_SHIFT

    def of_flow(self, source: str, goal: str) -> int:
        """The code of a flow's key, less its ingress port, which the caller adds."""
        return FLOWS | self._names.serial((source, goal)) << VLAN_SHIFT

    def pair_of(self, code: int) -> tuple[str, str]:
        """The source and the goal of a flow's key."""
        source, goal = self._names.things[code >> VLAN_SHIFT & _SERIAL_BITS]
        return source, goal

    def find_flow(self, source: str, goal: str) -> int | None:
        """As `of_flow`, but None for a pair that has no code yet."""
        return self.of_flow(source, goal) if (source, goal) in self._names.serials else None

    def _code_if_route(self, key: RuleKey) -> int | None:
        if key.table != self.pipeline.route:
            return STAMP if key == self.pipeline.stamp_key() else None
        vlan, dpid, port = key.field("vlan_vid"), key.field("metadata"), key.field("in_port") or 0
        if isinstance(vlan, int) and isinstance(dpid, int) and isinstance(port, int):
            vlan &= ~VLAN_PRESENT
            if key == route_key(key.table, vlan, dpid, port):
                return self.goals.serial(dpid) << GOAL_SHIFT | vlan << VLAN_SHIFT | port
        return None

    def _key_of(self, code: int) -> Key:
        if code >= GROUPS:
            return code - GROUPS
        if code >= LABELS:
            return self.pipeline.label_key(code & PORT_BITS, (code & VLAN_BITS) >> VLAN_SHIFT)
        if code >= FLOWS:
            name = self._names.things[code >> VLAN_SHIFT & _SERIAL_BITS]
            return name if code >= OTHERS else self.pipeline.flow_key(*name, code & PORT_BITS)  # type: ignore[call-arg]
        if code == STAMP:
            return self.pipeline.stamp_key()
        vlan, dpid = (code & VLAN_BITS) >> VLAN_SHIFT, self.goals.things[code >> GOAL_SHIFT]
        return route_key(self.pipeline.route, vlan, dpid, code & PORT_BITS)

    def effect(self, value: int) -> Effect:
        effect = self.value(value)
        assert isinstance(effect, Effect)
        return effect

    def hops(self, value: int) -> Hops:
        """Where a route or a flow's rule may send a packet."""
        if (hops := self._hops.get(value)) is None:
            hops = self._hops[value] = tuple(possible_outputs(self.effect(value)))
        return hops

    def turned_back(self, value: int, port: int) -> int:
        """The same route, for packets that came in at one of its own output ports."""

        def turned(actions: Actions) -> Actions:
            own = tuple(output(IN_PORT) if a == output(port) else a for a in actions)
            return replace_groups(
                own, lambda group: (Action("group", with_actions(group, turned)),)
            )

        effect = self.effect(value)
        return self.of_value(effect._replace(actions=turned(effect.actions)))

    def tidy(self, tables: Iterable[Table]) -> None:
        """Now and then forget what names a host or a label and is in no table: neither has an
        end. Routes are bounded by the network, and a rollout may be holding some."""
        if len(self._names.things) + len(self._values.things) < self._tidy_at:
            return
        names, values = set[int](), set[int]()
        for table in tables:
            keys, own = table.arrays()
            named = keys[(keys >= FLOWS) & (keys < LABELS)]
            names.update((named >> VLAN_SHIFT & _SERIAL_BITS).tolist())
            values.update(own[keys >= OTHERS].tolist())
        for serial, value in self._values.things.items():
            if not isinstance(value, Effect) or not (
                value.metadata == LAST_STEP or "eth_dst" in dict(value.actions)
            ):
                values.add(serial)
        self.of_key.cache_clear()
        self.key.cache_clear()
        self._names.keep_only(names)
        self.named = Classifier(key for key in self._names.serials if isinstance(key, RuleKey))
        self._values.keep_only(values)
        self._tidy_at = _FIRST_TIDYING + 2 * (len(names) + len(values))
