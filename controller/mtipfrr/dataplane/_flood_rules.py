"""A flood tree -> rules, and the rules of host ports where the switches flood.

A flooded frame's tag is a label, which means something only on the link that it is crossing. A
label never changes its meaning: a new tree reuses those that already do what it wants, and takes
free ones for the rest. So each frame follows the old tree or the new one from end to end.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Generator, Iterable, Mapping, Sequence
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.dataplane._codes import LABELS, PORT_BITS, VLAN_BITS, VLAN_SHIFT, Codes
from mtipfrr.dataplane._pipeline import EDGE, FLOOD_PRIORITY, LAST_STEP, POP, Pipeline
from mtipfrr.dataplane._rules import (
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Effect,
    Entries,
    FailoverGroup,
    RuleKey,
    output,
    rule,
    set_vlan,
)
from mtipfrr.dataplane._table import Table
from mtipfrr.dataplane._wiring import Port, Wiring
from mtipfrr.network._flood_tree import FROM_HOST, Copy, Step

_STEPS_BETWEEN_PAUSES = 500


class Labelled(NamedTuple):
    rules: dict[int, dict[int, int]]  # by datapath id, as codes
    starts: dict[int, Effect]  # by datapath id: for frames from its hosts
    from_leaves: dict[Port, Effect]  # for frames from a leaf, whatever label it gives them
    whole: bool  # No step is left out for want of a rule on a frozen switch.


NO_TREE = Labelled({}, {}, {}, whole=True)


def labelled(
    codes: Codes,
    steps: Sequence[Step],
    wiring: Wiring,
    held: Mapping[int, Table],
    in_use: Iterable[tuple[Port, int]],
    frozen: Collection[int],
    leaves: Collection[int],
) -> Generator[None, None, Labelled]:
    """`held` has each switch's labels. `frozen` ones get no others, and none that is `in_use` at
    a port gets a new meaning."""
    pipeline, result, whole = codes.pipeline, Labelled(defaultdict(dict), {}, {}, True), True
    known: dict[tuple[Port, int], int] = {}
    taken: dict[Port, set[int]] = defaultdict(set)
    for port, label in in_use:
        taken[port].add(label)
    for dpid, table in held.items():
        for key, value in table.items():
            if label := (key & VLAN_BITS) >> VLAN_SHIFT:
                taken[port := Port(dpid, key & PORT_BITS)].add(label)
                known[port, value] = label
    hops: list[tuple[int, int] | None] = []  # for each step: the port and label that lead to it
    sendings: dict[tuple[Copy, int], tuple[Action, ...]] = {}
    for count, step in enumerate(steps, 1):
        dpid, ends = wiring.dpids[step.node], None
        if step.link != FROM_HOST:
            cable = wiring.cables[step.link]
            ends = cable if cable.a.dpid == dpid else cable[::-1]
        actions: list[Action] = []
        for copy in step.copies:
            turning = (
                ends[0].number if ends and any(steps[s].link == step.link for s in copy) else 0
            )
            if (copy, turning) not in sendings:
                sendings[copy, turning] = _sending([h for s in copy if (h := hops[s])], turning)
            actions += sendings[copy, turning]
        effect = _delivering(pipeline, actions) if step.delivers else Effect(tuple(actions))
        hops.append(None)
        if ends is None:
            result.starts[dpid] = starting(pipeline, actions)
        elif ends[1].dpid in leaves:
            result.from_leaves[ends[0]] = effect
        else:
            port, value = ends[0], codes.of_value(effect)
            if (port, value) not in known and dpid not in frozen:
                free = (label for label in pipeline.vlan_ids if label not in taken[port])
                if not (label := next(free, 0)):
                    name = wiring.names[step.node]
                    raise InputError(
                        f"vlan_ids lacks room for the labels of {name} port {port.number}"
                    )
                taken[port].add(known.setdefault((port, value), label))
            if label := known.get((port, value), 0):
                result.rules[dpid][LABELS | label << VLAN_SHIFT | port.number] = value
                hops[-1] = (ends[1].number, label)
            whole &= bool(label)
        if count % _STEPS_BETWEEN_PAUSES == 0:
            yield
    return result._replace(whole=whole)


def starting(pipeline: Pipeline, actions: Sequence[Action] = ()) -> Effect:
    return _delivering(pipeline, [Action("vlan_pcp", FLOOD_PRIORITY), *actions])


def _delivering(pipeline: Pipeline, actions: Sequence[Action]) -> Effect:
    return Effect((*actions, POP), LAST_STEP, pipeline.route)


def _sending(hops: list[tuple[int, int]], in_port: int) -> tuple[Action, ...]:
    buckets = tuple(
        Bucket(port, (set_vlan(label), output(IN_PORT if port == in_port else port)))
        for port, label in hops
    )
    if len(buckets) > 1:
        return (Action("group", FailoverGroup(buckets)),)
    return buckets[0].actions if buckets else ()


def delivery_key(pipeline: Pipeline, vlan: int) -> RuleKey:
    return rule(pipeline.route, EDGE, metadata=LAST_STEP, vlan_vid=vlan and VLAN_PRESENT | vlan)


def delivery_rules(pipeline: Pipeline, ports: Iterable[Port]) -> Entries:
    """To all host ports of one switch. OpenFlow leaves out the one that the frame came in at."""
    tagged, bare = defaultdict[int, list[Action]](list), defaultdict[int, list[Action]](list)
    for port in sorted(ports):
        for vlan in pipeline.vlans.at(port):
            (bare if pipeline.vlans.untags(port, vlan) else tagged)[vlan].append(
                output(port.number)
            )
    return {
        delivery_key(pipeline, vlan): Effect(
            (*tagged[vlan], *[POP] * bool(bare[vlan]), *bare[vlan])
        )
        for vlan in [*(tagged | bare)]
    }
