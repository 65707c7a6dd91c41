"""Edge lists and CSV: two names and perhaps some numbers on each line.

Tables of demands and of failure probabilities have the same shape.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from mtipfrr.network.formats._attributes import column_mark, holds_speeds, in_unit
from mtipfrr.network.formats._columns import WEIGHT_NAMES, may_be_weight
from mtipfrr.network.formats._draft import Draft, Edge, Row
from mtipfrr.network.formats._header import Table, find_table
from mtipfrr.network.formats._numbers import is_quantity, looks_numeric, number, rate

_MISSING = {"nan", "n/a", "na", "null", "none", "inf", "infinity", "-inf"}
_UNIT = re.compile(r"[(\[].*[)\]]|-?")
_EXACT = re.compile(r"[0-9]+|[0-9a-f]{16}")  # A datapath id may end in 1e10.
_SYNTAX = re.compile(r"[-=<>~*+:;,|&]+|.*:")


def read_edge_list(rows: list[Row], draft: Draft) -> None:
    draft.directed = True
    others, later = read_pairs(rows, draft, needs_value=False)
    _choose_weight([name for name in later if may_be_weight(draft.heading(name))], others, draft)


def read_pairs(rows: list[Row], draft: Draft, *, needs_value: bool) -> tuple[list[str], list[str]]:
    """Fills `draft.edges`. Returns the other columns' names: all, and those after the ends."""
    header, (a, b), body = find_table(rows, draft, needs_value=needs_value)
    body = [row for row in body if not header or row.cells != header.cells]  # of joined files
    width = max((len(row.cells) for row in body), default=0)
    names = [f"column{n}" for n in range(1, width + 1)]
    if header:
        names = _column_names(header, draft)
    elif width > 2 and {a, b} == {0, 1}:
        names[2] = "weight"
    if header and body and all(_UNIT.fullmatch(cell) for cell in body[0].cells):
        line, units = body.pop(0)
        draft.note(line, "skipped a row of units")
        draft.headings |= {n: f"{n} {unit}" for n, unit in zip(names, units, strict=False)}
    _check_rows(Table(header, (a, b), body), draft)
    for line, cells in body:
        values = {names[place]: cell for place, cell in enumerate(cells) if place not in (a, b)}
        draft.edges.append(Edge(line, _name(cells[a]), _name(cells[b]), values))
    _settle_names(draft)
    others = [name for place, name in enumerate(names[:width]) if place not in (a, b)]
    return others, names[max(a, b) + 1 : width] or others


def _check_rows(table: Table, draft: Draft) -> None:
    """Refuses a row unless each of its cells belongs to one column."""
    header, ends, body = table
    widths = Counter(sorted(len(row.cells) for row in body))  # In a tie, blame the wider.
    for line, cells in body:
        if len(cells) <= max(ends) or not all(cells[end] for end in ends):
            raise draft.error(line, f"expected two names: {' '.join(cells)[:60]!r}")
        expected = len(header.cells) if header else widths.most_common(1)[0][0]
        # A last cell may be left out, if it is clear which.
        fits = len(cells) <= expected if header else len(cells) == expected or max(widths) <= 3
        for amount, unit in pairwise(cells[2:] if not (header and fits) else ()):
            if unit.isalpha() and is_quantity(amount + unit):
                raise draft.error(line, f"write {amount}{unit} with no space, or quote it")
        if not fits:
            cause = f"this row has {len(cells)} cells, and not {expected}"
            raise draft.error(line, f"{cause}; quote names with spaces and numbers with commas")


def _column_names(header: Row, draft: Draft) -> list[str]:
    """The headings without their units. One that is repeated gets its column's number."""
    names: list[str] = []
    for column, cell in enumerate(header.cells, 1):
        name = re.sub(r"\s*[(\[].*", "", cell).lower()
        names.append(f"{name}{column}" if name and name in names else name)
        draft.headings[names[-1]] = cell.lower()
    return names


