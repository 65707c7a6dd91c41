"""Routing layers for an overlay whose links share those of an underlay."""

from __future__ import annotations

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network, Underlay
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Fact, Plan
from mtipfrr.schemes.shared_risk._cover import Cover, Isolation
from mtipfrr.schemes.shared_risk._layer_merging import Merging

_MOST_CHANGE = 0.2  # the share of links that may differ for a partial rebuild


def layers(
    network: Network, *, topologies: int | None = None, seed: int = 0, previous: Plan | None = None
) -> Plan:
    """Layers that each isolate overlay links which fail together. A packet that meets a failure
    moves on to a layer that isolates more. Horie (2010), section 3.

    The thesis protects links only; here each switch is then isolated in some layer too. Given the
    `previous` plan of a slightly different network, only the layers that must change do.
    """
    underlay = network.underlay or Underlay(network, tuple((i,) for i in range(len(network.links))))
    cover = Cover(network)
    risks = list(map(cover.need, underlay.groups))
    needs = [need for need in (*risks, *map(cover.need, network.groups)) if need]
    needs += cover.switches(range(len(network.nodes)))
    facts: dict[str, Fact]
    if previous and _is_close(previous.network, network):
        inherited = _carry_over(previous, network, cover)
        found = [layer for old in inherited if (layer := _mend(old, needs, cover))]
    else:
        inherited, found = None, Merging(network, underlay, cover, risks).layers()
        facts = {"merged_layers": len(found)}
    for need in needs:
        if not any(_serves(layer, need, cover) for layer in found):
            cover.place(found, need)
    if inherited is not None:
        facts = {"kept_layers": sum(layer in inherited for layer in found)}
    found.sort(key=lambda layer: sum(map(len, cover.links_of(layer))))
    if topologies is not None:
        if len(found) > topologies:
            raise InputError(
                f"layers cannot do with {topologies} topologies; it finds {len(found)}"
            )
        # Spare layers isolate nothing. Each lets a packet survive one more failure.
        found += [{} for _ in range(topologies - len(found))]
    return cover.to_plan("layers", found, facts)


def _link_names(network: Network) -> list[str]:
    return list(map(Names(network).of_link, range(len(network.links))))


def _is_close(old: Network, new: Network) -> bool:
    """Whether so little has changed that the old layers are worth mending.

    A new underlay changes what fails together, and so every layer (section 3.4.2).
    """
    below = [network.underlay and network.underlay.network for network in (old, new)]
    names = Names(new)
    kept = sum(names.get(name) is not None for name in _link_names(old))
    changed = len(old.links) + len(new.links) - 2 * kept
    return below[0] == below[1] and 0 < changed <= _MOST_CHANGE * len(new.links)


def _carry_over(previous: Plan, network: Network, cover: Cover) -> list[Isolation]:
    """The old layers, less what has gone."""
    old, names, ids = previous.network, Names(network), {n: i for i, n in enumerate(network.nodes)}
    same_link = [found.links if (found := names.get(name)) else () for name in _link_names(old)]
    return [
        cover.split(
            [ids[old.nodes[node]] for node in layer.isolated_nodes if old.nodes[node] in ids],
            [new for link in layer.isolated_links for new in same_link[link]],
        )
        for layer in previous.topologies
    ]


def _mend(layer: Isolation, needs: list[Isolation], cover: Cover) -> Isolation:
    """A layer that has come apart keeps as many of its needs as it can."""
    if all(cover.holds_together(place, out) for place, out in layer.items()):
        return layer
    mended: Isolation = {}
    for need in needs:
        if _contains(layer, need):
            mended = cover.join(mended, need) or mended
    return mended


def _contains(layer: Isolation, need: Isolation) -> bool:
    return all(
        place in layer and out.nodes <= layer[place].nodes and out.links <= layer[place].links
        for place, out in need.items()
    )


def _serves(layer: Isolation, need: Isolation, cover: Cover) -> bool:
    return _contains(layer, need) and cover.join(layer, need) is not None
