"""What failures would do to a running network: at once, and after it has planned again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.analysis._cuts import Cuts
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._verdict import in_words
from mtipfrr.analysis._verify import verify
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.network._arrays import Floats, Mask
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._names import Names, union
from mtipfrr.network._scenarios import Scenarios, cut_off, in_batches, intact_components
from mtipfrr.network._walk import DELIVERED
from mtipfrr.planning._compute import next_plan
from mtipfrr.planning._questions import Answer, Snapshot, WhatIf
from mtipfrr.schemes._registry import FULL_COVERAGE
from mtipfrr.traffic._loads import loads, shortest_paths

_PAIRS_LISTED = 1000


def foresee(question: WhatIf) -> Answer:
    snapshot = question.snapshot
    sight = _Foresight(snapshot)
    found = sight.of(question) if question.names else {"failures": sight.ranking()}
    return {**found, "measured": snapshot.demands is not None, "doubts": list(snapshot.doubts)}


class _Foresight:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._wiring = snapshot, snapshot.wiring
        with_groups = snapshot.job.recipe.network_of(self._wiring)
        self._network = snapshot.with_traffic(with_groups, self._wiring)
        self._plan = replace(snapshot.plan_in_force(), network=self._network)
        self._impact, self._parts = FailureImpact(self._plan), intact_components(self._network)
        self._hosts = np.array([len(snapshot.hosts.get(dpid, ())) for dpid in self._wiring.dpids])

    # One set of failures

    def of(self, question: WhatIf) -> Answer:
        failure = self._failure(question)
        scenario = Scenarios.of(self._network, [[failure]])
        (labels,), (dead,) = scenario.components(self._network), scenario.nodes
        apart = dead | cut_off(self._parts, labels, dead, self._hosts)
        dpids = (self._wiring.dpids[node] for node in np.flatnonzero(apart))
        hosts = [host for dpid in dpids for host in self._snapshot.hosts.get(dpid, ())]
        at_once = self._links(self._wiring, loads(self._plan, [failure]).utilization[1])
        dead_links = self._network.links_lost(failure)
        later, unprotected = self._after_planning(dead_links)
        overflows = any((link["utilization"] or 0) > 1 for link in (*at_once, *later))
        return {
            "failed": list(question.names),
            "failed_switches": [self._network.nodes[node] for node in sorted(failure.nodes)],
            "failed_links": [self._wiring.cables[link].id for link in sorted(dead_links)],
            "cut_off_hosts": hosts,
            **self._pairs(scenario),
            "links_at_once": at_once,
            "links_after_planning": later,
            "overflows": overflows,
            "unprotected": unprotected,
        }

    def _failure(self, question: WhatIf) -> Group:
        """What has failed already is left out."""
        wiring, names = self._wiring, Names(self._network)
        links = (link for link, cable in enumerate(wiring.cables) if cable in question.cables)
        nodes = (wiring.node_of[dpid] for dpid in question.dpids if dpid in wiring.node_of)
        parts = [Group("", frozenset(links), frozenset(nodes))]
        for name in question.others:
            try:
                parts.append(names.find(name))
            except InputError as error:
                raise InputError(str(error).replace("switch,", "switch or group,", 1)) from None
        return union("", parts)

    def _pairs(self, scenario: Scenarios) -> Answer:
        """Returns the pairs of switches with hosts that are hit, and that a path still joins."""
        _, hit = self._impact.examine(scenario)
        names, has_hosts = self._network.nodes, self._hosts[hit.source] > 0

        def listed(chosen: Mask) -> Answer:
            chosen = chosen & hit.recoverable & has_hosts
            pairs = sorted(
                zip(hit.source[chosen].tolist(), hit.destination[chosen].tolist(), strict=True)
            )
            return {
                "count": len(pairs),
                "pairs": [(names[a], names[b]) for a, b in pairs[:_PAIRS_LISTED]],
            }

        arrives = hit.outcome == DELIVERED
        return {"losing_traffic": listed(~arrives), "rerouted": listed(arrives)}

    def _after_planning(self, dead_links: set[int]) -> tuple[list[Answer], list[str]]:
        """Returns the links' loads under the next plan, and what that would newly leave exposed."""
        job = self._snapshot.job
        job = replace(job, situation=job.situation.without(dead_links))
        wiring = job.situation.wiring
        if not wiring.cables:
            return [], []
        is_reactive = self._snapshot.forwarding is None
        plan = shortest_paths(wiring.network) if is_reactive else next_plan(job)
        plan = replace(plan, network=self._snapshot.with_traffic(plan.network, wiring))
        known = {own.name for own in Cuts(self._network).unprotectable()}
        exposed = [
            in_words(own) for own in Cuts(plan.network).unprotectable() if own.name not in known
        ]
        if not is_reactive and job.recipe.scheme not in FULL_COVERAGE:
            exposed += map(in_words, verify(plan).misses)
        return self._links(wiring, loads(plan, []).utilization[0]), exposed

    def _links(self, wiring: Wiring, utilization: Floats) -> list[Answer]:
        """Returns the directions of links that carry anything, the fullest first."""
        links: list[Answer] = []
        for column in np.flatnonzero(utilization).tolist():
            cable, share = wiring.cables[column // 2], float(utilization[column])
            near, far = (wiring.names[wiring.node_of[end.dpid]] for end in cable)
            capacity = self._snapshot.capacities[cable]
            links.append(
                {
                    "id": cable.id,
                    "from": far if column % 2 else near,
                    "to": near if column % 2 else far,
                    "mbit_per_s": share * (capacity or 1),
                    "utilization": share if capacity else None,
                }
            )
        return sorted(links, key=lambda link: (-(link["utilization"] or 0), -link["mbit_per_s"]))

    # Each single failure

    def ranking(self) -> list[Answer]:
        network = self._network
        kinds = {
            "link": FailureSets(network, "links").elements,
            "switch": FailureSets(network, "nodes").elements,
            "group": network.risks,
        }
        failures = [(kind, failure) for kind, members in kinds.items() for failure in members]
        counts = self._impact.count_sets([failure] for _, failure in failures)
        losing = (counts.dropped + counts.looped) * self._hosts.any()
        rerouted = counts.affected * self._hosts.any() - losing
        is_known = np.repeat(
            [bool(self._snapshot.capacities[own]) for own in self._wiring.cables], 2
        )
        utilization = loads(self._plan, [failure for _, failure in failures]).utilization[1:]
        fullest = (utilization * is_known).max(axis=1)
        is_measured = self._snapshot.demands is not None and is_known.any()
        hosts_lost = [
            (
                self._hosts[dead].sum(),
                self._hosts[cut_off(self._parts, labels, dead, self._hosts)].sum(),
            )
            for batch in in_batches(network, ([failure] for _, failure in failures))
            for labels, dead in zip(batch.components(network), batch.nodes, strict=True)
        ]
        own_hosts, other_hosts = np.array(hosts_lost).T
        # Any switch takes its own hosts with it, so those count after what a plan could avoid.
        harm = (rerouted, fullest, own_hosts, fullest * (fullest > 1), losing, other_hosts)
        return [
            {
                "kind": failures[place][0],
                "name": failures[place][1].name,
                "cut_off_hosts": int(own_hosts[place] + other_hosts[place]),
                "losing_traffic": int(losing[place]),
                "rerouted": int(rerouted[place]),
                "utilization": float(fullest[place]) if is_measured else None,
            }
            for place in np.lexsort([-column for column in harm]).tolist()
        ]
