"""A host, as the controller knows it."""

from __future__ import annotations

from dataclasses import dataclass, field

from mtipfrr.dataplane._vlans import split
from mtipfrr.dataplane._wiring import Port

UNKNOWN_PORT = 0  # as the port number of a lost host, when only other switches' rules tell of it


@dataclass(eq=False)
class Host:
    """Its name and its IP addresses are `qualified` by its VLAN."""

    name: str
    port: Port
    last_active: float = 0.0
    found_at: float = 0.0
    packets: int = 0
    priority_tagged: bool = False  # It has sent frames with a tag of VLAN 0.
    addresses: list[str] = field(default_factory=list)

    @property
    def mac(self) -> str:
        return split(self.name)[0]

    @property
    def vlan(self) -> int:
        return split(self.name)[1]
