"""Finds links that half work: those that lose some frames, or all of full size.

Probes die in a full queue too, so loss on a loaded link proves nothing. Such a link is put on
trial: its traffic is moved off, and it is measured again. If the loss stays, the link is lossy. If
it goes, the link was congested; it is put back, and left in peace for a long time.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass

from mtipfrr.control._commands import Inspect, Question
from mtipfrr.control._events import ProbeHeard
from mtipfrr.control._settings import DEFAULT_MAX_LOSS
from mtipfrr.control.observers._bursts import Bursts
from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.view._view import Loss, View
from mtipfrr.dataplane._wiring import Cable, Port

_PAUSE = 0.04  # seconds between rounds, at least
_COPIES, _COPIES_WHILE_AVOIDED = 10, 3  # in each round and direction
_LEAST_ROUNDS = 20  # of a measurement; in them, a switch that has lost our rules is found out
_ROUNDS_TO_ARRIVE = 5
# A whole measurement sends so many probes that a link at the threshold loses this many.
_LOSSES_AT_THRESHOLD = 10
_SHARE_FOR_A_VERDICT = 0.3  # of that number: so many with no loss are enough
_TIME_TO_EMPTY = 1.5  # seconds for a link's queues, once its traffic has moved
_FIRST_PEACE = 900.0  # seconds; it doubles each time
_CONGESTION_SHOWN = 15.0  # seconds after the last lost probe


class _Measurement:
    """Counts the probes that a link loses in each direction."""

    def __init__(self, view: View, probes: Probes, cable: Cable) -> None:
        self._view, self._probes, self._cable = view, probes, cable
        self._bursts = Bursts(view, probes, cable)
        self._under_way: deque[tuple[float, list[tuple[Port, bytes]]]] = deque()
        self._missing: dict[bytes, Port] = {}  # by token: the port that sent it
        self._lost = Counter[Port]()
        self._counted = 0  # in each direction
        self._upsets = self._count_upsets()

    def _count_upsets(self) -> tuple[float, ...]:
        """Returns numbers that change when a switch may have been unable to report probes."""
        view = self._view
        connections = (view.switches[end.dpid].since for end in self._cable)
        return (view.totals["damaged_rules"], *connections)

    @property
    def is_void(self) -> bool:
        return not self._bursts.is_possible or self._upsets != self._count_upsets()

    def takes(self, probe: ProbeHeard) -> bool:
        sender = self._missing.get(probe.token)
        if sender is None or probe.port != self._view.peers.get(sender):
            return False
        del self._missing[probe.token]
        return True

    def go_on(self, copies: int) -> None:
        view = self._view
        if not self._bursts.is_due(_PAUSE):
            return
        if not self._bursts.rounds:
            for end in self._cable:
                view.send(Inspect(end.dpid, Question.COUNT))
        sent = self._bursts.send(copies)
        self._under_way.append((view.now, sent))
        self._missing.update((token, sender) for sender, token in sent)
        overdue = view.now - self._probes.patience(self._cable.a)
        while len(self._under_way) > _ROUNDS_TO_ARRIVE and self._under_way[0][0] < overdue:
            _, oldest = self._under_way.popleft()
            self._counted += len(oldest) // 2
            self._lost.update(sender for sender, token in oldest if self._missing.pop(token, None))

    @property
    def loss(self) -> Loss:
        return Loss(*(self._lost[end] / self._counted for end in self._cable))

    def exceeds(self, threshold: float, *, strictly_clean: bool = False) -> bool | None:
        """Whether the loss is over the threshold; None until that is known.

        `strictly_clean`: only a whole measurement with under half of the threshold will do, so
        that a link near it does not come and go."""
        whole = math.ceil(_LOSSES_AT_THRESHOLD / threshold)
        lost = max(self._lost.values(), default=0)
        is_enough = self._counted >= _SHARE_FOR_A_VERDICT * whole
        if self._bursts.rounds < _LEAST_ROUNDS:
            return None
        if strictly_clean:
            if lost >= _LOSSES_AT_THRESHOLD / 2:
                return True if is_enough else None
        elif lost >= _LOSSES_AT_THRESHOLD:
            return True
        elif is_enough and not lost:
            return False
        return False if self._counted >= whole else None


@dataclass
class _Peace:
    """A link that was congested is not tried again until this ends."""

    seconds: float
    until: float
    lost_at: float  # when it last lost a probe


class Quality:
    """One link is examined at a time: the traffic of one on trial may congest the next."""

    def __init__(self, view: View, probes: Probes) -> None:
        self._view, self._probes = view, probes
        self._suspects: dict[Cable, None] = {}  # the first is being examined
        self._measurements: dict[Cable, _Measurement] = {}
        self._empty_at = 0.0  # when the link on trial will be
        self._narrow_since: dict[Cable, float] = {}
        self._peace: dict[Cable, _Peace] = {}

    @property
    def _threshold(self) -> float:
        return self._view.settings.max_loss or DEFAULT_MAX_LOSS

    def congested(self) -> list[Cable]:
        """Returns the links that lose probes now, and lost none when they were empty."""
        recent = self._view.now - _CONGESTION_SHOWN
        losing = (cable for cable, peace in self._peace.items() if peace.lost_at > recent)
        return sorted(self._view.links.intersection(losing))

    def suspect(self, cable: Cable) -> None:
        """Have a link examined, as it has lost a probe."""
        if self._is_left_in_peace(cable):
            self._peace[cable].lost_at = self._view.now
        elif cable not in self._view.lossy:
            self._suspects.setdefault(cable)

    def takes(self, probe: ProbeHeard) -> bool:
        """Count a probe. Returns whether it was one of a measurement."""
        return any(own.takes(probe) for own in self._measurements.values())

    def tick(self, *, busy: bool) -> None:
        view = self._view
        if busy:
            self._empty_at = view.now + _TIME_TO_EMPTY
        self._measurements = {c: own for c, own in self._measurements.items() if not own.is_void}
        if self._suspects:
            self._examine(next(iter(self._suspects)))
        for cable in list(view.lossy):
            self._watch(cable)
        self._mind_narrow_links()

    def _measure(self, cable: Cable, copies: int) -> _Measurement | None:
        """Returns the link's measurement, a round further; None if it cannot be measured now."""
        if cable not in self._measurements:
            if not Bursts(self._view, self._probes, cable).is_possible:
                return None
            self._measurements[cable] = _Measurement(self._view, self._probes, cable)
        self._measurements[cable].go_on(copies)
        return self._measurements[cable]

    def _examine(self, cable: Cable) -> None:
        view, is_on_trial = self._view, cable in self._view.on_trial
        if is_on_trial and view.now < self._empty_at and cable not in self._measurements:
            return
        if (measurement := self._measure(cable, _COPIES)) is None:
            self._close_case(cable)
            return
        if (loses := measurement.exceeds(self._threshold)) is None:
            return
        del self._measurements[cable]
        if loses and not is_on_trial and view.settings.max_loss:
            view.on_trial.add(cable)
            self._empty_at = view.now + _TIME_TO_EMPTY
            return
        self._close_case(cable)
        name = view.inventory.cable_name(cable)
        if loses:
            view.lossy[cable] = measurement.loss
            view.warn(f"link {name} loses {max(measurement.loss):.1%} of its frames", kind="lossy")
        elif is_on_trial:
            self._leave_in_peace(cable)
            view.warn(f"link {name} loses frames only under load: back in use", kind="congested")

    def _close_case(self, cable: Cable) -> None:
        del self._suspects[cable]
        self._view.on_trial.discard(cable)

    def _watch(self, cable: Cable) -> None:
        """Go on measuring a lossy link, until it is clean or gone."""
        view = self._view
        if view.peers.get(cable.a) != cable.b and not view.taking_over:
            del view.lossy[cable]
            return
        measurement = self._measure(cable, max(1, _COPIES_WHILE_AVOIDED // len(view.lossy)))
        loses = measurement.exceeds(self._threshold, strictly_clean=True) if measurement else None
        if measurement is None or loses is None:
            return
        del self._measurements[cable]
        if loses:
            view.lossy[cable] = measurement.loss
        else:
            del view.lossy[cable]
            view.info(f"link {view.inventory.cable_name(cable)} is clean again")
            view.record("link_clean", view.inventory.cable_name(cable))

    def _mind_narrow_links(self) -> None:
        """A queue that is counted in bytes drops the largest frames first. So a link that carries
        them as soon as it is empty was congested."""
        view, ports = self._view, self._probes.too_narrow()
        narrow = {Cable.between(port, view.peers[port]) for port in ports if port in view.peers}
        for cable in view.narrow - narrow:
            view.narrow.remove(cable)
            since = self._narrow_since.pop(cable)
            if cable in view.links and view.now < since + 2 * view.settings.lldp_interval + 1:
                self._leave_in_peace(cable)
        for cable in narrow - view.narrow:
            if not self._is_left_in_peace(cable):
                view.narrow.add(cable)
                self._narrow_since[cable] = view.now

    def _leave_in_peace(self, cable: Cable) -> None:
        now = self._view.now
        seconds = 2 * self._peace[cable].seconds if cable in self._peace else _FIRST_PEACE
        self._peace[cable] = _Peace(seconds, now + seconds, lost_at=now)

    def _is_left_in_peace(self, cable: Cable) -> bool:
        return cable in self._peace and self._view.now < self._peace[cable].until
