"""Where a table of links begins, and which of its columns hold the two switches.

A row is skipped only if it cannot be a link, and the ends are guessed only if no other column
could be one.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from mtipfrr.network.formats._columns import end_columns, is_port, may_be_weight
from mtipfrr.network.formats._draft import Draft, Row
from mtipfrr.network.formats._numbers import is_quantity, looks_numeric
from mtipfrr.network.formats._ports import INTERFACE
from mtipfrr.network.formats._table import MOST_TITLE_ROWS, note_skipped, split_cells

Ends = tuple[int, int]


class Table(NamedTuple):
    header: Row | None
    ends: Ends
    body: list[Row]


def find_table(rows: list[Row], draft: Draft, *, needs_value: bool) -> Table:
    """`needs_value`: each row must have a number too, as a demand has its rate."""
    wanted = split_cells((draft.options.ends or "").lower())
    for place, row in enumerate(rows[:MOST_TITLE_ROWS]):
        ends = headed_ends(row, wanted)
        if ends and not _is_link(row, ends, rows):
            _skip(rows[:place], Table(row, ends, rows[place + 1 :]), draft)
            return Table(row, ends, rows[place + 1 :])

    start = 0
    while start < min(len(rows) - 1, MOST_TITLE_ROWS) and _is_title(rows[start:], draft):
        start += 1
    above, body = rows[:start], rows[start:]
    header = _in_a_comment(body, wanted, draft) or _for_ports_between(body)
    last = above[-1].cells if above else []
    if not header and last and len(last) == len(body[0].cells) and not any(map(is_quantity, last)):
        header = above.pop()
        draft.note(header.line, "took this row for a header")
    ends = headed_ends(header, wanted) if header else None
    if needs_value and not header and all(len(row.cells) <= 3 for row in body):
        ends = 0, 1
    table = Table(header, ends or _unheaded_ends(header, body, wanted, draft), body)
    _skip(above, table, draft)
    return table


def headed_ends(row: Row, wanted: list[str]) -> Ends | None:
    """The ends, if the row names them as a header does."""
    cells = [cell.lower() for cell in row.cells]
    if any(map(is_quantity, cells)):
        return None
    if not wanted:
        return end_columns(row.cells)
    if len(set(wanted)) == len(wanted) == 2 and all(cells.count(end) == 1 for end in wanted):
        return cells.index(wanted[0]), cells.index(wanted[1])
    return None


def _names(rows: list[Row], ends: Ends) -> set[str]:
    return {row.cells[end] for row in rows if len(row.cells) > max(ends) for end in ends}


def _is_link(row: Row, ends: Ends, rows: list[Row]) -> bool:
    """Whether a row that looks like a header is a link, between switches such as a and b."""
    names, others = _names([row], ends), [other for other in rows if other.cells != row.cells]
    is_lone_pair = row is rows[-1] and len(row.cells) == 2 and max(map(len, names)) == 1
    return is_lone_pair or bool(names & _names(others, ends))


def _is_title(rows: list[Row], draft: Draft) -> bool:
    """Whether the first row is a title, a header or a count, and no link."""
    (line, cells), *rest = rows
    sound = [row.cells for row in rest[min(MOST_TITLE_ROWS, len(rest) // 2) :]]
    names, widths = _names(rest, (0, 1)), set(map(len, sound))
    words = " ".join(cells).split()  # It may not be parted as the table is.
    if len(words) == 2 and all(word.isdecimal() and len(word) < 9 for word in words):
        switches, links = map(int, words)
        add_up = switches == len(names) and links in (len(rest), len(rest) / 2)
        is_link = set(cells) <= names and switches + links != len(rest)  # Inet lists both.
        if not (add_up or is_link or any(len(row.cells) == len(cells) for row in rest)):
            raise draft.error(
                line,
                f"this counts {switches} switches and {links} links, but {len(rest)} rows follow. "
                "Keep only the rows of links; if this is one, give it a weight",
            )
        return add_up and (2 not in widths or not set(cells) & names or links > switches)
    if len(cells) == 1:
        return cells[0].isdecimal() or not (cells[0] in names or names.issuperset(words[:2]))
    if set(cells[:2]) & names:
        return False
    if len(cells) not in widths:
        return True
    if all(looks_numeric(cell) for own in sound for cell in own[:2]):
        return not looks_numeric(cells[0])
    is_like_data = any(is_quantity(cell) or cell in own for cell in cells for own in sound)
    return len(cells) > 2 and not is_like_data


def _skip(above: list[Row], table: Table, draft: Draft) -> None:
    names = _names(table.body, table.ends)
    for row in above:
        is_count = all(cell.isdecimal() for cell in row.cells) and not table.header
        if len(_names([row], table.ends) & names) == 2 and not is_count:
            raise draft.error(row.line, "this may be a link; move it below the header, or drop it")
    if (skipped := sum(not row.cells[0].isdecimal() for row in above)) > max(len(table.body), 4):
        raise draft.error(0, f"this is no table of links: its first {skipped} lines do not fit")
    note_skipped(above, draft)


def _in_a_comment(body: list[Row], wanted: list[str], draft: Draft) -> Row | None:
    """The header in a comment above the links, as in: # src dst capacity."""
    width = max((len(row.cells) for row in body), default=0)
    for row in reversed([own for own in draft.comments if body and own.line < body[0].line]):
        ends = headed_ends(row, wanted)
        is_prose = not ends or not all(map(is_port, row.cells[min(ends) + 1 : max(ends)]))
        if not is_prose and len(row.cells) == width:
            return row
        if ends == (0, 1) and width > 2 and not all(map(may_be_weight, row.cells[2:])):
            cause = f"this comment heads {len(row.cells)} columns, but the table has {width}"
            raise draft.error(row.line, f"{cause}; give each column one word")
    return None


