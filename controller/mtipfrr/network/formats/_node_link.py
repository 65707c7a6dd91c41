"""Lists of nodes and links in JSON or YAML, from graph libraries, controllers and emulators."""

from __future__ import annotations

import json
from typing import Any

from mtipfrr.network.formats._columns import end_columns, is_port
from mtipfrr.network.formats._draft import Draft, Edge, Node
from mtipfrr.network.formats._numbers import is_quantity
from mtipfrr.network.formats._ports import switch_among

_END_NAMES = (("source", "target"), ("a", "b"), ("from", "to"), ("src", "dst"))
_ID_NAMES = ("id", "name", "hostname", "dpid")
_SWITCH_NAMES = ("dpid", "device", "switch", "node", "router", "host", "id", "name")
_OUTSIDE_CONTAINERLAB = {"host", "mgmt-net", "macvlan"}
_MAX_YAML_CHARACTERS = 1_000_000  # PyYAML takes about a second for each 100,000

Fields = dict[str, Any]


def read_json(text: str, draft: Draft) -> None:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise draft.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise draft.error(0, "this JSON is nested too deeply, or has too long a number") from None
    _read_document(data, "JSON", draft)


def read_yaml(text: str, draft: Draft) -> None:
    import yaml

    if len(text) > _MAX_YAML_CHARACTERS:
        raise draft.error(0, f"the limit is {_MAX_YAML_CHARACTERS:,} characters for YAML")
    try:
        # This loader keeps every value as text. Others make False of a switch called NO.
        data = yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise draft.error(
            mark.line + 1 if mark else 0, f"this is not valid YAML: {cause}"
        ) from None
    except RecursionError:
        raise draft.error(0, "this YAML is nested too deeply") from None
    _read_document(data, "YAML", draft)


def _read_document(data: Any, kind: str, draft: Draft) -> None:
    data = _lower(data) if isinstance(data, dict) else {"links": data}
    if not {"links", "edges"} & data.keys() and isinstance(data.get("topology"), dict):
        data = _lower(data["topology"])
    links = data.get("links") or data.get("edges")
    if not isinstance(links, list) or not isinstance(data.get("nodes") or [], list | dict):
        raise draft.error(0, f'this is {kind}, but has no list of "links" or "edges"')
    directed, multigraph = (data.get(key) in (True, "true") for key in ("directed", "multigraph"))
    if directed or multigraph or "scheme" in data:
        draft.directed = directed
    draft.is_plan_file = {"format", "groups", "tables"} <= data.keys()
    draft.nodes = _nodes(data.get("nodes"))
    # Where nodes have no id, D3's links give their places in the list.
    unnumbered = all("id" not in node.attributes for node in draft.nodes)
    places = [node.id for node in draft.nodes] if unnumbered else []
    if {"hosts", "switches"} <= data.keys():
        links = list(map(_with_p4_names, links))
    draft.edges = [_edge(link, number, places, draft) for number, link in enumerate(links, 1)]
    if any(isinstance(k, list) and len(k) > 3 and "weight" in _split(k)[1] for k in links):
        draft.note(0, "a link is read as two switches and a weight; the rest of it is left out")
    _set_hosts_apart(data, draft)
    graph = data.get("graph")
    demands = graph.get("demands") if isinstance(graph, dict) else None
    if not isinstance(demands, dict):
        return
    for source, row in demands.items():
        if not isinstance(row, dict):
            continue
        for goal, amount in row.items():
            rate = None if isinstance(amount, list | dict) else amount
            draft.demands.append(Edge(0, _id(source), _id(goal), {"rate": rate}))


def _with_p4_names(link: Any) -> Any:
    """In P4's topology.json, a latency in ms and a bandwidth in Mbit/s may follow the ends."""
    if isinstance(link, list) and "weight" in _split(link)[1]:
        return [*link[:2], dict(zip(("latency", "bandwidth"), link[2:], strict=False))]
    return link


