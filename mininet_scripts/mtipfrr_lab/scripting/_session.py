"""The sandbox's side of a `Lab`: flows on a running network, and what breaks under them.

Each public method answers the method of that name in `Lab`, `Flow` or `AllPairs`, which says what
it does. Flows are known by their numbers here.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group
from mtipfrr_lab._errors import LabError, TimedOut
from mtipfrr_lab.scripting._recorder import Event, Figures, Reading, Recorder
from mtipfrr_lab.scripting._slow_flows import SlowFlows
from mtipfrr_lab.scripting._targets import CONTROLLER, find_target, operators_names
from mtipfrr_lab.testbed._capture import FlowId
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._faults import LINK_FAULTS, Faults, loss_of
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._taps import pcapng
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import TRAFFIC, ManyFlows, Mesh, Stream

_FAULTS = (*LINK_FAULTS, "drain", "restart")
FAULT_NAMES = ", ".join((*_FAULTS, "lossy:PERCENT"))
_TIME_TO_FIND_LOSS = 360.0
MOST_FLOWS, MOST_MBIT = 40, 10_000
COLLECT_EVERY = 10.0  # seconds, well before the kernel's capture is full
_TIME_TO_COLLECT = 0.3
_TIME_TO_SHOW = 0.4  # after an event, before a flow is read
# Another app has settled when every flow has arrived in each second for so long. Spanning tree
# notices a mended link only at its next hello, which may take 2 s.
_STEADY_SECONDS = 4


def is_fault(how: str) -> bool:
    return how in _FAULTS or loss_of(how) is not None


class Recording(NamedTuple):
    """All that has been measured since `Lab.start_recording`."""

    figures: list[list[Figures]]  # for each flow that was asked for, and each event
    messages: list[tuple[float, str]]  # the time and the type of each OpenFlow message
    pcapng: bytes | None
    controller_mb: float  # at its peak
    controller_settings: dict[str, str]


@dataclass
class _StartedFlow:
    stream: Stream | ManyFlows
    mbit: float
    began: float
    last_reading: Reading | None = None  # once it is stopped


class Session:
    def __init__(self, bed: Testbed) -> None:
        self._bed, self._faults, self._mesh = bed, Faults(bed), Mesh(bed)
        self._recorder = Recorder(bed)
        self._flows: list[_StartedFlow] = []
        self._slow_flows: SlowFlows | None = None
        self._drained: set[int] = set()
        if not bed.controller.app:
            bed.shorten_backoff()

    # Flows

    def flow(self, source: str, destination: str, mbit: float, traffic: str) -> int:
        if traffic not in TRAFFIC:
            raise InputError(f"traffic={traffic!r}: choose from {', '.join(TRAFFIC)}")
        return self._start(self._bed.host(source), self._bed.host(destination), mbit, traffic)

    def add_listener(self, number: int, destination: str) -> int:
        first = self._flows[number]
        if first.stream.flow not in self._recorder.capture.listeners:
            raise InputError("only a multicast flow that is running can have more listeners")
        source, listener = first.stream.flow.source, self._bed.host(destination)
        return self._start(source, listener, first.mbit, "multicast", joins=first.stream.flow)

    def _start(
        self, source: int, destination: int, mbit: float, traffic: str, joins: FlowId | None = None
    ) -> int:
        recorder, began = self._recorder, time.time()
        if source == destination or not 0 < mbit <= MOST_MBIT:
            raise InputError(
                f"a flow needs two different hosts, and a rate of up to {MOST_MBIT} Mbit/s"
            )
        if len(self._running()) >= MOST_FLOWS:
            raise InputError(f"the lab sends up to {MOST_FLOWS} flows, each by an iperf of its own")
        self._wait_until_they_talk(source, destination)
        ends = (self._bed, source, destination, mbit)
        stream = ManyFlows(*ends) if traffic == "many" else Stream(*ends, traffic, joins)
        self._flows.append(_StartedFlow(stream, mbit, began))
        recorder.forget_flow(stream.flow)
        if traffic == "multicast":
            recorder.capture.listeners.add(stream.flow)

        def has_arrived() -> bool:
            datagrams = recorder.collect().get(stream.flow, {}).values()
            if traffic == "multicast":  # It may never get rules of its own.
                return any(own.received for own in datagrams)
            return recorder.has_route(stream.flow)

        wait_for(has_arrived, "the first packets", self._bed.patience)
        if not recorder.events:
            self.settle()  # The first packets can arrive ahead of their rules.
        recorder.zero = time.time()
        return len(self._flows) - 1

    def _wait_until_they_talk(self, a: int, b: int) -> None:
        bed, deadline = self._bed, time.monotonic() + self._bed.patience
        while self._mesh.unreachable([(a, b), (b, a)], timeout=1):
            bed.controller.check_alive()
            if time.monotonic() > deadline:
                ends = " and ".join(f"{bed.hosts[n].name} ({bed.hosts[n].IP()})" for n in (a, b))
                said = bed.controller.log_tail()
                raise LabError(f"{ends} cannot talk; the controller said:\n{said}")

    def _running(self) -> list[Stream | ManyFlows]:
        return [flow.stream for flow in self._flows if flow.last_reading is None]

    def addresses(self, number: int) -> tuple[str, str]:
        flow = self._flows[number].stream.flow
        return self._addresses(flow.source, flow.destination)

    def _addresses(self, source: int, destination: int) -> tuple[str, str]:
        return self._bed.hosts[source].IP(), self._bed.hosts[destination].IP()

    def links(self, number: int) -> dict[int, int]:
        self._recorder.collect()
        return self._recorder.senders([self._flows[number].stream.flow])

    def read(self, number: int) -> Reading:
        flow = self._flows[number]
        return flow.last_reading or self._reading(flow, self._let_packets_arrive())

    def stop(self, number: int) -> None:
        self._stop([self._flows[number]])

    def _stop(self, flows: Iterable[_StartedFlow]) -> None:
        running = [flow for flow in flows if flow.last_reading is None]
        end = self._let_packets_arrive()
        for flow in running:
            flow.stream.stop()  # What it sent during the reading would only have to be read too.
        for flow in running:
            flow.last_reading = self._reading(flow, end)
            self._recorder.capture.listeners.discard(flow.stream.flow)

    def _reading(self, flow: _StartedFlow, end: float) -> Reading:
        self._recorder.collect()
        return self._recorder.reading(flow.stream.flow, flow.began, end)

    def _let_packets_arrive(self) -> float:
        """Returns a time up to which each packet has either arrived or been lost."""
        if events := self._recorder.events:
            self._sleep_until(events[-1].time + _TIME_TO_SHOW + self._bed.longest_delay)
        end = time.time()
        time.sleep(self._recorder.in_flight_time)
        return end

    def all_pairs(self, rate: float) -> int:
        if not rate > 0:
            raise InputError(f"rate={rate!r}: expected a number of datagrams a second, above 0")
        self._mesh.stop()
        self._slow_flows = SlowFlows(self._bed, self._mesh, self._recorder, rate)
        return len(self._mesh.pairs)

    def crossing(self, what: str | Group) -> list[tuple[str, str]]:
        pairs = self._slow_flows.crossing(self._group(what)) if self._slow_flows else []
        return [self._addresses(*pair) for pair in pairs]

    def count_alive(self) -> int:
        return self._slow_flows.count_alive() if self._slow_flows else 0

    # Failures

    def fail(self, what: str | Group, how: str, at: float | None) -> float:
        controller, group = self._bed.controller, self._group(what)
        self._check_fault(group, how)
        if group == CONTROLLER.group:
            return self._act(group, controller.restart if how == "restart" else controller.kill, at)
        if at is None or at > self.now() + _TIME_TO_COLLECT:
            self._recorder.collect()  # Flows may have moved, and a fault has a near and a far end.
        if how == "drain":
            self._drained |= self._bed.network.links_lost(group)
            return self._act(group, self._command("drain", group), at)
        senders = self._recorder.senders(stream.flow for stream in self._running())
        return self._act(group, partial(self._faults.fail, group, how, senders), at)

    def _check_fault(self, group: Group, how: str) -> None:
        controller = self._bed.controller
        if not is_fault(how):
            raise InputError(f"how={how!r}: choose from {FAULT_NAMES}")
        if how == "drain" and (controller.app or not controller.running):
            raise InputError("drain needs our controller")
        if how == "restart" and group != CONTROLLER.group:
            raise InputError("how='restart' applies only to the controller")
        if how not in ("carrier", "down", "drain") and group.nodes:
            raise InputError(f"how={how!r} does not apply to a switch")

    def mend(self, what: str | Group, at: float | None) -> float:
        controller, group = self._bed.controller, self._group(what)
        links = self._bed.network.links_lost(group)
        if group == CONTROLLER.group:
            if controller.running:
                return self.now()
            return self._act(group, controller.start, at, is_mending=True)
        if links & self._drained:
            self._drained -= links
            return self._act(group, self._command("undrain", group), at, is_mending=True)
        return self._act(group, partial(self._faults.restore, group), at, is_mending=True)

    def _group(self, what: str | Group) -> Group:
        network = self._bed.network
        if isinstance(what, Group):
            replace(network, groups=(what,))  # This checks its ids.
            return what
        if what == CONTROLLER.kind and what not in network.nodes:
            return CONTROLLER.group
        return find_target(self._bed, str(what)).group

    def _command(self, command: str, group: Group) -> Callable[[], object]:
        """A function that gives the operator's command for each member of the group."""
        controller, names = self._bed.controller, operators_names(self._bed, group)
        return lambda: [controller.ask(command, name) for name in names]

    def _act(
        self,
        group: Group,
        action: Callable[[], object],
        at: float | None,
        *,
        is_mending: bool = False,
    ) -> float:
        """Wait until `at`, do it, and record it as an event. Returns when it began."""
        bed = self._bed
        if at is not None:
            self.wait(at)
        began, monotonic = time.time(), time.monotonic()
        action()
        dead = set(range(len(bed.ports))).difference(bed.live_links())
        dead |= self._drained | bed.lossy_links.keys()
        event = Event(
            name=f"mend {group.name}" if is_mending else group.name,
            is_mending=is_mending,
            time=began,
            monotonic=monotonic,
            broken=frozenset(() if is_mending else bed.network.links_lost(group)),
            dead=frozenset(dead),
            parts=bed.components(),
        )
        self._recorder.events.append(event)
        return began - self._recorder.zero

    # Time

    def now(self) -> float:
        return time.time() - self._recorder.zero

    def longest_delay(self) -> float:
        return self._bed.longest_delay

    def wait(self, until: float) -> None:
        self._sleep_until(self._recorder.zero + until)

    def _sleep_until(self, moment: float) -> None:
        while moment - time.time() > COLLECT_EVERY:
            time.sleep(COLLECT_EVERY / 2)
            self.empty_captures()
        time.sleep(max(0, moment - time.time()))

    def empty_captures(self) -> None:
        """Read what the kernel has captured, before it runs out of room."""
        self._recorder.collect()
        self._recorder.messages()

    def settle(self) -> None:
        bed = self._bed
        if not bed.controller.running:
            time.sleep(1)  # Nobody to ask, so just watch.
        elif not bed.controller.app:
            self._wait_until_losses_are_known()
            self._recorder.note_status(bed.wait_ready())
        else:
            with suppress(TimedOut):  # It shows as a flow that has not recovered.
                wait_for(self._is_steady, "steady traffic", bed.patience, pace=0.25)

    def _wait_until_losses_are_known(self) -> None:
        """A loss below `max_loss` is never named, which is a result too."""
        bed, deadline = self._bed, time.monotonic() + _TIME_TO_FIND_LOSS
        while time.monotonic() < deadline and not bed.knows_the_losses(self.status()):
            time.sleep(0.25)
            self.empty_captures()

    def _is_steady(self) -> bool:
        bed, events = self._bed, self._recorder.events
        bed.controller.check_alive()
        now, traffic, parts = time.time(), self._recorder.collect(), bed.components()
        if events and now < events[-1].time + _STEADY_SECONDS:
            return False
        for flow in (stream.flow for stream in self._running()):
            ages = {int(now - d.received) for d in traffic.get(flow, {}).values() if d.received}
            has_a_path = bed.joins(parts, flow.source, flow.destination)
            if has_a_path and not ages.issuperset(range(_STEADY_SECONDS)):
                return False
        return True

    # The nodes and the controller

    def cmd(self, node: str, command: str) -> str:
        bed = self._bed
        is_mininets_name = node in bed.net and node not in bed.network.nodes
        output = (bed.net[node] if is_mininets_name else bed.switches[bed.node(node)]).cmd(command)
        self._faults.follow_mininet()
        return str(output).replace("\r\n", "\n")

    def controller(self, words: Sequence[str]) -> str:
        return self._bed.controller.command(words)

    def status(self) -> Status:
        if self._bed.controller.app or not self._bed.controller.running:
            raise LabError("only our controller has a status, and only while it runs")
        return self._bed.wait_until(bool, "the controller's status")

    def replace_controller(self, app: str, settings: dict[str, object]) -> None:
        self._stop(self._flows)
        self._mesh.stop()
        self._slow_flows, self._drained = None, set()
        self._bed.start_afresh(app, **settings)
        if not app:
            self._bed.shorten_backoff()
        self._recorder.start_anew()

    def start_recording(self, keep_frames: bool) -> None:
        self._recorder.start_anew(keep_frames=keep_frames)

    def recording(self, numbers: Sequence[int]) -> Recording:
        recorder, controller = self._recorder, self._bed.controller
        end = self._let_packets_arrive()
        recorder.collect()
        if not controller.app and (status := controller.status()):
            recorder.note_status(status)
        flows, frames = [self._flows[number] for number in numbers], recorder.capture.frames
        return Recording(
            figures=[recorder.figures(own.stream.flow, own.began, end) for own in flows],
            messages=[(when - recorder.zero, kind) for when, kind in recorder.messages()],
            pcapng=None if frames is None else pcapng(frames),
            controller_mb=controller.memory_mb(),
            controller_settings={name: str(value) for name, value in controller.settings.items()},
        )
