"""Plan -> rules; what rules do to a frame; and (installed, intended) -> rounds of changes."""

__all__ = [
    "_codes",
    "_compile",
    "_flood_rules",
    "_follow",
    "_foreign",
    "_groups",
    "_interpreter",
    "_lookup",
    "_note_rules",
    "_pipeline",
    "_rounds",
    "_rules",
    "_table",
    "_vlan_rules",
    "_vlans",
    "_wiring",
]
