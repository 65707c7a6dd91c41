"""Protect mode: lets the switches see a host's VLAN tag beneath ours."""

from __future__ import annotations

from mtipfrr.control.features._feature import Feature
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import ALL_SWITCHES
from mtipfrr.dataplane._rules import Entries
from mtipfrr.dataplane._vlan_rules import peeking_rules, vlan_rules
from mtipfrr.planning._jobs import Planned


class HostVlans(Feature):
    _tags = 0  # how many of our tags the switches can look beneath

    def for_all_switches(self) -> Entries:
        return peeking_rules(self._pipeline, self._tags)

    def for_switch(self, switch: Switch) -> Entries:
        return vlan_rules(self._pipeline, switch.dpid)

    def follow(self, plan: Planned) -> None:
        highest = max([0, *(tag for kind in plan.routes.kinds for _, tag in kind.choices)])
        if highest >= self._tags:
            self._tags = highest + 1
            self._view.mark_changed(ALL_SWITCHES)
