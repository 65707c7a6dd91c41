"""A flood tree -> rules, and the rules of host ports where the switches flood.

A flooded frame's tag is a label. It means something only on the link that it is crossing: either a
way along a detour, or "deliver at just these switches". A label never changes its meaning. A new
tree takes free labels for what is new, so while it goes in, each switch still gets each frame once.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Collection, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.dataplane._codes import LABELS, PORT_BITS, VLAN_BITS, VLAN_SHIFT, Codes
from mtipfrr.dataplane._groups import first_live
from mtipfrr.dataplane._pipeline import EDGE, FLOOD_PRIORITY, LAST_STEP, POP, Pipeline
from mtipfrr.dataplane._rules import (
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Effect,
    Entries,
    RuleKey,
    output,
    rule,
    set_vlan,
)
from mtipfrr.dataplane._table import Table
from mtipfrr.dataplane._wiring import Port, Wiring
from mtipfrr.network._flood_tree import FROM_HOST, Copy, Step

_STEPS_BETWEEN_PAUSES = 500


# By port, and a digest of the switches that are delivered at: the label.
Meanings = dict[tuple[Port, int], int]


class HeldLabels(NamedTuple):
    """What the switches have now."""

    labels: Mapping[int, Table]  # by datapath id
    meanings: Meanings  # of those, where they are known
    sent: Collection[tuple[Port, int]] = ()  # labels that may arrive, with a rule or without
    frozen: Collection[int] = ()


@dataclass
class LabelledTree:
    rules: dict[int, dict[int, int]] = field(default_factory=dict)  # by datapath id, as codes
    starts: dict[int, Effect] = field(default_factory=dict)  # for frames from a switch's hosts
    from_leaves: dict[Port, Effect] = field(default_factory=dict)  # whatever label they have
    meanings: Meanings = field(default_factory=dict)
    whole: bool = True  # No step is left out for want of a rule on a frozen switch.


def labelled(
    codes: Codes,
    steps: Sequence[Step],
    wiring: Wiring,
    held: HeldLabels,
    leaves: Collection[int] = (),
) -> Generator[None, None, LabelledTree]:
    """Returns the rules for a tree's steps, with as many of the held labels as fit. Yields now
    and then. Raises InputError if a port runs out of labels."""
    pipeline, tree, labels = codes.pipeline, LabelledTree(), _Labels(codes, held)
    ways_to: list[tuple[int, int] | None] = []  # for each step: the port and label that lead to it
    digests: list[int] = []  # for each step: of the switches that its frame is delivered at

    @cache
    def sending(copy: Copy, in_port: int) -> tuple[Action, ...]:
        return _sending(tuple(way for place in copy if (way := ways_to[place])), in_port)

    for count, step in enumerate(steps, 1):
        dpid = wiring.dpids[step.node]
        here, there = _ends(wiring, step)
        actions: list[Action] = []
        digest = _digest(dpid) if step.delivers else 0
        for copy in step.copies:
            turns_back = step.link in (steps[copy[0]].link, steps[copy[-1]].link)
            actions += sending(copy, here.number if turns_back else 0)
            digest += digests[copy[0]]
        digests.append(digest)
        ways_to.append(None)
        effect = _delivering(pipeline, actions) if step.delivers else Effect(tuple(actions))
        if step.link == FROM_HOST:
            tree.starts[dpid] = starting(pipeline, actions)
        elif there.dpid in leaves:
            tree.from_leaves[here] = effect
        else:
            value = codes.of_value(effect)
            meaning = (here, digest if step.delivers else 0)
            if label := labels.choose(meaning, value, wiring.names[step.node]):
                tree.rules.setdefault(dpid, {})[label_code(here, label)] = value
                ways_to[-1] = (there.number, label)
                if step.delivers:
                    tree.meanings[meaning] = label
            else:
                tree.whole = False
        if count % _STEPS_BETWEEN_PAUSES == 0:
            yield
    return tree


class _Labels:
    def __init__(self, codes: Codes, held: HeldLabels) -> None:
        self._codes, self._held = codes, held
        self._by_value = {
            (dpid, key & PORT_BITS, value): (key & VLAN_BITS) >> VLAN_SHIFT
            for dpid, table in held.labels.items()
            for key, value in table.items()
        }
        self._taken = set(held.sent)

    def _is_held(self, port: Port, label: int) -> bool:
        table = self._held.labels.get(port.dpid)
        return bool(table and table.get(label_code(port, label)))

    def choose(self, meaning: tuple[Port, int], value: int, name: str) -> int:
        """Returns a label whose rule is right already; or one with this meaning; or a free one.
        Returns 0 if that would take a change on a frozen switch."""
        port = meaning[0]
        if (label := self._by_value.get((*port, value), 0)) or port.dpid in self._held.frozen:
            return label
        if (label := self._held.meanings.get(meaning, 0)) and self._is_held(port, label):
            return label
        # A switch without groups was found with just the first choices.
        plain = self._codes.of_value(self._codes.effect(value).failed_over(lambda _: True))
        if label := self._by_value.get((*port, plain), 0):
            return label
        for label in self._codes.pipeline.vlan_ids:
            if (port, label) not in self._taken:
                self._taken.add((port, label))
                if not self._is_held(port, label):
                    return self._by_value.setdefault((*port, value), label)
        raise InputError(f"vlan_ids lacks room for the labels of {name} port {port.number}")


def label_code(port: Port, label: int) -> int:
    return LABELS | label << VLAN_SHIFT | port.number


def _ends(wiring: Wiring, step: Step) -> tuple[Port, Port]:
    """Returns the ends of the link that a frame has come over, the near one first."""
    dpid = wiring.dpids[step.node]
    if step.link == FROM_HOST:
        return Port(dpid, 0), Port(dpid, 0)
    a, b = wiring.cables[step.link]
    return (a, b) if a.dpid == dpid else (b, a)


@cache
def _digest(dpid: int) -> int:
    """Returns a switch's number, such that sums of them tell sets of switches apart."""
    return int.from_bytes(hashlib.sha256(b"%d" % dpid).digest()[:16], "big")


