"""One switch's rules: what is intended, what was sent, and what the switch has confirmed.

They are arrays of codes, 12 bytes a rule. A rule names its group by its buckets, and only the
ledger knows the id, so no id shifts and any earlier controller's ids can stay.
"""

from __future__ import annotations

import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import cache, lru_cache
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from mtipfrr.dataplane._codes import FLOWS, GROUPS, LABELS, OTHERS, STAMP, UNSURE, VLAN_BITS, Codes
from mtipfrr.dataplane._groups import without_splits
from mtipfrr.dataplane._rules import (
    Action,
    Actions,
    AnyGroup,
    Change,
    Effect,
    Entries,
    Key,
    Value,
    groups_in,
    replace_groups,
    with_actions,
)
from mtipfrr.dataplane._table import ABSENT, Rules, Table, difference, differing

_WITH_GROUPS = ((0, FLOWS), (LABELS, GROUPS))  # the keys of the rules that may use groups
_LEVELS_OF_GROUPS = 3
_V = TypeVar("_V", bound=Value)


class _Batch(NamedTuple):
    order: list[int]  # the keys, as they were sent
    changes: dict[int, int]  # less those that were refused


class Ledger:
    """Turns changes of intent into the fewest changes on the switch, in numbered batches.

    Intended rules name a group by its buckets. The ledger gives it an id when it is first needed,
    and that id stays for as long as any rule uses those buckets.
    """

    def __init__(self, codes: Codes) -> None:
        self.intended, self.installed, self.confirmed = Table(), Table(), Table()
        self.refused: dict[int, str] = {}  # by key: the cause
        self.last_sent = self.last_confirmed = 0  # numbers of batches
        self.changes_sent = 0
        self.may_have_unused_groups = False
        self._codes = codes
        self._unsent: set[int] = set()  # the keys at which intended and installed may differ
        self._in_flight: dict[int, _Batch] = {}
        self._groups: dict[int, AnyGroup] = {}
        self._group_ids: dict[AnyGroup, int] = {}
        self._live_ports: Collection[int] | None = None
        self._splits = True
        self._evicted: set[int] = set()  # old routes to remove, as their change was refused
        self._foreign: set[int] = set()  # the keys of foreign rules

    # What should be there

    def intend(self, changes: Rules) -> None:
        self.intended.update(changes)
        if isinstance(changes, Table):
            self._unsent.update(key for key, _ in differing(self.installed, changes).items())
        else:
            self._unsent.update(changes)

    def stand_in_for_groups(self, live_ports: Collection[int] | None, *, splits: bool) -> None:
        """On a switch that has no groups, each rule takes its first bucket with one of the
        `live_ports`. With None, the switch has groups; and with `splits`, select groups too."""
        if (live_ports, splits) != (self._live_ports, self._splits):
            self._live_ports, self._splits = live_ports, splits
            for span in _WITH_GROUPS:
                self._unsent.update(self.intended.between(*span).keys)

    def found(self, entries: Entries) -> None:
        """Start again from what a switch was found to hold. What is not intended stays for now."""
        codes = self._codes
        self.intended.update(dict.fromkeys(map(codes.of_key, self._groups), ABSENT))
        on_wire = {
            key: group
            for key, group in entries.items()
            if isinstance(key, int) and isinstance(group, AnyGroup)
        }
        self._groups = {}
        for _ in range(_LEVELS_OF_GROUPS):
            self._groups = {key: _renaming(own, self._by_buckets) for key, own in on_wire.items()}
        self._group_ids = {group: key for key, group in self._groups.items()}
        self.intended.update({codes.of_key(k): codes.of_value(v) for k, v in self._groups.items()})

        self.installed = self._as_table(entries)
        self.confirmed = Table.of(*self.installed.arrays())
        self.refused.clear()
        self._in_flight.clear()
        self._evicted.clear()
        self.may_have_unused_groups = True
        self._unsent.update(key for key, _ in differing(self.installed, self.intended).items())

    def _as_table(self, entries: Entries) -> Table:
        @cache
        def code_of(value: Value) -> int:
            return self._codes.of_value(_renaming(value, self._by_buckets))

        keys = np.fromiter(map(self._codes.of_key, entries), np.int64)
        return Table.of(keys, np.fromiter(map(code_of, entries.values()), np.int32))

    def agrees_with(self, entries: Entries) -> bool:
        """Whether the switch holds what it had confirmed, changes in doubt aside."""
        wrong, missing = difference(self.confirmed, self._as_table(entries))
        differences = {key for key, _ in chain(wrong.items(), missing.items())}
        return not differences.difference(*self._doubts())

    def audit(self, entries: Entries) -> tuple[int, int]:
        """Take what the switch held just after the last confirmed batch, and have what differs
        sent again. Returns how many rules and groups were missing, and how many wrong."""
        wrong, missing = difference(self.confirmed, self._as_table(entries))
        on_their_way = {key for batch in self._in_flight.values() for key in batch.changes}
        for key, value in chain(wrong.items(), missing.items()):
            self.confirmed.set(key, value)
            if value == self.intended.get(key):  # Someone else has put in what was refused us.
                self.refused.pop(key, None)
            if key not in on_their_way:
                self.installed.set(key, value)
                self._unsent.add(key)
        return len(missing), len(wrong)

    def leave_alone(self, foreign: Iterable[Key]) -> None:
        """Never send these keys: adding a rule would replace a foreign one that has its key."""
        self._foreign = set(map(self._codes.of_key, foreign))

    def adopt(self, low: int, high: int) -> None:
        """Intend the rules of this range just as they were found."""
        self.intended.update(self.installed.between(low, high))

    def sweep(self) -> None:
        """Remove whatever is installed and not intended."""
        self._unsent.update(key for key, _ in difference(self.installed, self.intended)[1].items())

    def sweep_groups(self) -> None:
        """Remove the groups that no rule can still use; a group takes its rules with it."""
        self.may_have_unused_groups = bool(self.unconfirmed)
        unused: set[object] = set(self._groups.values())
        for table in (self.intended, self.installed, self.confirmed):
            if unused:
                unused -= self._groups_used_in(table)
        for group_id in [key for key, group in self._groups.items() if group in unused]:
            self._group_ids.pop(self._groups.pop(group_id), None)
            self.intend({self._codes.of_key(group_id): ABSENT})

    def _groups_used_in(self, table: Table) -> set[object]:
        values = np.concatenate([table.between(*span).arrays()[1] for span in _WITH_GROUPS])
        effects = map(self._codes.effect, np.unique(values).tolist())
        return {group for effect in effects for group in groups_in(effect.actions)}

    def clear(self) -> None:
        self.intended = Table()
        self._groups.clear()
        self._group_ids.clear()
        self.refused.clear()
        self.sweep()

    def retry_refused(self) -> None:
        self._unsent.update(self.refused)

    # What is there

    @property
    def has_changes(self) -> bool:
        return bool(self._unsent)

    @property
    def unconfirmed(self) -> int:
        """The number of changes that the switch has yet to answer for."""
        return len(self._unsent) + sum(len(batch.changes) for batch in self._in_flight.values())

    @property
    def confirmed_rules(self) -> int:
        """The number of confirmed rules, groups and meters aside."""
        return bisect_left(self.confirmed.keys, GROUPS)

    def covering_batch(self) -> int:
        """The batch whose confirmation will cover everything intended so far."""
        return self.last_sent + self.has_changes

    def tables(self) -> list[Table]:
        """All the codes that it holds."""
        foreign = np.fromiter(self._foreign, np.int64)
        tables = [self.intended, self.installed, self.confirmed, Table.of(foreign, foreign * 0)]
        for changes in (batch.changes for batch in self._in_flight.values()):
            tables.append(Table.of(np.fromiter(changes, int), np.fromiter(changes.values(), int)))
        return tables

    def _doubts(self) -> Iterable[Collection[int]]:
        return self._unsent, self.refused, *(batch.changes for batch in self._in_flight.values())

    def holds(self, key: int) -> int:
        """The intended value if the switch has confirmed it, and otherwise UNSURE."""
        for doubts in self._doubts():
            if key in doubts:
                return UNSURE
        return self.intended.get(key)

    def routes(self) -> Table:
        """What `holds` says of every route, and of the stamp."""
        table = self.intended.between(0, FLOWS)
        table.update({key: UNSURE for key in chain(*self._doubts()) if key < FLOWS})
        return table

    def labels(self, *, confirmed: bool = False) -> Table:
        """The rules of the flood tree: as intended, or with none of the changes in doubt."""
        table, doubts = self.intended.between(LABELS, GROUPS), self._doubts() if confirmed else ()
        table.update({k: self.confirmed.get(k) for k in chain(*doubts) if LABELS <= k < GROUPS})
        return table

    # Batches

    def take_batch(self) -> tuple[int, list[list[Change]]]:
        """The next batch, in stages. Nothing points to a rule or group of a later stage."""
        stages = self._stages() if self._unsent else []
        self.last_sent += 1
        batch = self._in_flight[self.last_sent] = _Batch([], {})
        for stage in stages:
            batch.changes.update((key, value) for key, value, _ in stage)
        batch.order.extend(batch.changes)
        self.installed.update(batch.changes)
        self.changes_sent += len(batch.order)
        return self.last_sent, [[change for _, _, change in stage] for stage in stages]

    def _stages(self) -> list[list[tuple[int, int, Change]]]:
        changes: dict[int, tuple[int, int, Change]] = {}
        on_wire: dict[int, Value | None] = {ABSENT: None}
        while self._unsent:  # Again for the groups that the last turn has needed.
            # Normal routes go first, so that a full table costs backup routes.
            unsent, self._unsent = sorted(self._unsent, key=VLAN_BITS.__and__), set()
            for key in unsent:
                wanted, present = self._wanted(key), self.installed.get(key)
                if wanted == present:
                    changes.pop(key, None)
                    continue
                if wanted not in on_wire:
                    on_wire[wanted] = _renaming(self._codes.value(wanted), self._by_id)
                self.may_have_unused_groups |= present != ABSENT and _may_use_groups(key)
                change = Change(self._codes.key(key), on_wire[wanted], present != ABSENT)
                changes[key] = (key, wanted, change)
        self._evicted.clear()
        stages = defaultdict(list)
        for own in changes.values():
            stages[self._stage(*own)].append(own)
        return [stages[stage] for stage in sorted(stages)]

    def _stage(self, key: int, wanted: int, change: Change) -> tuple[int, ...]:
        """Sorts a batch: new groups, the innermost first; rules from the last table to the first;
        and removals the other way round. A new rule may be an exception to a changed one, and so
        goes before it."""
        is_removal = change.value is None
        if isinstance(change.key, int):
            depth = _depth(self._codes.value(wanted or self.installed.get(key)))
            return (3, -depth) if is_removal else (0, depth)
        if is_removal:
            return (2, change.key.table)
        return (1, -change.key.table, change.existed)

    def _wanted(self, key: int) -> int:
        value = self.intended.get(key)
        if value == ABSENT:
            self.refused.pop(key, None)
        elif key in self._foreign:
            self.refused[key] = "a foreign rule has the same match and priority"
            return self.installed.get(key)
        elif key in self._evicted:
            return ABSENT
        elif not self._splits and _may_use_groups(key):
            effect = without_splits(self._codes.effect(value))
            if self._live_ports is not None:
                effect = effect.failed_over(self._live_ports.__contains__)
            return self._codes.of_value(effect)
        return value

    def _by_buckets(self, group_id: int) -> Actions:
        return (Action("group", self._groups.get(group_id, group_id)),)

    def _by_id(self, group: AnyGroup | int) -> Actions:
        if isinstance(group, int):  # A group that was found names one that was not.
            return (Action("group", group),)
        if group not in self._group_ids:
            codes, ids, place = self._codes, self._codes.pipeline.group_ids, _digest(group)
            while (group_id := ids[place % len(ids)]) in self._groups or self.installed.get(
                codes.of_key(group_id)
            ) not in (ABSENT, codes.of_value(group)):
                place += 1
            self._groups[group_id], self._group_ids[group] = group, group_id
            self.intend({codes.of_key(group_id): codes.of_value(group)})
        return (Action("group", self._group_ids[group]),)

    def refuse(self, number: int, index: int, cause: str) -> Key | None:
        """Record a refusal. Returns the key, unless the switch had refused it before."""
        batch = self._in_flight.get(number)
        if batch is None or (key := batch.order[index]) not in batch.changes:
            return None
        value, before = batch.changes.pop(key), self.confirmed.get(key)
        if self.installed.get(key) == value:
            self.installed.set(key, before)
            if ABSENT not in (value, before) and STAMP < key < OTHERS:
                # Among the new routes an old one could make a loop, which is worse than none.
                self._evicted.add(key)
                self._unsent.add(key)
        self.may_have_unused_groups = True
        known = key in self.refused
        self.refused[key] = cause
        return None if known else self._codes.key(key)

    def confirm(self, number: int) -> None:
        self.last_confirmed = number
        if (batch := self._in_flight.pop(number, None)) and batch.changes:
            self.confirmed.update(batch.changes)
            for key in self.refused.keys() & batch.changes:
                if batch.changes[key] != ABSENT or self.intended.get(key) == ABSENT:
                    del self.refused[key]


def _may_use_groups(key: int) -> bool:
    return key < FLOWS or LABELS <= key < GROUPS


@lru_cache(maxsize=1 << 16)
def _digest(group: AnyGroup) -> int:
    return zlib.crc32(repr(group).encode())


def _renaming(value: _V, rename: Callable[[Any], Actions]) -> _V:
    """Returns a rule's effect or a group, with other names for the groups that it uses."""
    renamed: Any = value
    if isinstance(value, Effect):
        renamed = value.with_groups(rename)
    elif isinstance(value, AnyGroup):
        renamed = with_actions(value, lambda actions: replace_groups(actions, rename))
    return cast(_V, renamed)


def _depth(value: object) -> int:
    """Returns how many groups in a row a frame may pass, from this one on."""
    if not isinstance(value, AnyGroup):
        return 0
    inner = (_depth(action.value) for bucket in value.buckets for action in bucket.actions)
    return 1 + max(inner, default=0)
