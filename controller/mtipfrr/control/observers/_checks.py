"""After one missed probe, finds out at once whether the link has fallen silent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr.control._commands import Inspect, Question
from mtipfrr.control.observers._bursts import Bursts
from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port

_COPIES = 6  # in each round; a link that loses 30% loses three rounds once in 2.6 billion times
_MOST_AT_ONCE = 20


class Outcome(NamedTuple):
    cable: Cable
    deaf_end: Port | None  # one that no frame at all has reached
    has_lost_a_probe: bool  # False if the first was only late


@dataclass
class _Check:
    bursts: Bursts
    missed_at: float  # when the probe that began it was sent
    unheard: set[Port]  # the ends that no probe has reached
    counted: dict[Port, int | None] = field(default_factory=dict)  # their frames, at first
    has_lost_a_probe: bool = True


class Checks:
    """A full queue can drop every probe. So an end is deaf only if its counter stands still too."""

    def __init__(self, view: View, probes: Probes) -> None:
        self._view, self._probes = view, probes
        self._checks: dict[Cable, _Check] = {}

    def heard(self, cable: Cable, ends: tuple[Port, ...], sent_at: float) -> None:
        """Take note that a probe has crossed the cable to these ends."""
        if check := self._checks.get(cable):
            check.unheard.difference_update(ends)
            if sent_at <= check.missed_at:
                check.has_lost_a_probe = False

    def tick(self) -> Iterator[Outcome]:
        view = self._view
        for port, sent_at in self._probes.take_missed():
            if (far := view.peers.get(port)) and len(self._checks) < _MOST_AT_ONCE:
                cable = Cable.between(port, far)
                bursts = Bursts(view, self._probes, cable)
                self._checks.setdefault(cable, _Check(bursts, sent_at, set(cable)))
        for cable, check in list(self._checks.items()):
            if not check.bursts.is_possible:
                del self._checks[cable]
                continue
            is_due = check.bursts.is_due(self._probes.patience(cable.a))
            if is_due and (outcome := self._take_step(cable, check)):
                del self._checks[cable]
                yield outcome

    def _take_step(self, cable: Cable, check: _Check) -> Outcome | None:
        view = self._view
        if check.bursts.rounds == 1:
            check.counted = {end: self._frames_at(end) for end in cable}
        if not check.unheard or check.bursts.rounds >= view.settings.lldp_misses:
            deaf = [end for end in check.unheard if self._frames_at(end) == check.counted[end]]
            return Outcome(cable, min(deaf, default=None), check.has_lost_a_probe)
        check.bursts.send(_COPIES)
        for end in sorted(check.unheard):
            view.send(Inspect(end.dpid, Question.TRAFFIC))
        return None

    def _frames_at(self, port: Port) -> int | None:
        return self._view.switches[port.dpid].ports[port.number].frames_received
