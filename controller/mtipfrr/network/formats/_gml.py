"""GML. NetworkX's reader refuses most of the Topology Zoo, for its repeated labels and links."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from mtipfrr.network.formats._draft import Draft, Edge, Node

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|"')


class _Entry(NamedTuple):
    line: int
    key: str
    value: str | list[_Entry]


def read_gml(text: str, draft: Draft) -> None:
    graphs = [entry.value for entry in _parse(text, draft) if entry.key == "graph"]
    if len(graphs) != 1 or isinstance(graphs[0], str):
        raise draft.error(0, f"expected one graph [ ... ], and found {len(graphs)}")
    flags = _attributes(graphs[0])
    if flags.get("directed") == "1" or flags.get("multigraph") == "1":
        draft.directed = flags.get("directed") == "1"
    for line, key, value in graphs[0]:
        if key in ("node", "edge") and isinstance(value, list):
            attributes = _attributes(value)
            try:
                if key == "node":
                    draft.nodes.append(Node(line, attributes.pop("id"), attributes))
                else:
                    ends = attributes.pop("source"), attributes.pop("target")
                    draft.edges.append(Edge(line, *ends, attributes))
            except KeyError as missing:
                raise draft.error(line, f"this {key} has no {missing.args[0]}") from None


def _attributes(entries: list[_Entry]) -> dict[str, str]:
    drawn = [
        e for _, key, value in entries if key == "graphics" for e in value if isinstance(e, _Entry)
    ]
    placed = [entry for entry in drawn if entry.key in ("x", "y")]
    return {key: value for _, key, value in placed + entries if isinstance(value, str)}


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", position, token.start())
        position = token.start()
        if not token[0].startswith("#"):
            yield line, token[0]


def _parse(text: str, draft: Draft) -> list[_Entry]:
    stack: list[tuple[int, list[_Entry]]] = [(0, [])]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        _, value = next(tokens, (line, "]"))
        if not re.fullmatch(r"\w[\w.-]*", key) or value in ("]", '"'):
            raise draft.error(line, f"expected a key and a value, and found {key[:30]} {value}")
        children: list[_Entry] = []
        content = children if value == "[" else html.unescape(value.strip('"'))
        stack[-1][1].append(_Entry(line, key.lower(), content))
        if value == "[":
            stack.append((line, children))
    if len(stack) > 1:
        raise draft.error(stack[-1][0], "this [ is never closed; is the file cut short?")
    return stack[0][1]
