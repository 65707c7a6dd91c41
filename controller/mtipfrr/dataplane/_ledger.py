"""One switch's rules: what is planned, what was sent, and what the switch has confirmed."""

from __future__ import annotations

from collections.abc import Hashable

from mtipfrr.dataplane._rules import Change, Entries, Key


class Ledger:
    """Turns changes of plan into the fewest changes on the switch, in numbered batches.

    The plan is made of sections with distinct keys, such as one host's rules, so that a small
    change costs little however many rules there are.
    """

    def __init__(self) -> None:
        self.planned: Entries = {}
        self.installed: Entries = {}
        self.confirmed: Entries = {}
        self.refused: dict[Key, str] = {}
        self.last_sent = 0
        self.last_confirmed = 0
        self.changes_sent = 0
        self._sections: dict[Hashable, Entries] = {}
        self._touched: dict[Key, None] = {}
        self._in_flight: dict[int, list[Change | None]] = {}

    def plan(self, section: Hashable, entries: Entries) -> None:
        """Replace what `section` wants on the switch."""
        for key in self._sections.pop(section, {}):
            if key not in entries:
                del self.planned[key]
                self._touched[key] = None
        if entries:
            self._sections[section] = entries
            self.planned.update(entries)
            self._touched.update(dict.fromkeys(entries))

    def found(self, entries: Entries) -> None:
        """Start again from what a switch was found to hold. What is not planned stays for now."""
        self.installed, self.confirmed = dict(entries), dict(entries)
        self.refused.clear()
        self._in_flight.clear()
        self._touched.update(dict.fromkeys(self.planned))

    def sweep(self) -> None:
        """Remove whatever is installed and not planned."""
        self._touched.update((key, None) for key in self.installed if key not in self.planned)

    def clear(self) -> None:
        self._sections.clear()
        self.planned.clear()
        self.refused.clear()
        self.sweep()

    def retry_refused(self) -> None:
        self._touched.update(dict.fromkeys(self.refused))

    @property
    def has_changes(self) -> bool:
        return bool(self._touched)

    @property
    def settled(self) -> bool:
        """Whether the switch has answered for everything that is planned."""
        return not self._touched and not any(self._in_flight.values())

    def mark(self) -> int:
        """The batch whose confirmation will cover everything planned so far."""
        return self.last_sent + self.has_changes

    def take_batch(self) -> tuple[int, list[Change]]:
        """The next batch, ordered so that nothing ever points to a rule or group that is absent."""
        changes = []
        for key in self._touched:
            wanted, present = self.planned.get(key), self.installed.get(key)
            if wanted is None:
                self.refused.pop(key, None)
            if wanted != present:
                changes.append(Change(key, wanted, present is not None))
                _apply(changes[-1], self.installed)
        self._touched = {}
        changes.sort(key=_install_order)
        self.last_sent += 1
        self.changes_sent += len(changes)
        self._in_flight[self.last_sent] = list(changes)
        return self.last_sent, changes

    def refuse(self, batch: int, index: int, cause: str) -> Key | None:
        """Record a refusal. Returns the key, unless the switch had refused it before."""
        changes = self._in_flight.get(batch)
        if changes is None or (change := changes[index]) is None:
            return None
        changes[index] = None
        if self.installed.get(change.key) == change.value:
            _apply(change._replace(value=self.confirmed.get(change.key)), self.installed)
        known = change.key in self.refused
        self.refused[change.key] = cause
        return None if known else change.key

    def confirm(self, batch: int) -> None:
        for change in self._in_flight.pop(batch, ()):
            if change is not None:
                _apply(change, self.confirmed)
                self.refused.pop(change.key, None)
        self.last_confirmed = batch


def _apply(change: Change, entries: Entries) -> None:
    if change.value is None:
        entries.pop(change.key, None)
    else:
        entries[change.key] = change.value


def _install_order(change: Change) -> tuple[int, int]:
    if isinstance(change.key, int):
        return (3, 0) if change.value is None else (0, 0)
    return (2, change.key.table) if change.value is None else (1, -change.key.table)