def _settle_names(draft: Draft) -> None:
    """Tidies the names of numbered switches: 7.0 is 7, and one that is no number is suspect."""
    lines = {name: edge.line for edge in reversed(draft.edges) for name in (edge.a, edge.b)}
    values = {name: number(name) for name in lines}
    words = [name for name, value in values.items() if value is None or not value.is_integer()]
    numbered = len(words) * 4 < len(values)
    for name in sorted(lines, key=lines.__getitem__):
        if re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", name) or (numbered and name.lower() in _MISSING):
            raise draft.error(lines[name], f"{name!r} stands where a switch's name should be")
        brackets = sum(map(name.count, "([{")) != sum(map(name.count, ")]}"))
        if (brackets or _SYNTAX.fullmatch(name)) and draft.options.format != "edges":
            cause = f"this is no table of links, or {name!r} is a switch; if so, say --format edges"
            raise draft.error(lines[name], cause)
    if numbered:
        if words:
            draft.note(lines[words[0]], f"switches are numbered, but one is called {words[0]!r}")
        plain = {
            name: str(int(value))
            for name, value in values.items()
            if value is not None and name not in words and not _EXACT.fullmatch(name)
        }
        draft.edges = [
            e._replace(a=plain.get(e.a, e.a), b=plain.get(e.b, e.b)) for e in draft.edges
        ]


def _name(cell: str) -> str:
    """The cell without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return cell[1:] if re.match("'[=+@-]", cell) else cell


def _choose_weight(candidates: list[str], others: list[str], draft: Draft) -> None:
    """A column with a weight's name; or else the first column of numbers after the two ends."""
    named = [
        name for name in WEIGHT_NAMES if name in others and not holds_speeds(draft.edges, name)
    ]
    numeric = [
        name
        for name in candidates
        if name and any(looks_numeric(edge.attributes.get(name)) for edge in draft.edges)
    ]
    draft.default_weight = next(iter(named + numeric), None)
    if draft.default_weight and not draft.options.weight and (not named or "column4" in others):
        advice = "" if draft.headings else ", and a header can say what each column is"
        draft.note(
            0, f"weights are from column {draft.default_weight!r}; --weight picks another{advice}"
        )
    elif named and not (draft.headings or draft.options.weight) and _are_small(draft.edges):
        draft.note(0, "took the third column for weights; if it holds probabilities, head it so")


def _are_small(edges: list[Edge]) -> bool:
    return all(0 < (number(edge.attributes.get("weight")) or 0) < 0.1 for edge in edges)


class PairValue(NamedTuple):
    line: int
    a: str
    b: str
    value: float


def read_pair_values(
    rows: list[Row], draft: Draft, what: str, pick: Callable[[list[str]], list[str]]
) -> list[PairValue]:
    """The values are in the first column that `pick` gives, or else in the only other column."""
    others, later = read_pairs(rows, draft, needs_value=True)
    if not draft.edges:
        raise draft.error(0, f"expected rows of two switches and a {what}")
    named = pick(others)[:1] or [name for name in later if name]
    if len(named) > 1:
        raise draft.error(0, f"which column holds the {what}? Head it {what!r}")
    column = named[0] if named else what
    # Switches may be called A and B, and so may columns.
    if len(draft.edges) > 1 and rows[0].line == draft.edges[0].line and rows[0].cells[-1].isalpha():
        draft.note(draft.edges.pop(0).line, "took this row for a header")
    mark, values = column_mark(draft, draft.edges, column), []
    for line, a, b, attributes, _ in draft.edges:
        text = in_unit(draft, column, attributes.get(column, ""))
        value = rate(text.removesuffix("%"), mark)
        if value is None or not 0 <= value < math.inf:
            cause = "is negative" if value and value < 0 else "is not a number"
            raise draft.error(line, f"the {what} of {a}-{b}, {text!r}, {cause}")
        values.append(PairValue(line, a, b, value / 100 if text.endswith("%") else value))
    return values
