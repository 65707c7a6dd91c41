"""Captured datagrams -> gap, loss and path."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

from mtipfrr_lab._capture import Datagram


class Window(NamedTuple):
    """A trial's times: watching begins, the fault, the repair, watching ends."""

    start: float
    fault: float
    repair: float
    end: float


class Measurement(NamedTuple):
    recovered: bool
    gap_ms: float | None
    lost: int
    path: list[int] | None
    noise_ms: float | None
    max_gap_ms: float | None
    lost_replanning: int
    lost_on_return: int
    looped: int


def measure(
    datagrams: Mapping[int, Datagram], window: Window, dead_links: Collection[int]
) -> Measurement:
    """The gap is Cevher's: from the last datagram received before the failure to the first after.

    The first after is the first that went round the dead links, for those still in flight at the
    fault arrive after it too. Traffic that does not come back has no gap, and is not recovered.
    """
    sent = {
        number: datagram.sightings[0].time
        for number, datagram in sorted(datagrams.items())
        if datagram.sightings and window.start <= datagram.sightings[0].time < window.end
    }
    arrivals = sorted((when, n) for n in sent if (when := datagrams[n].received) is not None)
    lost = [number for number in sent if datagrams[number].received is None]
    detoured = [
        (when, number)
        for when, number in arrivals
        if when > window.fault and sent[number] < window.repair
        if not any(link in dead_links for link in datagrams[number].links)
    ]
    # Traffic that came back for a moment only has not recovered.
    last_quarter = window.repair - (window.repair - window.fault) / 4
    lasting = bool(detoured) and sent[detoured[-1][1]] >= last_quarter
    earlier = [when for when, _ in arrivals if detoured and when < detoured[0][0]]
    recovered = lasting and bool(earlier)

    in_failure = [number for number in lost if sent[number] < window.repair]
    replanning = [number for number in in_failure if recovered and number > detoured[0][1]]
    # The controller itself delivers a datagram that overtakes its rules. That shows no path.
    paths = [datagrams[number].path for _, number in detoured]
    times = [when for when, _ in arrivals]
    return Measurement(
        recovered=recovered,
        gap_ms=_ms(detoured[0][0] - earlier[-1]) if recovered else None,
        lost=len(in_failure),
        path=next(path for path in paths if path[-1] == paths[-1][-1]) if recovered else None,
        noise_ms=_longest_pause([when for when in times if when < window.fault]),
        max_gap_ms=_longest_pause([t for t in times if t < window.repair]) if recovered else None,
        lost_replanning=len(replanning),
        lost_on_return=len(lost) - len(in_failure),
        looped=sum(datagrams[number].looped for number in sent),
    )


def _ms(seconds: float) -> float:
    return round(seconds * 1000, 2)


def _longest_pause(times: list[float]) -> float | None:
    return max((_ms(later - earlier) for earlier, later in pairwise(times)), default=None)
