"""The soak's events: what can befall a network, drawn at random.

A late link or cable has carrier for 1.5 to 6 s before it passes frames, and one in three begins to
while no controller runs. In a control outage all control links are down for 12 s, and two of them
for 16 s more.
"""

from __future__ import annotations

import itertools
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._testbed import Testbed

_MOST_DEAD_LINKS, _MOST_DEAD_SWITCHES, _MOST_NEW_CABLES, _MOST_DRAINS = 5, 2, 3, 2
_FIRST_TIME_WEIGHT = 200  # so that a short soak has every kind too
_SILENCES = (1.5, 6.0)  # the least and most seconds from a late link's carrier to its first frame
_TIME_UNPLUGGED = _TIME_TO_LOOP = 1.0
_CONTROL_OUTAGE = 12.0  # seconds, in which both sides give up their connections
_TIME_TO_MISJUDGE = 16.0  # the switches that stay away after it
_LOSS_PERCENT, _TIME_TO_JUDGE_LOSS = 30, 120.0
_UNDOING = ("link up", "switch up", "switch resumes", "control back")


class _Kind(NamedTuple):
    name: str
    weight: int
    subjects: Sequence[Any]  # none if it cannot happen now
    cause: Callable[[Any], object]
    describe: Callable[[Any], str]


