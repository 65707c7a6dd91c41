"""The soak's events: what can befall a network, drawn at random."""

from __future__ import annotations

import itertools
import random
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._testbed import Testbed

_MOST_DEAD_LINKS, _MOST_DEAD_SWITCHES, _MOST_NEW_CABLES = 5, 2, 3
_FIRST_TIME_WEIGHT = 20  # so that a short soak has every kind too


class _Kind(NamedTuple):
    name: str
    weight: int
    subjects: Sequence[Any]  # none if it cannot happen now
    cause: Callable[[Any], object]
    describe: Callable[[Any], str]


class Mishaps:
    def __init__(self, bed: Testbed, seed: int, *, restarts: bool) -> None:
        self._bed, self._faults, self._restarts = bed, Faults(bed), restarts
        self._random = random.Random(seed)
        self._stalled: set[int] = set()
        self._new_cables: set[int] = set()
        self._drawn: set[str] = set()

    def draw(self) -> str:
        """Make one happen, and say what it was."""
        kinds = [kind for kind in self._kinds() if kind.subjects]
        weights = [k.weight if k.name in self._drawn else _FIRST_TIME_WEIGHT for k in kinds]
        kind = self._random.choices(kinds, weights)[0]
        self._drawn.add(kind.name)
        kind.cause(subject := self._random.choice(kind.subjects))
        return f"{kind.name} {kind.describe(subject)}".strip()

    def undo_all(self) -> None:
        """In steps that the controller need not keep up with."""
        for kind in self._kinds():
            if kind.name in ("link up", "switch up", "switch resumes", "control back"):
                for subject in kind.subjects:
                    kind.cause(subject)
        for link in sorted(self._new_cables):
            self._remove_cable(link)

    def _kinds(self) -> list[_Kind]:
        bed, faults, dead = self._bed, self._faults, self._bed.dead_switches
        cut = [link for link in sorted(bed.dead_links) if bed.cables[link].intf1]
        alive = [node for node in range(len(bed.switches)) if node not in dead]
        managed = [node for node in alive if node not in bed.unmanaged]
        spare = managed if len(managed) > 2 else []
        mortal = [n for n in spare if len(dead) < _MOST_DEAD_SWITCHES and self._is_watched(n)]
        breakable = bed.live_links() if len(cut) < _MOST_DEAD_LINKS else []
        ends = itertools.combinations(managed * (len(self._new_cables) < _MOST_NEW_CABLES), 2)
        with_groups = [node for node in managed if self._holds_groups(node)]
        once = [""] * self._restarts
        link, switch = bed.network.link_name, bed.network.nodes.__getitem__

        def pair(nodes: tuple[int, int]) -> str:
            return "-".join(map(switch, nodes))

        return [
            _Kind("link down", 8, breakable, self._cut, link),
            _Kind("link up", 8, cut, faults.mend, link),
            _Kind("switch down", 3, mortal, faults.power_off, switch),
            _Kind("switch up", 4, sorted(dead - self._stalled), faults.power_on, switch),
            _Kind("switch stalls", 2, mortal, self._stall, switch),
            _Kind("switch resumes", 4, sorted(self._stalled), self._resume, switch),
            _Kind("switch reconnects", 2, managed, self._reconnect, switch),
            _Kind("control lost", 2, [] if bed.unmanaged else spare, self._lose_control, switch),
            _Kind("control back", 5, sorted(bed.unmanaged), self._regain_control, switch),
            _Kind("rules wiped", 2, managed, lambda node: self._wipe(node, "del-flows"), switch),
            _Kind("groups wiped", 2, with_groups, lambda n: self._wipe(n, "del-groups"), switch),
            _Kind("cable added", 2, list(ends), self._add_cable, pair),
            _Kind("cable removed", 2, sorted(self._new_cables), self._remove_cable, link),
            _Kind("controller restart", 2, [] if bed.standby else once, self._restart, str),
            _Kind("master killed", 2, once if bed.standby else [], self._kill_master, str),
            _Kind("master stopped", 2, once if bed.standby else [], self._stop_master, str),
        ]

    def _is_watched(self, node: int) -> bool:
        """No controller can tell the death of a switch whose neighbours have no control link."""
        bed = self._bed
        peers = {n for k in bed.live_links() if node in bed.ports[k] for n in bed.ports[k]} - {node}
        return not peers or not peers <= bed.unmanaged

    def _holds_groups(self, node: int) -> bool:
        return "group_id" in self._bed.switches[node].dpctl("dump-groups")

    def _cut(self, link: int) -> None:
        self._faults.cut(link, self._random.choice(("carrier", "down")))

    def _stall(self, node: int) -> None:
        self._stalled.add(node)
        self._bed.switches[node].stall()

    def _resume(self, node: int) -> None:
        self._stalled.remove(node)
        self._bed.switches[node].thaw()

    def _reconnect(self, node: int) -> None:
        switch, since = self._bed.switches[node], time.monotonic()
        switch.appctl("bridge/reconnect", switch.name)
        self._wait_for_event("connected", since)

    def _lose_control(self, node: int) -> None:
        bed = self._bed
        bed.wait_ready()
        self._faults.set_control_link(node, up=False)
        if any(node in bed.ports[link] for link in bed.live_links()):
            bed.wait_until(
                lambda status: any(switch["frozen"] for switch in status["switches"]),
                "the lost control link to be noticed",
            )

    def _regain_control(self, node: int) -> None:
        self._faults.set_control_link(node, up=True)

    def _wipe(self, node: int, command: str) -> None:
        since = time.monotonic()
        self._bed.switches[node].dpctl(command)
        self._wait_for_event("damage", since)

    def _wait_for_event(self, kind: str, since: float) -> None:
        self._bed.wait_until(
            lambda status: any(e["time"] > since and e["kind"] == kind for e in status["events"]),
            f"the controller to report the event '{kind}'",
        )

    def _add_cable(self, ends: tuple[int, int]) -> None:
        self._new_cables.add(self._bed.add_cable(*ends))

    def _remove_cable(self, link: int) -> None:
        self._new_cables.remove(link)
        self._bed.remove_cable(link)

    def _restart(self, _: object) -> None:
        self._bed.controller.kill()
        self._bed.controller.start()

    def _kill_master(self, _: object) -> None:
        master = self._bed.controller
        master.kill()
        self._bed.wait_for_takeover()
        master.start()

    def _stop_master(self, _: object) -> None:
        master = self._bed.controller
        master.set_stopped(True)
        self._bed.wait_for_takeover()
        master.set_stopped(False)
