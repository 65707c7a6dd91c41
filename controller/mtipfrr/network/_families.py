"""Regular networks: ring:N, grid:N and fattree:K."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network, check_size


def _network(names: Iterable[str], links: Iterable[tuple[str, str]]) -> Network:
    ids = {name: place for place, name in enumerate(names)}
    return Network(tuple(ids), tuple(Link(ids[a], ids[b]) for a, b in links))


def ring(size: int) -> Network:
    if size < 3:
        raise InputError("ring:N needs at least 3 switches")
    check_size(f"ring:{size}", size)
    names = [str(node + 1) for node in range(size)]
    return _network(names, zip(names, names[1:] + names[:1], strict=True))


def grid(side: int) -> Network:
    """`side` by `side` switches, numbered row by row."""
    if side < 2:
        raise InputError("grid:N needs a side of at least 2")
    check_size(f"grid:{side}", side * side)
    nodes = range(1, side * side + 1)
    links = [(node, node + 1) for node in nodes if node % side]
    links += [(node, node + side) for node in nodes[:-side]]
    return _network(map(str, nodes), ((str(a), str(b)) for a, b in links))


def fattree(ports: int) -> Network:
    """The switches of a three-level fat tree (Al-Fares, Loukissas and Vahdat, 2008)."""
    if ports < 2 or ports % 2:
        raise InputError("fattree:K needs an even K")
    check_size(f"fattree:{ports}", 5 * ports * ports // 4, ports**3 // 2)
    half, pods = range(ports // 2), range(ports)
    names = [f"core{i}.{j}" for i, j in product(half, half)]
    names += [f"{level}{pod}.{i}" for level in ("agg", "edge") for pod, i in product(pods, half)]
    links = [
        (f"agg{pod}.{i}", other)
        for pod, i, j in product(pods, half, half)
        for other in (f"core{i}.{j}", f"edge{pod}.{j}")
    ]
    return _network(names, links)


FAMILIES = {"ring": ring, "grid": grid, "fattree": fattree}
