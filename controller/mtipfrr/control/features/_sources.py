"""Admits each known host's frames at its port. The counters of these rules show who is silent."""

from __future__ import annotations

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.view._host import Host
from mtipfrr.dataplane._rules import Entries, vlan_id_in
from mtipfrr.dataplane._vlans import qualified


class Sources(Feature):
    def for_host(self, host: Host) -> Entries:
        return Entries(
            self._pipeline.source_rules(host.name, host.port, host.priority_tagged).items()
        )

    def recall(self, found: Found, known: Recalled) -> None:
        pipeline = self._pipeline
        for port, key, _ in found.of_ports(pipeline.ingress):
            mac, vlan = key.field("eth_src"), pipeline.vlans.of_frame(port, vlan_id_in(key))
            if not isinstance(mac, str) or vlan is None:
                continue
            name = qualified(mac, vlan)
            if key == pipeline.source_key(name, port):
                known.hosts[name] = port
            elif key == pipeline.source_key(name, port, priority_tagged=True):
                known.priority_tagged.add(name)
