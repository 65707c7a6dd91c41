"""What the controller tells the operator unasked: log lines and events about plans."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

from mtipfrr._errors import InputError
from mtipfrr.control._fabric import Fabric
from mtipfrr.control.topology._losses import Losses
from mtipfrr.dataplane._compile import effect_of
from mtipfrr.dataplane._flood_rules import Held, Labelled, labelled
from mtipfrr.dataplane._rules import DROP
from mtipfrr.dataplane._vlan_rules import vlan_rules
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.network._flood_tree import finished, flood_tree
from mtipfrr.planning._jobs import Planned

# Cabling is compared with the topology file once discovery has been quiet for this long.
_CABLING_DELAY = 2.0


class Report:
    def __init__(self, fabric: Fabric, losses: Losses) -> None:
        self._fabric = fabric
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
        self._fabric.record("link_lost", name)
        self._fabric.totals["link_failures"] += 1
        self._failed_at = self._failed_at or self._fabric.now

    def switch_found(self) -> None:
        self._check_cabling_at = self._fabric.now + _CABLING_DELAY

    def trouble(self, troubles: list[str]) -> None:
        """With planning. Each is logged when it begins."""
        for trouble in troubles:
            if trouble not in self._troubles:
                self._fabric.warn(trouble)
        self._troubles = troubles

    def planned(self, result: Planned, changed_at: float) -> None:
        fabric = self._fabric
        for warning in result.warnings:
            if warning not in self.latest.warnings:
                fabric.warn(warning)
        self.latest, self._changed_at, self._sent_before = result, changed_at, self._sent()
        self._check_cabling_at = fabric.now + _CABLING_DELAY
        names, cables = result.wiring.names, [cable.id for cable in result.wiring.cables]
        self.backup_topologies = [
            {
                "isolated_switches": [names[node] for node in sorted(topology.isolated_nodes)],
                "isolated_links": [cables[link] for link in sorted(topology.isolated_links)],
                "restricted_links": [cables[link] for link in sorted(topology.restricted_links)],
            }
            for topology in result.isolated
        ]
        if fabric.settings.dry_run:
            self.would_install = self._count_rules(result)

    def _sent(self) -> int:
        return sum(switch.ledger.changes_sent for switch in self._fabric.switches.values())

    def _count_rules(self, result: Planned) -> dict[str, int]:
        """Rules and groups, before any host or host port is known."""
        pipeline, wiring = self._fabric.pipeline, result.wiring
        link_ports = Counter(port.dpid for cable in wiring.cables for port in cable)
        rules, groups, flood = [], 0, self._flood_rules(wiring)
        for dpid in wiring.dpids:
            rules.append(
                len(pipeline.base_rules()) + len(pipeline.link_rules(1)) * link_ports[dpid]
            )
            labels = flood.rules.get(dpid, {}).values()
            rules[-1] += len(labels) + len(vlan_rules(pipeline, dpid))
            effects = [*map(self._fabric.codes.effect, labels), flood.starts.get(dpid, DROP)]
            if dpid in result.routes.rows:
                kinds = result.routes.rows[dpid][1].tolist()
                rules[-1] += 1 + len(kinds)  # with the stamp
                effects += (effect_of(result.routes.kinds[kind], 0) for kind in set(kinds))
            if self._fabric.switches[dpid].fast_failover:
                groups += len(
                    {a for effect in effects for a in effect.actions if a.kind == "group"}
                )
        return {"rules": sum(rules), "groups": groups, "most_rules": max(rules, default=0)}

    def _flood_rules(self, wiring: Wiring) -> Labelled:
        with suppress(InputError):
            if self._fabric.pipeline.floods:
                steps = finished(flood_tree(wiring.network, {}))
                return finished(labelled(self._fabric.codes, steps, wiring, Held({}, {})))
        return Labelled()

    def settled(self) -> None:
        """Say, once for each plan, that it is in force."""
        fabric, latest = self._fabric, self.latest
        if self._changed_at is None:
            return
        text = f"{len(latest.wiring.dpids)} switches, {len(latest.wiring.cables)} links"
        if latest.verdict:
            text += f", {latest.topologies} backup topologies"
            text += f", {latest.verdict.coverage:.1%} of recoverable packets covered"
        text += "; repaired" * latest.repaired + "; searching for a better plan" * latest.stand_in
        if latest.frozen:
            text += f"; round frozen {', '.join(map(fabric.inventory.name, sorted(latest.frozen)))}"
        if counts := self.would_install:
            fabric.info(
                f"dry run: {text}; would install {counts['rules']} rules (at most "
                f"{counts['most_rules']} on a switch) and {counts['groups']} groups, hosts aside"
            )
        else:
            fabric.info(
                f"plan in force {fabric.now - self._changed_at:.2f} s after the change: {text}"
            )
        seconds = fabric.now - (self._failed_at or self._changed_at)
        if self._changed_at != self._announced:
            fabric.record("plan_in_force", text, seconds)
        elif self._sent() > self._sent_before:
            fabric.record("better_plan", text, seconds)
        self._announced = self._changed_at
        if self._failed_at and latest.verdict and not fabric.settings.dry_run:
            fabric.timings["protection"].add(seconds)
        self._changed_at = self._failed_at = None

    def tick(self) -> None:
        fabric = self._fabric
        if self._check_cabling_at is not None and fabric.now >= self._check_cabling_at:
            self._check_cabling_at = None
            known = set(self._differences)
            self._differences = self._losses.differences()
            for difference in self._differences:
                if difference not in known:
                    fabric.warn(difference)
