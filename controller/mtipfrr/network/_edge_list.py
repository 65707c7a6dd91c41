"""Edge lists: two names and an optional weight on each line."""

from __future__ import annotations

import csv
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network

_HEADERS = {
    ("a", "b", "weight"),
    ("from", "to"),
    ("node1", "node2"),
    ("source", "destination"),
    ("source", "target"),
    ("src", "dst"),
}


class _Row(NamedTuple):
    line: int
    a: str
    b: str
    weight: float


def parse_edge_list(text: str, source: str, warn: Callable[[str], None]) -> Network:
    """Read `text`; `source` names it in messages. docs/planner.md gives the format."""
    rows = list(_rows(text, source))
    if not rows:
        raise InputError(f"{source}: the file holds no links")
    names = list(dict.fromkeys(name for row in rows for name in (row.a, row.b)))
    if all(re.fullmatch("[0-9]{1,20}", name) for name in names):
        names.sort(key=int)
    ids = {name: place for place, name in enumerate(names)}

    links = []
    unpaired: dict[tuple[str, str], list[_Row]] = defaultdict(list)
    for row in rows:
        if row.a == row.b:
            warn(f"{source}:{row.line}: left out a link from {row.a!r} to itself")
        elif unpaired[row.b, row.a]:
            _pair_off(row, unpaired[row.b, row.a], source)
        else:
            unpaired[row.a, row.b].append(row)
            links.append(Link(ids[row.a], ids[row.b], row.weight))
    return Network(tuple(names), tuple(links))


def _pair_off(row: _Row, opposite: list[_Row], source: str) -> None:
    """A link that is listed once in each direction is one link."""
    twin = next((other for other in opposite if other.weight == row.weight), None)
    if twin is None:
        raise InputError(
            f"{source}:{row.line}: {row.a}-{row.b} weighs {row.weight:g} here and "
            f"{opposite[0].weight:g} on line {opposite[0].line}; a link has one weight, and "
            "parallel links are listed in the same direction"
        )
    opposite.remove(twin)


def _rows(text: str, source: str) -> Iterator[_Row]:
    lines = [
        (number, content)
        for number, line in enumerate(text.splitlines(), 1)
        if (content := re.sub(r"(^|\s)#.*", "", line).strip()).strip(",; \t")
    ]
    separator = next((s for s in ";\t," if lines and all(s in line for _, line in lines)), None)
    for number, line in lines:
        where = f"{source}:{number}"
        cells = _cells(line, separator, where)
        lowered = tuple(cell.lower() for cell in cells)
        if number == lines[0][0] and (lowered in _HEADERS or lowered[:2] in _HEADERS):
            continue
        if len(cells) not in (2, 3) or not all(cells):
            raise InputError(f"{where}: expected two names and an optional weight: {line[:60]!r}")
        yield _Row(number, cells[0], cells[1], _weight(cells[2], where) if cells[2:] else 1.0)


def _cells(line: str, separator: str | None, where: str) -> list[str]:
    if separator is None:
        line = line.replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{where}: {error}") from None
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _weight(cell: str, where: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(f"{where}: the comma in {cell!r} may mark decimals or thousands")
    try:
        weight = float(cell.replace(",", "."))
    except ValueError:
        raise InputError(f"{where}: the weight {cell!r} is not a number") from None
    if not 0 < weight < math.inf:
        raise InputError(f"{where}: the weight {cell!r} must be positive and finite")
    return weight
