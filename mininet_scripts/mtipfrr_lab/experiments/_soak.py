"""`mtipfrr-lab soak`: random events, with the controller's promises checked after each."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from typing import Any

from mtipfrr.control._takeover import WAIT_FOR_SWITCHES
from mtipfrr.terminal._console import note, print_table
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.experiments._broadcasts import Broadcasts
from mtipfrr_lab.experiments._claims import compare
from mtipfrr_lab.experiments._mishaps import Mishaps
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._testbed import Setup, Testbed
from mtipfrr_lab.testbed._traffic import Mesh

_BACKGROUND_DATAGRAMS_PER_S, _BACKGROUND_BROADCASTS_PER_S = 500, 20
_MEMORY_GROWTH_ALLOWED_MB = 15
_TIME_TO_BE_RIGHT = 10.0
_TIME_TO_ARRIVE = 4.0


def run_soak(
    layout: Layout, setup: Setup, events: int, seed: int, restarts: bool
) -> dict[str, Any]:
    """Call it inside `isolated`."""
    results: dict[str, Any] = {"complete": False, "problems": [], "events": []}
    with suppress(KeyboardInterrupt):
        try:
            _Soak(Testbed(layout, setup), seed, restarts).run(events, results)
            results["complete"] = True
        except LabError as error:
            results["error"] = str(error)
    return results


class _Soak:
    def __init__(self, bed: Testbed, seed: int, restarts: bool) -> None:
        self._bed = bed
        self._mishaps = Mishaps(bed, seed, self._check_traffic, restarts=restarts)
        self._capture = Capture(bed)
        self._mesh = Mesh(bed)
        self._broadcasts = Broadcasts(bed)
        self._fresh_mb = 0.0  # what the running controller took once it was first ready
        self._problems: list[str] = []  # of the latest event

    def run(self, events: int, results: dict[str, Any]) -> None:
        def record(event: str, began: float) -> None:
            try:
                row = {"event": event, **self._check(began)}
            except LabError as error:
                raise LabError(f"after {event}: {error}") from None
            problems, self._problems = self._problems + row.pop("problems"), []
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
            began = time.monotonic()
            record(self._draw_event(), began)
        self._mishaps.undo_all()
        record("mending everything", time.monotonic())
        if any(row["event"].startswith("cable") for row in results["events"]):
            self._plan_afresh()
        results["rules_at_end"] = self._settled_rules()
        if results["rules_at_end"] != results["rules_at_start"]:
            results["problems"].append("the whole network holds other rule counts than at first")

    def _draw_event(self) -> str:
        """Make one happen, and check who is the master after it and what a new one knows."""
        bed = self._bed
        master, starts = bed.controller, bed.controller.starts
        losses = _losses(master.ask("status"))
        event = self._mishaps.draw()
        try:
            status = self._wait_until_known()
        except LabError as error:
            raise LabError(f"after {event}: {error}") from None
        was_deposed, was_restarted = bed.controller is not master, master.starts > starts
        is_takeover = event.startswith("master")
        may_change = is_takeover or was_restarted or event.startswith("control outage")
        if (is_takeover and not was_deposed) or (was_deposed and not may_change):
            self._problems.append("the wrong controller is the master")
        if was_deposed or was_restarted:
            self._fresh_mb = 0.0
        # A new controller cannot read the hosts and links of a switch with no control link.
        if (is_takeover or event == "controller restart") and not bed.unmanaged:
            self._problems += [
                f"{name} were {losses[name]}, and are now {now}"
                for name, now in _losses(status).items()
                if not set(losses[name]) <= set(now)
            ]
        return event

    def _check_traffic(self, moment: str) -> None:
        """The pairs that talked after the last event must still do so."""
        if silent := self._mesh.unreachable(self._mesh.pairs, _TIME_TO_ARRIVE):
            self._problems.append(f"{len(silent)} pairs stopped talking {moment}")

    def _wait_until_known(self) -> Status:
        bed = self._bed
        # Routes that work round a switch with no control link never count as finished.
        return bed.wait_until(
            lambda status: bed.knows_the_network(status) and (status["quiet"] or bed.unmanaged),
            "the network to be ready",
        )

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
            used = re.findall(r"group:(\d+)", rules + groups)
            count += len(set(re.findall(r"group_id=(\d+)", groups)).difference(used))
        return count

    def _check(self, began: float) -> dict[str, Any]:
        bed, status = self._bed, self._wait_until_known()
        ready = asked = time.monotonic()
        found = first = compare(bed, self._mesh, self._broadcasts)
        # Then we have not waited for quiet, and a new controller may still wait for that switch.
        allowed = _TIME_TO_BE_RIGHT + (WAIT_FOR_SWITCHES if bed.unmanaged else 0)
        while found.problems and time.monotonic() < ready + allowed:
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
        if status["quiet"]:  # Before, its planning process may still be loading.
            self._fresh_mb = self._fresh_mb or memory
        growth = round(memory - (self._fresh_mb or memory), 1)
        expects_protection = status["mode"] != "reactive" and status["links"] and not bed.unmanaged
        drained = sorted(self._mishaps.drained)
        problems = {
            f"{found.status['drained']} are drained, not {drained}": found.status["drained"]
            != drained,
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


def _losses(status: Status) -> dict[str, list[str]]:
    return {
        "the lost switches": sorted(switch["name"] for switch in status["lost_switches"]),
        "the failed links": sorted(link["id"] for link in status["failed_links"]),
        "the unreachable hosts": sorted(host["mac"] for host in status["unreachable"]),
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
