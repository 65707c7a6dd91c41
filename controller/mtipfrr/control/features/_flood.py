"""Protect mode: the switches spread broadcasts, multicasts and frames for unknown hosts.

A new tree's labels are added first, then the rules that lead to them change, and the old ones go
when no frame can be on them. Labels are told from routes by the tag's priority, so neither takes
VLAN ids from the other.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress

from mtipfrr._errors import InputError
from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.reconciler._reconciler import Reconciler
from mtipfrr.control.reconciler._requests import Put, Remove, Round, Update
from mtipfrr.control.view._roles import FLOODED_TO, Role
from mtipfrr.control.view._switch import PortState, Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._codes import GROUPS, LABELS, VLAN_BITS, VLAN_SHIFT
from mtipfrr.dataplane._flood_rules import (
    HeldLabels,
    LabelledTree,
    Meanings,
    delivery_key,
    delivery_rules,
    label_code,
    labelled,
    starting,
)
from mtipfrr.dataplane._follow import switches_flooded
from mtipfrr.dataplane._interpreter import Datapath, possible_outputs
from mtipfrr.dataplane._lookup import datapath_of
from mtipfrr.dataplane._rules import Effect, Entries, Meter, meter_key, vlan_id_in
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port, Wiring, far_ends, parts
from mtipfrr.network._flood_tree import flood_tree
from mtipfrr.planning._jobs import Planned

_TREE = "flood tree"  # the name of its update
_SWITCHES_PER_TURN = 100

# For each frozen switch that is made a leaf: the neighbour's port that it hangs on, and the label
# that the frames of its hosts have there, or 0.
_Leaves = dict[Port, int]


class Flood(Feature):
    """A host port's start rule sends its frames into the tree. The controller floods for a port
    that has none: before the first tree, and when no tree fits. Each frame goes one way or the
    other, so the two can be mixed."""

    adopts = ((LABELS, GROUPS),)

    def __init__(self, view: View, reconciler: Reconciler) -> None:
        super().__init__(view, reconciler)
        self.is_outdated = False
        self._starts: dict[int, Effect | None] = {}  # by switch: what its start rules do
        self._proved_for = Wiring()  # The tree in force survives the loss of one of these links.
        self._made_round: set[int] = set()  # the switches that were frozen at the last attempt
        self._meanings: Meanings = {}
        self._trouble = ""

    @property
    def is_rebuilding(self) -> bool:
        return self._reconciler.is_running(_TREE)

    def problems(self) -> list[tuple[str, str]]:
        view, details = self._view, [self._trouble] if self._trouble else []
        for dpid, switch in sorted(view.switches.items()):
            limited = (p for p in switch.ports_in(Role.HOST) if view.settings.at(p).storm_rate)
            if not all(map(self._meter, limited)):
                details.append(f"switch {view.name(dpid)} lacks meters for storm_rate")
        return [("broadcast", detail) for detail in details]

    # Host ports

    def for_switch(self, switch: Switch) -> Entries:
        return delivery_rules(self._pipeline, switch.ports_in(*FLOODED_TO))

    def for_port(self, port: Port, state: PortState) -> Entries:
        rules = Entries()
        if state.role is Role.HOST:
            if meter := self._meter(port):
                rules[meter_key(meter)] = Meter(self._view.settings.at(port).storm_rate)
            if start := self._starts.get(port.dpid):
                rules[self._pipeline.label_key(port.number, 0)] = start._replace(meter=meter)
        return rules

    def _meter(self, port: Port) -> int | None:
        settings = self._view.settings.at(port)
        meter = settings.first_meter + port.number
        has_room = meter <= self._view.switches[port.dpid].meters
        return meter if settings.storm_rate and has_room else None

    def recall(self, found: Found, known: Recalled) -> None:
        for key, effect in found.in_table(self._pipeline.route):
            if key == delivery_key(self._pipeline, vlan_id_in(key)):
                known.flooded_to.update(Port(found.dpid, n) for n, _ in possible_outputs(effect))

    # When to make a new tree. It needs no plan, so it is made while the planner works.

    def switch_found(self, switch: Switch, *, stranger: bool) -> None:
        self.is_outdated = True
        if stranger:
            self._starts.pop(switch.dpid, None)
            self._proved_for = Wiring()

    def follow(self, plan: Planned) -> None:
        self._renew()

    def tick(self) -> None:
        if self._made_round and not self._made_round.isdisjoint(self._view.answering()):
            self.is_outdated, self._made_round = True, set()
        if not self._view.is_joining:
            self._renew()

    def _renew(self) -> None:
        view = self._view
        if self.is_outdated and not view.taking_over and not self._reconciler.is_moving(_TREE):
            self.is_outdated = False
            self._reconciler.start(_TREE, self._rebuild(view.wiring()))

    # Making the tree

    def _rebuild(self, wiring: Wiring) -> Update:
        with suppress(InputError):
            yield from self._change_to(wiring)
            return
        # There may be room for one tree where there is none for two.
        yield from self._put_in_force(LabelledTree(), moves_again=True)
        try:
            yield from self._change_to(wiring)
        except InputError as no_room:
            self._report(f"{no_room}: the controller floods")

    def _change_to(self, wiring: Wiring) -> Update:
        frozen, leaves = set(wiring.dpids).difference(self._view.answering()), _Leaves()
        self._made_round = frozen
        tree = yield from self._labelled(wiring, frozen, leaves)
        starts_differ = any(set(self._starts_on(dpid)) - {tree.starts[dpid]} for dpid in frozen)
        if not tree.whole or starts_differ:
            # Making leaves of them costs their hosts a few frames, so it waits until it is needed.
            if _still_serves(self._proved_for, wiring) or not _can_be_leaves(wiring, frozen):
                yield from self._keep_or_drop_old_tree(wiring, frozen)
                return
            leaves = dict(self._way_out_of(dpid, wiring) for dpid in sorted(frozen))
            tree = yield from self._labelled(wiring, frozen, leaves)
        new = self._new_labels(tree, frozen)
        yield Round(new)
        for dpid in sorted(new.keys() & self._view.switches.keys()):
            if not self._view.switches[dpid].ledger.refused.keys().isdisjoint(new[dpid]):
                yield from self._give_up(
                    f"switch {self._view.name(dpid)} has refused the tree's rules"
                )
                return
        self._report("")
        yield from self._put_in_force(tree, leaves, proved_for=Wiring() if leaves else wiring)

    def _keep_or_drop_old_tree(self, wiring: Wiring, frozen: set[int]) -> Update:
        names = ", ".join(map(self._view.name, sorted(frozen)))
        if _still_serves(self._proved_for, wiring) or (
            yield from self._joins_all_but(frozen, wiring)
        ):
            self._report(f"the tree is out of date, as it leads through frozen {names}")
        else:
            yield from self._give_up(f"no tree goes round frozen {names}")

    def _give_up(self, cause: str) -> Update:
        self._report(f"{cause}: the controller floods")
        yield from self._put_in_force(LabelledTree())

    def _labelled(
        self, wiring: Wiring, frozen: set[int], leaves: _Leaves
    ) -> Generator[None, None, LabelledTree]:
        switches, far = self._view.switches, far_ends(wiring.cables)
        leaf_links = {
            wiring.node_of[far[end].dpid]: link
            for link, cable in enumerate(wiring.cables)
            for end in cable
            if end in leaves
        }
        steps = yield from flood_tree(wiring.network, leaf_links)
        present = switches.keys() & wiring.dpids
        held = {dpid: switches[dpid].ledger.labels(confirmed=dpid in frozen) for dpid in present}
        # A switch that has missed a change still sends labels that are gone.
        sent = [
            (far[port], label)
            for dpid in present
            for effect in {*self._starts_on(dpid), *self._starts_in(held[dpid])}
            for number, label in possible_outputs(effect)
            if (port := Port(dpid, number)) in far
        ]
        before = HeldLabels(held, self._meanings, sent, frozen)
        leaf_dpids = {wiring.dpids[node] for node in leaf_links}
        tree = yield from labelled(self._view.codes, steps, wiring, before, leaf_dpids)
        tree.starts.update(dict.fromkeys(switches.keys() - wiring.dpids, starting(self._pipeline)))
        return tree

    def _new_labels(self, tree: LabelledTree, frozen: set[int]) -> dict[int, dict[int, int]]:
        """Returns the tree's rules that the switches do not surely hold in any form."""
        new = {}
        for dpid in tree.rules.keys() & self._view.switches.keys() - frozen:
            ledger = self._view.switches[dpid].ledger
            known = set(ledger.labels(confirmed=True).keys) & set(ledger.labels().keys)
            new[dpid] = {key: own for key, own in tree.rules[dpid].items() if key not in known}
        return new

    # What the switches do now

    def _starts_on(self, dpid: int) -> list[Effect]:
        """Returns what the start rules do that a switch has confirmed."""
        switch = self._view.switches.get(dpid)
        return self._starts_in(switch.ledger.labels(confirmed=True)) if switch else []

    def _starts_in(self, labels: Table) -> list[Effect]:
        values = set(labels.between(LABELS, LABELS + (1 << VLAN_SHIFT)).values)
        return [self._view.codes.effect(value)._replace(meter=None) for value in sorted(values)]

    def _joins_all_but(self, frozen: set[int], wiring: Wiring) -> Generator[None, None, bool]:
        """Whether the tree in force serves all that are joined without the frozen switches."""
        cables = [cable for cable in wiring.cables if frozen.isdisjoint(e.dpid for e in cable)]
        part, far = parts(set(wiring.dpids) - frozen, cables), far_ends(wiring.cables)
        for source in part.keys() & self._view.switches.keys():
            if ports := self._view.switches[source].ports_in(Role.HOST):
                joined = {dpid for dpid, own in part.items() if own == part[source]}
                floods = (switches_flooded(self._pipeline, p, self._datapath, far) for p in ports)
                if not any(joined <= reached for reached in floods):
                    return False
                yield
        return True

    def _datapath(self, dpid: int) -> Datapath | None:
        if (switch := self._view.switches.get(dpid)) is None:
            return None
        is_live = switch.live_ports().__contains__
        return datapath_of(self._view.codes, switch.ledger.confirmed, is_live)

    def _way_out_of(self, frozen: int, wiring: Wiring) -> tuple[Port, int]:
        """Returns where one copy of its hosts' broadcasts arrives, and with which label. The
        other copies will find no rule."""
        far = {a.number: b for a, b in far_ends(wiring.cables).items() if a.dpid == frozen}
        for effect in self._starts_on(frozen):
            for port, label in possible_outputs(effect):
                if port in far:
                    return far[port], label
        return min(far.values()), 0

    # Moving traffic onto it

    def _put_in_force(
        self,
        tree: LabelledTree,
        leaves: _Leaves | None = None,
        proved_for: Wiring | None = None,
        *,
        moves_again: bool = False,
    ) -> Update:
        view, from_leaves = self._view, dict[int, dict[int, int]]()
        for port, label in (leaves or {}).items():
            if label:
                value = view.codes.of_value(tree.from_leaves[port])
                from_leaves.setdefault(port.dpid, {})[label_code(port, label)] = value
        self._meanings = tree.meanings
        answering, removal = view.answering(), {}
        for count, dpid in enumerate(answering, 1):
            if switch := view.switches.get(dpid):
                changes, removal[dpid] = self._differences(switch, tree, from_leaves.get(dpid, {}))
                if self._starts.get(dpid) != tree.starts.get(dpid):
                    self._starts[dpid] = tree.starts.get(dpid)
                    view.mark_changed(*switch.ports_in(Role.HOST))
                yield Put({dpid: changes})
            if count % _SWITCHES_PER_TURN == 0:
                yield None
        self._proved_for = proved_for or Wiring()
        yield Round.on(answering)
        yield Remove({dpid: rules for dpid, rules in removal.items() if rules}, moves_again)
        yield Round(from_leaves)

    def _differences(
        self, switch: Switch, tree: LabelledTree, from_leaves: dict[int, int]
    ) -> tuple[dict[int, int], dict[int, int]]:
        """Returns the changes to rules that frames are meeting, and the labels to remove later."""
        changes, removal, rules = {}, {}, tree.rules.get(switch.dpid, {})
        start_ports = switch.ports_in(Role.HOST) if switch.dpid in tree.starts else []
        start_keys = {label_code(port, 0) for port in start_ports}
        for key, value in switch.ledger.labels().items():
            is_start = not key & VLAN_BITS
            if key in rules:
                if rules[key] != value:
                    changes[key] = rules[key]
            elif is_start:
                if key not in start_keys:
                    changes[key] = ABSENT
            elif from_leaves.get(key) != value:
                removal[key] = ABSENT
        return changes, removal

    def _report(self, trouble: str) -> None:
        if trouble and trouble != self._trouble:
            self._view.warn(f"broadcasts: {trouble}")
        self._trouble = trouble


def _still_serves(old: Wiring, new: Wiring) -> bool:
    """Whether a tree for `old` reaches all that `new` joins."""
    kept = set(old.cables) & set(new.cables)
    before, after = (set(parts(new.dpids, own).values()) for own in (kept, new.cables))
    return len(old.cables) - len(kept) <= 1 and len(before) == len(after)


def _can_be_leaves(wiring: Wiring, frozen: set[int]) -> bool:
    """Whether the others are joined without them, and each has only others as neighbours."""
    frozen_ends = [sum(end.dpid in frozen for end in cable) for cable in wiring.cables]
    rest = [cable for cable, count in zip(wiring.cables, frozen_ends, strict=True) if not count]
    before, after = parts(wiring.dpids, wiring.cables), parts(set(wiring.dpids) - frozen, rest)
    return len({*before.values()}) == len({*after.values()}) and 2 not in frozen_ends