class Mishaps:
    """`check_traffic` is called in the middle of a long event, with words for the moment."""

    def __init__(
        self, bed: Testbed, seed: int, check_traffic: Callable[[str], None], *, restarts: bool
    ) -> None:
        self.drained: set[str] = set()  # switches, by the controller's names
        self._check_traffic = check_traffic
        self._bed, self._faults, self._restarts = bed, Faults(bed), restarts
        self._random = random.Random(seed)
        self._stalled: set[int] = set()
        self._new_cables: set[int] = set()
        self._drawn: set[str] = set()
        name_of = {own["dpid"]: own["name"] for own in bed.wait_ready()["switches"]}
        self._names: list[str] = [name_of[dpid] for dpid in bed.dpids]

    def draw(self) -> str:
        """Make one happen, and say what it was."""
        kinds = [kind for kind in self._kinds() if kind.subjects]
        weights = [k.weight if k.name in self._drawn else _FIRST_TIME_WEIGHT for k in kinds]
        kind = self._random.choices(kinds, weights)[0]
        self._drawn.add(kind.name)
        kind.cause(subject := self._random.choice(kind.subjects))
        return f"{kind.name} {kind.describe(subject)}".strip()

    def undo_all(self) -> None:
        """Mend everything at once, and have the controller forget the cables that are gone."""
        for kind in self._kinds():
            if kind.name in _UNDOING:
                for subject in kind.subjects:
                    kind.cause(subject)
        for link in sorted(self._new_cables):
            self._remove_cable(link)
        for removed in self._bed.wait_ready()["failed_links"]:
            self._forget(removed["id"].partition("-")[0])
        for name in sorted(self.drained):
            self._undrain(name)

    def _kinds(self) -> list[_Kind]:
        bed, faults, dead = self._bed, self._faults, self._bed.dead_switches
        cut = [link for link in sorted(bed.dead_links) if bed.cables[link].intf1]
        alive = [node for node in range(len(bed.switches)) if node not in dead]
        managed = [node for node in alive if node not in bed.unmanaged]
        spare = managed if len(managed) > 2 else []
        mortal = [n for n in spare if len(dead) < _MOST_DEAD_SWITCHES and self._is_watched(n)]
        breakable = bed.live_links() if len(cut) < _MOST_DEAD_LINKS else []
        may_add_cable = len(self._new_cables) < _MOST_NEW_CABLES
        ends = list(itertools.combinations(managed, 2)) if may_add_cable else []
        with_groups = [node for node in managed if self._holds_groups(node)]
        once = [""] if self._restarts else []
        # The operator's commands wait for all switches to confirm.
        all_managed = not bed.unmanaged
        in_use = [name for name in self._names_of(managed) if name not in self.drained]
        drainable = in_use if all_managed and len(self.drained) < _MOST_DRAINS else []
        undrainable = sorted(self.drained) if all_managed else []
        listed_lost = [own["name"] for own in bed.controller.ask("status")["lost_switches"]]
        forgettable = [name for name in self._names_of(sorted(dead)) if name in listed_lost]
        stragglers = self._possible_stragglers(managed) if all_managed else []
        link, switch = bed.network.link_name, bed.network.nodes.__getitem__

        def pair(nodes: tuple[int, int]) -> str:
            return "-".join(map(switch, nodes))

        return [
            _Kind("link down", 8, breakable, self._cut, link),
            _Kind("link up", 8, cut, faults.mend, link),
            _Kind("link late", 2, breakable, self._bounce_late, link),
            _Kind("link lossy", 1, breakable if all_managed else [], self._lose_frames, link),
            _Kind("switch down", 3, mortal, faults.power_off, switch),
            _Kind("switch up", 4, sorted(dead - self._stalled), faults.power_on, switch),
            _Kind("switch stalls", 2, mortal, self._stall, switch),
            _Kind("switch resumes", 4, sorted(self._stalled), self._resume, switch),
            _Kind("switch reconnects", 2, managed, self._reconnect, switch),
            _Kind("switch drained", 3, drainable, self._drain, str),
            _Kind("switch undrained", 2, undrainable, self._undrain, str),
            _Kind("switch forgotten", 1, forgettable, self._forget, str),
            _Kind("control outage", 1, stragglers, self._lose_control_network, pair),
            _Kind("control lost", 2, [] if bed.unmanaged else spare, self._lose_control, switch),
            _Kind("control back", 5, sorted(bed.unmanaged), self._regain_control, switch),
            _Kind("rules wiped", 2, managed, lambda node: self._wipe(node, "del-flows"), switch),
            _Kind("groups wiped", 2, with_groups, lambda n: self._wipe(n, "del-groups"), switch),
            _Kind("cable added", 2, ends, self._add_cable, pair),
            _Kind("cable late", 1, ends, self._add_late_cable, pair),
            _Kind("cable removed", 2, sorted(self._new_cables), self._remove_cable, link),
            _Kind("controller restart", 4, once, self._restart, str),
            _Kind("master killed", 2, once if bed.standby else [], self._kill_master, str),
            _Kind("master stopped", 2, once if bed.standby else [], self._stop_master, str),
        ]

    def _names_of(self, nodes: Sequence[int]) -> list[str]:
        return [self._names[node] for node in nodes]

    def _neighbours(self, node: int) -> set[int]:
        links = (self._bed.ports[link] for link in self._bed.live_links())
        return {peer for ends in links if node in ends for peer in ends} - {node}

    def _possible_stragglers(self, nodes: Sequence[int]) -> list[tuple[int, int]]:
        """The pairs of switches that others can show to be forwarding."""
        neighbours = {node: self._neighbours(node) for node in nodes}
        pairs = itertools.combinations(nodes, 2)
        return [(a, b) for a, b in pairs if neighbours[a] - {b} and neighbours[b] - {a}]

    def _is_watched(self, node: int) -> bool:
        """No controller can tell the death of a switch whose neighbours have no control link."""
        peers = self._neighbours(node)
        return not peers or not peers <= self._bed.unmanaged

    def _holds_groups(self, node: int) -> bool:
        return "group_id" in self._bed.switches[node].dpctl("dump-groups")

    def _cut(self, link: int) -> None:
        self._faults.cut(link, self._random.choice(("carrier", "down")))

    def _lose_frames(self, link: int) -> None:
        """The link loses frames until the controller has named it, and is then mended."""
        bed = self._bed
        self._faults.cut(link, f"lossy:{_LOSS_PERCENT}")
        bed.wait_until(bed.knows_the_losses, "the lossy link to be named", _TIME_TO_JUDGE_LOSS)
        self._faults.mend(link)
        bed.wait_until(bed.knows_the_losses, "the link to be called clean", _TIME_TO_JUDGE_LOSS)

    def _bounce_late(self, link: int) -> None:
        self._cut(link)
        time.sleep(_TIME_UNPLUGGED)
        self._faults.mend_carrier_only(link)
        self._end_silence(link)

    def _add_late_cable(self, ends: tuple[int, int]) -> None:
        self._new_cables.add(link := self._faults.add_silent_cable(*ends))
        self._end_silence(link)

    def _end_silence(self, link: int) -> None:
        """After a while the link passes frames; one time in three with no controller to see it."""
        time.sleep(self._random.uniform(*_SILENCES))
        if self._restarts and self._random.random() < 1 / 3:
            with self._no_controller():
                self._faults.mend(link)
                time.sleep(_TIME_TO_LOOP)
        else:
            self._faults.mend(link)

    def _drain(self, name: str) -> None:
        self.drained.add(name)
        self._bed.controller.ask("drain", name)

    def _undrain(self, name: str) -> None:
        self.drained.remove(name)
        self._bed.controller.ask("undrain", name)

    def _forget(self, name: str) -> None:
        self._bed.controller.ask("forget", name)

    def _stall(self, node: int) -> None:
        self._stalled.add(node)
        self._bed.switches[node].stall()

    def _resume(self, node: int) -> None:
        self._stalled.remove(node)
        self._bed.switches[node].thaw()

    def _reconnect(self, node: int) -> None:
        switch, since = self._bed.switches[node], time.monotonic()
        switch.appctl("bridge/reconnect", switch.bridge)
        self._wait_for_event("connected", since)

    def _lose_control(self, node: int) -> None:
        bed = self._bed
        bed.wait_ready()
        self._faults.set_control_link(node, up=False)
        if self._neighbours(node):
            bed.wait_until(
                lambda status: any(switch["frozen"] for switch in status["switches"]),
                "the lost control link to be noticed",
            )

    def _regain_control(self, node: int) -> None:
        self._faults.set_control_link(node, up=True)

    def _lose_control_network(self, stragglers: tuple[int, int]) -> None:
        """All control links go down, and those of the stragglers come back well after the rest."""
        nodes = range(len(self._bed.switches))
        for node in nodes:
            self._faults.set_control_link(node, up=False)
        time.sleep(_CONTROL_OUTAGE)
        self._check_traffic("with no control network")
        for node in sorted(set(nodes).difference(stragglers)):
            self._regain_control(node)
        time.sleep(_TIME_TO_MISJUDGE)
        self._check_traffic("with two switches still away")
        for node in stragglers:
            self._regain_control(node)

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
        with self._no_controller():
            self._check_traffic("with no controller")

    @contextmanager
    def _no_controller(self) -> Iterator[None]:
        controllers = [own for own in (self._bed.controller, self._bed.standby) if own]
        for controller in controllers:
            controller.kill()
        yield
        for controller in controllers:
            controller.start()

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
