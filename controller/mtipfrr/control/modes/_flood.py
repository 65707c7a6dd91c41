"""Protect mode: the switches spread broadcasts, multicasts and frames for unknown hosts."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric, Role, Switch
from mtipfrr.control._rollout import Rollout, Task
from mtipfrr.dataplane._codes import LABELS, VLAN_BITS, VLAN_SHIFT
from mtipfrr.dataplane._flood_rules import (
    Held,
    Labelled,
    Meanings,
    delivery_rules,
    label_code,
    labelled,
    starting,
)
from mtipfrr.dataplane._follow import switches_flooded
from mtipfrr.dataplane._interpreter import Datapath, possible_outputs
from mtipfrr.dataplane._lookup import datapath_of
from mtipfrr.dataplane._rounds import Rounds
from mtipfrr.dataplane._rules import Effect, Entries, Meter, meter_key
from mtipfrr.dataplane._table import ABSENT, Table
from mtipfrr.dataplane._wiring import Port, Wiring, far_ends, parts
from mtipfrr.network._flood_tree import flood_tree

FLOOD = "flood tree"  # the subject of its rollout
_SWITCHES_PER_TURN = 100

# For each frozen switch: the neighbour's port that it hangs on, and the label that the frames of
# its hosts have there, or 0.
_Exits = dict[Port, int]


class Flood:
    """The controller floods for a port that has no entry rule: before the first tree, and when
    no tree fits. Each frame goes one way or the other, so the two can be mixed."""

    def __init__(self, fabric: Fabric, rollout: Rollout) -> None:
        self._fabric, self._rollout = fabric, rollout
        self._starts: dict[int, Effect | None] = {}
        self._edge_rules: dict[int, Entries] = {}
        self._proved_for = Wiring()  # The tree in force survives the loss of one of these links.
        self._meanings: Meanings = {}
        self._trouble = ""

    def problems(self) -> list[str]:
        fabric, problems = self._fabric, [self._trouble] * bool(self._trouble)
        for dpid, switch in sorted(fabric.switches.items()):
            limited = (port for port in _host_ports(switch) if fabric.settings.at(port).storm_rate)
            if not all(self._meter(switch, port) for port in limited):
                problems.append(f"switch {fabric.inventory.name(dpid)} lacks meters for storm_rate")
        return problems

    # Host ports

    def switch_joined(self, dpid: int) -> None:
        self._starts.pop(dpid, None)
        self._edge_rules.pop(dpid, None)
        self._proved_for = Wiring()

    def plan_ports(self, dpid: int) -> None:
        before = self._edge_rules.pop(dpid, {})
        if switch := self._fabric.switches.get(dpid):
            rules = self._edge_rules[dpid] = self._rules_for_ports(switch)
            self._fabric.unplan(dpid, before.keys() - rules.keys())
            self._fabric.plan(dpid, dict(rules.items() - before.items()))

    def _rules_for_ports(self, switch: Switch) -> Entries:
        pipeline, start = self._fabric.pipeline, self._starts.get(switch.dpid)
        rules = delivery_rules(pipeline, _host_ports(switch))
        for port in _host_ports(switch):
            rules |= pipeline.admission_rules(port)
            if meter := self._meter(switch, port):
                rules[meter_key(meter)] = Meter(self._fabric.settings.at(port).storm_rate)
            if start:
                rules[pipeline.label_key(port.number, 0)] = start._replace(meter=meter)
        return rules

    def _meter(self, switch: Switch, port: Port) -> int | None:
        settings = self._fabric.settings.at(port)
        meter = settings.first_meter + port.number
        return meter if settings.storm_rate and meter <= switch.meters else None

    # The tree

    def rebuild(self, wiring: Wiring) -> Task:
        with suppress(InputError):
            return (yield from self._change_to(wiring))
        # There may be room for one tree where there is none for two.
        yield from self._put_in_force(Labelled(), {})
        self._rollout.changing.add(FLOOD)
        try:
            yield from self._change_to(wiring)
        except InputError as no_room:
            self._report(f"{no_room}: the controller floods")

    def _change_to(self, wiring: Wiring) -> Task:
        fabric, exits = self._fabric, _Exits()
        answering = {dpid for dpid, switch in fabric.switches.items() if switch.answering}
        frozen = set(wiring.dpids) - answering
        tree = yield from self._labelled(wiring, frozen, exits)
        if not tree.whole or any(set(self._entries(d)) - {tree.starts[d]} for d in frozen):
            # Making leaves of them costs their hosts a few frames, so it waits until it is needed.
            serves = _still_serves(self._proved_for, wiring)
            if serves or not _can_be_leaves(wiring, frozen):
                names = ", ".join(map(fabric.inventory.name, sorted(frozen)))
                if serves or (yield from self._joins_the_others(wiring, frozen)):
                    self._report(f"the tree is out of date, as it leads through frozen {names}")
                else:
                    self._report(f"no tree goes round frozen {names}: the controller floods")
                    yield from self._put_in_force(Labelled(), {})
                return
            exits = dict(self._exit_of(dpid, wiring) for dpid in sorted(frozen))
            tree = yield from self._labelled(wiring, frozen, exits)
        new = {}
        for dpid in tree.rules.keys() & fabric.switches.keys() - frozen:
            ledger = fabric.switches[dpid].ledger
            known = set(ledger.labels(confirmed=True).keys) & set(ledger.labels().keys)
            new[dpid] = {key: own for key, own in tree.rules[dpid].items() if key not in known}
        yield from self._rollout.send_round(new)
        for dpid in sorted(new.keys() & fabric.switches.keys()):
            if not fabric.switches[dpid].ledger.refused.keys().isdisjoint(new[dpid]):
                name = fabric.inventory.name(dpid)
                self._report(f"switch {name} has refused the tree's rules: the controller floods")
                yield from self._put_in_force(Labelled(), {})
                return
        self._report("")
        yield from self._put_in_force(tree, exits, Wiring() if exits else wiring)

    def _labelled(
        self, wiring: Wiring, frozen: set[int], exits: _Exits
    ) -> Generator[None, None, Labelled]:
        codes, switches, far = self._fabric.codes, self._fabric.switches, far_ends(wiring.cables)
        leaves = {
            wiring.node_of[far[end].dpid]: link
            for link, cable in enumerate(wiring.cables)
            for end in exits.keys() & cable
        }
        steps = yield from flood_tree(wiring.network, leaves)
        present = switches.keys() & wiring.dpids
        held = {dpid: switches[dpid].ledger.labels(confirmed=dpid in frozen) for dpid in present}
        # A switch that has missed a change still sends labels that are gone.
        sent = [
            (far[port], label)
            for dpid in present
            for effect in {*self._entries(dpid), *self._entries(dpid, held[dpid])}
            for number, label in possible_outputs(effect)
            if (port := Port(dpid, number)) in far
        ]
        ends = {wiring.dpids[node] for node in leaves}
        before = Held(held, self._meanings, sent, frozen)
        tree = yield from labelled(codes, steps, wiring, before, ends)
        tree.starts.update(dict.fromkeys(switches.keys() - wiring.dpids, starting(codes.pipeline)))
        return tree

    def _entries(self, dpid: int, labels: Table | None = None) -> list[Effect]:
        """What the switch does with its hosts' frames, by `labels` or as it has confirmed."""
        if labels is None:
            switch = self._fabric.switches.get(dpid)
            labels = switch.ledger.labels(confirmed=True) if switch else Table()
        values = set(labels.between(LABELS, LABELS + (1 << VLAN_SHIFT)).values)
        return [self._fabric.codes.effect(value)._replace(meter=None) for value in sorted(values)]

    def _joins_the_others(self, wiring: Wiring, frozen: set[int]) -> Generator[None, None, bool]:
        """Whether the tree in force serves all that are joined without the frozen switches."""
        cables = [cable for cable in wiring.cables if frozen.isdisjoint(e.dpid for e in cable)]
        part, far = parts(set(wiring.dpids) - frozen, cables), far_ends(wiring.cables)
        for source in part.keys() & self._fabric.switches.keys():
            if starts := _host_ports(self._fabric.switches[source]):
                joined = {dpid for dpid, own in part.items() if own == part[source]}
                pipeline = self._fabric.pipeline
                walks = (switches_flooded(pipeline, own, self._datapath, far) for own in starts)
                if not any(joined <= reached for reached in walks):
                    return False
                yield
        return True

    def _datapath(self, dpid: int) -> Datapath | None:
        if (switch := self._fabric.switches.get(dpid)) is None:
            return None
        alive = {number for number, state in switch.ports.items() if state.alive}
        return datapath_of(self._fabric.codes, switch.ledger.confirmed, alive.__contains__)

    def _exit_of(self, frozen: int, wiring: Wiring) -> tuple[Port, int]:
        """Its other copies will find no rule."""
        far = {a.number: b for a, b in far_ends(wiring.cables).items() if a.dpid == frozen}
        for effect in self._entries(frozen):
            for port, label in possible_outputs(effect):
                if port in far:
                    return far[port], label
        return min(far.values()), 0

    def _put_in_force(self, tree: Labelled, exits: _Exits, wiring: Wiring | None = None) -> Task:
        fabric, removal, last = self._fabric, {}, dict[int, dict[int, int]]()
        for port, label in exits.items():
            if label:
                code = label_code(port, label)
                last.setdefault(port.dpid, {})[code] = fabric.codes.of_value(tree.from_leaves[port])
        self._meanings = tree.meanings
        answering = [dpid for dpid, switch in fabric.switches.items() if switch.answering]
        for count, dpid in enumerate(answering, 1):
            if switch := fabric.switches.get(dpid):
                removal[dpid] = self._move_over(switch, tree, last.get(dpid, {}))
            if count % _SWITCHES_PER_TURN == 0:
                yield None
        self._proved_for = wiring or Wiring()
        removal = {dpid: rules for dpid, rules in removal.items() if rules}
        yield from self._rollout.send(FLOOD, Rounds([{dpid: {} for dpid in answering}], removal))
        yield from self._rollout.send_round(last)
        yield from self._rollout.sweep_groups()

    def _move_over(self, switch: Switch, tree: Labelled, exits: dict[int, int]) -> dict[int, int]:
        """Change the rules that frames are meeting. Returns those to remove later."""
        dpid, changes, removal = switch.dpid, dict[int, int](), dict[int, int]()
        rules, start = tree.rules.get(dpid, {}), tree.starts.get(dpid)
        entries = {label_code(port, 0) for port in _host_ports(switch) if start}
        for key, value in switch.ledger.labels().items():
            if rules.get(key, value) != value:
                changes[key] = rules[key]
            elif key not in rules and key not in entries and exits.get(key) != value:
                (removal if key & VLAN_BITS else changes)[key] = ABSENT
        if changes:
            self._fabric.change(dpid, changes)
        if self._starts.get(dpid) != start:
            self._starts[dpid] = start
            self.plan_ports(dpid)
        return removal

    def _report(self, trouble: str) -> None:
        if trouble and trouble != self._trouble:
            self._fabric.warn(f"broadcasts: {trouble}")
        self._trouble = trouble


def _host_ports(switch: Switch) -> list[Port]:
    return [Port(switch.dpid, n) for n, state in switch.ports.items() if state.role is Role.EDGE]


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
