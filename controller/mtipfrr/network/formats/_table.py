"""Lines of text -> rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import re
import unicodedata

from mtipfrr._text import read_text
from mtipfrr.network.formats._columns import end_columns
from mtipfrr.network.formats._draft import Draft, Row
from mtipfrr.network.formats._numbers import is_quantity

MOST_TITLE_ROWS = 12
_SAMPLE_LINES = 60
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# A spreadsheet's error, such as #REF!, is no comment.
_COMMENT = re.compile(r'^\s*(?:%|//).*|^\s*#(?!N/A|[A-Z/0]+[!?]).*|("[^"]*")|\s#(?:\s.*|$)')
_HEADINGS = re.compile(r"\s*(?:[#%]+|//)(?:[\w ]+:)?(.*)")  # as in "# Columns: src dst"
_RULE = re.compile(r"(?=.*(---|===))[-=+:|\s]+")  # under a header
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060]|\x1b\\[[0-9;]*m")
_CELL = re.compile(r'[ \u00a0]*(?:"((?:[^"]|"")*)"|([^,;|\t]*))[ \u00a0]*(?:[,;|\t]|$)')


def read_pasted(path: str) -> str:
    """A file's text, without the fences that pasting from Markdown leaves."""
    return _FENCE.sub("", read_text(path))


def content_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold something, with their numbers and without their comments."""
    lines = _UNSEEN.sub("", unicodedata.normalize("NFC", text)).split("\n")
    return [
        (number, content)
        for number, line in enumerate(lines, 1)
        if (content := _COMMENT.sub(lambda found: found[1] or "", line)).strip(',;| \t"\x1a\u00a0')
        and not re.fullmatch(r'"?sep=."?\s*', content, re.IGNORECASE)
    ]


def tidy(text: str) -> str:
    """With plain, single spaces, and without the unseen marks that come with pasting."""
    return " ".join(_UNSEEN.sub("", text).split())


def split_cells(text: str) -> list[str]:
    """For a typed list: commas, semicolons, bars and tabs all part its items."""
    cells = [(quoted.replace('""', '"') or plain).strip() for quoted, plain in _CELL.findall(text)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_rows(text: str, draft: Draft) -> list[Row]:
    lines = _without_padding([line for line in content_lines(text) if not _RULE.fullmatch(line[1])])
    sample = [line for _, line in lines[-_SAMPLE_LINES:]]
    try:
        separator = max("\t;|, ", key=lambda candidate: _fit(sample, candidate))
        rows = [Row(number, _cells(line, separator)) for number, line in lines]
    except csv.Error as error:
        raise draft.error(0, str(error)) from None
    draft.decimal_mark = "," if separator == ";" else None
    top = text.split("\n")[: rows[:MOST_TITLE_ROWS][-1].line if rows else 0]
    comments = (
        (number, _HEADINGS.fullmatch(_UNSEEN.sub("", line))) for number, line in enumerate(top, 1)
    )
    draft.comments = [Row(number, _headings(found[1])) for number, found in comments if found]
    # A spreadsheet's table need not start in column A.
    while rows and all(row.cells and not row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    return [row for row in rows if row.cells]


def _headings(comment: str) -> list[str]:
    """A comment need not part its words as the table does. A unit stays with its word."""
    comment = re.sub("[<>]", "", comment)
    cells, words = list(filter(None, split_cells(comment))), re.split(r" (?!\()", tidy(comment))
    commas_are_prose = end_columns(cells[0].split() if cells else []) is not None
    return words if len(cells) < 2 or commas_are_prose else cells


def _without_padding(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines with each run of tabs as one, if tabs only line the columns up on the screen."""
    if not any("\t\t" in line for _, line in lines):
        return lines
    for tab in (8, 4):
        starts = [
            [len(line[: cell.start()].expandtabs(tab)) for cell in re.finditer("[^\t]+", line)]
            for _, line in lines
        ]
        top = starts.index(full := max(starts, key=len))  # Titles are above it.
        if starts[top + 1 :] and all(own == full[: len(own)] for own in starts[top:]):
            return lines[:top] + [(at, re.sub("\t+", "\t", line)) for at, line in lines[top:]]
    return lines


def note_skipped(rows: list[Row], draft: Draft) -> None:
    """Notes each row that is skipped, but for a lone count, which is usual above a table."""
    for row in rows:
        if len(row.cells) > 1 or not row.cells[0].isdecimal():
            draft.note(row.line, f"skipped a title or count: {' '.join(row.cells)[:60]!r}")


def _fit(lines: list[str], separator: str) -> int:
    """Scores how well a separator splits these lines.

    Rows with two cells fit, and longer ones that hold a number or headings fit better.
    """
    rows = [_cells(line, separator) for line in lines]
    spaced = separator == " "  # Names have spaces in them more often than semicolons.
    return sum(
        (3 if _is_full(cells) else 2 if len(cells) == 2 else 1) * 2 - spaced
        for cells in rows
        if len(cells) > 1 and not (spaced and any(cell[-1:] in (",", ";") for cell in cells))
    )


def _is_full(cells: list[str]) -> bool:
    return any(map(is_quantity, cells[2:])) or (len(cells) > 2 and bool(end_columns(cells)))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub("[\t\u00a0]", " ", line).strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [tidy(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
