"""`mtipfrr-lab soak`: random events, with the controller's promises checked after each."""

from __future__ import annotations

import random
import time
from contextlib import suppress
from typing import Any

from mtipfrr.network._graph import Network
from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._testbed import Setup, Testbed
from mtipfrr_lab.testbed._traffic import Mesh

_MOST_DEAD_LINKS, _MOST_DEAD_SWITCHES = 5, 2
_BACKGROUND_DATAGRAMS_PER_S = 500
_MEMORY_GROWTH_ALLOWED_MB = 15


def run_soak(
    network: Network, setup: Setup, events: int, seed: int, restarts: bool
) -> dict[str, Any]:
    """Call it inside `isolated`."""
    results: dict[str, Any] = {"complete": False, "problems": [], "events": []}
    with suppress(KeyboardInterrupt):
        try:
            _Soak(Testbed(network, setup), seed, restarts).run(events, results)
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return results


class _Soak:
    def __init__(self, bed: Testbed, seed: int, restarts: bool) -> None:
        self._bed = bed
        self._restarts = restarts
        self._random = random.Random(seed)
        self._faults = Faults(bed)
        self._capture = Capture(bed)
        self._mesh = Mesh(bed)
        self._everyone = self._mesh.pairs
        self._fresh_mb = 0.0  # what the running controller took once it was first ready

    def run(self, events: int, results: dict[str, Any]) -> None:
        def record(event: str, began: float) -> None:
            row = {"event": event, **self._check(began)}
            problems = row.pop("problems")
            results["events"].append(row)
            results["problems"] += [f"after {event}: {problem}" for problem in problems]
            place = f"{len(results['events']) - 1}/{events}"
            note(f"  {place} {event}: {'; '.join(problems) or 'fine'} ({row['ready_s']} s)")

        record("start", time.monotonic())
        results["rules_at_start"] = self._settled_rules()
        self._mesh.start(_BACKGROUND_DATAGRAMS_PER_S / max(1, len(self._everyone)))
        for _ in range(events):
            began = time.monotonic()
            record(self._random_event(), began)
        for link in sorted(self._bed.dead_links):
            self._faults.mend(link)
        for node in sorted(self._bed.dead_switches):
            self._faults.power_on(node)
        record("mending everything", time.monotonic())
        results["rules_at_end"] = self._settled_rules()
        if results["rules_at_end"] != results["rules_at_start"]:
            results["problems"].append("the whole network holds other rule counts than at first")

    def _settled_rules(self) -> int:
        """Rules and groups as the switches count them, those for hosts' addresses aside.

        The controller knows an address only once its owner has had cause to mention it.
        """
        self._bed.wait_ready()
        dumps = [
            switch.dpctl(c) for switch in self._bed.switches for c in ("dump-flows", "dump-groups")
        ]
        lines = [line for dump in dumps for line in dump.splitlines() if "actions=" in line]
        return sum("arp_tpa" not in line and "nd_target" not in line for line in lines)

    def _random_event(self) -> str:
        bed, pick = self._bed, self._random.choice
        network, live_links = bed.network, bed.live_links()
        live = sorted(set(range(len(bed.switches))) - bed.dead_switches)
        weights = {
            "link down": 4 * bool(live_links and len(bed.dead_links) < _MOST_DEAD_LINKS),
            "link up": 4 * bool(bed.dead_links),
            "switch down": 2 * (len(live) > 2 and len(bed.dead_switches) < _MOST_DEAD_SWITCHES),
            "switch up": 2 * bool(bed.dead_switches),
            "controller restart": self._restarts,
            "switch reconnect": 1,
        }
        kind = self._random.choices(list(weights), list(weights.values()))[0]
        if kind == "link down":
            self._faults.cut(link := pick(live_links), pick(("carrier", "down")))
            return f"{kind} {network.link_name(link)}"
        if kind == "link up":
            self._faults.mend(link := pick(sorted(bed.dead_links)))
            return f"{kind} {network.link_name(link)}"
        if kind == "controller restart":
            bed.controller.kill()
            bed.controller.start()
            self._fresh_mb = 0.0
            return kind
        if kind == "switch down":
            self._faults.power_off(node := pick(live))
        elif kind == "switch up":
            self._faults.power_on(node := pick(sorted(bed.dead_switches)))
        else:
            self._reconnect(node := pick(live))
        return f"{kind} {network.nodes[node]}"

    def _reconnect(self, node: int) -> None:
        bed, switch, since = self._bed, self._bed.switches[node], time.monotonic()
        switch.appctl("bridge/reconnect", switch.name)

        def noticed(status: Status) -> bool:
            return any(e["time"] > since and e["kind"] == "connected" for e in status["events"])

        bed.wait_until(noticed, f"{switch.name} to reconnect")

    def _check(self, began: float) -> dict[str, Any]:
        bed, mesh = self._bed, self._mesh
        part, size = bed.components(), len(bed.switches)
        mesh.pairs = [
            (a, b)
            for a, b in self._everyone
            if part[a % size] == part[b % size] and a % size not in bed.dead_switches
        ]
        status = bed.wait_ready()
        ready_s = round(time.monotonic() - began, 2)
        missing = mesh.unreachable(mesh.pairs, timeout=15)
        traffic = self._capture.take().values()
        looped = sum(datagram.looped for datagrams in traffic for datagram in datagrams.values())
        memory = bed.controller.memory_mb("VmRSS")
        self._fresh_mb = self._fresh_mb or memory
        growth = round(memory - self._fresh_mb, 1)
        expects_protection = status["mode"] != "reactive" and status["links"]
        problems = {
            f"{len(missing)} connected pairs cannot talk, such as {missing[:3]}": missing,
            f"{looped} datagrams looped": looped,
            f"not protected: {status['unprotected']}": expects_protection
            and not status["protected"],
            f"the controller has grown by {growth} MB": growth > _MEMORY_GROWTH_ALLOWED_MB,
        }
        return {
            "ready_s": ready_s,
            "pairs": len(mesh.pairs),
            "unreachable": len(missing),
            "looped": looped,
            "protected": status["protected"],
            "rules": sum(switch["confirmed"] for switch in status["switches"]),
            "controller_mb": memory,
            "growth_mb": growth,
            "problems": [problem for problem, present in problems.items() if present],
        }


def print_soak(results: dict[str, Any]) -> None:
    rows = results["events"]
    memory = [row["controller_mb"] for row in rows]
    print_table(
        [
            ("checks", len(rows)),
            ("unreachable pairs", sum(row["unreachable"] for row in rows)),
            ("looped datagrams", sum(row["looped"] for row in rows)),
            ("rules at start", results.get("rules_at_start")),
            ("rules at end", results.get("rules_at_end")),
            ("controller", f"{min(memory):.0f} to {max(memory):.0f} MB"),
            ("problems", len(results["problems"])),
        ]
    )
    for problem in results["problems"]:
        print(problem)
