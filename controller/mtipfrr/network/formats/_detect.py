"""Tell formats apart by their content, and read them."""

from __future__ import annotations

import re
from collections.abc import Callable

from mtipfrr.network.formats._dot import read_dot
from mtipfrr.network.formats._draft import Draft, Row
from mtipfrr.network.formats._edge_list import read_edge_list
from mtipfrr.network.formats._foreign import is_yaml, refuse_foreign
from mtipfrr.network.formats._gml import read_gml
from mtipfrr.network.formats._header import headed_ends
from mtipfrr.network.formats._line_formats import (
    read_brite,
    read_pajek,
    read_repetita,
    read_rocketfuel,
    read_sndlib,
)
from mtipfrr.network.formats._matrix import find_matrix, read_matrix
from mtipfrr.network.formats._node_link import read_json, read_yaml
from mtipfrr.network.formats._numbers import looks_numeric
from mtipfrr.network.formats._table import MOST_TITLE_ROWS, read_rows
from mtipfrr.network.formats._xml import read_xml

_HEAD = 20_000
_SIGNS: dict[str, tuple[str, Callable[[str, Draft], None]]] = {
    "xml": (r"\A\s*<", read_xml),
    "json": (r"\A\s*[{\[]", read_json),
    "dot": (r'^[ \t]*(?i:(strict\s+)?(di)?graph)\b\s*("[^"]*"|[\w.-]+)?\s*\{', read_dot),
    "gml": (r'(^|" )[ \t]*(?i:graph)\s*\[', read_gml),
    "sndlib": (r"\A\s*\?SNDlib|^NODES\s*\($", read_sndlib),
    "brite": (r"\A\s*Topology:\s*\(", read_brite),
    "repetita": (r"^(NODES|DEMANDS) +\d+\s+label ", read_repetita),
    "pajek": (r"^\*(?i:vertices)\s+\d", read_pajek),
    "yaml": (r"\A%YAML", read_yaml),
    "rocketfuel": (r"^[^#\n]*[ \t]->[ \t]", read_rocketfuel),
}
_COMMENTS_BEFORE_JSON = re.compile(r"((//|#).*\n+)+(?=[{\[])")
# How NetworkX's write_edgelist puts attributes.
_ATTRIBUTE_DICT = re.compile(r" \{[^{}\n]*\}$", re.MULTILINE)
_ATTRIBUTE = re.compile(r"'([^']+)': '?([^,}']+)")


def format_of(text: str, draft: Draft) -> str | None:
    """The name of the text's format, or None for a table."""
    head = text[:_HEAD]
    signs = (name for name, (sign, _) in _SIGNS.items() if re.search(sign, head, re.MULTILINE))
    # Much else has an arrow, or starts with a bracket.
    if (name := next(signs, None)) in (None, "json", "rocketfuel"):
        refuse_foreign(head, draft)
        if name != "json" and is_yaml(head.rpartition("\n")[0] if len(text) > _HEAD else head):
            return "yaml"
    return name


def read_as(name: str, text: str, draft: Draft) -> None:
    _SIGNS[name][1](text, draft)


def read_any(text: str, draft: Draft) -> None:
    wanted = draft.options.format
    if found := _COMMENTS_BEFORE_JSON.match(text):
        text = "\n" * found[0].count("\n") + text[found.end() :]
    if not text.strip():
        raise draft.error(0, "the file is empty")
    if (name := wanted or format_of(text, draft)) in _SIGNS:
        if draft.options.ends:
            raise draft.error(0, f"--ends is for tables, and this is {name}")
        read_as(name, text, draft)
        return
    wanted = "edges" if draft.options.ends else wanted
    rows = read_rows(_ATTRIBUTE_DICT.sub("", text), draft)
    if wanted != "edges" and (matrix := find_matrix(rows, draft)):
        read_matrix(matrix, draft)
    elif wanted == "matrix" or (not wanted and _is_numeric_grid(rows)):
        for row in rows:
            odd = [cell for cell in row.cells if cell and not looks_numeric(cell)]
            if len(odd) == 1 and len(row.cells) > 1:
                raise draft.error(row.line, f"{odd[0]!r} in this matrix is not a number")
        cause = f"{len(rows)} rows, the last of {len(rows[-1].cells)} cells" if rows else "no rows"
        raise draft.error(0, f"not a square matrix: {cause}; --format edges reads an edge list")
    else:
        read_edge_list(rows, draft)
        lines = text.split("\n")
        for place, edge in enumerate(draft.edges):
            if found := _ATTRIBUTE_DICT.search(lines[edge.line - 1]):
                values = {**edge.attributes, **dict(_ATTRIBUTE.findall(found[0]))}
                draft.edges[place] = edge._replace(attributes=values)


def _is_numeric_grid(rows: list[Row]) -> bool:
    """Whether the last row has too many numbers for a link, as in a damaged matrix."""
    cells = rows[-1].cells if rows else []
    has_header = any(headed_ends(row, []) for row in rows[:MOST_TITLE_ROWS])
    return sum(map(looks_numeric, cells)) >= max(6, len(cells) - 1) and not has_header
