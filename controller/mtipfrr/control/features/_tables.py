"""The rules that join the five tables, and those that report or return probes."""

from __future__ import annotations

from mtipfrr.control.features._feature import Feature
from mtipfrr.dataplane._rules import Entries


class Tables(Feature):
    def for_all_switches(self) -> Entries:
        return self._pipeline.base_rules()
