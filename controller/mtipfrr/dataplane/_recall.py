"""What an earlier controller knew, read back from the rules that it left on one switch."""

from __future__ import annotations

from dataclasses import dataclass, field

from mtipfrr.dataplane._pipeline import Pipeline
from mtipfrr.dataplane._rules import Effect, Entries, RuleKey


@dataclass
class Recalled:
    link_ports: set[int] = field(default_factory=set)
    host_ports: dict[str, int] = field(default_factory=dict)  # by MAC
    local_addresses: dict[str, str] = field(default_factory=dict)  # address -> MAC
    drained: set[int | None] = field(default_factory=set)  # ports; None is the whole switch
    other_switches: set[int] = field(default_factory=set)
    stamped_version: int | None = None
    routes: dict[int, Entries] = field(default_factory=dict)  # by version
    flows: dict[tuple[str, str, int], Effect] = field(default_factory=dict)


def recall(pipeline: Pipeline, entries: Entries) -> Recalled:
    known = Recalled()
    for key, value in entries.items():
        if (version := pipeline.version_of(key)) is not None:
            known.routes.setdefault(version, {})[key] = value
        if isinstance(key, RuleKey) and isinstance(value, Effect):
            _recall_rule(pipeline, key, value, known)
    return known


def _recall_rule(pipeline: Pipeline, key: RuleKey, effect: Effect, known: Recalled) -> None:
    match = dict(key.match)
    port, dpid = match.get("in_port"), match.get("metadata")
    source, destination = str(match.get("eth_src")), str(match.get("eth_dst"))
    address = match.get("arp_tpa") or match.get("ipv6_nd_target")
    if isinstance(dpid, int):
        known.other_switches.add(dpid)
    elif isinstance(address, str):
        if effect.actions and effect.goto is None:
            known.local_addresses[address] = str(effect.actions[0].value)
    elif key == pipeline.stamp_key() and effect.actions:
        known.stamped_version = pipeline.version_of_vlan(effect.actions[-1].value)
    elif key == pipeline.drain_key(None):
        known.drained.add(None)
    elif isinstance(port, int):
        if key == pipeline.link_key(port):
            known.link_ports.add(port)
        elif key == pipeline.drain_key(port):
            known.drained.add(port)
        elif key == pipeline.source_key(source, port):
            known.host_ports[source] = port
        elif key == pipeline.flow_key(source, destination, port):
            known.flows[source, destination, port] = effect
