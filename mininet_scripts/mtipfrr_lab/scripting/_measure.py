"""Captured datagrams -> gap, loss and path."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise
from math import inf
from typing import NamedTuple

from mtipfrr_lab.testbed._capture import Datagram


class Window(NamedTuple):
    """A trial's times: watching begins, the fault, the repair, watching ends."""

    start: float
    fault: float
    repair: float
    end: float


class Measurement(NamedTuple):
    affected: bool  # The flow crossed a link that broke.
    recovered: bool
    gap_ms: float | None
    lost: int
    path: list[int] | None
    path_before: list[int] | None
    path_replanned: list[int] | None
    noise_ms: float | None
    max_gap_ms: float | None
    lost_replanning: int
    lost_on_return: int
    sent_per_s: float
    looped: int
    duplicates: int
    # When each was sent and received, in ms from the fault.
    series: list[tuple[float, float | None]]


def measure(
    datagrams: Mapping[int, Datagram],
    window: Window,
    dead_links: Collection[int],
    broken: Collection[int] = (),
) -> Measurement:
    """What a fault did to one flow's datagrams.

    The gap is Cevher's: from the last datagram received before the failure to the first after.
    Datagrams in flight at the fault still arrive after it, so this takes the longest pause from
    the fault until the first datagram that went round the dead links. Traffic that does not come
    back has no gap, and is not recovered. `broken` are those of the dead links that died now.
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
    times = [when for when, _ in arrivals]
    # An earlier failure may have stopped the flow before this window.
    earlier = [own for own in datagrams.values() if (own.received or inf) <= window.fault]
    earlier.sort(key=lambda own: own.received or 0)
    last = earlier[-1].received if earlier else None
    recovered = lasting and last is not None
    if last and (not times or last < times[0]):
        times.insert(0, last)
    outage = [when for when in times if recovered and (last or 0) <= when <= detoured[0][0]]

    in_failure = [number for number in lost if sent[number] < window.repair]
    replanning = [
        number for number in in_failure if recovered and sent[number] > sent[detoured[0][1]]
    ]
    after = [datagrams[number] for _, number in detoured if recovered]
    way_before = next((own.way for own in reversed(earlier) if own.way), [])

    def since_fault(when: float) -> float:
        return in_ms(when - window.fault)

    return Measurement(
        affected=any(sighting.link in broken for sighting in way_before),
        recovered=recovered,
        gap_ms=_longest_pause(outage),
        lost=len(in_failure),
        path=next((own.path for own in after if own.way), None),
        path_before=[sighting.node for sighting in way_before] or None,
        path_replanned=next((own.path for own in reversed(after) if own.way), None),
        noise_ms=_longest_pause([when for when in times if window.start <= when <= window.fault]),
        max_gap_ms=_longest_pause([t for t in times if t < window.repair]) if recovered else None,
        lost_replanning=len(replanning),
        lost_on_return=len(lost) - len(in_failure),
        sent_per_s=round(len(sent) / (window.end - window.start), 1),
        looped=sum(datagrams[number].looped for number in sent),
        duplicates=sum(datagrams[number].duplicates for number in sent),
        series=[
            (since_fault(sent[number]), (when := datagrams[number].received) and since_fault(when))
            for number in sorted(sent, key=sent.__getitem__)
        ],
    )


def in_ms(seconds: float) -> float:
    return round(seconds * 1000, 2)


def _longest_pause(times: list[float]) -> float | None:
    return max((in_ms(later - earlier) for earlier, later in pairwise(times)), default=None)
