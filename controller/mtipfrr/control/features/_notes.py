"""What the next controller must know and cannot see, kept in rules that no frame reaches.

A pair shares no disk, and the switch that a note is about may be gone. So each note lies on several
switches. The highest generation wins, so a holder that was away brings nothing back.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._host import Host
from mtipfrr.control.view._switch import PortState, Switch
from mtipfrr.control.view._view import LostSwitch, View
from mtipfrr.dataplane._note_rules import (
    Note,
    note_rules,
    notes_in,
    old_drains_in,
    peer_key,
    peers_in,
)
from mtipfrr.dataplane._rules import DROP, Entries
from mtipfrr.dataplane._wiring import Cable, Port

_HOLDERS = 5
_HOSTS_NOTED = _CABLES_NOTED = 200  # Each costs about one rule on each holder.


class _Topic(IntEnum):
    """Each has its own generations, so news of a loss cannot outdo what the operator has said."""

    DECISIONS = 1
    LOSSES = 2


class Notes(Feature):
    def __init__(self, view: View, reconciler: Reconciler) -> None:
        super().__init__(view, reconciler)
        self._held: dict[_Topic, dict[int, Note]] = {topic: {} for topic in _Topic}  # by switch
        # The operator's orders in this run. They outrank a note that is found only afterwards.
        self._drains_ordered: dict[tuple[int, int | None], str | None] = {}
        self._forgotten_by_order: set[int | tuple[int, int]] = set()
        self._decided = (dict(view.drains.places), set(view.forgotten))  # as last seen
        view.notes.pop(_Topic.LOSSES, None)

    # Rules

    def for_port(self, port: Port, state: PortState) -> Entries:
        peer = self._view.peers.get(port)
        return {peer_key(self._pipeline, port.number, peer): DROP} if peer else {}

    def for_switch(self, switch: Switch) -> Entries:
        rules = Entries()
        for topic, held in self._held.items():
            if note := held.get(switch.dpid):
                rules |= note_rules(self._pipeline, topic, note)
        return rules

    # Writing

    def save_orders(self) -> None:
        """Note what the operator has just said."""
        view, (drains, forgotten) = self._view, self._decided
        for place, _ in drains.items() ^ view.drains.places.items():
            self._drains_ordered[place] = view.drains.places.get(place)
        self._forgotten_by_order |= view.forgotten - forgotten
        self._save()

    def tick(self) -> None:
        if not self._view.taking_over and not self._view.is_joining:
            self._save()

    def _save(self) -> None:
        view = self._view
        self._decided = (dict(view.drains.places), set(view.forgotten))
        for topic, content in (
            (_Topic.DECISIONS, self._decisions()),
            (_Topic.LOSSES, self._losses()),
        ):
            latest = view.notes.get(topic)
            if latest is None and not any(content.values()):
                continue
            if latest is None or latest.content() != content:
                generation = latest.generation + 1 if latest else 1
                latest = view.notes[topic] = Note.of(generation, content)
            self._hand_out(self._held[topic], latest)

    def _hand_out(self, held: dict[int, Note], note: Note) -> None:
        """Keep the note on enough switches that answer. The others are left as they are."""
        view = self._view
        for dpid in held.keys() - view.switches.keys():
            del held[dpid]
        holders = [dpid for dpid in held if view.switches[dpid].answering]
        if len(holders) < _HOLDERS:
            holders += sorted(set(view.answering()) - held.keys())
        for dpid in holders[:_HOLDERS]:
            if held.get(dpid) != note:
                held[dpid] = note
                view.mark_changed(dpid)
        for dpid in holders[_HOLDERS:]:
            if held.pop(dpid, None):
                view.mark_changed(dpid)

    def _decisions(self) -> dict[str, Any]:
        view = self._view
        drains = [[dpid, port, name] for (dpid, port), name in view.drains.places.items()]
        forgotten = [list(own) if isinstance(own, tuple) else own for own in view.forgotten]
        return {
            "drains": sorted(drains, key=str),
            "forgotten": sorted(forgotten, key=str),
            "bfd": view.has_set_bfd,
            "rebalanced": view.is_rebalanced,
        }

    def _losses(self) -> dict[str, Any]:
        view, lost = self._view, dict(self._view.lost)
        for dpid, switch in view.switches.items():
            # The routes leave it out already, so nothing else would tell of it.
            if not switch.connected and not switch.cables:
                lost[dpid] = LostSwitch(f"switch {view.name(dpid)} is dead", view.hosts_at(switch))
        switches, room = [], _HOSTS_NOTED
        for dpid, (cause, hosts) in sorted(lost.items()):
            noted = hosts[: max(room, 1)]
            room -= len(noted)
            switches.append([dpid, cause, [[h.name, h.port.number, h.addresses] for h in noted]])
        # One end is not enough: its switch may have died a moment ago.
        unnoted = [own for own in sorted(view.lost_cables) if not all(map(self._can_note, own))]
        return {
            "switches": switches,
            "lossy": [[*a, *b] for a, b in sorted(view.lossy)],
            "cables": [[*a, *b] for a, b in unnoted[:_CABLES_NOTED]],
        }

    def _can_note(self, port: Port) -> bool:
        """Whether the next controller can read at this port where it led."""
        return self._view.port(port) is not None and self._view.switches[port.dpid].answering

    # Reading

    def recall(self, found: Found, known: Recalled) -> None:
        view, keys = self._view, found.keys_in(self._pipeline.stamp)
        known.peers = {Port(found.dpid, number): far for number, far in peers_in(keys).items()}
        for number, note in sorted(notes_in(keys)):
            if number in self._held:
                self._read(_Topic(number), note, found.dpid)
        if _Topic.DECISIONS not in view.notes:
            name = view.name(found.dpid)
            for port in old_drains_in(self._pipeline, keys):
                view.drains.places[found.dpid, port] = name if port is None else f"{name}:{port}"
                view.findings.append(Revision(f"switch {name} was drained"))
        self._decided = (dict(view.drains.places), set(view.forgotten))

    def _read(self, topic: _Topic, note: Note, holder: int) -> None:
        view, latest = self._view, self._view.notes.get(topic)
        self._held[topic][holder] = note
        if latest is None or note > latest:
            view.notes[topic] = note
            if topic is _Topic.DECISIONS:
                self._take_decisions(note.content())
            else:
                self._take_losses(note.content())

    def _take_decisions(self, content: dict[str, Any]) -> None:
        view = self._view
        view.has_set_bfd |= content["bfd"]
        if view.taking_over:
            view.is_rebalanced = content.get("rebalanced", False)
        noted = {(dpid, port): name for dpid, port, name in content["drains"]}
        drains = {place: name for place, name in (noted | self._drains_ordered).items() if name}
        if drains != view.drains.places:
            view.drains.places = drains
            view.findings.append(Revision("a switch holds later news of the drains"))
        forgotten = {
            own if isinstance(own, int) else (own[0], own[1]) for own in content["forgotten"]
        }
        view.forgotten = (forgotten | self._forgotten_by_order) - view.switches.keys()
        for dpid in view.lost.keys() & view.forgotten:
            del view.lost[dpid]

    def _take_losses(self, content: dict[str, Any]) -> None:
        view = self._view
        if view.taking_over:  # Until it ends, all that is known of losses comes from notes.
            view.lost.clear()
            view.lossy.clear()
            view.noted_cables = list(map(_cable, content.get("cables", ())))
        for ends in content["lossy"]:
            view.lossy.setdefault(_cable(ends))
        for dpid, cause, noted in content["switches"]:
            if dpid not in view.switches and dpid not in view.forgotten:
                hosts = [
                    Host(name, Port(dpid, number), addresses=addresses)
                    for name, number, addresses in noted
                    if name not in view.hosts
                ]
                view.lost.setdefault(dpid, LostSwitch(cause, hosts))


def _cable(ends: list[int]) -> Cable:
    return Cable(Port(*ends[:2]), Port(*ends[2:]))
