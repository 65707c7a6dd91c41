"""Links and switches as people write them: `C`, `A-B`, and `A-B/2` for one of parallel links."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group, Network
from mtipfrr.network.formats._table import split_cells

_DASH = re.compile(" *(?:<->|--|[-\u2010-\u2015\u2212]) *")


class Names:
    """Finds switches, links and groups by name.

    A switch's name wins over a link's, and a link's over a group's.
    """

    def __init__(self, network: Network, aliases: Mapping[str, Group] | None = None) -> None:
        cables: dict[str, list[int]] = defaultdict(list)
        for link_id, link in enumerate(network.links):
            a, b = network.nodes[link.a], network.nodes[link.b]
            for name in {f"{a}-{b}", f"{b}-{a}"}:
                cables[name].append(link_id)
        self.known = {**(aliases or {}), **{group.name: group for group in network.risks}}
        self._exact = list(map(network.link_name, range(len(network.links))))
        for name, links in cables.items():
            self.known[name] = Group(name, frozenset(links))
            for place, link_id in enumerate(links, 1):
                self.known[f"{name}/{place}"] = Group(f"{name}/{place}", frozenset([link_id]))
                if len(links) > 1 and name == self._exact[link_id]:
                    self._exact[link_id] = f"{name}/{place}"
        for node, name in enumerate(network.nodes):
            self.known[name] = Group(name, nodes=frozenset([node]))

    def of_link(self, link: int) -> str:
        """A name that means this link alone."""
        return self._exact[link]

    def get(self, name: str) -> Group | None:
        name = unicodedata.normalize("NFC", " ".join(name.split()))
        return self.known.get(name) or self.known.get(_DASH.sub("-", name))

    def find(self, name: str) -> Group:
        if found := self.get(name):
            return found
        plain = {known.lower(): known for known in self.known if not known.endswith("/1")}
        nearest = difflib.get_close_matches(name.lower(), plain, n=1, cutoff=0.5)
        hint = f"; did you mean {plain[nearest[0]]!r}?" if nearest else ""
        raise InputError(f"there is no such switch, and no such link (A-B): {name!r}{hint}")

    def split(self, text: str) -> list[str]:
        """The names in `text`. Spaces part them only where the whole is no name itself."""
        words = re.sub(f"(?<=\\S){_DASH.pattern}(?=\\S)", "-", text).split()
        several = not self.get(text) and any(map(self.get, words))
        return words if several else [text]

    def scenario(self, lists: Iterable[str]) -> Group:
        """All that the values of --fail name, as one failure."""
        names = [
            name
            for text in lists
            for name in ([text] if self.get(text) else split_cells(text))
            if name
        ]
        try:
            parts = list(map(self.find, names or [""]))
        except InputError as error:
            raise InputError(f"--fail: {error}") from None
        return union(", ".join(part.name for part in parts), parts)


def with_groups(network: Network, more: Iterable[Group]) -> Network:
    """The network with more groups. Where two groups have one name, the network's own wins."""
    taken = {group.name for group in network.risks}
    added = (g for g in more if g.name not in taken and (g.links or g.nodes))
    return replace(network, groups=(*network.groups, *added))


def union(name: str, parts: Iterable[Group]) -> Group:
    parts = list(parts)
    return Group(
        name,
        frozenset().union(*(part.links for part in parts)),
        frozenset().union(*(part.nodes for part in parts)),
    )
