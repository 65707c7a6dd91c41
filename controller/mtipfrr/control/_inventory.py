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


def default_dpids(network: Network) -> list[int]:
    """The number that ends each name, as in Mininet, if all have their own; else 1, 2, 3, ...

    Open vSwitch does not accept datapath id 0.
    """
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
        self._names: dict[int, str] = {}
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

    def cables_named(self, name: str, cables: Iterable[Cable]) -> list[Cable]:
        """By `A-B`, `A-B/2` for the second of parallel links, `SWITCH:PORT` or `DPID:PORT`."""
        by_name: list[Cable] = []
        by_dpid: list[Cable] = []
        parallel = Counter[tuple[int, int]]()
        for cable in sorted(cables):
            parallel[pair := (cable.a.dpid, cable.b.dpid)] += 1
            for near, far in (cable, cable[::-1]):
                link = f"{self.name(near.dpid)}-{self.name(far.dpid)}"
                if name in (
                    link,
                    f"{link}/{parallel[pair]}",
                    f"{self.name(near.dpid)}:{near.number}",
                ):
                    by_name.append(cable)
                elif re.fullmatch(
                    f"0*({near.dpid}|(?<=0)x0*{near.dpid:x}):{near.number}", name, re.I
                ):
                    by_dpid.append(cable)
        return by_name or by_dpid


def _same_splits(one: Plan, other: Plan) -> bool:
    if not (one.splits and other.splits):
        return one.splits is other.splits
    same_entries = np.array_equal(one.splits.of_entry, other.splits.of_entry)
    return same_entries and one.splits.distinct == other.splits.distinct
