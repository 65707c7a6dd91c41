"""Shared-risk groups: `NAME: MEMBER, MEMBER, ...` on each line, or the same as a table."""

from __future__ import annotations

import re
from typing import NamedTuple

from mtipfrr.network.formats._draft import Draft
from mtipfrr.network.formats._table import content_lines, split_cells

_NAME = re.compile(r'(?:"([^"]*)"|([^":,;|\t]*?))\s*(?::|\s=\s)(.*)')
_HEADER = re.compile(r"(group|name|srl?g|members?|links?|switch(es)?|nodes?|[\W_\d])+", re.I)


class Member(NamedTuple):
    """`text` is one name, or several with spaces between."""

    line: int
    group: str
    text: str


def read_groups(text: str, draft: Draft) -> list[Member]:
    """Lines with the same name add up, and an indented line carries on the one above."""
    members: list[Member] = []
    named: dict[str, int] = {}
    name = ""
    for line, content in content_lines(text):
        cells = split_cells(content)
        whole = cells[0] if len(cells) == 1 and not _NAME.fullmatch(content.strip()) else content
        if found := _NAME.fullmatch(whole.strip()):
            name, cells = (found[1] or found[2] or "").strip(), split_cells(found[3])
        elif (
            not named
            and (
                _HEADER.fullmatch(content) and re.match(r"\W*(group|name|srl?g)s?\b", content, re.I)
            )
            and not re.search(r"\d\s*-\s*\d|[,;\t]\s*\d", content)
        ):
            continue
        elif name and content[0] in " \t":
            pass
        elif cells[1:]:
            name, *cells = cells
        elif not named and "-" not in content:
            draft.note(line, f"skipped a title: {content.strip()[:60]!r}")
            continue
        else:
            raise draft.error(line, "expected NAME: MEMBER, MEMBER, such as 'duct: A-B, C-D'")
        if not name:
            raise draft.error(line, "this group has no name")
        named.setdefault(name, line)
        members += (Member(line, name, re.sub(r"^[-*] +|^'(?=[-=+@])", "", c)) for c in cells)
    for name in named.keys() - {member.group for member in members}:
        raise draft.error(named[name], f"the group {name!r} has no members")
    if not members:
        raise draft.error(0, "the file holds no groups")
    return members
