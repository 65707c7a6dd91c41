"""Demands: SNDlib's or REPETITA's file, rows of source, destination and rate, or a matrix."""

from __future__ import annotations

import math
import re
from itertools import product

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network.formats._assemble import resolve_demands
from mtipfrr.network.formats._attributes import column_mark
from mtipfrr.network.formats._detect import format_of, read_as
from mtipfrr.network.formats._draft import Draft, Edge, Row
from mtipfrr.network.formats._edge_list import PairValue, read_pair_values
from mtipfrr.network.formats._line_formats import read_repetita
from mtipfrr.network.formats._numbers import looks_numeric, rate
from mtipfrr.network.formats._table import note_skipped, read_rows

_RATE_NAMES = ("rate", "demand", "traffic", "bw", "bandwidth", "volume", "value", "mbps")


def read_demands(text: str, draft: Draft, network: Network) -> tuple[tuple[int, int, float], ...]:
    """Returns (source, destination, rate) for each demand in a file.

    REPETITA counts switches from 0. The other forms name them.
    """
    if re.search(r"^DEMANDS +\d+\s*$", text, re.MULTILINE):
        read_repetita(text, draft)
        return resolve_demands(draft, {str(node): node for node in range(len(network.nodes))})
    ids = {name: node for node, name in enumerate(network.nodes)}
    if (kind := format_of(text, draft)) in ("xml", "sndlib", "json", "yaml"):
        read_as(kind, text, draft)
        if not draft.demands:
            raise draft.error(0, "the file holds no demands")
        labels = {node.id: node.label for node in draft.nodes}
        values = _rates(
            draft,
            [e._replace(a=labels.get(e.a, e.a), b=labels.get(e.b, e.b)) for e in draft.demands],
        )
    else:
        rows = read_rows(text, draft)
        values = _matrix(rows, draft, network) or read_pair_values(
            rows, draft, "rate", lambda names: [name for name in _RATE_NAMES if name in names]
        )
    for line, *ends, _ in values:
        for name in {str(end) for end in ends} - ids.keys():
            try:
                network.node_id(name)
            except InputError as error:
                raise draft.error(line, str(error)) from None
    return tuple((ids[a], ids[b], value) for _, a, b, value in values)


def _matrix(rows: list[Row], draft: Draft, network: Network) -> list[PairValue]:
    """The demands of a matrix that has a row for each source.

    Without labels, it must be too wide to be a list.
    """
    size = len(network.nodes)
    if rows and size > 2 and _is_flat_matrix(rows[-1], size):
        count = sum(_is_flat_matrix(row, size) for row in rows)
        if (each := len(rows[-1].cells) // size**2) > 1:
            cause = f"these look like {count} matrices, one on each line, with {each} values a pair"
            raise draft.error(0, f"{cause}; give one line, with one value for each pair")
        if count > 1:
            raise draft.error(0, f"these are {count} matrices, one on each line; give just one")
        note_skipped(rows[:-1], draft)
        (line, flat), pairs = rows[-1], product(network.nodes, repeat=2)
        cells = [Edge(line, a, b, {"rate": t}) for (a, b), t in zip(pairs, flat, strict=True)]
        return [value for value in _rates(draft, cells) if value.a != value.b]
    heads = rows[0].cells[-(len(rows) - 1) :] if len(rows) > 2 else []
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
    cells = []
    for line, source, texts in table:
        if len(texts) > len(heads):
            raise draft.error(line, f"this row has {len(texts)} rates for {len(heads)} switches")
        cells += (
            Edge(line, source, goal, {"rate": t})
            for goal, t in zip(heads, texts, strict=False)
            if t not in ("", "-")
        )
    return _rates(draft, cells)


def _is_flat_matrix(row: Row, size: int) -> bool:
    return len(row.cells) % size**2 == 0 and all(map(looks_numeric, row.cells))


def _rates(draft: Draft, cells: list[Edge]) -> list[PairValue]:
    mark, values = column_mark(draft, cells, "rate"), []
    for line, a, b, attributes, _ in cells:
        if (value := rate(attributes["rate"], mark)) is None or not 0 <= value < math.inf:
            raise draft.error(
                line, f"the rate of {a}-{b}, {attributes['rate']!r}, must be 0 or more"
            )
        values.append(PairValue(line, a, b, value))
    return values
