"""Families of networks: those that are named with a size, and the random models' parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import product

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network, check_size

# The defaults are those of Table 5.1 in Cevher's thesis.
MODELS: dict[str, dict[str, float]] = {
    "waxman": {"alpha": 0.15, "beta": 0.2},
    "ba": {},
    "ba2": {"p": 0.01, "q": 0.0},
    "glp": {"p": 0.2, "beta": 0.6},
}
PARAMETERS = ("alpha", "beta", "p", "q")


def _network(
    names: Iterable[str], links: Iterable[tuple[str, str]], edge: Iterable[str] = ()
) -> Network:
    ids = {name: place for place, name in enumerate(names)}
    return Network(
        tuple(ids),
        tuple(Link(ids[a], ids[b]) for a, b in links),
        endpoints=frozenset(ids[name] for name in edge),
    )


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
    return _network(names, links, [name for name in names if name.startswith("edge")])


def leafspine(leaves: int, spines: int) -> Network:
    """Each leaf has a link to each spine."""
    if leaves < 2 or spines < 1:
        raise InputError("leafspine:LEAVES,SPINES needs at least 2 leaves and 1 spine")
    check_size(f"leafspine:{leaves},{spines}", leaves + spines, leaves * spines)
    lower = [f"leaf{number + 1}" for number in range(leaves)]
    upper = [f"spine{number + 1}" for number in range(spines)]
    return _network([*lower, *upper], product(lower, upper), lower)


# Each with an example of its sizes.
FAMILIES: dict[str, tuple[Callable[..., Network], str]] = {
    "ring": (ring, "4"),
    "grid": (grid, "4"),
    "fattree": (fattree, "4"),
    "leafspine": (leafspine, "8,4"),
}


def of_family(name: str) -> Network:
    """The network that a name such as fattree:4 stands for."""
    family, _, text = name.partition(":")
    (build, example), sizes = FAMILIES[family], text.split(",")
    are_numbers = all(size.isdecimal() and len(size) < 9 for size in sizes)
    if not are_numbers or len(sizes) != len(example.split(",")):
        raise InputError(f"{name}: expected a size, as in {family}:{example}")
    return build(*map(int, sizes))


def model_parameters(model: str, given: Mapping[str, float]) -> dict[str, float]:
    if model not in MODELS:
        raise InputError(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if unknown := given.keys() - MODELS[model].keys():
        raise InputError(f"{model} has no parameter {min(unknown)}")
    values = {**MODELS[model], **given}
    p, q = values.get("p", 0), values.get("q", 0)
    if not (p >= 0 and q >= 0 and p + q <= 0.99):
        raise InputError("p and q must not be negative, and must add up to at most 0.99")
    if model == "waxman" and not (0 < values["alpha"] <= 1 and 0.01 <= values["beta"] <= 1):
        raise InputError("waxman needs alpha above 0 and beta from 0.01, both at most 1")
    if model == "glp" and not -1e6 < values["beta"] < 1:
        raise InputError("glp needs beta below 1")
    return values
