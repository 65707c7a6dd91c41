"""With `measure`: rules that count what a switch's own hosts send to each host of the others.

They lie in the snoop table, which only those frames pass. Later tables know the goal's switch, but
take transit frames too, and their rules change with every plan.
"""

from __future__ import annotations

from mtipfrr.control.features._feature import Feature
from mtipfrr.control.view._host import Host
from mtipfrr.dataplane._rules import Entries


class Counting(Feature):
    def for_host_elsewhere(self, host: Host) -> Entries:
        if not self._view.settings.measure:
            return {}
        return {self._pipeline.counting_key(host.name): self._pipeline.past_snoop}
