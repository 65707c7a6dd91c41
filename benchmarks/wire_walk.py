"""Where modelled switches would send a frame, by OpenFlow 1.3 and the bytes that they hold.

It knows nothing of the controller's tables, tags or plans.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from wire_switch import WireSwitch
from wire_tables import GROUPS, Entries, shapes

IN_PORT, METADATA, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID = 0, 2, 3, 4, 5, 6
_GOTO, _WRITE_METADATA, _APPLY = 1, 2, 4
_OUTPUT, _PUSH_VLAN, _POP_VLAN, _GROUP, _SET_FIELD = 0, 17, 18, 22, 25
_BACK, _CONTROLLER, _TAGGED, _FAST_FAILOVER = 0xFFFFFFF8, 0xFFFFFFFD, 0x1000, 3

Port = tuple[WireSwitch, int]
_Frame = dict[int, int]  # field -> value


class Host(NamedTuple):
    mac: int
    switch: WireSwitch
    port: int


class Walk(NamedTuple):
    fault: str | None  # None if it arrived
    ports: list[Port]  # those that it left by, or that a group watched for it


class _Dropped(Exception):
    pass


class Snapshot(dict[WireSwitch, Entries]):
    """The switches' tables as they stood at one moment, worked out when they are first needed."""

    def __init__(self, moment: float) -> None:
        self._moment = moment

    def __missing__(self, switch: WireSwitch) -> Entries:
        return self.setdefault(switch, switch.tables.before(self._moment))


def both_ends(ports: Collection[Port]) -> frozenset[Port]:
    return frozenset([*ports, *(switch.peers[number] for switch, number in ports)])


def walk(tables: Snapshot, source: Host, goal: Host, dead: Collection[Port]) -> Walk:
    """An IPv4 frame. One that only the controller could deliver has not arrived."""
    frame = {ETH_SRC: source.mac, ETH_DST: goal.mac, ETH_TYPE: 0x0800, VLAN_VID: 0}
    switch, port = source.switch, source.port
    ports: list[Port] = []
    seen = set()
    try:
        while (state := (switch, port, frame[VLAN_VID], frame[ETH_DST])) not in seen:
            seen.add(state)
            hop = _Hop(switch, tables[switch], dead, ports)
            frame, out = hop.forward({**frame, IN_PORT: port, METADATA: 0})
            if (switch, out, frame[ETH_DST], frame[VLAN_VID]) == (*goal[1:], goal.mac, 0):
                return Walk(None, ports)
            if out not in switch.peers:
                raise _Dropped("is delivered wrongly")
            ports.append((switch, out))
            if (switch, out) in dead:
                raise _Dropped("is sent into a dead link")
            switch, port = switch.peers[out]
        raise _Dropped("loops")
    except _Dropped as fault:
        return Walk(f"{fault} at switch {switch.dpid}", ports)


class _Hop:
    def __init__(
        self, switch: WireSwitch, entries: Entries, dead: Collection[Port], watched: list[Port]
    ) -> None:
        self._switch, self._entries, self._dead, self._watched = switch, entries, dead, watched
        self._sent: list[tuple[_Frame, int]] = []

    def forward(self, frame: _Frame) -> tuple[_Frame, int]:
        table: int | None = 0
        while table is not None:
            instructions, table = _items(self._look_up(table, frame)[8:]), None
            for kind, body in instructions:
                if kind == _APPLY:
                    self._apply(body[4:], frame)
                elif kind == _WRITE_METADATA:
                    value, mask = struct.unpack("!4xQQ", body)
                    frame[METADATA] = frame[METADATA] & ~mask | value & mask
                elif kind == _GOTO:
                    table = body[0]
                else:
                    raise NotImplementedError(f"instruction {kind}")
        if len(self._sent) != 1:
            raise _Dropped("is doubled" if self._sent else "is not sent on")
        return self._sent[0]

    def _look_up(self, table: int, frame: _Frame) -> bytes:
        rules = self._entries[table]
        for key, fields, padding in shapes(table):
            for number, header, size, mask in fields:
                if number not in frame:
                    break
                value = frame[number] & int.from_bytes(mask, "big") if mask else frame[number]
                key += header + value.to_bytes(size, "big") + mask
            else:
                if rule := rules.get(key + padding):
                    return rule
        return b""

    def _apply(self, actions: bytes, frame: _Frame) -> None:
        for kind, body in _items(actions):
            if kind == _OUTPUT:
                port = int.from_bytes(body[:4], "big")
                # Only the port IN_PORT sends a frame back the way it came.
                if port not in (frame[IN_PORT], _CONTROLLER):
                    self._sent.append((dict(frame), frame[IN_PORT] if port == _BACK else port))
            elif kind == _GROUP:
                self._apply(self._live_bucket(body), dict(frame))
            elif kind == _SET_FIELD:
                if body[2] >> 1 == VLAN_VID and not frame[VLAN_VID]:
                    raise _Dropped("has no tag to set")
                frame[body[2] >> 1] = int.from_bytes(body[4 : 4 + body[3]], "big")
            elif kind in (_PUSH_VLAN, _POP_VLAN):
                if bool(frame[VLAN_VID]) != (kind == _POP_VLAN):
                    raise _Dropped("has a tag too many or too few")
                frame[VLAN_VID] = _TAGGED if kind == _PUSH_VLAN else 0
            else:
                raise NotImplementedError(f"action {kind}")

    def _live_bucket(self, group_id: bytes) -> bytes:
        group = self._entries[GROUPS].get(group_id)
        if not group or group[0] != _FAST_FAILOVER:
            raise _Dropped("meets no fast-failover group")
        for number, actions in _buckets(group):
            if number in self._switch.alive and (self._switch, number) not in self._dead:
                self._watched.append((self._switch, number))
                return actions
        return b""


@cache
def _items(data: bytes) -> tuple[tuple[int, bytes], ...]:
    """The type and the body of each instruction or action."""
    if not data:
        return ()
    kind, length = struct.unpack_from("!HH", data)
    return ((kind, data[4:length]), *_items(data[length:]))


def _buckets(group: bytes) -> Iterator[tuple[int, bytes]]:
    start = 2
    while start < len(group):
        length, watch_port = struct.unpack_from("!H2xI", group, start)
        yield watch_port, group[start + 16 : start + length]
        start += length
