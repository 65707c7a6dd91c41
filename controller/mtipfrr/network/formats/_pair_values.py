"""Tables with a number for each pair of switches: failure probabilities, and demands."""

from __future__ import annotations

import math
from typing import NamedTuple

from mtipfrr.network.formats._assemble import column_mark
from mtipfrr.network.formats._draft import Draft
from mtipfrr.network.formats._edge_list import read_pairs
from mtipfrr.network.formats._numbers import rate
from mtipfrr.network.formats._table import Row


class PairValue(NamedTuple):
    line: int
    a: str
    b: str
    value: float


def read_pair_values(rows: list[Row], draft: Draft, columns: tuple[str, ...]) -> list[PairValue]:
    """The values are in a column with one of these names, or else in the only other column."""
    what, (others, later) = columns[0], read_pairs(rows, draft)
    if not draft.edges:
        raise draft.error(0, f"expected rows of two switches and a {what}")
    named = [name for name in columns if name in others] or [name for name in later if name]
    if len(named) > 1 and named[0] not in columns:
        raise draft.error(0, f"which column holds the {what}? Head it {what!r}")
    column = named[0] if named else what
    # Switches may be called A and B, and so may columns.
    if draft.edges[1:] and rows[0].line == draft.edges[0].line and rows[0].cells[-1].isalpha():
        draft.note(draft.edges.pop(0).line, "took this row for a header")
    mark, values = column_mark(draft, draft.edges, column), []
    for line, a, b, attributes in draft.edges:
        text = str(attributes.get(column, "")).strip()
        value = rate(text.removesuffix("%"), mark)
        if value is None or not 0 <= value < math.inf:
            cause = "is negative" if value and value < 0 else "is not a number"
            raise draft.error(line, f"the {what} of {a}-{b}, {text!r}, {cause}")
        values.append(PairValue(line, a, b, value / 100 if text.endswith("%") else value))
    return values
