"""Plan -> rules; each switch's ledger; and (installed, intended) -> rounds of changes."""

__all__ = [
    "_codes",
    "_compile",
    "_flood_rules",
    "_follow",
    "_foreign",
    "_interpreter",
    "_ledger",
    "_lookup",
    "_pipeline",
    "_recall",
    "_rounds",
    "_rules",
    "_table",
    "_vlan_rules",
    "_vlans",
    "_wiring",
]