def _for_ports_between(body: list[Row]) -> Row | None:
    """A header for rows in which a port follows each switch, as in: s1 2 s4 3."""
    for _, cells in body:
        ports = [cell for cell in cells[1:4:2] if re.fullmatch(rf"\d+|{INTERFACE}", cell)]
        if len(ports) < 2 or any(not name or is_quantity(name) for name in cells[0:4:2]):
            return None
    more = (f"column{n}" for n in range(5, max((len(row.cells) for row in body), default=0) + 1))
    return Row(0, ["source", "source port", "target", "target port", *more])


def _unheaded_ends(header: Row | None, body: list[Row], wanted: list[str], draft: Draft) -> Ends:
    """The columns that --ends numbers, or else the first two."""
    top = header if header and header.line else body[0]
    places = {int(end) - 1: None for end in wanted if end.isdecimal() and len(end) < 9}
    if len(wanted) == len(places) == 2 and set(places) <= set(range(len(top.cells))):
        first, second = places
        return first, second
    if not wanted and _first_two_are_ends(header, body):
        return 0, 1
    columns = ", ".join(f"{place} {cell[:24]!r}" for place, cell in enumerate(top.cells[:16], 1))
    raise draft.error(
        top.line,
        f"which two columns hold the switches? They are {columns}. Head them source and target, or "
        "for a topology say --ends A,B with headings or numbers; and quote names with spaces",
    )


def _first_two_are_ends(header: Row | None, body: list[Row]) -> bool:
    first, second, third = (
        {cell for row in body for cell in row.cells[place : place + 1] if cell}
        for place in range(3)
    )
    words = {cell for row in body for cell in row.cells[2:] if cell and not is_quantity(cell)}
    may_number_the_links = len(first) == len(body) > 2 and not first & second
    return not (
        words & (first | second)
        or (may_number_the_links and third & (second | words))
        or (header and third and not all(map(may_be_weight, header.cells[:2])))
    )
