"""Formats with one record on each line: SNDlib's text, REPETITA, BRITE, Pajek and Rocketfuel.

NetworkX reads Pajek too, but merges the vertices that share a label.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from mtipfrr.network._graph import check_size
from mtipfrr.network.formats._draft import Draft, Edge, Node

Record = tuple[int, list[str]]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if (content := line.strip()) and not content.startswith(("#", "?")):
            yield number, content


def _need(record: Record, fields: int, form: str, draft: Draft) -> list[str]:
    if len(record[1]) < fields:
        raise draft.error(record[0], f"expected {form}")
    return record[1]


def read_sndlib(text: str, draft: Draft) -> None:
    section, opened = None, 0
    for line, content in _lines(text):
        words = re.sub("[()]", " ", content.partition("#")[0]).split()
        if start := re.fullmatch(r"([A-Z_]+)\s*\(", content) if section is None else None:
            section, opened = start[1], line
        elif not words and section in ("META", "NODES", "LINKS", "DEMANDS"):
            section = None
        elif section == "NODES":
            draft.nodes.append(Node(line, words[0], dict(zip("xy", words[1:], strict=False))))
        elif section == "LINKS":
            _, a, b, *values = _need((line, words), 3, "ID ( SOURCE TARGET ) ...", draft)
            names = "capacity capacity_cost routing_cost setup_cost module_capacity module_cost"
            draft.edges.append(Edge(line, a, b, dict(zip(names.split(), values, strict=False))))
        elif section == "DEMANDS":
            _need((line, words), 5, "ID ( SOURCE TARGET ) UNIT VALUE ...", draft)
            draft.demands.append(Edge(line, words[1], words[2], {"rate": words[4]}))
    if section in ("NODES", "LINKS", "DEMANDS"):
        raise draft.error(opened, f"{section} is never closed; is the file cut short?")


def _counted_sections(text: str, heading: str, draft: Draft) -> dict[str, list[Record]]:
    """Each section's records. `heading` captures its name and the count that it promises."""
    sections: dict[str, list[Record]] = {}
    promises = []
    records: list[Record] = []
    for line, content in _lines(text):
        if found := re.fullmatch(heading, content, re.IGNORECASE):
            records = sections[found[1].lower()] = []
            promises.append((line, int(found[2]), records))
        elif records or not content.startswith("label "):
            records.append((line, content.split()))
    for line, count, records in promises:
        if count != len(records):
            raise draft.error(line, f"this promises {count} lines, and {len(records)} follow")
    return sections


def read_repetita(text: str, draft: Draft) -> None:
    sections = _counted_sections(text, r"(NODES|EDGES|DEMANDS)\s+(\d{1,9})", draft)
    draft.directed, draft.headings["delay"] = True, "delay (us)"
    for place, record in enumerate(sections.get("nodes", ())):
        *label, x, y = _need(record, 3, "LABEL X Y", draft)
        draft.nodes.append(Node(record[0], str(place), {"label": " ".join(label), "x": x, "y": y}))
    for record in sections.get("edges", ()):
        _, a, b, *values = _need(record, 4, "LABEL SOURCE TARGET WEIGHT ...", draft)
        attributes = dict(zip(("weight", "bw", "delay"), values, strict=False))
        draft.edges.append(Edge(record[0], a, b, attributes))
    for record in sections.get("demands", ()):
        _, a, b, amount, *_ = _need(record, 4, "LABEL SOURCE TARGET RATE", draft)
        draft.demands.append(Edge(record[0], a, b, {"rate": amount}))


def read_brite(text: str, draft: Draft) -> None:
    sections = _counted_sections(text, r"(Nodes|Edges):\s*\(\s*(\d{1,9})\s*\):?", draft)
    for record in sections.get("nodes", ()):
        name, x, y, *_ = _need(record, 3, "ID X Y ...", draft)
        draft.nodes.append(Node(record[0], name, {"x": x, "y": y}))
    for record in sections.get("edges", ()):
        _, a, b, *values = _need(record, 3, "ID SOURCE TARGET ...", draft)
        attributes = dict(zip(("length", "delay", "bandwidth"), values, strict=False))
        draft.edges.append(Edge(record[0], a, b, attributes))


def read_pajek(text: str, draft: Draft) -> None:
    """Reads a Pajek file into `draft`.

    NetworkX's reader merges vertices that share a label, and drops a bad weight in silence.
    """
    section, vertices = "", dict[str, Node]()
    for line, content in _lines(text):
        words = [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"|(\S+)', content)]
        if content.startswith("*"):
            section = words[0].lower()
            if section not in ("*network", "*vertices", "*edges", "*arcs"):
                raise draft.error(line, f"Pajek's {words[0]} is not read; save *Edges or *Arcs")
            if section == "*vertices":
                count = words[1] if len(words) > 1 else ""
                if not (count.isdecimal() and len(count) < 9):
                    raise draft.error(line, "expected *Vertices COUNT")
                check_size(draft.source, int(count))
                vertices = {str(n): Node(line, str(n), {}) for n in range(1, int(count) + 1)}
        elif content.startswith("%"):
            continue
        elif section == "*vertices":
            if words[0] not in vertices:
                raise draft.error(line, f"expected a vertex from 1 to {len(vertices)}")
            attributes = dict(zip(("label", "x", "y"), words[1:], strict=False))
            vertices[words[0]] = Node(line, words[0], attributes)
        elif section in ("*edges", "*arcs"):
            a, b, *values = _need((line, words), 2, "SOURCE TARGET WEIGHT", draft)
            draft.edges.append(Edge(line, a, b, {"weight": values[0]} if values else {}))
            draft.directed = draft.directed or section == "*arcs" or None
    draft.nodes = list(vertices.values())


def read_rocketfuel(text: str, draft: Draft) -> None:
    """Maps of cities (`A -> B 1.5`) and of routers (.cch). Its weights files are edge lists."""
    draft.directed = True
    for line, content in _lines(text):
        if router := re.fullmatch(r"(\d+) @.*?->(.*)", content):
            peers = re.findall(r"<(\d+)>", router[2])
            draft.edges += [Edge(line, router[1], peer, {}) for peer in peers]
        elif arc := re.fullmatch(r"(.+?) +-> +(.+?)(?:\s+([-+]?[\d.]+(?:e[-+]?\d+)?))?", content):
            draft.edges.append(Edge(line, arc[1], arc[2], {"weight": arc[3]} if arc[3] else {}))
        elif not re.match(r"-\d+ ", content):  # a router of another network
            raise draft.error(line, "expected SOURCE -> TARGET WEIGHT")
