"""Flows on a running network, and things that break and are mended under them.

`mtipfrr_lab.Lab` and `mtipfrr-lab run` are both written on this.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group
from mtipfrr_lab._errors import LabError, TimedOut
from mtipfrr_lab.experiments._measure import Measurement, Window, measure
from mtipfrr_lab.testbed._capture import Capture, Datagram, Flow, Traffic
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import Mesh, Stream

MOST_FLOWS = 40
_IN_FLIGHT_TIME = 0.1
COLLECT_EVERY = 10.0  # seconds, well before the kernel's capture is full
_TIME_TO_COLLECT = 0.3
# Another app has settled when every flow has arrived in each second for so long. Spanning tree
# notices a mended link only at its next hello, which may take 2 s.
_STEADY_SECONDS = 4


class Event(NamedTuple):
    name: str
    time: float  # by `time.time`, as in the capture
    monotonic: float  # by the controller's clock
    broken: frozenset[int]  # the links that it took out of use
    dead: frozenset[int]  # all that are out of use after it
    parts: list[int]  # the labels of the network's components after it


class Session:
    def __init__(self, bed: Testbed, *, keep_frames: bool = False) -> None:
        self.bed, self.faults, self.mesh = bed, Faults(bed), Mesh(bed)
        self.capture = Capture(bed, keep_frames=keep_frames)
        self.streams: list[Stream] = []
        self.events: list[Event] = []
        self.traffic: Traffic = {}
        self._last: dict[Flow, Datagram] = {}  # the newest of each flow that arrived
        self._drained: set[int] = set()
        self.in_flight_time = _IN_FLIGHT_TIME + bed.longest_delay

    def start_flow(
        self,
        source: int,
        destination: int,
        mbit_per_s: float,
        kind: str,
        joins: Stream | None = None,
    ) -> Stream:
        """Between two of `bed.hosts`. Returns when its first packets have arrived."""
        bed = self.bed
        if len(self.streams) >= MOST_FLOWS:
            raise InputError(f"the lab sends up to {MOST_FLOWS} flows, each by an iperf of its own")
        self._wait_until_they_talk(source, destination)
        self.streams.append(stream := Stream(bed, source, destination, mbit_per_s, kind, joins))
        self._last.pop(stream.flow, None)
        self.traffic.pop(stream.flow, None)
        if kind == "multicast":
            self.capture.listeners.add(stream.flow)

        def has_arrived() -> bool:
            """Unicast must have rules of its own. Multicast may never get any."""
            datagrams = self.collect().get(stream.flow, {}).values()
            carried = kind == "multicast" and any(own.received for own in datagrams)
            return carried or stream.flow in self._last

        wait_for(has_arrived, "the first packets", bed.patience)
        return stream

    def _wait_until_they_talk(self, a: int, b: int) -> None:
        controller, deadline = self.bed.controller, time.monotonic() + self.bed.patience
        while self.mesh.unreachable([(a, b), (b, a)], timeout=1):
            controller.check_alive()
            if time.monotonic() > deadline:
                ends = " and ".join(
                    f"{h.name} ({h.IP()})" for h in (self.bed.hosts[n] for n in (a, b))
                )
                raise LabError(f"{ends} cannot talk; the controller said:\n{controller.log_tail()}")

    def stop_flow(self, stream: Stream) -> None:
        if stream in self.streams:
            self.streams.remove(stream)
            self.capture.listeners.discard(stream.flow)
            stream.stop()

    def collect(self) -> Traffic:
        """Read the capture into `traffic`. It takes time, so not just before or after a fault."""
        self.capture.take(self.traffic)
        for stream in self.streams:
            newest_first = reversed(self.traffic.get(stream.flow, {}).values())
            if last := next((own for own in newest_first if own.received and own.way), None):
                self._last[stream.flow] = last
        return self.traffic

    def forget(self) -> None:
        """All that has been seen and done, except the flows' routes."""
        self.collect()
        self.traffic, self.events = {}, []
        self.capture.frames.clear()

    def senders(self, streams: Sequence[Stream]) -> dict[int, int]:
        """The links that these flows last took, in order, each with the node that sends into it."""
        ways = (self._last[stream.flow].way for stream in streams if stream.flow in self._last)
        return {
            hop.link: hop.sender
            for way in ways
            for hop in way
            if hop.link is not None and hop.sender is not None
        }

    def wait(self, until: float) -> None:
        while (left := until - time.time()) > 0:
            if left > COLLECT_EVERY:
                time.sleep(COLLECT_EVERY / 2)
                self.collect()
            else:
                time.sleep(left)

    def fail(self, group: Group, kind: str = "carrier", at: float | None = None) -> Event:
        """`kind` is one of `LINK_FAULTS`, or drain. `at` is a `time.time`."""
        if at is None or at > time.time() + _TIME_TO_COLLECT:
            self.collect()  # The flows may have moved, and a fault has a near and a far end.
        if kind == "drain":
            names = self._names_at_controller(group)
            self._drained |= self.bed.network.links_lost(group)
            return self.act(group.name, lambda: self._tell("drain", names), at, group)
        senders = self.senders(self.streams)
        return self.act(group.name, lambda: self.faults.fail(group, kind, senders), at, group)

    def mend(self, group: Group, at: float | None = None) -> Event:
        lost = self.bed.network.links_lost(group)
        if lost & self._drained:
            names = self._names_at_controller(group)
            self._drained -= lost
            return self.act(f"mend {group.name}", lambda: self._tell("undrain", names), at)
        return self.act(f"mend {group.name}", lambda: self.faults.restore(group), at)

    def act(
        self, name: str, action: Callable[[], object], at: float | None, broken: Group | None = None
    ) -> Event:
        """Do it, and note when."""
        bed = self.bed
        self.wait(at or 0)
        when, monotonic = time.time(), time.monotonic()
        action()
        dead = set(range(len(bed.ports))).difference(bed.live_links()) | self._drained
        links = bed.network.links_lost(broken) if broken else ()
        event = Event(name, when, monotonic, frozenset(links), frozenset(dead), bed.components())
        self.events.append(event)
        return event

    def _names_at_controller(self, group: Group) -> list[str]:
        bed = self.bed
        status = bed.controller.ask("status")
        names = {switch["dpid"]: str(switch["name"]) for switch in status["switches"]}
        ends = (next(iter(bed.ports[link].items())) for link in sorted(group.links))
        switches = [names[bed.dpids[node]] for node in sorted(group.nodes)]
        return switches + [f"{names[bed.dpids[node]]}:{port}" for node, port in ends]

    def _tell(self, command: str, names: list[str]) -> None:
        for name in names:
            self.bed.controller.ask(command, name)

    def settle(self) -> Status | None:
        """Until the controller has dealt with what has happened. Only ours has a status."""
        bed = self.bed
        if not bed.controller.running:
            time.sleep(1)  # Nobody to ask, so just watch.
        elif not bed.controller.app:
            return bed.wait_ready()
        else:
            with suppress(TimedOut):  # It shows as a flow that has not recovered.
                wait_for(self._is_steady, "steady traffic", bed.patience, pace=1)
        return None

    def _is_steady(self) -> bool:
        self.bed.controller.check_alive()
        now, traffic, part = time.time(), self.collect(), self.bed.components()
        if self.events and now < self.events[-1].time + _STEADY_SECONDS:
            return False
        for flow in (stream.flow for stream in self.streams):
            ages = {int(now - d.received) for d in traffic.get(flow, {}).values() if d.received}
            if self.joins(part, flow) and not ages >= set(range(_STEADY_SECONDS)):
                return False
        return True

    def joins(self, part: Sequence[int], flow: Flow) -> bool:
        return part[self.bed.homes[flow.source][0]] == part[self.bed.homes[flow.destination][0]]

    def measure(
        self, flow: Flow, events: Sequence[Event], start: float, repair: float, end: float
    ) -> list[Measurement]:
        """For each event, up to the next. What was in flight at an event counts for that one."""
        borders = [
            later.time - min(self.in_flight_time, (later.time - earlier.time) / 2)
            for earlier, later in itertools.pairwise(events)
        ]
        windows = zip([start, *borders], events, [*borders, repair], [*borders, end], strict=False)
        datagrams = self.traffic.get(flow, {})
        return [
            measure(datagrams, Window(first, event.time, mended, last), event.dead, event.broken)
            for first, event, mended, last in windows
        ]

    def names(self, nodes: Sequence[int] | None) -> list[str] | None:
        return [self.bed.network.nodes[node] for node in nodes] if nodes else None
