"""A file, a name or a NetworkX graph -> Network."""

from __future__ import annotations

import difflib
import glob
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from importlib import resources
from pathlib import Path
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.network._families import FAMILIES, of_family
from mtipfrr.network._graph import Network
from mtipfrr.network._plan_file import read_plan
from mtipfrr.network._risks import Risks
from mtipfrr.network.formats._assemble import assemble
from mtipfrr.network.formats._demands import read_demands
from mtipfrr.network.formats._detect import read_any
from mtipfrr.network.formats._draft import WITH_HOSTS, Draft, Edge, Node, ReadOptions
from mtipfrr.network.formats._table import read_pasted, split_cells

Warn = Callable[[str], None]

GRAVITY = "gravity"
_COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}


def _catalogue(collection: str) -> dict[str, Path]:
    """The files by name. No collection means the bundled one."""
    if collection:
        folder, suffix = resources.files("topohub") / "data" / _COLLECTIONS[collection], ".json"
    else:
        folder, suffix = resources.files("mtipfrr_topologies"), ".edges"
    prefix = f"{collection}:" if collection else ""
    return {
        prefix + file.name.removesuffix(suffix): Path(str(file))
        for file in sorted(folder.iterdir(), key=lambda file: file.name.lower())
        if file.name.endswith(suffix)
    }


def known_names() -> list[str]:
    return [name for collection in ("", *_COLLECTIONS) for name in _catalogue(collection)]


def read_network(
    topo: str | Path, warn: Warn = warnings.warn, options: ReadOptions | None = None
) -> Network:
    """Read a file, a bundled name, zoo:NAME, sndlib:NAME or a family. A file wins over a name."""
    name, options = str(topo), options or ReadOptions()
    is_file = Path(name).exists() and not Path(name).is_dir()
    if name.partition(":")[0] in FAMILIES and not is_file:
        network = of_family(name)
    else:
        draft = Draft(name, options, warn)
        read_any(read_pasted(name) if is_file else _text_of(name), draft)
        if draft.demands and not draft.edges:
            raise draft.error(0, f"{len(draft.demands)} demands and no links: give it to --demands")
        network = assemble(draft)
        if draft.is_plan_file:
            network = replace(network, groups=read_plan(name).network.groups)
    return refine(network, name, warn, options)


def read_networks(
    topos: Iterable[str], warn: Warn = warnings.warn, options: ReadOptions | None = None
) -> dict[str, Network]:
    """Reads several networks, and returns them by name.

    A pattern such as zoo:* stands for the known names, or else the files, that it matches; one of
    those that cannot be read is left out with a warning.
    """
    networks = {}
    for topo in topos:
        if Path(topo).exists() or not set(topo) & set("*?["):
            networks[topo] = read_network(topo, warn, options)
            continue
        names = [name for name in known_names() if fnmatchcase(name.lower(), topo.lower())]
        found = {}
        for name in names or sorted(glob.glob(topo)):
            try:
                found[name] = read_network(name, warn, options)
            except InputError as error:
                warn(f"{error}; left out")
        if not found:
            raise InputError(f"{topo} matches no network that can be read; see mtipfrr list")
        networks |= found
    return networks


def refine(network: Network, name: str, warn: Warn, options: ReadOptions) -> Network:
    """Apply the options that hold for a network from any source."""
    if options.demands == GRAVITY:
        network = replace(network, demands=())  # The commands that use demands draw them.
    elif options.demands:
        draft = Draft(options.demands, replace(options, ends=None), warn)
        network = replace(
            network, demands=read_demands(read_pasted(options.demands), draft, network)
        )
    network = _with_endpoints(network, name, options.endpoints)
    if options.capacity:
        links = (replace(k, capacity=k.capacity or options.capacity) for k in network.links)
        network = replace(network, links=tuple(links))
    risks = read_risks(options, warn)
    network = risks.apply(network)
    if options.core:
        from mtipfrr.network._blocks import blocks  # The controller's process does without it.

        if not (parts := blocks(network)):
            raise InputError(f"{name}: --core finds no biconnected block: every link is a bridge")
        core = max(parts, key=lambda part: (len(part.nodes), len(part.links))).network
        network = risks.apply(core, unknown=lambda _: None)
    return network


def _with_endpoints(network: Network, name: str, wanted: str | None) -> Network:
    """`network` comes with the switches that its source gives hosts as its endpoints."""
    if wanted is None:
        return replace(network, endpoints=frozenset())
    endpoints = set(network.endpoints) if wanted == WITH_HOSTS else set()
    for pattern in () if wanted == WITH_HOSTS else split_cells(wanted):
        found = [node for node, own in enumerate(network.nodes) if fnmatchcase(own, pattern)]
        try:
            endpoints.update(found or [network.node_id(pattern)])
        except InputError as error:
            raise InputError(f"--endpoints: {error}") from None
    if len(endpoints) < 2:
        cause = f"{name} does not say where hosts are" if wanted == WITH_HOSTS else "too few"
        raise InputError(
            f"--endpoints: {cause}; name two switches or more, as in --endpoints 'A,B*'"
        )
    demands = tuple(own for own in network.demands if endpoints.issuperset(own[:2]))
    if network.demands and not demands:
        raise InputError("--endpoints: there is no demand between these switches")
    return replace(network, endpoints=frozenset(endpoints), demands=demands)


def read_risks(options: ReadOptions, warn: Warn) -> Risks:
    below = read_network(options.underlay, warn) if options.underlay else None
    return Risks.read(options, warn, below)


def _text_of(name: str) -> str:
    collection = name.partition(":")[0].lower()
    catalogue = _catalogue(collection if collection in _COLLECTIONS else "")
    by_lower = {known.lower(): known for known in catalogue}
    if name.lower() in by_lower:
        return read_text(catalogue[by_lower[name.lower()]])
    if Path(name).is_dir():
        raise InputError(f"{name}: this is a directory")
    nearest = difflib.get_close_matches(name, known_names(), n=1, cutoff=0.7)
    hint = f"did you mean {nearest[0]}?" if nearest else "see mtipfrr list"
    raise InputError(f"{name}: no such file or known topology; {hint}")


def from_networkx(graph: Any, warn: Callable[[str], None], options: ReadOptions) -> Network:
    """Switches keep the graph's order, and are named `str(node)`."""
    draft = Draft("the graph", options, warn, directed=graph.is_directed())
    ids = {node: str(place) for place, node in enumerate(graph)}
    for node, attributes in graph.nodes(data=True):
        draft.nodes.append(Node(0, ids[node], {**attributes, "label": str(node)}))
    draft.edges = [Edge(0, ids[a], ids[b], values) for a, b, values in graph.edges(data=True)]
    return refine(assemble(draft), draft.source, warn, options)
