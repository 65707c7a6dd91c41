"""The sandbox's side of `mtipfrr_lab.Lab`: a session, by names and on the script's clock."""

from __future__ import annotations

import time
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import CONTROLLER, Target, find_target
from mtipfrr_lab.experiments._session import COLLECT_EVERY, Session
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._faults import LINK_FAULTS
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import TRAFFIC, Stream

_TIME_TO_SHOW = 0.4  # after an event, before a flow is read


class Outcome(NamedTuple):
    """What one failure or mending did to a flow, up to the next. The fields are a trial's."""

    event: str
    at: float
    affected: bool
    recovered: bool
    gap_ms: float | None
    max_gap_ms: float | None
    lost: int
    path: list[str] | None


class Reading(NamedTuple):
    sent: int
    lost: int
    looped: int
    duplicates: int
    delay_ms: float | None  # the least, from the first switch to the receiver
    max_gap_ms: float | None
    outcomes: list[Outcome]


class _Started(NamedTuple):
    stream: Stream
    time: float


class Script:
    def __init__(self, bed: Testbed) -> None:
        self._bed, self.session = bed, Session(bed)
        self._flows: list[_Started] = []
        self._stopped: dict[int, Reading] = {}
        self._zero = time.time()

    def flow(self, source: str, destination: str, mbit: float, traffic: str) -> int:
        ends = self._bed.host(source), self._bed.host(destination)
        if traffic not in TRAFFIC:
            raise InputError(f"traffic={traffic!r}: choose from {', '.join(TRAFFIC)}")
        if ends[0] == ends[1] or not 0 < mbit <= 10**4:
            raise InputError("a flow needs two different hosts, and a rate of up to 10000 Mbit/s")
        began = time.time()
        self._flows.append(_Started(self.session.start_flow(*ends, mbit, traffic), began))
        if not self.session.events:
            self.settle()  # The first packets can arrive ahead of their rules.
        self._zero = time.time()
        return len(self._flows) - 1

    def _target(self, what: str) -> Target:
        ours = what == CONTROLLER.kind and what not in self._bed.network.nodes
        return CONTROLLER if ours else find_target(self._bed.network, what)

    def _time(self, at: float | None) -> float | None:
        return None if at is None else self._zero + at

    def fail(self, what: str, how: str, at: float | None) -> None:
        controller, target = self._bed.controller, self._target(what)
        if how not in (*LINK_FAULTS, "drain"):
            raise InputError(f"how={how!r}: choose from {', '.join(LINK_FAULTS)}, drain")
        if how == "drain" and (controller.app or not controller.running):
            raise InputError("drain needs our controller")
        if target.group.nodes and how in ("silent", "one-way"):
            raise InputError(f"how={how!r} does not apply to a switch")
        if target == CONTROLLER:
            self.session.act(what, controller.kill, self._time(at))
        else:
            self.session.fail(target.group, how, self._time(at))

    def mend(self, what: str, at: float | None) -> None:
        controller, target = self._bed.controller, self._target(what)
        if target != CONTROLLER:
            self.session.mend(target.group, self._time(at))
        elif not controller.running:
            self.session.act(f"mend {what}", controller.start, self._time(at))

    def wait(self, until: float) -> None:
        self.session.wait(self._zero + until)

    def settle(self) -> None:
        self.session.settle()

    def cmd(self, node: str, command: str) -> str:
        bed = self._bed
        named = node in bed.net and node not in bed.network.nodes
        output = (bed.net[node] if named else bed.switches[bed.node(node)]).cmd(command)
        self.session.faults.follow_mininet()
        return str(output).replace("\r\n", "\n")

    def status(self) -> Status:
        if self._bed.controller.app or not self._bed.controller.running:
            raise LabError("only our controller has a status, and only while it runs")
        return self._bed.wait_until(bool, "the controller's status")

    def stop(self, number: int) -> None:
        self._stopped[number] = self.read(number, last=True)
        self.session.stop_flow(self._flows[number].stream)

    def read(self, number: int, *, last: bool = False) -> Reading:
        if number in self._stopped:
            return self._stopped[number]
        session, (stream, start) = self.session, self._flows[number]
        events = [event for event in session.events if event.time > start]
        session.wait(events[-1].time + _TIME_TO_SHOW + self._bed.longest_delay if events else 0)
        end = time.time()
        time.sleep(session.in_flight_time)
        if last:
            stream.stop()  # What it sent during the reading would only have to be read too.
        datagrams = session.collect().get(stream.flow, {}).values()
        sent = [own for own in datagrams if own.sightings and own.sightings[0].time < end]
        times = sorted((own.received, own.sightings[0].time) for own in sent if own.received)
        # A flow that has not come back is in its longest gap now.
        stalled = bool(sent) and not sent[-1].received
        arrivals = [received for received, _ in times] + [end] * stalled
        measured = session.measure(stream.flow, events, start, end, end)
        return Reading(
            sent=len(sent),
            lost=len(sent) - len(times),
            looped=sum(own.looped for own in sent),
            duplicates=sum(own.duplicates for own in sent),
            delay_ms=min((round((b - a) * 1000, 2) for b, a in times), default=None),
            max_gap_ms=max((round((b - a) * 1000, 2) for a, b in pairwise(arrivals)), default=None),
            outcomes=[
                Outcome(
                    event.name,
                    round(event.time - self._zero, 4),
                    own.affected,
                    own.recovered,
                    own.gap_ms,
                    own.max_gap_ms,
                    own.lost,
                    session.names(own.path),
                )
                for event, own in zip(events, measured, strict=True)
            ],
        )


def serve(script: Script, pipe: Connection) -> None:
    """Answer (method, arguments) with (result, error), until a signal ends it."""
    while True:
        while not pipe.poll(COLLECT_EVERY):
            script.session.collect()
        method, arguments = pipe.recv()
        try:
            pipe.send((method(script, *arguments), None))
        except (InputError, LabError) as error:
            pipe.send((None, error))
