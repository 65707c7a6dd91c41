"""What each port admits. With none of these rules, its frames go to the controller."""

from __future__ import annotations

from mtipfrr.control.features._feature import Feature, Found, Recalled
from mtipfrr.control.view._roles import Role
from mtipfrr.control.view._switch import PortState
from mtipfrr.dataplane._rules import Entries, vlan_id_in
from mtipfrr.dataplane._wiring import Port


class Admission(Feature):
    def for_port(self, port: Port, state: PortState) -> Entries:
        view, pipeline, rules = self._view, self._pipeline, Entries()
        if state.role is Role.LINK:
            rules = pipeline.link_rules(port.number)
        elif state.role in (Role.SHUT, Role.ECHOING) or state.is_overrun:
            rules = pipeline.shut_rules(port.number)
        elif state.role is Role.HOST and pipeline.floods:
            rules = pipeline.admission_rules(port)
        if state.role is Role.IGNORED or port in view.silenced:
            rules |= pipeline.silent_rules(port.number)
        elif port in view.muted:
            rules |= pipeline.muted_rules(port.number)
        return rules

    def recall(self, found: Found, known: Recalled) -> None:
        pipeline = self._pipeline
        for port, key, effect in found.of_ports(pipeline.ingress):
            vlan = pipeline.vlans.of_frame(port, vlan_id_in(key))
            if key == pipeline.link_key(port.number):
                known.link_ports.add(port)
            elif vlan is not None and (key, effect) == pipeline.admission_rule(port, vlan):
                known.host_ports.add(port)
