"""Shared-risk groups: `NAME: MEMBER, MEMBER, ...` on each line, or the same as a table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from mtipfrr.network.formats._draft import Draft
from mtipfrr.network.formats._table import content_lines, split_cells, tidy

_NAME = re.compile(r'(?:"([^"]*)"|([^":,;|\t]*?))\s*(?::|\s=\s)(.*)')
_NAME_HEAD = re.compile(r"(?:(?:risk|group|name|srl?g)s?[ _-]?)+(?:id)?", re.I)
_MEMBER_HEAD = re.compile(r"(?:member|link|switch|node)(?:e?s)?[ _]?\d*", re.I)
_BULLET_OR_FORMULA_GUARD = re.compile(r"^[-*] +|^'(?=[-=+@])")


class Member(NamedTuple):
    """A part of a group. `text` is one name, or several with spaces between."""

    line: int
    group: str
    text: str


class _Columns(NamedTuple):
    name: int
    ignored: dict[int, str]


def read_groups(text: str, draft: Draft) -> list[Member]:
    """Returns the members of the groups in a file.

    Lines with the same name add up, and a line with no name carries on the one above.
    """
    members: list[Member] = []
    named: dict[str, int] = {}
    name = ""
    for line, own_name, cells in _entries(text, draft):
        if not (name := tidy(own_name) or name):
            raise draft.error(line, "this group has no name")
        named.setdefault(name, line)
        members += (
            Member(line, name, _BULLET_OR_FORMULA_GUARD.sub("", tidy(c))) for c in cells if c
        )
    for name in named.keys() - {member.group for member in members}:
        raise draft.error(named[name], f"the group {name!r} has no members")
    if not members:
        raise draft.error(0, "the file holds no groups")
    return members


def _entries(text: str, draft: Draft) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, its group's name or nothing, and its members."""
    lines = [(line, content, split_cells(content)) for line, content in content_lines(text)]
    # A spreadsheet's table need not start in column A.
    margin = min((next((i for i, c in enumerate(cells) if c), 0) for *_, cells in lines), default=0)
    columns, begun = None, False
    for line, content, row in lines:
        cells = row[margin:]
        if not (begun or columns) and (columns := _header(cells)):
            for head in columns.ignored.values():
                draft.note(line, f"left out the column {head!r}")
            continue
        whole = cells[0] if len(cells) == 1 and not _NAME.fullmatch(content.strip()) else content
        if columns:
            skipped = {columns.name, *columns.ignored}
            name = cells[columns.name] if columns.name < len(cells) else ""
            yield line, name, [cell for i, cell in enumerate(cells) if i not in skipped]
        elif found := _NAME.fullmatch(whole.strip()):
            if not (name := (found[1] or found[2] or "").strip()):
                raise draft.error(line, "this group has no name")
            yield line, name, split_cells(found[3])
        elif begun and content[0] in " \u00a0" and not margin:
            yield line, "", cells
        elif len(cells) > 1:
            yield line, cells[0], cells[1:]
        elif not begun and "-" not in content:
            draft.note(line, f"skipped a title: {content.strip()[:60]!r}")
            continue
        else:
            raise draft.error(line, "expected NAME: MEMBER, MEMBER, such as 'duct: A-B, C-D'")
        begun = True


def _header(cells: list[str]) -> _Columns | None:
    names = [i for i, cell in enumerate(cells) if _NAME_HEAD.fullmatch(cell)]
    members = [i for i, cell in enumerate(cells) if _MEMBER_HEAD.fullmatch(cell)]
    if not names or not members:
        return None
    others = (i for i, cell in enumerate(cells) if i not in (names[0], *members))
    return _Columns(names[0], {i: cells[i] for i in others})
