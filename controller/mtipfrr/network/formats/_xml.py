"""GraphML, and SNDlib's XML."""

from __future__ import annotations

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mtipfrr.network.formats._draft import Draft, Edge, Node

_LINE = "\0line"  # No real attribute can have this name.


def read_xml(text: str, draft: Draft) -> None:
    root = _parse(text, draft)
    if root.tag == "graphml":
        _read_graphml(root, draft)
    elif root.find("networkStructure") is not None:
        _read_sndlib(root, draft)
    else:
        raise draft.error(
            _line(root), f"XML with <{root.tag}> is neither GraphML nor an SNDlib network"
        )


def _parse(text: str, draft: Draft) -> Element:
    """A tree with line numbers and without namespaces."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    content = text.lstrip()
    skipped = text[: len(text) - len(content)].count("\n")

    def start(tag: str, attributes: dict[str, str]) -> None:
        line = str(parser.CurrentLineNumber + skipped)
        builder.start(tag.rpartition(":")[2], {**attributes, _LINE: line})

    def refuse(*_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        raise draft.error(line, "XML entities are refused, since they can expand without limit")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise draft.error(error.lineno + skipped, expat.ErrorString(error.code)) from None
    return builder.close()


def _line(element: Element) -> int:
    return int(element.attrib[_LINE])


def _required(element: Element, name: str, draft: Draft) -> str:
    """The text of an attribute or a child element, which must be there."""
    if not (value := (element.get(name) or element.findtext(name) or "").strip()):
        raise draft.error(_line(element), f"this <{element.tag}> has no {name}")
    return value


def _read_graphml(root: Element, draft: Draft) -> None:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise draft.error(_line(root), f"expected one <graph>, and found {len(graphs)}")
    if (hyperedge := root.find(".//hyperedge")) is not None:
        raise draft.error(_line(hyperedge), "a <hyperedge> is not a link; draw it as a node")
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in root.iter("key")}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.iter("key"):
        for kind, values in defaults.items():
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default")):
                values[names[key.get("id")]] = default.strip()

    def attributes(element: Element) -> dict[str, str]:
        label = element.findtext(f"data//{element.tag.title()}Label")  # as drawn in yEd
        drawn = {"label": (label or "").strip()}
        data = {
            names.get(item.get("key"), item.get("key", "")): value
            for item in element.findall("data")
            if (value := (item.text or "").strip())
        }
        return (drawn if drawn["label"] else {}) | defaults[element.tag] | data

    draft.directed = graphs[0].get("edgedefault") == "directed" or None
    for node in root.iter("node"):
        if node.find("graph") is None:  # A node that holds a graph is only a box round others.
            draft.nodes.append(Node(_line(node), _required(node, "id", draft), attributes(node)))
    for edge in root.iter("edge"):
        draft.edges.append(Edge(*_ends(edge, draft), attributes(edge)))


def _ends(element: Element, draft: Draft) -> tuple[int, str, str]:
    return _line(element), _required(element, "source", draft), _required(element, "target", draft)


def _read_sndlib(root: Element, draft: Draft) -> None:
    for node in root.iterfind("networkStructure/nodes/node"):
        position = {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"}
        draft.nodes.append(Node(_line(node), _required(node, "id", draft), position))
    for link in root.iterfind("networkStructure/links/link"):
        values = {
            "capacity": link.findtext("preInstalledModule/capacity"),
            "routing_cost": link.findtext("routingCost"),
            "setup_cost": link.findtext("setupCost"),
            "module_capacity": link.findtext("additionalModules/addModule/capacity"),
            "module_cost": link.findtext("additionalModules/addModule/cost"),
        }
        draft.edges.append(Edge(*_ends(link, draft), {k: v for k, v in values.items() if v}))
    for demand in root.iterfind("demands/demand"):
        amount = _required(demand, "demandValue", draft)
        draft.demands.append(Edge(*_ends(demand, draft), {"rate": amount}))
