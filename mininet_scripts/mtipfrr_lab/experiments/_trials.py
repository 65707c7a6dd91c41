"""The trials of one controller, as a script for `Lab`: break something under flows, and measure."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from mtipfrr.network._graph import Group, Network
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import Arm, Experiment
from mtipfrr_lab.scripting._lab import Flow, Lab, Recording
from mtipfrr_lab.scripting._recorder import IN_FLIGHT_TIME, Figures
from mtipfrr_lab.scripting._targets import CONTROLLER, Target
from mtipfrr_lab.testbed._traffic import DATAGRAM_BYTES

# How long traffic is watched before a fault, and left undisturbed by the lab after it.
_WATCH_TIME = 0.4
_LEAST_DATAGRAMS = 12  # in that time; it is longer for slow flows
_RETRANSMISSION_TIME = 0.6  # TCP may wait 0.2 s to try again, and then 0.4 s

Trial = dict[str, Any]  # a row of the results: one failure and one flow


class _Measured(NamedTuple):
    """A flow that has rows in the results."""

    flow: Flow
    name: str
    traffic: str


class _Step(NamedTuple):
    """One of the failures that add up in a trial."""

    target: Target
    name: str  # with those before it
    at: float
    slow_flows_alive: int | None
    in_force: Trial  # when it came


class Trials:
    """Starts the experiment's flows under the controller of `arm`, which must be running."""

    def __init__(self, lab: Lab, network: Network, experiment: Experiment, arm: Arm) -> None:
        self._lab, self._network, self._experiment, self._arm = lab, network, experiment, arm
        self._unicast = "udp" if experiment.listeners else experiment.traffic
        interval = DATAGRAM_BYTES * 8 / (min(flow.mbit for flow in experiment.flows) * 1e6)
        self._watch_time = max(_WATCH_TIME, _LEAST_DATAGRAMS * interval) + lab.longest_delay
        if experiment.traffic == "tcp":
            self._watch_time += _RETRANSMISSION_TIME
        self._slow_flows = lab.all_pairs(experiment.slow_rate) if experiment.all_pairs else None
        self._measured = list(self._start_flows())

    def _start_flows(self) -> Iterator[_Measured]:
        lab, experiment = self._lab, self._experiment
        for source, destination, mbit in experiment.flows:
            flow = lab.flow(source, destination, mbit, self._unicast)
            yield _Measured(flow, f"{source}>{destination}", self._unicast)
        if experiment.listeners:
            source, _, mbit = experiment.flows[0]
            first, *others = experiment.listeners
            stream = lab.flow(source, first, mbit, "multicast")
            yield _Measured(stream, f"{source}>{first}", "multicast")
            for listener in others:
                yield _Measured(stream.add_listener(listener), f"{source}>{listener}", "multicast")

    def run(self) -> Iterator[tuple[list[Trial], Recording]]:
        """For each trial: a row for each of its failures and flows, and what they were read off."""
        for repeat in range(1, self._experiment.repeat + 1):
            targets = self._targets()
            if self._experiment.sequence is None:
                for target in targets:
                    yield self._trial([target], repeat)
            else:
                yield self._trial(targets, repeat)

    def _targets(self) -> list[Target]:
        """What was named, or else each link that the flows cross."""
        if self._experiment.fault == "restart":
            return [CONTROLLER]
        self._lab.settle()
        time.sleep(self._watch_time / 4)
        senders: dict[int, int] = {}
        for measured in self._measured:
            for link, sender in measured.flow.links().items():
                senders.setdefault(link, sender)
        if self._experiment.targets:
            return [
                self._one_link(target.group.links, senders) if target.kind == "link" else target
                for target in self._experiment.targets
            ]
        if not senders:
            raise LabError("the flow crosses no link: name what is to fail with --fail")
        return [self._one_link([link], senders) for link in senders]

    def _one_link(self, parallel: Iterable[int], senders: dict[int, int]) -> Target:
        """The one that a flow crosses, named in the flow's direction; or else the first."""
        network = self._network
        link = min([own for own in parallel if own in senders] or parallel)
        near = senders.get(link, network.links[link].a)
        far = network.links[link].other(near)
        name = f"{network.nodes[near]}-{network.nodes[far]}"
        return Target("link", Group(name, frozenset([link])))

    def _trial(self, targets: Sequence[Target], repeat: int) -> tuple[list[Trial], Recording]:
        lab, experiment = self._lab, self._experiment
        extra_flows = self._start_extra_flows(targets[0])
        lab.settle()
        in_force = self._in_force()
        if experiment.controller_down:
            lab.fail(CONTROLLER.group)

        lab.start_recording(keep_frames=experiment.keep_captures)
        steps = list(self._break_in_turn(targets, in_force))
        time.sleep(IN_FLIGHT_TIME + lab.longest_delay)
        mended_at = lab.mend(targets[0].group)
        for target in [*targets[1:], CONTROLLER]:
            lab.mend(target.group)
        lab.settle()
        recording = lab.recording(*(own.flow for own in self._measured), *extra_flows)
        for flow in extra_flows:
            flow.stop()

        rows = []
        for place, step in enumerate(steps):
            figures = [of_flow[place] for of_flow in recording.figures]
            of_extra_flows = figures[len(self._measured) :]
            for measured, own in zip(self._measured, figures, strict=False):
                row = self._row(repeat, step, measured, own)
                row |= {**step.in_force, "mended_ms": round((mended_at - step.at) * 1000, 2)}
                row |= self._all_pairs_fields(step, [own, *of_extra_flows])
                if measured is self._measured[0]:
                    row["messages"] = _by_millisecond(recording.messages, step.at)
                rows.append(row)
        if recording.pcapng is not None:
            rows[0]["capture"] = recording.pcapng
        return rows, recording

    def _start_extra_flows(self, target: Target) -> list[Flow]:
        """Fast flows beside the middle and the last of the slow flows that the target will hit,
        since a controller repairs flows one after another."""
        hit = self._slow_flows.crossing(target.group) if self._slow_flows else []
        if not hit:
            return []
        running = [own.flow.addresses for own in self._measured]
        pairs = [own for own in dict.fromkeys([hit[len(hit) // 2], hit[-1]]) if own not in running]
        mbit = self._experiment.flows[0].mbit
        return [self._lab.flow(*pair, mbit, self._unicast) for pair in pairs]

    def _in_force(self) -> Trial:
        """The controller puts another plan in the place of one that it cannot make."""
        status = {} if self._arm.app else self._lab.status()
        rules = sum(switch["confirmed"] for switch in status["switches"]) if status else None
        fields = ("scheme_in_force", "tolerate_in_force", "fallback")
        return {"rules": rules, **{field: status.get(field) for field in fields}}

    def _break_in_turn(self, targets: Sequence[Target], in_force: Trial) -> Iterator[_Step]:
        lab, experiment, due = self._lab, self._experiment, self._watch_time
        for count, target in enumerate(targets, 1):
            name = " then ".join(own.group.name for own in targets[:count])
            at, alive = lab.fail(target.group, experiment.fault, at=due), None
            if experiment.sequence and count < len(targets):
                due = at + experiment.sequence
            else:
                time.sleep(self._watch_time)
                lab.settle()
                time.sleep(self._watch_time / 2)
                alive = self._slow_flows.count_alive() if self._slow_flows else None
                due = lab.now() + self._watch_time
            yield _Step(target, name, at, alive, in_force)
            has_planned_again = not experiment.sequence and not experiment.controller_down
            if has_planned_again and count < len(targets):
                in_force = self._in_force()

    def _row(self, repeat: int, step: _Step, measured: _Measured, figures: Figures) -> Trial:
        arm = self._arm
        return {
            "mode": arm.mode,
            "scheme": arm.scheme,
            "arm": f"{arm.name} multicast" if measured.traffic == "multicast" else arm.name,
            "repeat": repeat,
            "failed": step.name,
            "kind": step.target.kind,
            **{name: value for name, value in figures.items() if name not in ("event", "at")},
            "affected": figures["affected"] or step.target == CONTROLLER,
            "flow": measured.name,
            "traffic": measured.traffic,
        }

    def _all_pairs_fields(self, step: _Step, fast_flows: list[Figures]) -> Trial:
        if not self._slow_flows:
            return {}
        gaps = [own["gap_ms"] for own in fast_flows]
        recovered = all(own["recovered"] for own in fast_flows)
        return {
            "flows": self._slow_flows.count,
            "flows_hit": len(self._slow_flows.crossing(step.target.group)),
            "flows_alive": step.slow_flows_alive,
            "recovered": recovered,
            "fast_gaps_ms": gaps,
            "worst_gap_ms": max(gap or 0 for gap in gaps) if recovered else None,
        }


def _by_millisecond(messages: list[tuple[float, str]], fault: float) -> list[tuple[int, str, int]]:
    counts = Counter((math.floor((when - fault) * 1000), kind) for when, kind in messages)
    return [(ms, kind, count) for (ms, kind), count in sorted(counts.items())]
