"""Link weights as whole numbers."""

from __future__ import annotations

from decimal import Decimal

from mtipfrr.network._graph import Network

# Whole numbers of up to 15 digits are exact in a float.
_DIGITS = 15


def exact_costs(network: Network) -> list[int]:
    """The weights times one power of ten, rounded.

    Path lengths then add up exactly, so ties are true ties, every machine breaks them alike, and
    rounding cannot make two switches route through each other.
    """
    weights = [Decimal(str(link.weight)) for link in network.links]
    shift = _DIGITS - 1 - sum(weights, Decimal(0)).adjusted()
    return [max(1, round(weight.scaleb(shift))) for weight in weights]
