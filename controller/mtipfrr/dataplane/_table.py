"""One switch's rules as two sorted arrays of codes: 12 bytes a rule."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

ABSENT = 0  # as a value: no such rule, or remove it
_WORTH_NUMPY = 100  # rules


class ReadOnlyTable(Protocol):
    """A Table, for those who may not change it."""

    @property
    def keys(self) -> Sequence[int]: ...
    def __len__(self) -> int: ...
    def get(self, key: int) -> int: ...
    def between(self, low: int, high: int) -> Table: ...


class Table:
    """Maps the code of a key to the code of a value."""

    __slots__ = ("keys", "values")

    def __init__(self) -> None:
        self.keys, self.values = array("q"), array("i")

    @staticmethod
    def of(keys: NDArray[Any], values: NDArray[Any]) -> Table:
        """Of equal keys the first counts."""
        if (keys[1:] <= keys[:-1]).any():
            keys, first = np.unique(keys, return_index=True)
            values = values[first]
        table = Table()
        table.keys.frombytes(keys.astype(np.int64, copy=False).tobytes())
        table.values.frombytes(values.astype(np.int32, copy=False).tobytes())
        return table

    def __len__(self) -> int:
        return len(self.keys)

    def arrays(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        return np.array(self.keys, dtype=np.int64), np.array(self.values, dtype=np.int32)

    def items(self) -> Iterator[tuple[int, int]]:
        return zip(self.keys, self.values, strict=True)

    def get(self, key: int, default: int = ABSENT) -> int:
        keys = self.keys
        place = bisect_left(keys, key)
        return self.values[place] if place < len(keys) and keys[place] == key else default

    def between(self, low: int, high: int) -> Table:
        """A copy of the rules with keys from `low` to below `high`."""
        table, span = Table(), slice(bisect_left(self.keys, low), bisect_left(self.keys, high))
        table.keys, table.values = self.keys[span], self.values[span]
        return table

    def set(self, key: int, value: int) -> None:
        keys = self.keys
        place = bisect_left(keys, key)
        if place == len(keys) or keys[place] != key:
            if value != ABSENT:
                keys.insert(place, key)
                self.values.insert(place, value)
        elif value != ABSENT:
            self.values[place] = value
        else:
            del keys[place], self.values[place]

    def update(self, changes: Rules) -> None:
        if len(changes) < _WORTH_NUMPY:
            for key, value in changes.items():
                self.set(key, value)
            return
        if isinstance(changes, Table):
            keys, values = changes.arrays()
        else:
            keys, values = np.fromiter(changes, np.int64), np.fromiter(changes.values(), np.int32)
        merged = Table.of(np.append(keys, self.keys), np.append(values, self.values))
        keys, values = merged.arrays()
        kept = Table.of(keys[values != ABSENT], values[values != ABSENT])
        self.keys, self.values = kept.keys, kept.values


# A few rules are cheaper in a dictionary.
Rules = Table | dict[int, int]


def differing(old: Table, new: Table) -> Table:
    """The rules of `new` that `old` lacks or has otherwise."""
    if not old:
        return new
    (old_keys, old_values), (keys, values) = old.arrays(), new.arrays()
    place = np.searchsorted(old_keys, keys).clip(max=len(old) - 1)
    differs = (old_keys[place] != keys) | (old_values[place] != values)
    return Table.of(keys[differs], values[differs])


def difference(old: Rules, new: Rules) -> tuple[Rules, Rules]:
    """The rules to set and the rules to remove, to make `new` of `old`."""
    if isinstance(old, Table) and isinstance(new, Table):
        if old.keys == new.keys:
            return Table() if old.values == new.values else differing(old, new), Table()
        had, keys = old.arrays()[0], np.append(new.arrays()[0], -1)
        gone = had[keys[np.searchsorted(keys[:-1], had)] != had]
        return differing(old, new), Table.of(gone, np.zeros_like(gone))
    if not old:
        return new, {}
    return (
        {key: value for key, value in new.items() if old.get(key, ABSENT) != value},
        {key: ABSENT for key, _ in old.items() if new.get(key, ABSENT) == ABSENT},
    )
