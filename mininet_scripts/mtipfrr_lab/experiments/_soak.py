"""`mtipfrr-lab soak`: random events, with the controller's promises checked after each."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from typing import Any

from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._broadcasts import Broadcasts
from mtipfrr_lab.experiments._claims import compare
from mtipfrr_lab.experiments._mishaps import Mishaps
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._testbed import Setup, Testbed
from mtipfrr_lab.testbed._traffic import Mesh

_BACKGROUND_DATAGRAMS_PER_S, _BACKGROUND_BROADCASTS_PER_S = 500, 20
_MEMORY_GROWTH_ALLOWED_MB = 15
_TIME_TO_BE_RIGHT = 10.0


def run_soak(
    layout: Layout, setup: Setup, events: int, seed: int, restarts: bool
) -> dict[str, Any]:
    """Call it inside `isolated`."""
    results: dict[str, Any] = {"complete": False, "problems": [], "events": []}
    with suppress(KeyboardInterrupt):
        try:
            bed = Testbed(layout, setup)
            _Soak(bed).run(Mishaps(bed, seed, restarts=restarts), events, results)
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return results


class _Soak:
    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._capture = Capture(bed)
        self._mesh = Mesh(bed)
        self._broadcasts = Broadcasts(bed)
        self._fresh_mb = 0.0  # what the running controller took once it was first ready

    def run(self, mishaps: Mishaps, events: int, results: dict[str, Any]) -> None:
        def record(event: str, began: float) -> None:
            try:
                row = {"event": event, **self._check(began)}
            except LabError as error:
                raise LabError(f"after {event}: {error}") from None
            problems = row.pop("problems")
            results["events"].append(row)
            results["problems"] += [f"after {event}: {problem}" for problem in problems]
            place = f"{len(results['events']) - 1}/{events}"
            verdict = "; ".join(problems) or f"fine, {row['condition']}"
            note(f"  {place} {event}: {verdict} ({row['right_s']} s)")

        record("start", time.monotonic())
        results["rules_at_start"] = self._settled_rules()
        self._mesh.start(_BACKGROUND_DATAGRAMS_PER_S / max(1, len(self._mesh.pairs)))
        self._broadcasts.start(_BACKGROUND_BROADCASTS_PER_S)
        for _ in range(events):
            master = self._bed.controller
            began, event = time.monotonic(), mishaps.draw()
            if event in ("controller restart", "master killed", "master stopped"):
                self._fresh_mb = 0.0
            record(event, began)
            if (self._bed.controller is master) == event.startswith("master"):
                results["problems"].append(f"after {event}: the wrong controller is the master")
        mishaps.undo_all()
        record("mending everything", time.monotonic())
        if any(row["event"].startswith("cable added") for row in results["events"]):
            self._plan_afresh()
        results["rules_at_end"] = self._settled_rules()
        if results["rules_at_end"] != results["rules_at_start"]:
            results["problems"].append("the whole network holds other rule counts than at first")

    def _plan_afresh(self) -> None:
        """The plan may be a repair of one that had a cable more. A new seed makes it plan anew."""
        controller = self._bed.controller
        seed = int(str(controller.settings.get("seed", 0)))
        for new_seed in (seed + 1, seed):
            controller.settings["seed"] = new_seed
            controller.write_settings()
            controller.ask("reload")

    def _settled_rules(self) -> int:
        """Rules as the switches count them, and any groups that no rule uses.

        How many rules share a group depends on the flood tree's labels. Rules for addresses are
        left out: the controller knows one only once its owner has had cause to mention it.
        """
        self._bed.wait_ready()
        count = 0
        for switch in self._bed.switches:
            rules, groups = switch.dpctl("dump-flows"), switch.dpctl("dump-groups")
            lines = [line for line in rules.splitlines() if "actions=" in line]
            count += sum("arp_tpa" not in line and "nd_target" not in line for line in lines)
            used = re.findall(r"group:(\d+)", rules)
            count += len(set(re.findall(r"group_id=(\d+)", groups)).difference(used))
        return count

    def _check(self, began: float) -> dict[str, Any]:
        bed = self._bed
        # Routes that work round a switch with no control link never count as finished.
        status = bed.wait_until(
            lambda status: bed.knows_the_network(status) and (status["quiet"] or bed.unmanaged),
            "the network to be ready",
        )
        ready = asked = time.monotonic()
        found = first = compare(bed, self._mesh, self._broadcasts)
        while found.problems and time.monotonic() < ready + _TIME_TO_BE_RIGHT:
            asked, found = time.monotonic(), compare(bed, self._mesh, self._broadcasts)
        self._mesh.pairs = found.talking
        if bed.standby:
            bed.wait_until(
                lambda status: status["pair"]["partner_heard"], "the standby to be heard"
            )
        traffic = self._capture.take().values()
        looped = sum(datagram.looped for datagrams in traffic for datagram in datagrams.values())
        copies, doubled = self._broadcasts.take_counts()
        memory = bed.controller.memory_mb("VmRSS")
        self._fresh_mb = self._fresh_mb or memory
        growth = round(memory - self._fresh_mb, 1)
        expects_protection = status["mode"] != "reactive" and status["links"] and not bed.unmanaged
        problems = {
            f"{looped} datagrams looped": looped,
            f"{doubled} broadcasts reached a host again": doubled,
            f"not protected: {status['unprotected']}": expects_protection
            and not status["protected"],
            f"the controller has grown by {growth} MB": growth > _MEMORY_GROWTH_ALLOWED_MB,
        }
        return {
            "ready_s": round(ready - began, 2),
            "right_s": round(asked - began, 2),
            "wrong_at_first": "; ".join(first.problems),
            "condition": found.status["condition"],
            "pairs": len(found.talking),
            "claims": found.claims,
            "unreachable": found.unreachable,
            "without_arp": found.without_arp,
            "looped": looped,
            "broadcast_copies": copies,
            "doubled": doubled,
            "protected": status["protected"],
            "rules": sum(switch["confirmed"] for switch in status["switches"]),
            "controller_mb": memory,
            "growth_mb": growth,
            "problems": found.problems + [text for text, present in problems.items() if present],
        }


def print_soak(results: dict[str, Any]) -> None:
    rows = results["events"]
    memory = [row["controller_mb"] for row in rows]
    print_table(
        [
            ("checks", len(rows)),
            ("outages", sum(row["condition"] == "outage" for row in rows)),
            ("claims held against packets", sum(row["claims"] for row in rows)),
            ("longest until the status was right", f"{max(row['right_s'] for row in rows)} s"),
            ("unreachable pairs", sum(row["unreachable"] for row in rows)),
            ("pairs whose ARP met a named gap", sum(row["without_arp"] for row in rows)),
            ("looped datagrams", sum(row["looped"] for row in rows)),
            ("broadcasts that hosts got", sum(row["broadcast_copies"] for row in rows)),
            ("of those, for a second time", sum(row["doubled"] for row in rows)),
            ("rules at start", results.get("rules_at_start")),
            ("rules at end", results.get("rules_at_end")),
            ("controller", f"{min(memory):.0f} to {max(memory):.0f} MB"),
            ("problems", len(results["problems"])),
        ]
    )
    for problem in results["problems"]:
        print(problem)
