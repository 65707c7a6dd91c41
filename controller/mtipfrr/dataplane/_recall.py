"""What an earlier controller knew, read back from the rules that it left on one switch."""

from __future__ import annotations

from dataclasses import dataclass, field

from mtipfrr.dataplane._interpreter import possible_outputs
from mtipfrr.dataplane._pipeline import POP, Pipeline
from mtipfrr.dataplane._rules import Effect, Entries, RuleKey, vlan_id_in
from mtipfrr.dataplane._vlans import qualified
from mtipfrr.dataplane._wiring import Port


@dataclass
class Recalled:
    link_ports: set[int] = field(default_factory=set)
    edge_ports: set[int] = field(default_factory=set)
    host_ports: dict[str, int] = field(default_factory=dict)  # by host
    priority_tagged: set[str] = field(default_factory=set)  # hosts
    local_addresses: dict[str, str] = field(default_factory=dict)  # address -> host
    drained: set[int | None] = field(default_factory=set)  # ports; None is the whole switch
    repair: int | None = None  # the fingerprint of a repaired plan
    flows: dict[tuple[str, str, int], int] = field(default_factory=dict)  # -> output port, or 0


def recall(pipeline: Pipeline, dpid: int, entries: Entries) -> Recalled:
    known, ingress, route = Recalled(), pipeline.ingress, pipeline.route
    # Nearly all rules are routes, or lead to them, and those say nothing of this switch.
    for key, value in entries.items():
        if isinstance(key, int) or (key.table == route and pipeline.protect):
            continue
        if key.table == ingress:
            _recall_port(pipeline, dpid, key, known)
        elif isinstance(value, Effect) and (value.goto != route or POP in value.actions):
            _recall_rule(pipeline, key, value, known)
    return known


def _recall_port(pipeline: Pipeline, dpid: int, key: RuleKey, known: Recalled) -> None:
    if not isinstance(number := key.field("in_port"), int):
        return
    port = Port(dpid, number)
    if key == pipeline.link_key(number):
        known.link_ports.add(number)
    elif (vlan := pipeline.vlans.of_frame(port, vlan_id_in(key))) is not None:
        host = qualified(str(key.field("eth_src")), vlan)
        if key == pipeline.admission_key(port, vlan):
            known.edge_ports.add(number)
        elif key == pipeline.source_key(host, port):
            known.host_ports[host] = number
        elif key == pipeline.source_key(host, port, priority_tagged=True):
            known.priority_tagged.add(host)


def _recall_rule(pipeline: Pipeline, key: RuleKey, effect: Effect, known: Recalled) -> None:
    match = dict(key.match)
    port, note = match.get("in_port"), match.get("metadata")
    vlan = int(note[0]) if isinstance(note, tuple) else vlan_id_in(key)
    source, goal = (qualified(str(match.get(end)), vlan) for end in ("eth_src", "eth_dst"))
    if isinstance(note, int):
        if key == pipeline.repair_key(note):
            known.repair = note
    elif address := match.get("arp_spa") or match.get("ipv6_src"):
        known.local_addresses[qualified(str(address), vlan)] = source
    elif address := match.get("arp_tpa") or match.get("ipv6_nd_target"):
        if effect.actions:
            owner = qualified(str(effect.actions[0].value), vlan)
            known.local_addresses[qualified(str(address), vlan)] = owner
    elif key == pipeline.drain_key(None):
        known.drained.add(None)
    elif isinstance(port, int):
        if key == pipeline.drain_key(port):
            known.drained.add(port)
        elif key == pipeline.flow_key(source, goal, port):
            outputs = possible_outputs(effect)
            known.flows[source, goal, port] = outputs[0][0] if outputs else 0
