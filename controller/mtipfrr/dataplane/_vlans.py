"""Hosts' VLANs: which port carries which, and how a host in one is named."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from mtipfrr.dataplane._wiring import Port

NO_VLAN = 0  # It holds the untagged frames of every port that is not an access port.


def qualified(address: str, vlan: int) -> str:
    """One MAC or IP address may be in several VLANs."""
    return f"{address}@{vlan}" if vlan else address


def split(name: str) -> tuple[str, int]:
    address, _, vlan = name.partition("@")
    return address, int(vlan or NO_VLAN)


@dataclass(frozen=True)
class Vlans:
    """A port that is text is one that has not been found yet."""

    access: tuple[tuple[Port | str, int], ...] = ()
    trunks: tuple[tuple[Port | str, frozenset[int]], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.access or self.trunks)

    @cached_property
    def all(self) -> list[int]:
        return sorted({NO_VLAN, *(vlan for own in self._tags.values() for vlan in own)})

    @cached_property
    def _tags(self) -> dict[Port | str, dict[int, int]]:
        access, trunks = dict(self.access), dict(self.trunks)
        return {
            port: {vlan: vlan for vlan in sorted(trunks.get(port, ()))}
            | {access.get(port, NO_VLAN): 0}
            for port in access | trunks
        }

    def differences(self, other: Vlans) -> list[Port]:
        named = (port for port in self._tags | other._tags if isinstance(port, Port))
        return sorted(port for port in named if self.at(port) != other.at(port))

    def names(self, port: Port) -> bool:
        """Whether the settings make it an access or a trunk port."""
        return port in self._tags

    def at(self, port: Port) -> dict[int, int]:
        """The port's VLANs, each with the VLAN id that its frames have there, or 0 for none."""
        return self._tags.get(port) or {NO_VLAN: 0}

    def of_frame(self, port: Port, vlan_id: int) -> int | None:
        """None if the port takes no frames with this tag."""
        return next((vlan for vlan, tag in self.at(port).items() if tag == vlan_id), None)

    def untags(self, port: Port, vlan: int) -> bool:
        """Between ports, the frames of every VLAN but NO_VLAN have its tag."""
        return vlan != NO_VLAN and self.at(port).get(vlan) == 0
