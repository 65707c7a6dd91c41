"""Edge lists and CSV: two names and perhaps some numbers on each line.

Tables of demands and of failure probabilities have the same shape.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from mtipfrr.network.formats._attributes import column_mark, holds_speeds, in_unit
from mtipfrr.network.formats._columns import WEIGHT_NAMES, end_columns, may_be_weight
from mtipfrr.network.formats._draft import Draft, Edge
from mtipfrr.network.formats._numbers import is_quantity, looks_numeric, number, rate
from mtipfrr.network.formats._ports import INTERFACE
from mtipfrr.network.formats._table import MOST_TITLE_ROWS, Row, note_skipped

_MISSING = {"nan", "n/a", "na", "null", "none", "inf", "infinity", "-inf"}
_SYNTAX = re.compile(r"[-=<>~*+:;,|&]+|.*:")


def read_edge_list(rows: list[Row], draft: Draft) -> None:
    draft.directed = True
    others, later = read_pairs(rows, draft)
    _choose_weight([name for name in later if may_be_weight(draft.heading(name))], others, draft)


def read_pairs(rows: list[Row], draft: Draft) -> tuple[list[str], list[str]]:
    """Fills `draft.edges`. Returns the other columns' names: all, and those after the ends."""
    header, body = _split_off_header(rows, draft)
    width = max((len(row.cells) for row in body), default=0)
    above = rows[: max(len(rows) - len(body) - bool(header), 0)]
    if (skipped := sum(not row.cells[0].isdecimal() for row in above)) > max(len(body), 4):
        raise draft.error(0, f"this is no table of links: its first {skipped} lines do not fit")
    names = ["source", "target", "weight", *(f"column{n}" for n in range(4, width + 1))]
    a, b = 0, 1
    if header:
        names = _column_names(header, draft)
        a, b = _end_columns(header.cells) or (0, 1)
    for row in body:
        if row.cells == (header.cells if header else None):
            continue  # repeated where two files were joined
        if (
            header
            and row is body[0]
            and all(re.fullmatch(r"[(\[].*[)\]]|-?", c) for c in row.cells)
        ):
            draft.note(row.line, "skipped a row of units")
            draft.headings |= {n: f"{n} {unit}" for n, unit in zip(names, row.cells, strict=False)}
            continue
        if len(row.cells) <= max(a, b) or not row.cells[a] or not row.cells[b]:
            raise draft.error(row.line, f"expected two names: {' '.join(row.cells)[:60]!r}")
        if len(row.cells) > len(names) or (not header and 3 < width != len(row.cells)):
            expected = len(names) if header else width
            raise draft.error(
                row.line,
                f"this row has {len(row.cells)} cells and another has {expected}; quote names "
                "with spaces and numbers with commas",
            )
        values = {
            n: c for i, (n, c) in enumerate(zip(names, row.cells, strict=False)) if i not in (a, b)
        }
        draft.edges.append(Edge(row.line, _name(row.cells[a]), _name(row.cells[b]), values))
    _settle_names(draft)
    others = [name for place, name in enumerate(names[:width]) if place not in (a, b)]
    return others, names[max(a, b) + 1 : width] or others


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
            if value is not None and name not in words and not re.fullmatch("[0-9]+", name)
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


def has_header(rows: list[Row]) -> bool:
    return any(_end_columns(row.cells) for row in rows[:MOST_TITLE_ROWS])


def _end_columns(cells: list[str]) -> tuple[int, int] | None:
    return None if any(map(is_quantity, cells)) else end_columns(cells)


def _split_off_header(rows: list[Row], draft: Draft) -> tuple[Row | None, list[Row]]:
    if rows and all(map(_has_ports_between, rows)) and not _heads_ports(rows):
        more = (f"column{n}" for n in range(5, max(len(row.cells) for row in rows) + 1))
        return Row(0, ["source", "source port", "target", "target port", *more]), rows
    for place, row in enumerate(rows[:MOST_TITLE_ROWS]):
        ends = _end_columns(row.cells)
        if ends and not _is_link(row, ends, rows):
            note_skipped(rows[:place], draft)
            return row, rows[place + 1 :]
    start = 0
    while start < min(len(rows) - 1, MOST_TITLE_ROWS) and _is_preamble(rows[start], rows, start):
        start += 1
    last = rows[start - 1] if start else None
    if last and len(last.cells) == len(rows[start].cells) and not any(map(is_quantity, last.cells)):
        note_skipped(rows[: start - 1], draft)
        draft.note(last.line, "took this row for a header")
        return last, rows[start:]
    note_skipped(rows[:start], draft)
    return None, rows[start:]


def _has_ports_between(row: Row) -> bool:
    """Whether a port follows each switch, as in: s1 2 s4 3."""
    names, ports = row.cells[0:4:2], row.cells[1:4:2]
    return (
        len(ports) == 2
        and all(re.fullmatch(rf"\d+|{INTERFACE}", port) for port in ports)
        and not any(not name or is_quantity(name) for name in names)
    )


def _heads_ports(rows: list[Row]) -> bool:
    """Whether a first row such as "switch1 port1 switch2 port2" is a header, and no link."""
    others = {name for row in rows[1:] for name in row.cells[0:4:2]}
    return bool(_end_columns(rows[0].cells)) and not others & set(rows[0].cells[0:4:2])


def _is_link(row: Row, ends: tuple[int, int], rows: list[Row]) -> bool:
    """Whether a row that looks like a header is a link, between switches such as a and b."""
    names = {row.cells[end] for end in ends}
    others = {cell for other in rows if other.cells != row.cells for cell in other.cells[:2]}
    return bool(names & others) or (
        row is rows[-1] and max(map(len, names)) == 1 and len(row.cells) <= 2
    )


def _is_preamble(row: Row, rows: list[Row], place: int) -> bool:
    """Whether a row is a title, a header or a count, and not a link."""
    rest = rows[place + 1 :]
    body = rest[-max(1, len(rest) - MOST_TITLE_ROWS, (len(rest) + 1) // 2) :]
    nodes = {cell for other in rest if len(other.cells) > 1 for cell in other.cells[:2]}
    cells, widths = row.cells, {len(other.cells) for other in body}
    if len(cells) == 1:
        return cells[0].isdecimal() or cells[0] not in nodes
    if len(cells) == 2 and all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        counts = int(cells[0]) == len(nodes) and int(cells[1]) in (len(rest), len(rest) / 2)
        return counts and (2 not in widths or not set(cells) & nodes or int(cells[1]) > len(nodes))
    if set(cells[:2]) & nodes:
        return False
    numbered = all(looks_numeric(cell) for other in body for cell in other.cells[:2])
    wordy = not all(map(is_quantity, cells[2:]))
    return len(cells) not in widths or wordy or (numbered and not looks_numeric(cells[0]))


class PairValue(NamedTuple):
    line: int
    a: str
    b: str
    value: float


def read_pair_values(
    rows: list[Row], draft: Draft, what: str, pick: Callable[[list[str]], list[str]]
) -> list[PairValue]:
    """The values are in the first column that `pick` gives, or else in the only other column."""
    others, later = read_pairs(rows, draft)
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
