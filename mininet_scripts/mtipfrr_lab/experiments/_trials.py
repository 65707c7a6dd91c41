"""Run an experiment: in each mode, break something under running flows and measure."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mtipfrr.network._graph import Group
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import CONTROLLER, Experiment, Target
from mtipfrr_lab.experiments._measure import Measurement
from mtipfrr_lab.experiments._session import Event, Session
from mtipfrr_lab.testbed._capture import Flow
from mtipfrr_lab.testbed._channel import ControlChannel, Message
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._taps import pcapng
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import DATAGRAM_BYTES, MESH_PORT, Pair, Stream

# How long traffic is watched before a fault, and left undisturbed by the lab after it.
_WATCH_TIME = 0.4
_LEAST_DATAGRAMS = 12  # in that time; it is longer for slow flows
_RETRANSMISSION_TIME = 0.6  # TCP may wait 0.2 s to try again, and then 0.4 s

Trial = dict[str, Any]


class _Step(NamedTuple):
    """One failure of a trial."""

    target: Target
    event: Event
    status: Status | None  # once the controller had dealt with it
    flows_alive: int | None


class Trials:
    def __init__(self, bed: Testbed, experiment: Experiment) -> None:
        self._bed, self._experiment = bed, experiment
        self._session = Session(bed, keep_frames=experiment.keep_captures)
        self._channel = ControlChannel()
        self._streams: list[Stream] = []
        self._labels: dict[Stream, Trial] = {}  # how the rows name each
        self._unicast = "udp" if experiment.listeners else experiment.traffic
        interval = DATAGRAM_BYTES * 8 / (min(flow.mbit for flow in experiment.flows) * 1e6)
        self._watch_time = max(_WATCH_TIME, _LEAST_DATAGRAMS * interval) + bed.longest_delay
        self._watch_time += _RETRANSMISSION_TIME * (experiment.traffic == "tcp")
        self._users: dict[int, list[Pair]] = {}  # link -> the slow flows on it

    def start_traffic(self) -> None:
        experiment = self._experiment
        if not self._bed.controller.app:  # Another app can be judged only by traffic.
            self._bed.shorten_backoff()
        if experiment.all_pairs:
            self._start_slow_flows()
        self._streams = [self._start(*flow, self._unicast) for flow in experiment.flows]
        (source, _, mbit), first = experiment.flows[0], None
        for listener in experiment.listeners:
            self._streams.append(self._start(source, listener, mbit, "multicast", first))
            first = first or self._streams[-1]

    def _start(
        self, source: str, goal: str, mbit: float, traffic: str, joins: Stream | None = None
    ) -> Stream:
        ends = self._bed.host(source), self._bed.host(goal)
        stream = self._session.start_flow(*ends, mbit, traffic, joins)
        self._labels[stream] = {"flow": f"{source}>{goal}", "traffic": traffic}
        return stream

    def run(self) -> Iterator[Trial]:
        """The trials of the controller that is running: a row for each failure and flow."""
        try:
            for repeat in range(1, self._experiment.repeat + 1):
                targets = self._targets()
                together = self._experiment.sequence is not None
                for series in [targets] if together else [[target] for target in targets]:
                    yield from ({"repeat": repeat, **row} for row in self._trial(series))
        finally:
            for stream in self._streams:
                self._session.stop_flow(stream)
            self._session.mesh.stop()

    def _start_slow_flows(self) -> None:
        session, mesh, part = self._session, self._session.mesh, self._bed.components()
        mesh.pairs = [pair for pair in mesh.pairs if session.joins(part, Flow(*pair, MESH_PORT))]
        mesh.start(self._experiment.slow_rate)
        self._count_live_flows(timeout=self._bed.patience)
        if not self._bed.controller.app:
            self._bed.wait_ready()
        session.forget()
        if self._count_live_flows() < len(mesh.pairs):
            raise LabError("not all pairs of hosts can talk, even with no failure")
        self._users = {}
        for flow, datagrams in sorted(session.collect().items()):
            arrived = [datagram for datagram in datagrams.values() if datagram.received]
            for link in arrived[-1].links if arrived and flow.port == MESH_PORT else ():
                self._users.setdefault(link, []).append((flow.source, flow.destination))

    def _count_live_flows(self, timeout: float = 0) -> int:
        """Gives each slow flow time for two datagrams, or `timeout` if that is longer."""
        mesh, mark = self._session.mesh, self._session.mesh.mark()
        deadline = time.monotonic() + max(timeout, 0.5 + 2 / self._experiment.slow_rate)
        while (missing := mesh.unheard(mesh.pairs, mark)) and time.monotonic() < deadline:
            time.sleep(0.1)
        return len(mesh.pairs) - len(missing)

    def _targets(self) -> list[Target]:
        """A link on a flow's path is named in the direction of the flow."""
        session, experiment, network = self._session, self._experiment, self._bed.network
        if experiment.fault == "restart":
            return [CONTROLLER]
        session.settle()
        time.sleep(self._watch_time / 4)
        session.collect()
        senders = session.senders(self._streams[::-1]) | session.senders(self._streams[:1])

        def one_link(choices: frozenset[int]) -> Target:
            link = max(sorted(choices), key=senders.__contains__)
            near = senders.get(link, network.links[link].a)
            name = "-".join(network.nodes[n] for n in (near, network.links[link].other(near)))
            return Target("link", Group(name, frozenset([link])))

        named = [one_link(t.group.links) if t.kind == "link" else t for t in experiment.targets]
        if not (named or senders):
            raise LabError("the flow crosses no link: name what is to fail with --fail")
        return named or [one_link(frozenset([link])) for link in session.senders(self._streams)]

    def _flows_hit(self, group: Group) -> list[Pair]:
        dead, homes = self._bed.network.links_lost(group), self._bed.homes
        pairs = {pair for link in dead for pair in self._users.get(link, ())}
        return sorted(p for p in pairs if group.nodes.isdisjoint(homes[host][0] for host in p))

    def _trial(self, targets: Sequence[Target]) -> Iterator[Trial]:
        bed, session, experiment = self._bed, self._session, self._experiment
        hit = self._flows_hit(targets[0].group)
        # A controller repairs flows one after another, so watch the middle one and the last too.
        pairs = {hit[len(hit) // 2], hit[-1]} - {s.flow[:2] for s in self._streams} if hit else ()
        rate = experiment.flows[0].mbit
        others = [session.start_flow(*pair, rate, self._unicast) for pair in sorted(pairs)]
        before = session.settle()
        if experiment.controller_down:
            bed.controller.kill()
        self._channel.take()
        session.forget()

        start = time.time()
        steps = list(self._break_in_turn(targets, start + self._watch_time))
        repair = time.time()
        time.sleep(session.in_flight_time)
        mended = time.time()
        for target in targets:
            session.mend(target.group)
        if not bed.controller.running:
            bed.controller.start()
        session.settle()
        end = time.time()
        time.sleep(session.in_flight_time)
        session.collect()
        for stream in others:
            session.stop_flow(stream)

        events, messages = [step.event for step in steps], self._channel.take()
        measured = {
            stream.flow: session.measure(stream.flow, events, start, repair, end)
            for stream in (*self._streams, *others)
        }
        rules = before and sum(switch["confirmed"] for switch in before["switches"])
        for place, step in enumerate(steps):
            for stream in self._streams:
                row = self._row(step, stream.flow, measured[stream.flow][place], messages)
                row |= {**self._labels[stream], "rules": rules}
                row["failed"] = " then ".join(event.name for event in events[: place + 1])
                row["mended_ms"] = round((mended - step.event.time) * 1000, 2)
                if experiment.all_pairs:
                    fast = [measured[own.flow][place] for own in (stream, *others)]
                    row |= self._crowd(step, fast)
                if stream is self._streams[0]:
                    row["messages"] = _by_millisecond(messages, step.event.time)
                    if experiment.keep_captures and not place:
                        row["capture"] = pcapng(session.capture.frames)
                yield row

    def _break_in_turn(self, targets: Sequence[Target], first_at: float) -> Iterator[_Step]:
        session, experiment, at = self._session, self._experiment, first_at
        for place, target in enumerate(targets, 1):
            if target == CONTROLLER:
                event = session.act(target.kind, self._restart_controller, at)
            else:
                event = session.fail(target.group, experiment.fault, at)
            if experiment.sequence and place < len(targets):
                at = event.time + experiment.sequence
                yield _Step(target, event, None, None)
                continue
            time.sleep(self._watch_time)
            status = session.settle()
            time.sleep(self._watch_time / 2)
            alive = self._count_live_flows() if experiment.all_pairs else None
            yield _Step(target, event, status, alive)
            at = time.time() + self._watch_time

    def _restart_controller(self) -> None:
        self._bed.controller.kill()
        self._bed.controller.start()

    def _row(self, step: _Step, flow: Flow, own: Measurement, messages: list[Message]) -> Trial:
        session, event = self._session, step.event
        heard = _delay(step.status, "port_down", event.monotonic)
        if self._bed.controller.app:
            times = (m.time for m in messages if m.type == "port_status" and m.time >= event.time)
            heard = next((round((when - event.time) * 1000, 2) for when in times), None)
        return {
            "failed": event.name,
            "kind": step.target.kind,
            "recoverable": session.joins(event.parts, flow),
            **own._asdict(),
            **{key: session.names(getattr(own, key)) for key in own._fields if "path" in key},
            "affected": own.affected or step.target == CONTROLLER,
            "port_status_ms": heard,
            "replanned_ms": _delay(step.status, "plan_in_force", event.monotonic),
        }

    def _crowd(self, step: _Step, fast: list[Measurement]) -> Trial:
        gaps, recovered = [own.gap_ms for own in fast], all(own.recovered for own in fast)
        return {
            "flows": len(self._session.mesh.pairs),
            "flows_hit": len(self._flows_hit(step.target.group)),
            "flows_alive": step.flows_alive,
            "recovered": recovered,
            "fast_gaps_ms": gaps,
            "worst_gap_ms": max(gap or 0 for gap in gaps) if recovered else None,
        }


def _delay(status: Status | None, kind: str, since: float) -> float | None:
    """Milliseconds until the controller noted such an event. It shares our monotonic clock."""
    events = status["events"] if status else ()
    times = [event["time"] for event in events if event["kind"] == kind and event["time"] >= since]
    return round((times[0] - since) * 1000, 2) if times else None


def _by_millisecond(messages: list[Message], fault: float) -> list[tuple[int, str, int]]:
    counts = Counter((math.floor((when - fault) * 1000), kind) for when, kind in messages)
    return [(ms, kind, count) for (ms, kind), count in sorted(counts.items())]