def starting(pipeline: Pipeline, actions: Sequence[Action] = ()) -> Effect:
    return _delivering(pipeline, [Action("vlan_pcp", FLOOD_PRIORITY), *actions])


def _delivering(pipeline: Pipeline, actions: Sequence[Action]) -> Effect:
    return Effect((*actions, POP), LAST_STEP, pipeline.route)


@lru_cache(maxsize=1 << 14)  # Most of a new tree is as in the last one.
def _sending(ways: tuple[tuple[int, int], ...], in_port: int) -> tuple[Action, ...]:
    """Returns the actions that send a copy by the first live one of these (port, label)."""
    buckets = tuple(
        Bucket(port, (set_vlan(label), output(IN_PORT if port == in_port else port)))
        for port, label in ways
    )
    return first_live(buckets)


def delivery_key(pipeline: Pipeline, vlan: int) -> RuleKey:
    return rule(pipeline.route, EDGE, metadata=LAST_STEP, vlan_vid=vlan and VLAN_PRESENT | vlan)


def delivery_rules(pipeline: Pipeline, ports: Iterable[Port]) -> Entries:
    """To all host ports of one switch. OpenFlow leaves out the one that the frame came in at."""
    tagged, bare = defaultdict[int, list[Action]](list), defaultdict[int, list[Action]](list)
    for port in sorted(ports):
        for vlan in pipeline.vlans.at(port):
            outputs = bare if pipeline.vlans.untags(port, vlan) else tagged
            outputs[vlan].append(output(port.number))
    rules: Entries = {}
    for vlan in [*(tagged | bare)]:
        untagging = [POP, *bare[vlan]] if bare[vlan] else []
        rules[delivery_key(pipeline, vlan)] = Effect((*tagged[vlan], *untagging))
    return rules
