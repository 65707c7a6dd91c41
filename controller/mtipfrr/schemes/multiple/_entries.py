"""The entries of `detour` for one destination, and their tags."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mtipfrr.network._graph import Group, Network
from mtipfrr.schemes.multiple._ways import Basis, Step, Ways

# A choice is (switch, link, the choice that is tried first at the next switch, the one that is
# tried here if the link is dead). It is named by its place in a list, and equal ones share a place.
_Choice = tuple[int, int, int, int]
_NONE = -1


class Cause(NamedTuple):
    """A switch or a group, which takes down several links at once."""

    links: int
    nodes: frozenset[int]


def causes_by_link(network: Network, *, switches_too: bool = True) -> list[tuple[Cause, ...]]:
    """For each link, what could have taken it down; the smallest first."""
    nodes = range(len(network.nodes)) if switches_too else ()
    switches = (Group("", nodes=frozenset([node])) for node in nodes)
    found: list[dict[Cause, None]] = [{} for _ in network.links]
    for group in sorted((*switches, *network.risks), key=lambda g: len(network.links_lost(g))):
        lost = network.links_lost(group)
        cause = Cause(sum(1 << link for link in lost), group.nodes)
        for link in lost:
            found[link][cause] = None
    return list(map(tuple, found))


class _Knowledge(NamedTuple):
    """What a packet has learned from the dead links that it has met."""

    avoided: int
    room: int  # for more dead links
    suspects: tuple[Cause, ...]  # each of which would explain them all
    broken: Basis
    met: frozenset[tuple[int, int]] = frozenset()  # with `or_switches`: each with its far end


class DetourEntries:
    def __init__(self, ways: Ways, causes: Sequence[tuple[Cause, ...]], tolerate: int) -> None:
        self._ways, self._causes = ways, causes
        self._places: dict[_Choice, int] = {}
        self._known: dict[tuple[object, ...], dict[int, int]] = {}
        # The normal path with no second choice, which is how every last detour ends.
        self._plain = {ways.goal: _NONE}
        hops = [(node, *hop) for node, hop in ways.tree.items() if node != ways.goal]
        for node, peer, link in hops:
            self._plain[node] = self._place((node, link, self._plain[peer], _NONE))
        nothing = _Knowledge(0, tolerate, (), ())
        self._normal = {node: (link, self._after(nothing, node, link)) for node, _, link in hops}

    def _place(self, choice: _Choice) -> int:
        return self._places.setdefault(choice, len(self._places))

    def _after(self, known: _Knowledge, node: int, link: int) -> int:
        """The next choice of a packet that finds this link dead."""
        ways, avoided, broken = self._ways, known.avoided | 1 << link, None
        if known.room and (broken := ways.without(known.broken, link)) is None:
            return _NONE
        suspects = self._suspects(known, node, link)
        # The last link that there is room for is blamed on a suspect, and so is each later one.
        if known.room <= 1 and (choice := self._blaming(suspects, node)) != _NONE:
            return choice
        if broken and (way := ways.round(node, avoided)):
            room = known.room - 1
            return self._along(_Knowledge(avoided, room, suspects if room else (), broken), *way)
        return _NONE

    def _suspects(self, known: _Knowledge, node: int, link: int) -> tuple[Cause, ...]:
        return tuple(
            cause
            for cause in (known.suspects if known.avoided else self._causes[link])
            if cause.links >> link & 1 and cause.nodes.isdisjoint((node, self._ways.goal))
        )

    def _blaming(self, suspects: tuple[Cause, ...], node: int) -> int:
        """The first choice on a way round the first of these that has one."""
        for place, cause in enumerate(suspects):
            if way := self._ways.round(node, cause.links):
                return self._along(_Knowledge(cause.links, 0, suspects[place + 1 :], ()), *way)
        return _NONE

    def _along(self, known: _Knowledge, steps: list[Step], end: int) -> int:
        """The first choice on this way, which goes on from `end` along the normal path."""
        if not known.room and not known.suspects:
            onward = self._plain[end]
            for node, link in reversed(steps):
                onward = self._place((node, link, onward, _NONE))
            return onward
        key = (known.avoided, known.room, known.suspects, known.met)
        done = self._known.setdefault(key, {self._ways.goal: _NONE})
        while end not in done:
            peer, link = self._ways.tree[end]
            steps.append((end, link))
            end = peer
        onward = done[end]
        for node, link in reversed(steps):
            if node not in done:
                done[node] = self._place((node, link, onward, self._after(known, node, link)))
            onward = done[node]
        return onward

    def rows(self) -> Iterator[tuple[int, int, int, int, int]]:
        """(tag, switch, rank, link, next tag) for each choice that some packet reaches.

        A tag has a meaning at one switch only. A packet keeps its tag where that is still free,
        and never gets tag 0 again.
        """
        choices = list(self._places)
        tags: dict[int, int] = {}
        taken: dict[int, int] = defaultdict(lambda: 1)  # each switch's tags, as a bit mask
        waiting = [(0, 1, second) for _, second in self._normal.values()]
        yield from ((0, node, 0, link, 0) for node, (link, _) in self._normal.items())
        while waiting:
            tag, rank, place = waiting.pop()
            if place == _NONE:
                continue
            node, link, onward, otherwise = choices[place]
            if onward != _NONE and onward not in tags:
                used = taken[peer := choices[onward][0]]
                lowest_free = (~used & used + 1).bit_length() - 1
                tags[onward] = lowest_free if used >> tag & 1 else tag
                taken[peer] |= 1 << tags[onward]
                waiting.append((tags[onward], 0, onward))
            yield tag, node, rank, link, tags.get(onward, tag or 1)
            waiting.append((tag, rank + 1, otherwise))


class EntriesRoundSwitches(DetourEntries):
    """The same, where each of the K failures may be a link or a switch.

    A dead link may mean that the switch at its far end is dead. So each distinct far end proves one
    failure; at the destination, which must live, each link does. A packet goes on while at most K
    are proved. It avoids a far end once two of its links are dead, and all far ends once K are
    proved, unless that leaves no way. `causes` holds only groups.
    """

    def __init__(
        self, ways: Ways, causes: Sequence[tuple[Cause, ...]], tolerate: int, network: Network
    ) -> None:
        self._tolerate, self._network = tolerate, network
        super().__init__(ways, causes, tolerate)

    def _after(self, known: _Knowledge, node: int, link: int) -> int:
        ways, suspects = self._ways, self._suspects(known, node, link)
        met = known.met | {(link, self._network.links[link].other(node))}
        far_ends = Counter(far for _, far in met)
        proved = far_ends.pop(ways.goal, 0) + len(far_ends)
        if not known.room or proved > self._tolerate:
            return self._blaming(suspects, node)
        if (broken := ways.without(known.broken, link)) is None:
            return _NONE
        dead = sum(1 << own for own, _ in met)
        hit_twice = {far for far, links in far_ends.items() if links > 1}
        is_last = proved == self._tolerate
        for shunned in (set(far_ends) if is_last else hit_twice, hit_twice, set()):
            links = {own for far in shunned - {node} for _, own in self._network.adjacency[far]}
            avoided = dead | sum(1 << own for own in links)
            if way := ways.round(node, avoided):
                # With all far ends out of the way, one more dead link would be one too many.
                if is_last and shunned - {node} == far_ends.keys():
                    return self._along(_Knowledge(avoided, 0, suspects, ()), *way)
                return self._along(_Knowledge(avoided, 1, suspects, broken, met), *way)
        return _NONE