def _nodes(listed: Any) -> list[Node]:
    """The nodes of a list, or of a mapping by name."""
    if isinstance(listed, dict):
        return [
            Node(0, _id(name), _fields(values) | {"id": name}) for name, values in listed.items()
        ]
    nodes = []
    for place, node in enumerate(listed if isinstance(listed, list) else ()):
        values = _fields(node if isinstance(node, dict) else {"id": node})
        name = next((values[key] for key in _ID_NAMES if key in values), place)
        nodes.append(Node(0, _id(name), values))
    return nodes


def _set_hosts_apart(data: Fields, draft: Draft) -> None:
    """Tells hosts from switches, where the file lists them apart as emulators do.

    Those lists count only if the links use their names.
    """
    ends = {end for edge in draft.edges for end in (edge.a, edge.b)}
    nodes = draft.nodes or _nodes(data.get("switches"))
    known = {node.id for node in nodes}
    # A number there is more likely that of a switch with a host.
    hosts = {host.id for host in _nodes(data.get("hosts")) if not host.id.isdecimal()} - known
    if isinstance(data.get("nodes"), dict):
        hosts |= {end for end in ends if end.partition(":")[0] in _OUTSIDE_CONTAINERLAB - known}
    draft.hosts, names = hosts, known | hosts
    if draft.nodes or (nodes and all(switch_among(end, names) for end in ends)):
        draft.nodes = nodes + [Node(0, name, {}) for name in sorted(hosts)]


def _edge(link: Any, number: int, places: list[str], draft: Draft) -> Edge:
    ends, values = _split(link)
    if len(ends) != 2:
        raise draft.error(0, f"link {number} of the list has no source and target")
    names, ports = [], set()
    for end in ends:
        if isinstance(end, dict):
            own = _fields(end)
            end = next((own[key] for key in _SWITCH_NAMES if key in own), None)
            ports |= {f"{end}:{_id(own[key])}" for key in own if is_port(key)}
        elif type(end) is int and 0 <= end < len(places):
            end = places[end]
        if end is None or not _is_flat(end):
            raise draft.error(0, f"an end of link {number} of the list names no switch")
        names.append(_id(end))
    return Edge(0, names[0], names[1], _fields(values), frozenset(ports))


def _split(link: Any) -> tuple[list[Any], Fields]:
    """Its ends, and the rest."""
    if isinstance(link, list):
        if len(link) < 3 or isinstance(link[2], dict):
            return link[:2], link[2] if len(link) > 2 else {}
        if len(link) == 4 and isinstance(link[2], str) and not is_quantity(link[2]):
            return [link[0], link[2]], {"source port": link[1], "target port": link[3]}
        return link[:2], {"weight": link[2]}
    values = _lower(link) if isinstance(link, dict) else {}
    if isinstance(values.get("endpoints"), list):
        return values.pop("endpoints"), values
    keys = next((keys for keys in _END_NAMES if all(key in values for key in keys)), None)
    names = keys or [list(values)[place] for place in end_columns(list(values)) or ()]
    return [values.pop(name) for name in names], values


def _fields(values: Any) -> Fields:
    """Its plain values, with those that MiniEdit keeps under opts."""
    own = _lower(values) if isinstance(values, dict) else {}
    own = (_lower(own["opts"]) if isinstance(own.get("opts"), dict) else {}) | own
    return {key: value for key, value in own.items() if _is_flat(value)}


def _is_flat(value: Any, depth: int = 2) -> bool:
    """Whether a value is a scalar, or a short and shallow list.

    YAML's aliases can make a deeper value too large to print.
    """
    if isinstance(value, list):
        return depth > 0 and len(value) < 9 and all(_is_flat(item, depth - 1) for item in value)
    return not isinstance(value, dict)


def _lower(values: dict[Any, Any]) -> Fields:
    return {str(key).strip().lower(): value for key, value in values.items()}


def _id(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
