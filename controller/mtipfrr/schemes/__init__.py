"""Network -> Plan. `_registry` finds a scheme by its name.

strict/        mrc, des, des+, absdes, mmrc1, mmrc2
relaxed/       rmrc, best
shared_risk/   srg, layers
multiple/      detour, arb
loop_free/     lfa, mnp, hlp
_mrt           mrt
_custom        a researcher's own
parts/         what several families use
"""

__all__ = ["_custom", "_registry", "multiple", "parts", "relaxed"]
