"""Run an experiment: in each mode, break something under a running flow and measure."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._experiment import CONTROLLER, Experiment, Target, members
from mtipfrr_lab.experiments._measure import Window, measure
from mtipfrr_lab.testbed._capture import Capture, Flow, pcapng
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import Testbed, installed_path
from mtipfrr_lab.testbed._traffic import DATAGRAM_BYTES, MESH_PORT, Mesh, Stream

# How long traffic is watched before a fault, and left undisturbed by the lab after it.
_WATCH_TIME = 0.4
_LEAST_DATAGRAMS = 12  # in that time; it is longer for slow flows
_IN_FLIGHT_TIME = 0.1
_RETRANSMISSION_TIME = 0.6  # TCP may wait 0.2 s to try again, and then 0.4 s

Trial = dict[str, Any]


class Trials:
    def __init__(self, bed: Testbed, experiment: Experiment) -> None:
        self._bed = bed
        self._experiment = experiment
        self._ends = (experiment.source, experiment.destination)
        self._faults = Faults(bed)
        self._capture = Capture(bed, keep_frames=experiment.keep_captures)
        self._mesh = Mesh(bed)
        interval = DATAGRAM_BYTES * 8 / (experiment.rate_mbit * 1e6)
        self._watch_time = max(_WATCH_TIME, _LEAST_DATAGRAMS * interval)
        self._watch_time += _RETRANSMISSION_TIME * (experiment.traffic == "tcp")
        self._users: dict[int, list[tuple[int, int]]] = {}  # link -> the slow flows on it

    def wait_for_traffic(self) -> None:
        self._bed.wait_ready()
        if self._mesh.unreachable([self._ends, self._ends[::-1]], timeout=20):
            raise LabError(f"the end hosts cannot talk:\n{self._bed.controller.log_tail()}")

    def run(self) -> Iterator[Trial]:
        """The trials of the mode and scheme that the controller is running with."""
        experiment = self._experiment
        if experiment.all_pairs:
            self._start_slow_flows()
        stream = self._stream(*self._ends)
        try:
            for repeat in range(1, experiment.repeat + 1):
                for target in self._targets():
                    yield {"repeat": repeat, **self._trial(target, stream.flow)}
        finally:
            stream.stop()
            self._mesh.stop()

    def _stream(self, source: int, destination: int) -> Stream:
        experiment = self._experiment
        self._capture.take()
        stream = Stream(self._bed, source, destination, experiment.rate_mbit, experiment.traffic)

        def arrives() -> bool:
            return any(d.received for d in self._capture.take().get(stream.flow, {}).values())

        wait_for(arrives, "the first packets", timeout=20)
        return stream

    def _start_slow_flows(self) -> None:
        mesh, part = self._mesh, self._bed.components()
        mesh.pairs = [(a, b) for a, b in mesh.pairs if part[a % len(part)] == part[b % len(part)]]
        mesh.start(self._experiment.slow_rate)
        self._count_live_flows(timeout=60)
        self._bed.wait_ready()
        self._capture.take()
        if self._count_live_flows() < len(mesh.pairs):
            raise LabError("not all pairs of hosts can talk, even with no failure")
        self._users = {}
        for flow, datagrams in sorted(self._capture.take().items()):
            arrived = [datagram for datagram in datagrams.values() if datagram.received]
            for link in arrived[-1].links if arrived and flow.port == MESH_PORT else ():
                self._users.setdefault(link, []).append((flow.source, flow.destination))

    def _count_live_flows(self, timeout: float = 0) -> int:
        """Gives each slow flow time for two datagrams, or `timeout` if that is longer."""
        mesh, mark = self._mesh, self._mesh.mark()
        deadline = time.monotonic() + max(timeout, 0.5 + 2 / self._experiment.slow_rate)
        while (missing := mesh.unheard(mesh.pairs, mark)) and time.monotonic() < deadline:
            time.sleep(0.1)
        return len(mesh.pairs) - len(missing)

    def _targets(self) -> list[Target]:
        experiment = self._experiment
        if experiment.fault == "restart":
            return [CONTROLLER]
        self._bed.wait_ready()
        _, links = installed_path(self._bed, *self._ends)
        if not links:
            raise LabError("the switches hold no path for the flow")
        on_path = [Target("link", link) for link in links]
        named = [max(group, key=on_path.__contains__) for group in experiment.targets]
        return named or on_path

    def _dead_links(self, target: Target) -> set[int]:
        return self._bed.network.links_lost(members(self._bed.network, target))

    def _flows_hit(self, target: Target) -> list[tuple[int, int]]:
        size = len(self._bed.switches)
        pairs = {pair for link in self._dead_links(target) for pair in self._users.get(link, ())}
        doomed = members(self._bed.network, target).nodes
        return sorted(pair for pair in pairs if not doomed & {pair[0] % size, pair[1] % size})

    def _trial(self, target: Target, flow: Flow) -> Trial:
        bed, experiment = self._bed, self._experiment
        hit = self._flows_hit(target)
        # A controller repairs flows one after another, so watch the middle one and the last too.
        others = {hit[len(hit) // 2], hit[-1]} - {self._ends} if hit else set()
        streams = [self._stream(*pair) for pair in sorted(others)]
        before = bed.wait_ready()
        nodes, links = installed_path(bed, *self._ends)
        if experiment.controller_down:
            bed.controller.kill()
        self._capture.take()

        start = time.time()
        time.sleep(self._watch_time)
        fault, fault_clock = time.time(), time.monotonic()
        self._break(target, nodes, links, before)
        time.sleep(self._watch_time)
        status = self._wait_for_reaction(target)
        part = bed.components()
        settled_nodes, _ = installed_path(bed, *self._ends)
        alive = self._count_live_flows() if experiment.all_pairs else None
        repair = time.time()
        time.sleep(_IN_FLIGHT_TIME)
        self._mend(target, before)
        bed.wait_ready()
        window = Window(start, fault, repair, time.time())
        time.sleep(_IN_FLIGHT_TIME)
        traffic = self._capture.take()
        for stream in streams:
            stream.stop()

        dead = self._dead_links(target)
        flows = [flow, *(stream.flow for stream in streams)]
        results = [measure(traffic.get(fast, {}), window, dead) for fast in flows]
        trial = {
            "failed": self._name(target, nodes),
            "kind": target.kind,
            "affected": bool(dead.intersection(links)),
            "recoverable": part[flow.source] == part[flow.destination],
            **results[0]._asdict(),
            "port_status_ms": _delay(status, "port_down", fault_clock),
            "replanned_ms": _delay(status, "plan_in_force", fault_clock),
            "path": self._names(results[0].path),
            "path_before": self._names(nodes),
            "path_replanned": self._names(settled_nodes),
            "rules": sum(switch["confirmed"] for switch in before["switches"]),
        }
        if experiment.keep_captures:
            trial["capture"] = pcapng(self._capture.frames)
        if experiment.all_pairs:
            gaps = [result.gap_ms for result in results]
            trial |= {"flows": len(self._mesh.pairs), "flows_hit": len(hit), "flows_alive": alive}
            trial["recovered"] = all(result.recovered for result in results)
            trial["fast_gaps_ms"] = gaps
            trial["worst_gap_ms"] = max(gap or 0 for gap in gaps) if trial["recovered"] else None
        return trial

    def _break(self, target: Target, nodes: list[int], links: list[int], status: Status) -> None:
        fault = self._experiment.fault
        if target == CONTROLLER:
            self._bed.controller.kill()
            self._bed.controller.start()
        elif fault == "drain":
            self._bed.controller.ask("drain", self._name_at_controller(target, status))
        else:
            senders = dict(zip(links, nodes, strict=False))
            self._faults.fail(members(self._bed.network, target), fault, senders)

    def _wait_for_reaction(self, target: Target) -> Status | None:
        if self._bed.controller.running:
            status = self._bed.wait_ready()
        else:
            status = None
            time.sleep(1)  # Nobody to ask, so just watch.
        time.sleep(self._watch_time / 2)
        return status

    def _mend(self, target: Target, status: Status) -> None:
        if self._experiment.fault == "drain":
            self._bed.controller.ask("undrain", self._name_at_controller(target, status))
        else:
            self._faults.restore(members(self._bed.network, target))
        if not self._bed.controller.running:
            self._bed.controller.start()

    def _name_at_controller(self, target: Target, status: Status) -> str:
        bed = self._bed
        names = {switch["dpid"]: str(switch["name"]) for switch in status["switches"]}
        if target.kind == "switch":
            return names[bed.dpids[target.id]]
        node, port = next(iter(bed.ports[target.id].items()))
        return f"{names[bed.dpids[node]]}:{port}"

    def _name(self, target: Target, path: list[int]) -> str:
        """A link on the path is named in the direction of the flow."""
        network = self._bed.network
        if target.kind == "group":
            return network.risks[target.id].name
        if target.kind != "link":
            return network.nodes[target.id] if target.kind == "switch" else target.kind
        ends = [network.links[target.id].a, network.links[target.id].b]
        if all(node in path for node in ends):
            ends.sort(key=path.index)
        return "-".join(network.nodes[node] for node in ends)

    def _names(self, nodes: list[int] | None) -> list[str] | None:
        return [self._bed.network.nodes[node] for node in nodes] if nodes else None


def _delay(status: Status | None, kind: str, since: float) -> float | None:
    """Milliseconds until the controller noted such an event. It shares our monotonic clock."""
    events = status["events"] if status else ()
    times = [event["time"] for event in events if event["kind"] == kind and event["time"] >= since]
    return round((times[0] - since) * 1000, 2) if times else None
