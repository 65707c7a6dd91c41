"""Adjacency matrices, with or without labels."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from mtipfrr.network._graph import check_size
from mtipfrr.network.formats._draft import Draft, Edge, Node, Row
from mtipfrr.network.formats._numbers import looks_numeric, number
from mtipfrr.network.formats._table import MOST_TITLE_ROWS, note_skipped

_BLANKS = {"", "-", "x", "inf", "infinity", "∞", "na", "n/a", "nan", "none", "null"}


class Matrix(NamedTuple):
    labels: list[str]
    rows: list[Row]
    skipped: list[Row]


def find_matrix(rows: list[Row], draft: Draft) -> Matrix | None:
    """A square of numbers at the end of the file. A small edge list can be one too, so unless
    the user says so it must look like a matrix: nothing on the diagonal."""
    certain = draft.options.format == "matrix"
    if matrix := _by_labels(rows, draft):
        return matrix
    starts = range(min(len(rows) - 1, MOST_TITLE_ROWS))
    # A matrix with numbers for labels would also pass for a larger one with none.
    for shape in (_labelled_twice, _labelled_once):
        for start in starts:
            if (matrix := shape(rows[:start], rows[start:])) is None:
                continue
            size = len(matrix.rows)
            body = [Row(r.line, r.cells + [""] * (size - len(r.cells))) for r in matrix.rows]
            data_above = any(
                len(r.cells) > 1 and all(map(_is_value, r.cells)) for r in matrix.skipped
            )
            if not data_above and (certain or _looks_like_matrix(body)):
                return matrix._replace(rows=body)
    return None


def _by_labels(rows: list[Row], draft: Draft) -> Matrix | None:
    """The matrix whose header and first column share many labels, whatever else is wrong."""
    for place, (line, header) in enumerate(rows[:MOST_TITLE_ROWS]):
        body = rows[place + 1 :]
        labels = [row.cells[0] for row in body]
        if (header[0] and _is_value(header[0])) or len(set(labels) & set(header) - {""}) < 4:
            continue
        shift = int(header[0] in labels and header[0] != "")  # The corner may be left out.
        columns = {label: column + shift for column, label in enumerate(header)}
        for row, label in zip(body, labels, strict=True):
            if not label or header.count(label) != 1 or labels.count(label) != 1:
                raise draft.error(
                    row.line, f"the matrix needs one row and one column for {label!r}"
                )
            if len(row.cells) > len(header) + shift:
                raise draft.error(row.line, "this row of the matrix is longer than its header")
        for extra in sorted(set(header[1:]) - set(labels)):
            draft.note(line, f"left out the column {extra!r}, which has no row")
        padded = ((row.line, row.cells + [""] * len(header)) for row in body)
        ordered = [Row(at, [cells[columns[label]] for label in labels]) for at, cells in padded]
        return Matrix(labels, ordered, rows[:place])
    return None


def _without_labels(body: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:]) for row in body]


def _labelled_twice(above: list[Row], body: list[Row]) -> Matrix | None:
    labels = [row.cells[0] for row in body]
    fits = all(len(row.cells) <= len(body) + 1 for row in body) and len(set(labels)) == len(labels)
    header = above[-1].cells if above else []
    # The first row and column of any symmetric matrix agree too, but meet in a value.
    in_corner = any(cell and _is_value(cell) for cell in header[: -len(body)])
    if fits and header[-len(body) :] == labels and all(labels) and not in_corner:
        return Matrix(labels, _without_labels(body), above[:-1])
    return None


def _labelled_once(above: list[Row], body: list[Row]) -> Matrix | None:
    """The matrix in `body`, if it has labels on one side or on none."""
    size, width = len(body), max(len(row.cells) for row in body)
    labels = [row.cells[0] for row in body]
    if not any(map(_is_value, labels)):
        fits = width == size + 1 and len(set(labels)) == size
        return Matrix(labels, _without_labels(body), above) if fits else None
    if width != size or not all(map(_is_value, labels)):
        return None
    if above and len(set(above[-1].cells)) == len(above[-1].cells) == size:
        return Matrix(above[-1].cells, body, above[:-1])
    return Matrix([str(node) for node in range(size)], body, above)


def _is_value(cell: str) -> bool:
    return cell.lower() in _BLANKS - {"x"} or looks_numeric(cell)


def _is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS or number(cell) == 0


def _looks_like_matrix(body: list[Row]) -> bool:
    cells = [row.cells for row in body]
    diagonal = {row[place] for place, row in enumerate(cells)}
    if len(cells) > 3:
        return all(map(_is_value, diagonal)) and (len(diagonal) == 1 or len(cells) > 6)
    symmetric = cells == [list(column) for column in zip(*cells, strict=True)]
    return (
        symmetric and len(diagonal) == 1 and all(_is_blank(c) or _is_sentinel(c) for c in diagonal)
    )


def _is_sentinel(cell: str) -> bool:
    return bool(re.fullmatch(r"(9{3,}|-1)\.0", str(number(cell))))


def read_matrix(matrix: Matrix, draft: Draft) -> None:
    check_size(draft.source, len(matrix.rows))
    note_skipped(matrix.skipped, draft)
    draft.directed = True
    draft.nodes = [
        Node(row.line, str(place), {"label": label})
        for place, (row, label) in enumerate(zip(matrix.rows, matrix.labels, strict=True))
    ]
    no_link = _no_link_value(matrix, draft)
    for a, row in enumerate(matrix.rows):
        for b, cell in enumerate(row.cells):
            if a != b and not _is_blank(cell) and (no_link is None or number(cell) != no_link):
                draft.edges.append(Edge(row.line, str(a), str(b), {"weight": cell}))


def _no_link_value(matrix: Matrix, draft: Draft) -> float | None:
    if (given := draft.options.no_link) is not None:
        if number(given) is None and given != "none":
            raise draft.error(0, f"--no-link {given}: expected a number, or none")
        return number(given)
    cells = Counter(
        cell for a, row in enumerate(matrix.rows) for b, cell in enumerate(row.cells) if a != b
    )
    values = sorted({value for cell in cells if (value := number(cell)) and not _is_blank(cell)})
    advice = "--no-link {0:g} if it means no link, or --no-link none if it is a weight"
    sentinel = next((number(cell) for cell in cells if _is_sentinel(cell)), None)
    if sentinel is not None and (sentinel < 0 or sentinel == values[-1]) and len(values) > 1:
        draft.note(0, f"took {sentinel:g} to mean no link; --no-link none makes it a weight")
        return sentinel
    # With no blank cell this is a full mesh, unless its highest value is there to mean none.
    if len(values) > 1 and not any(map(_is_blank, cells)):
        highest = sum(count for cell, count in cells.items() if number(cell) == values[-1])
        if highest > 2 or values[-1] >= 10 * values[-2]:
            cause = f"every pair has a value, and {values[-1]:g} stands out; say "
            raise draft.error(matrix.rows[0].line, cause + advice.format(values[-1]))
    return None
