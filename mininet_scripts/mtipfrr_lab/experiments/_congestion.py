"""`mtipfrr-lab load`: send the demands over rate-limited links, and measure each link's load."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from mtipfrr.network._graph import Group
from mtipfrr.network._plan import Plan
from mtipfrr.network._plan_file import save_plan
from mtipfrr.terminal._console import note, print_table
from mtipfrr.traffic._loads import capacities, direction_name, loads
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._run import Results
from mtipfrr_lab.testbed._capture import Capture, FlowId
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._testbed import Setup, Testbed
from mtipfrr_lab.testbed._traffic import DATAGRAM_BYTES, ManyFlows, Mesh, Stream

MOST_DEMANDS = 40
_TOLERANCE = 0.1  # of each link's own load
_TOLERANCE_IF_SPLIT = 0.15  # of the busiest link's, as a hash deals small shares out only roughly
_FRAME_BYTES = DATAGRAM_BYTES + 46  # UDP, IP, Ethernet and our tag
_QUEUED_FRAMES = 12
_SETTLING_TIME = 0.5
_IDLE = 0.01  # of a link's capacity; LLDP alone stays below it


def run_load(
    layout: Layout,
    plans: dict[str, Plan],
    setup: Setup,
    failures: Sequence[Group],
    scale: float,
    seconds: float,
) -> Results:
    """Call it inside `isolated`. Rates times `scale` are in Mbit/s, headers included."""
    results: Results = {"complete": False, "states": [], "links": []}
    path = SCRATCH / "plan.json"
    with suppress(KeyboardInterrupt):
        try:
            bench = None
            for name, plan in plans.items():
                # The controller must install the very plan that is predicted.
                save_plan(plan, path)
                if bench:
                    bench.bed.start_afresh()
                else:
                    own = replace(setup, settings={**setup.settings, "plan": path})
                    bench = _Bench(Testbed(layout, own), scale, seconds)
                for state in bench.run(plan, failures):
                    head = {"plan": name, "failed": state.pop("failed")}
                    results["links"] += [head | link for link in state.pop("links")]
                    results["states"].append(head | state)
                    note(f"  {name}, {head['failed']}: {state['lost_percent']}% lost")
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return results


class _Bench:
    def __init__(self, bed: Testbed, scale: float, seconds: float) -> None:
        self.bed, self._scale, self._seconds = bed, scale, seconds
        self._capture, self._mesh, self._faults = Capture(bed), Mesh(bed), Faults(bed)
        self._capacity = (capacities(bed.network) * scale * 1e6).tolist()
        self._senders = [
            (end, i) for i, link in enumerate(bed.network.links) for end in (link.a, link.b)
        ]
        self._demands = [(a, b, rate) for a, b, rate in bed.network.demands if a != b and rate]

    def _prepare(self) -> None:
        """Leaves the controller stopped, so that the plan's own detours carry the traffic."""
        bed = self.bed
        if not bed.controller.running:
            bed.controller.start()
        bed.shorten_backoff()
        for (node, link), rate in zip(self._senders, self._capacity, strict=True):
            # The room beyond whole frames keeps a full queue open to LLDP.
            sizes = ("burst", 4 * _FRAME_BYTES, "limit", _QUEUED_FRAMES * _FRAME_BYTES + 700)
            bed.tc(link, node, "replace", "root", "tbf", "rate", f"{rate:.0f}bit", *sizes)
        # Both ways, since the controller knows only hosts that have sent something.
        ends = [(bed.host_on(a), bed.host_on(b)) for a, b, _ in self._demands]
        pairs = [pair for a, b in ends for pair in ((a, b), (b, a))]
        if self._mesh.unreachable(pairs, timeout=bed.patience):
            raise LabError("not every demand can be delivered, even with no failure")
        if not bed.wait_ready()["saved_plan_in_use"]:
            raise LabError(f"the controller refused the plan:\n{bed.controller.log_tail()}")
        bed.controller.kill()

    def run(self, plan: Plan, failures: Sequence[Group]) -> Iterator[dict[str, Any]]:
        bed, predicted = self.bed, loads(plan, failures).utilization.tolist()
        self._prepare()
        for failure, expected in zip([Group("none"), *failures], predicted, strict=True):
            self._faults.fail(failure)
            payload = self._scale * DATAGRAM_BYTES / _FRAME_BYTES
            live = ((a, b, r) for a, b, r in self._demands if not {a, b} & failure.nodes)
            send = ManyFlows if plan.splits else Stream
            streams = [send(bed, bed.host_on(a), bed.host_on(b), r * payload) for a, b, r in live]
            flows, splits = [stream.flow for stream in streams], plan.splits is not None
            yield {"failed": failure.name, **self._measure(flows, expected, splits=splits)}
            for stream in streams:
                stream.stop()
            self._faults.restore(failure)
            if failure.nodes:  # It came back with empty tables.
                self._prepare()

    def _measure(
        self, flows: list[FlowId], expected: list[float], *, splits: bool
    ) -> dict[str, Any]:
        time.sleep(_SETTLING_TIME)
        began, before = time.time(), list(self._counters())
        time.sleep(self._seconds)
        after, ended = list(self._counters()), time.time()
        time.sleep(_SETTLING_TIME)
        traffic = self._capture.take()
        datagrams = [
            datagram
            for flow in flows
            for datagram in traffic.get(flow, {}).values()
            if datagram.sightings and began <= datagram.sightings[0].time < ended
        ]
        links: list[dict[str, Any]] = []
        for column, (old, new) in enumerate(zip(before, after, strict=True)):
            seconds, sent, dropped = (b - a for a, b in zip(old, new, strict=True))
            full = self._capacity[column] * seconds / 8
            offered = (sent + dropped * _FRAME_BYTES) / full
            if expected[column] or offered > _IDLE:
                name = direction_name(self.bed.network, column)
                figures = {
                    "predicted": expected[column],
                    "offered": offered,
                    "carried": sent / full,
                }
                links.append({"link": name, **{k: round(v, 3) for k, v in figures.items()}})
        least = max(_IDLE, max(expected) if splits else 0)
        errors = (abs(k["offered"] - k["predicted"]) / max(k["predicted"], least) for k in links)
        lost = sum(datagram.received is None for datagram in datagrams)
        return {
            "links": links,
            "predicted": round(max(expected), 3),
            "offered": max((link["offered"] for link in links), default=0),
            "lost_percent": round(100 * lost / max(len(datagrams), 1), 1),
            "largest_error": round(max(errors, default=0), 3),
            "tolerance": _TOLERANCE_IF_SPLIT if splits else _TOLERANCE,
        }

    def _counters(self) -> Iterator[tuple[float, int, int]]:
        for node, link in self._senders:
            queue = json.loads(self.bed.tc(link, node, "show", "root"))[0]
            yield time.monotonic(), queue["bytes"], queue["drops"]


def agrees(results: Results) -> bool:
    """Links behind an overloaded one get less than is predicted, so overloads are not judged."""
    judged = (state for state in results["states"] if state["predicted"] <= 1)
    return all(state["largest_error"] <= state["tolerance"] for state in judged)


def print_load(results: Results) -> None:
    for key in ("links", "states"):
        print_table([list(results[key][0]), *(list(row.values()) for row in results[key])])
        print()
    print(f"loads are shares of capacity; {results['settings']['datapath']} datapath")
