"""What the flows and the controller did, and what each failure or mending cost."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

from mtipfrr_lab.scripting._measure import Window, in_ms, measure
from mtipfrr_lab.testbed._capture import Capture, Datagram, FlowId, Traffic
from mtipfrr_lab.testbed._channel import ControlChannel, Message
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._testbed import Testbed

IN_FLIGHT_TIME = 0.1
_PATH_FIELDS = ("path", "path_before", "path_replanned")

Figures = dict[str, Any]  # what one event did to one flow, under the names of a trial's fields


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


class Event(NamedTuple):
    """A failure or a mending."""

    name: str
    is_mending: bool
    time: float  # by `time.time`, as in the capture
    monotonic: float  # by the controller's clock
    broken: frozenset[int]  # the links that it took out of use
    dead: frozenset[int]  # all that are out of use after it
    parts: list[int]  # the labels of the network's components after it


class Recorder:
    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self.capture, self._channel = Capture(bed), ControlChannel()
        self.in_flight_time = IN_FLIGHT_TIME + bed.longest_delay
        self.began = time.time()
        self.zero = self.began  # The script's times count from here.
        self.events: list[Event] = []
        self.traffic: Traffic = {}
        self._messages: list[Message] = []
        self._controller_events: set[tuple[float, str]] = set()  # monotonic time, and kind
        self._last_arrived: dict[FlowId, Datagram] = {}

    def start_anew(self, *, keep_frames: bool = False) -> None:
        """Forget all that has been seen and done, except the flows' routes."""
        self._channel.take()
        self.collect()
        self.traffic, self.events, self._messages = {}, [], []
        self._controller_events.clear()
        self.capture.frames = [] if keep_frames else None
        self.began = self.zero = time.time()

    def forget_flow(self, flow: FlowId) -> None:
        self._last_arrived.pop(flow, None)
        self.traffic.pop(flow, None)

    def collect(self) -> Traffic:
        """Read the capture into `traffic`. It takes time, so not just before or after a fault."""
        self.capture.take(self.traffic)
        for flow, datagrams in self.traffic.items():
            newest_first = reversed(datagrams.values())
            if last := next((own for own in newest_first if own.received and own.way), None):
                self._last_arrived[flow] = last
        return self.traffic

    def messages(self) -> list[Message]:
        """The OpenFlow messages so far."""
        self._messages += self._channel.take()
        return self._messages

    def note_status(self, status: Status) -> None:
        """Keep its events: a status holds only the latest, and a restart loses them."""
        self._controller_events.update((own["time"], own["kind"]) for own in status["events"])

    def has_route(self, flow: FlowId) -> bool:
        """Whether switches alone have carried one of its datagrams."""
        return flow in self._last_arrived

    def senders(self, flows: Iterable[FlowId]) -> dict[int, int]:
        """The links that these flows last took, in order, each with the node that sends into it."""
        ways = (self._last_arrived[flow].way for flow in flows if self.has_route(flow))
        return {
            hop.link: hop.sender
            for way in ways
            for hop in way
            if hop.link is not None and hop.sender is not None
        }

    def reading(self, flow: FlowId, start: float, end: float) -> Reading:
        datagrams = self.traffic.get(flow, {}).values()
        sent = [own for own in datagrams if own.sightings and own.sightings[0].time < end]
        delays = [own.received - own.sightings[0].time for own in sent if own.received]
        arrivals = sorted(own.received for own in sent if own.received)
        if sent and not sent[-1].received:  # It has not come back, so it is in a gap now.
            arrivals.append(end)
        gaps = [later - earlier for earlier, later in itertools.pairwise(arrivals)]
        return Reading(
            sent=len(sent),
            lost=len(sent) - len(delays),
            looped=sum(own.looped for own in sent),
            duplicates=sum(own.duplicates for own in sent),
            delay_ms=min(map(in_ms, delays), default=None),
            max_gap_ms=max(map(in_ms, gaps), default=None),
            outcomes=[
                Outcome(*(figures[name] for name in Outcome._fields))
                for figures in self.figures(flow, start, end)
            ],
        )

    def figures(self, flow: FlowId, start: float, end: float) -> list[Figures]:
        """For each event after `start`, what it did to the flow."""
        start = max(start, self.began)
        events = [event for event in self.events if event.time > start]
        datagrams, found = self.traffic.get(flow, {}), []
        for event, window in zip(events, self._windows(events, start, end), strict=True):
            measured = measure(datagrams, window, event.dead, event.broken)._asdict()
            found.append(
                {
                    "event": event.name,
                    "at": round(event.time - self.zero, 4),
                    "recoverable": self._bed.joins(event.parts, flow.source, flow.destination),
                    **measured,
                    **{field: self._names(measured[field]) for field in _PATH_FIELDS},
                    "port_status_ms": self._until_port_status(event),
                    "replanned_ms": self._until_noted("plan_in_force", event),
                }
            )
        return found

    def _windows(self, events: Sequence[Event], start: float, end: float) -> list[Window]:
        """Each event is judged up to the next, and what was in flight at an event counts for that
        one. A failure's window goes on through the mendings after it, to count their losses."""
        borders = [start]
        for earlier, later in itertools.pairwise(events):
            borders.append(later.time - min(self.in_flight_time, (later.time - earlier.time) / 2))
        borders.append(end)
        windows = []
        for place, event in enumerate(events):
            last = place + 1
            while not event.is_mending and last < len(events) and events[last].is_mending:
                last += 1
            windows.append(Window(borders[place], event.time, borders[place + 1], borders[last]))
        return windows

    def _until_port_status(self, event: Event) -> float | None:
        """In ms. Another app does not say when it heard, so its time is taken on the wire."""
        if not self._bed.controller.app:
            return self._until_noted("port_down", event)
        times = (own.time for own in self.messages() if own.type == "port_status")
        return next((in_ms(when - event.time) for when in times if when >= event.time), None)

    def _until_noted(self, kind: str, event: Event) -> float | None:
        """Milliseconds until the controller noted such a thing, if it did before the next event."""
        since = event.monotonic
        until = min((own.monotonic for own in self.events if own.monotonic > since), default=inf)
        times = (when for when, noted in self._controller_events if noted == kind)
        return min((in_ms(when - since) for when in times if since <= when < until), default=None)

    def _names(self, nodes: Sequence[int] | None) -> list[str] | None:
        return [self._bed.network.nodes[node] for node in nodes] if nodes else None
