"""Demands: REPETITA's file, rows of source, destination and rate, or a matrix."""

from __future__ import annotations

import math
import re

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network.formats._assemble import column_mark, resolve_demands
from mtipfrr.network.formats._draft import Draft, Edge
from mtipfrr.network.formats._edge_list import PairValue, read_pair_values
from mtipfrr.network.formats._line_formats import read_repetita
from mtipfrr.network.formats._numbers import looks_numeric, rate
from mtipfrr.network.formats._table import Row, read_rows

_RATE_NAMES = ("rate", "demand", "traffic", "bw", "bandwidth", "volume", "value", "mbps")


def read_demands(text: str, draft: Draft, network: Network) -> tuple[tuple[int, int, float], ...]:
    """REPETITA counts switches from 0. The other forms name them."""
    if re.search(r"^DEMANDS +\d+\s*$", text, re.MULTILINE):
        read_repetita(text, draft)
        return resolve_demands(draft, {str(node): node for node in range(len(network.nodes))})
    rows, ids = read_rows(text, draft), {name: node for node, name in enumerate(network.nodes)}
    values = _matrix(rows, draft, network) or read_pair_values(rows, draft, _RATE_NAMES)
    for line, *ends, _ in values:
        for name in {str(end) for end in ends} - ids.keys():
            try:
                network.node_id(name)
            except InputError as error:
                raise draft.error(line, str(error)) from None
    return tuple((ids[a], ids[b], value) for _, a, b, value in values)


def _matrix(rows: list[Row], draft: Draft, network: Network) -> list[PairValue]:
    """A row for each source. Without labels, it must be too wide to be a list."""
    size = len(network.nodes)
    heads = rows[0].cells[-(len(rows) - 1) :] if rows[2:] else []
    if (
        heads
        and sorted(heads) == sorted(row.cells[0] for row in rows[1:])
        and (len(heads) > 3 or not rows[0].cells[0] or not any(map(looks_numeric, heads)))
    ):
        table = [(row.line, row.cells[0], row.cells[1:]) for row in rows[1:]]
    elif (
        len(rows) == size > 3
        and all(len(row.cells) == size for row in rows)
        and looks_numeric(rows[0].cells[1])
    ):
        heads = list(network.nodes)
        table = [(row.line, name, row.cells) for row, name in zip(rows, heads, strict=True)]
    else:
        return []
    cells: list[Edge] = []
    for line, source, texts in table:
        if len(texts) > len(heads):
            raise draft.error(line, f"this row has {len(texts)} rates for {len(heads)} switches")
        cells += (
            Edge(line, source, goal, {"rate": t})
            for goal, t in zip(heads, texts, strict=False)
            if t not in ("", "-")
        )
    mark, values = column_mark(draft, cells, "rate"), []
    for line, a, b, attributes in cells:
        if (value := rate(attributes["rate"], mark)) is None or not 0 <= value < math.inf:
            raise draft.error(
                line, f"the rate of {a}-{b}, {attributes['rate']!r}, must be 0 or more"
            )
        values.append(PairValue(line, a, b, value))
    return values
