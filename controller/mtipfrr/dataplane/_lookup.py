"""A ledger's table, as a datapath for the interpreter.

No switch has an index of its own, which would take many times the memory of its rules. The keys
that a header may match are worked out for all switches alike, and then sought in the one table.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType

from mtipfrr.dataplane._codes import GOAL_SHIFT, LABELS, STAMP, VLAN_SHIFT, Codes
from mtipfrr.dataplane._interpreter import Datapath, HashSlots, Rule
from mtipfrr.dataplane._match import matches, read_field
from mtipfrr.dataplane._pipeline import FLOOD_PRIORITY
from mtipfrr.dataplane._rules import VLAN_PRESENT, Effect, RuleKey
from mtipfrr.dataplane._table import ReadOnlyTable
from mtipfrr.dataplane._vlans import qualified


def datapath_of(
    codes: Codes,
    rules: ReadOnlyTable,
    is_live: Callable[[int], bool],
    foreign: Mapping[RuleKey, Effect] = MappingProxyType({}),
    tags_parsed: int = 2,
    flows: HashSlots | None = None,
) -> Datapath:
    """A switch that holds `rules`, and those of other programs in `foreign`."""

    def find(table: int, header: int) -> Rule | None:
        best = _find_ours(codes, rules, table, header)
        for key, effect in foreign.items():
            # OpenFlow leaves a tie open, so assume the worse.
            outranks = best is None or key.priority >= best[0].priority
            if key.table == table and outranks and matches(key, header):
                best = key, effect
        return best

    return Datapath(
        find, is_live, first_table=codes.pipeline.ingress, tags_parsed=tags_parsed, flows=flows
    )


def _find_ours(codes: Codes, rules: ReadOnlyTable, table: int, header: int) -> Rule | None:
    best = None
    for key in codes.named.matching(table, header):
        if value := rules.get(codes.of_key(key)):
            best = key, codes.effect(value)
            break
    for code in _computed_codes(codes, table, header):
        if value := rules.get(code):
            other = codes.key(code)
            assert isinstance(other, RuleKey)
            if best is None or other.priority > best[0].priority:
                return other, codes.effect(value)
            break
    return best


def _computed_codes(codes: Codes, table: int, header: int) -> tuple[int, ...]:
    """The matching keys among those that `codes.named` lacks, the highest priority first."""
    pipeline = codes.pipeline
    if table <= pipeline.stamp:
        return (STAMP,) if table == pipeline.stamp else ()
    is_route = table == pipeline.route
    in_port, vlan_vid = read_field(header, "in_port"), read_field(header, "vlan_vid")
    vlan_id = vlan_vid & ~VLAN_PRESENT
    if is_route and not pipeline.protect:
        source = qualified(_mac(header, "eth_src"), vlan_id)
        flow = codes.find_flow(source, qualified(_mac(header, "eth_dst"), vlan_id))
        return (flow | in_port,) if flow else ()
    if not vlan_vid:
        return ()
    if is_route:
        goal = codes.goals.serials.get(read_field(header, "metadata"))
        if goal is None:
            return ()
        route = goal << GOAL_SHIFT | vlan_id << VLAN_SHIFT
        return route | in_port, route
    if read_field(header, "vlan_pcp") == FLOOD_PRIORITY:
        return LABELS | vlan_id << VLAN_SHIFT | in_port, LABELS | in_port
    return (LABELS | in_port,)


def _mac(header: int, field: str) -> str:
    return read_field(header, field).to_bytes(6, "big").hex(":")
