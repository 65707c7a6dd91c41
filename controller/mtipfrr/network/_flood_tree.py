"""How switches spread a frame to all of them: a shared tree, with a detour for each of its links.

A detour leads to the far end of its link, which goes on as if the link had brought the frame.
It has no detours of its own, so no set of failures can bring a frame anywhere twice.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Generator, Mapping
from typing import NamedTuple, TypeVar, cast

from mtipfrr._errors import InputError
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._tree import links_between, tree_towards

FROM_HOST = -1  # in place of a link
_DETOURS_BETWEEN_PAUSES, _MOST_STEPS = 50, 300_000

_Result = TypeVar("_Result")

Copy = tuple[int, ...]  # It takes the first of these steps whose link is alive.


class Step(NamedTuple):
    """What a switch does with a frame that has come over `link`."""

    node: int
    link: int
    delivers: bool  # to its hosts
    copies: tuple[Copy, ...]


def flood_tree(network: Network, leaves: Mapping[int, int]) -> Generator[None, None, list[Step]]:
    """Returns the steps that take a broadcast to each switch once, round any one dead link.

    Steps name only earlier ones, by their places. Yields now and then.

    `leaves` pass nothing on, and each hangs on the link that is given for it. So that any switch
    can become one unprepared, each end of each link has a step that only delivers.
    """
    costs, places = exact_costs(network), dict[Step, int]()
    barred = {link for leaf in leaves for _, link in network.adjacency[leaf]}
    arcs = _arcs(network, barred, leaves)
    onward = defaultdict[int, dict[int, Copy]](dict)  # by node, and the link that it leaves by

    def place(*step: object) -> int:
        return places.setdefault(Step(*step), len(places))  # type: ignore[arg-type]

    for link, ends in enumerate(network.links):
        for node in (ends.a, ends.b):
            place(node, link, True, ())
    detours: dict[int, list[int]] = {}
    for count, (near, link) in enumerate(arcs, 1):
        far = network.links[link].other(near)
        copies = tuple(copy for out, copy in sorted(onward[far].items()) if out != link)
        onward[near][link] = (place(far, link, True, copies),)
        # The way back is the same. Here it is followed from its end.
        if link in detours:
            backwards = detours[link][::-1]
        else:
            own = {k for end in {near, far} & leaves.keys() for _, k in network.adjacency[end]}
            backwards = links_between(network, costs, far, near, barred - own | {link}) or []
            detours[link] = backwards
        if backwards and near not in leaves:
            node, delivers = far, True
            for hop in backwards:
                copies = ((place(node, hop, delivers, copies),),)
                node, delivers = network.links[hop].other(node), False
            onward[near][link] += copies[0]
        if len(places) > _MOST_STEPS:
            raise InputError(f"the flood tree's detours need more than {_MOST_STEPS:,} rules")
        if count % _DETOURS_BETWEEN_PAUSES == 0:
            yield
    for node in range(len(network.nodes)):
        place(node, FROM_HOST, True, tuple(copy for _, copy in sorted(onward[node].items())))
    return list(places)


def finished(work: Generator[None, None, _Result]) -> _Result:
    """For a caller that has nothing to do in the pauses."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return cast(_Result, end.value)


def _arcs(network: Network, barred: set[int], leaves: Mapping[int, int]) -> list[tuple[int, int]]:
    """(node, link) for both directions of each tree link, after all those that it leads on to.

    In each part of the network, the tree has the shortest paths to its best connected switch.
    """
    uplinks: list[tuple[int, int]] = []  # those near the root first
    covered = set(leaves)
    for root in sorted(range(len(network.nodes)), key=lambda n: -len(network.adjacency[n])):
        if root not in covered:
            tree = tree_towards(network, exact_costs(network), root, barred)
            covered.update(tree)
            uplinks += [(node, link) for node, (_, link) in tree.items() if node != root]
    uplinks += leaves.items()
    return [(network.links[link].other(node), link) for node, link in reversed(uplinks)] + uplinks
