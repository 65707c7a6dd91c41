"""Where a network of switches sends a frame."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from mtipfrr.dataplane._interpreter import Datapath, Frame, Output, Rule, Tag
from mtipfrr.dataplane._pipeline import BROADCAST, LAST_STEP, Pipeline
from mtipfrr.dataplane._wiring import Port

_NOBODY = "00:00:00:00:00:00"


class Visit(NamedTuple):
    """One copy of a frame at one switch: where it came in, and the switch's `Handling` of it."""

    entry: Port
    outputs: list[Output]
    rules: list[Rule]
    understood: bool = True
    repeated: bool = False  # The same frame has come in here before, so it is not followed again.


def follow(
    entry: Port,
    frame: Frame,
    datapath_at: Callable[[int], Datapath | None],
    far_ends: Mapping[Port, Port],
) -> Iterator[Visit]:
    """Every visit that the frame and its copies make, the nearest first. A switch for which
    `datapath_at` gives None drops them."""
    arrivals, seen = deque([(entry, frame)]), set[tuple[Port, Frame]]()
    while arrivals:
        entry, frame = arrival = arrivals.popleft()
        if arrival in seen:
            yield Visit(entry, [], [], repeated=True)
            continue
        seen.add(arrival)
        datapath = datapath_at(entry.dpid)
        if datapath is None:
            yield Visit(entry, [], [])
            continue
        visit = Visit(entry, *datapath.process(entry.number, frame))
        yield visit
        for output in visit.outputs:
            if far := far_ends.get(Port(entry.dpid, output.port)):
                arrivals.append((far, output.frame))


def host_frame(pipeline: Pipeline, port: Port, vlan: int, source: str, goal: str) -> Frame:
    """A frame between two MAC addresses, as a host of this VLAN sends it to `port`."""
    vlan_id = pipeline.vlans.at(port).get(vlan)
    return Frame(source, goal, (Tag(vlan_id),) if vlan_id else ())


def is_flooded(visit: Visit) -> bool:
    """Whether the switch hands the frame to all its hosts, if it has any."""
    return any(effect.metadata == LAST_STEP for _, effect in visit.rules)


def switches_flooded(
    pipeline: Pipeline,
    start: Port,
    datapath_at: Callable[[int], Datapath | None],
    far_ends: Mapping[Port, Port],
) -> set[int]:
    """The switches that hand their hosts a broadcast from the host port `start`."""
    vlan = min(pipeline.vlans.at(start))  # All share one tree.
    visits = follow(
        start, host_frame(pipeline, start, vlan, _NOBODY, BROADCAST), datapath_at, far_ends
    )
    return {visit.entry.dpid for visit in visits if is_flooded(visit)}
