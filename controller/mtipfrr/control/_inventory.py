"""What the operator says the network is: names, weights, cabling and risks."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.dataplane._wiring import Cable
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.network._risks import Risks

# As Ryu, ONOS and Floodlight write them
_HEX_DPID = re.compile(r"(of:)?((?:[0-9a-f]{2}:?){7}[0-9a-f]{2}|0x[0-9a-f]{1,16})", re.IGNORECASE)


def default_dpids(network: Network) -> list[int]:
    """The datapath ids that the names are, as in other controllers' dumps; or the number that ends
    each name, as in Mininet, if all have their own; else 1, 2, 3, ...

    Open vSwitch does not accept datapath id 0.
    """
    in_hex = [found[2] for name in network.nodes if (found := _HEX_DPID.fullmatch(name))]
    dpids = [int(text.replace(":", ""), 16) for text in in_hex]
    if all(dpids) and len(set(dpids)) == len(network.nodes):
        return dpids
    endings = [re.search(r"(?<![0-9])[0-9]{1,18}$", name) for name in network.nodes]
    numbers = [int(ending[0]) if ending else 0 for ending in endings]
    if all(numbers) and len(set(numbers)) == len(numbers):
        return numbers
    return list(range(1, len(numbers) + 1))


class Inventory:
    def __init__(
        self,
        network: Network | None = None,
        named_dpids: Iterable[tuple[str, int]] = (),
        risks: Risks | None = None,
        saved_plan: Plan | None = None,
    ) -> None:
        self.network, self.saved_plan = network, saved_plan
        self.risks = risks or Risks()
        self.coordinates = (
            dict(zip(network.nodes, network.positions, strict=False)) if network else {}
        )
        dpids = dict(zip(network.nodes, default_dpids(network), strict=True)) if network else {}
        for name, dpid in named_dpids:
            if network and name not in dpids:
                raise InputError(f"datapath_ids: the topology has no switch named {name!r}")
            dpids[name] = dpid
        self._dpids, self._names = dpids, dict[int, str]()
        for name, dpid in dpids.items():
            if self._names.setdefault(dpid, name) != name:
                raise InputError(
                    f"datapath_ids: {self._names[dpid]!r} and {name!r} both have id {dpid}"
                )
        self._weights: dict[tuple[int, int], list[float]] = defaultdict(list)
        self._capacities: dict[tuple[int, int], list[float | None]] = defaultdict(list)
        if network:
            for link in network.links:
                low, high = sorted(dpids[network.nodes[end]] for end in (link.a, link.b))
                self._weights[low, high].append(link.weight)
                self._capacities[low, high].append(link.capacity)
        # What the topology file says is there.
        self.dpids = set(self._names) if network else set()
        self.links = Counter({p: len(own) for p, own in self._weights.items()}) if network else None

    def names_like(self, other: Inventory) -> bool:
        return self._names == other._names

    def plans_like(self, other: Inventory) -> bool:
        """Whether both lead to the same plan."""
        ours, theirs = self.saved_plan, other.saved_plan
        same_plan = ours is theirs
        if ours and theirs:
            same_plan = (
                ours.network == theirs.network
                and np.array_equal(ours.link, theirs.link)
                and np.array_equal(ours.next_tag, theirs.next_tag)
                and _same_splits(ours, theirs)
            )
        same_links = (self._weights, self._capacities) == (other._weights, other._capacities)
        same_links = same_links and self.risks == other.risks
        return self.names_like(other) and same_links and same_plan

    def name(self, dpid: int) -> str:
        if self._names:
            return self._names.get(dpid, f"dpid:{dpid}")
        return f"s{dpid}"

    def dpid(self, name: str) -> int | None:
        """The reverse of `name`."""
        unnamed = re.fullmatch(r"(?:s|dpid:)([0-9]{1,20})", name)
        if unnamed and self.name(int(unnamed[1])) == name:
            return int(unnamed[1])
        return self._dpids.get(name)

    def cable_name(self, cable: Cable) -> str:
        return f"{self.name(cable.a.dpid)}-{self.name(cable.b.dpid)}"

    def weights(self, cables: Sequence[Cable]) -> list[float]:
        """Parallel cables take the file's weights in the order of their ports.

        A cable that the file lacks gets the file's highest weight, so that it draws no traffic
        that the operator did not expect.
        """
        highest = max(map(max, self._weights.values()), default=1.0)
        unused = {pair: iter(weights) for pair, weights in self._weights.items()}
        return [next(unused.get((a.dpid, b.dpid), iter(())), highest) for a, b in cables]

    def capacities(self, cables: Sequence[Cable]) -> list[float | None]:
        unused = {pair: iter(own) for pair, own in self._capacities.items()}
        return [next(unused.get((a.dpid, b.dpid), iter(())), None) for a, b in cables]


def _same_splits(one: Plan, other: Plan) -> bool:
    if not (one.splits and other.splits):
        return one.splits is other.splits
    same_entries = np.array_equal(one.splits.of_entry, other.splits.of_entry)
    return same_entries and one.splits.distinct == other.splits.distinct
