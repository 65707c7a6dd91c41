"""What the controller tells the operator unasked: log lines and events about plans."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

from mtipfrr._errors import InputError
from mtipfrr.control.observers._losses import Losses
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._compile import effect_of
from mtipfrr.dataplane._flood_rules import HeldLabels, LabelledTree, labelled
from mtipfrr.dataplane._groups import without_splits
from mtipfrr.dataplane._rules import DROP, groups_in
from mtipfrr.dataplane._vlan_rules import vlan_rules
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.network._flood_tree import finished, flood_tree
from mtipfrr.planning._jobs import Planned

# Cabling is compared with the topology file once discovery has been quiet for this long.
_CABLING_DELAY = 2.0


class Report:
    def __init__(self, view: View, losses: Losses) -> None:
        self._view = view
        self._losses = losses
        self._changed_at: float | None = None
        self._announced: float | None = None  # the last change whose plan came into force
        self._sent_before = 0
        self._failed_at: float | None = None  # the first failure since a plan was last in force
        self._check_cabling_at: float | None = None
        self._differences: list[str] = []
        self._troubles: list[str] = []
        self.latest = Planned()
        self.backup_topologies: list[dict[str, list[str]]] = []
        self.would_install: dict[str, int] | None = None

    def cable_lost(self, name: str) -> None:
        self._view.record("link_lost", name)
        self._view.totals["link_failures"] += 1
        self._failed_at = self._failed_at or self._view.now

    def switch_found(self) -> None:
        self._check_cabling_at = self._view.now + _CABLING_DELAY

    def trouble(self, troubles: list[str]) -> None:
        """Log each trouble with planning when it begins."""
        for trouble in troubles:
            if trouble not in self._troubles:
                self._view.warn(trouble)
        self._troubles = troubles

    def planned(self, result: Planned, changed_at: float) -> None:
        view = self._view
        for warning in result.warnings:
            if warning not in self.latest.warnings:
                view.warn(warning)
        self.latest, self._changed_at, self._sent_before = result, changed_at, self._sent()
        self._check_cabling_at = view.now + _CABLING_DELAY
        names, cables = result.wiring.names, [cable.id for cable in result.wiring.cables]
        self.backup_topologies = [
            {
                "isolated_switches": [names[node] for node in sorted(topology.isolated_nodes)],
                "isolated_links": [cables[link] for link in sorted(topology.isolated_links)],
                "restricted_links": [cables[link] for link in sorted(topology.restricted_links)],
            }
            for topology in result.isolated
        ]
        if view.settings.dry_run:
            self.would_install = self._count_rules(result)

    def _sent(self) -> int:
        return sum(switch.ledger.changes_sent for switch in self._view.switches.values())

    def _count_rules(self, result: Planned) -> dict[str, int]:
        """Count the rules and groups of a plan, before any host or host port is known."""
        pipeline, wiring = self._view.pipeline, result.wiring
        link_ports = Counter(port.dpid for cable in wiring.cables for port in cable)
        rules, groups, flood = [], 0, self._flood_rules(wiring)
        rules_per_link = len(pipeline.link_rules(1)) + 1  # with the note of its far end
        for dpid in wiring.dpids:
            rules.append(len(pipeline.base_rules()) + rules_per_link * link_ports[dpid])
            labels = flood.rules.get(dpid, {}).values()
            rules[-1] += len(labels) + len(vlan_rules(pipeline, dpid))
            effects = [*map(self._view.codes.effect, labels), flood.starts.get(dpid, DROP)]
            if dpid in result.routes.rows:
                kinds = result.routes.rows[dpid][1].tolist()
                rules[-1] += 1 + len(kinds)  # with the stamp
                effects += (effect_of(result.routes.kinds[kind], 0) for kind in set(kinds))
            if not self._view.switches[dpid].splits:
                effects = list(map(without_splits, effects))
            if self._view.switches[dpid].fast_failover:
                groups += len({own for effect in effects for own in groups_in(effect.actions)})
        return {"rules": sum(rules), "groups": groups, "most_rules": max(rules, default=0)}

    def _flood_rules(self, wiring: Wiring) -> LabelledTree:
        with suppress(InputError):
            if self._view.pipeline.floods:
                steps = finished(flood_tree(wiring.network, {}))
                return finished(labelled(self._view.codes, steps, wiring, HeldLabels({}, {})))
        return LabelledTree()

    def settled(self) -> None:
        """Say, once for each plan, that it is in force."""
        view, latest = self._view, self.latest
        if self._changed_at is None:
            return
        text = f"{len(latest.wiring.dpids)} switches, {len(latest.wiring.cables)} links"
        if latest.verdict:
            text += f", {latest.topologies} backup topologies"
            text += f", {latest.verdict.coverage:.1%} of recoverable packets covered"
        if latest.repaired:
            text += "; repaired"
        if latest.stand_in:
            text += "; searching for a better plan"
        if latest.frozen:
            text += f"; round frozen {', '.join(map(view.name, sorted(latest.frozen)))}"
        if counts := self.would_install:
            view.info(
                f"dry run: {text}; would install {counts['rules']} rules (at most "
                f"{counts['most_rules']} on a switch) and {counts['groups']} groups, hosts aside"
            )
        else:
            view.info(f"plan in force {view.now - self._changed_at:.2f} s after the change: {text}")
        seconds = view.now - (self._failed_at or self._changed_at)
        if self._changed_at != self._announced:
            view.record("plan_in_force", text, seconds)
        elif self._sent() > self._sent_before:
            view.record("better_plan", text, seconds)
        self._announced = self._changed_at
        if self._failed_at and latest.verdict and not view.settings.dry_run:
            view.timings["protection"].add(seconds)
        self._changed_at = self._failed_at = None

    def tick(self) -> None:
        view = self._view
        if self._check_cabling_at is not None and view.now >= self._check_cabling_at:
            self._check_cabling_at = None
            known = set(self._differences)
            self._differences = self._losses.differences()
            for difference in self._differences:
                if difference not in known:
                    view.warn(difference)
