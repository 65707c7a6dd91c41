"""Other programs' rules in our tables: which of them take frames from ours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

from mtipfrr.dataplane._match import pattern_of
from mtipfrr.dataplane._rules import Action, Effect, Key, RuleKey


def shadowing(foreign: Mapping[RuleKey, Effect], ours: Iterable[Key]) -> dict[RuleKey, Effect]:
    """The foreign rules that some frame could match in place of a rule of ours."""
    by_table: dict[int, list[RuleKey]] = defaultdict(list)
    for key in ours:
        if isinstance(key, RuleKey):
            by_table[key.table].append(key)
    for keys in by_table.values():
        keys.sort(key=lambda key: (key.priority, len(key.match)))  # the likeliest first
    return {
        other: effect
        for other, effect in foreign.items()
        if any(_shadows(other, key) for key in by_table[other.table])
    }


def _shadows(other: RuleKey, ours: RuleKey) -> bool:
    if other.priority < ours.priority:
        return False
    return pattern_of(other.match).overlaps(pattern_of(ours.match))


def leads_to(table: int, foreign: Mapping[RuleKey, Effect]) -> bool:
    """Whether any frame may get from table 0 to this one. An unknown action may be a resubmit."""
    return table == 0 or any(
        key.table < table and (effect.goto == table or Action("unknown") in effect.actions)
        for key, effect in foreign.items()
    )


def describe(key: RuleKey) -> str:
    fields = "".join(f", {name}={value}" for name, value in key.match)
    return f"table {key.table}, priority {key.priority}{fields}"
