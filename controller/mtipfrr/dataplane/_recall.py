"""What an earlier controller knew, read back from the rules that it left on one switch."""

from __future__ import annotations

from dataclasses import dataclass, field

from mtipfrr.dataplane._pipeline import Pipeline
from mtipfrr.dataplane._rules import Effect, Entries, RuleKey, hop_of


@dataclass
class Recalled:
    link_ports: set[int] = field(default_factory=set)
    host_ports: dict[str, int] = field(default_factory=dict)  # by MAC
    priority_tagged: set[str] = field(default_factory=set)  # MACs
    local_addresses: dict[str, str] = field(default_factory=dict)  # address -> MAC
    drained: set[int | None] = field(default_factory=set)  # ports; None is the whole switch
    repair: int | None = None  # the fingerprint of a repaired plan
    flows: dict[tuple[str, str, int], int] = field(default_factory=dict)  # -> output port, or 0


def recall(pipeline: Pipeline, entries: Entries) -> Recalled:
    known, routes = Recalled(), pipeline.route if pipeline.protect else None
    # Nearly all rules are routes, or lead to them, and those say nothing of this switch.
    for key, value in entries.items():
        if isinstance(key, int) or key.table == routes:
            continue
        if isinstance(value, Effect) and value.metadata is None:
            _recall_rule(pipeline, key, value, known)
    return known


def _recall_rule(pipeline: Pipeline, key: RuleKey, effect: Effect, known: Recalled) -> None:
    match = dict(key.match)
    port, note = match.get("in_port"), match.get("metadata")
    source, destination = str(match.get("eth_src")), str(match.get("eth_dst"))
    address = match.get("arp_tpa") or match.get("ipv6_nd_target")
    if isinstance(note, int):
        if key == pipeline.repair_key(note):
            known.repair = note
    elif isinstance(address, str):
        if effect.actions and effect.goto is None:
            known.local_addresses[address] = str(effect.actions[0].value)
    elif key == pipeline.drain_key(None):
        known.drained.add(None)
    elif isinstance(port, int):
        if key == pipeline.link_key(port):
            known.link_ports.add(port)
        elif key == pipeline.drain_key(port):
            known.drained.add(port)
        elif key == pipeline.source_key(source, port):
            known.host_ports[source] = port
        elif key == pipeline.source_key(source, port, priority_tagged=True):
            known.priority_tagged.add(source)
        elif key == pipeline.flow_key(source, destination, port):
            known.flows[source, destination, port] = hop_of(effect.actions)[0]
