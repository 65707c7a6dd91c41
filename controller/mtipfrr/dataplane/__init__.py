"""Plan -> rules; each switch's ledger; and (installed, intended) -> rounds of changes."""

__all__ = [
    "_codes",
    "_compile",
    "_follow",
    "_foreign",
    "_ledger",
    "_pipeline",
    "_recall",
    "_rounds",
    "_rules",
    "_table",
    "_wiring",
]
