"""Link weights as whole numbers."""

from __future__ import annotations

from decimal import Decimal
from functools import lru_cache

from mtipfrr.network._graph import Network

# Whole numbers of up to 15 digits are exact in a float.
_DIGITS = 15


def exact_costs(network: Network) -> tuple[int, ...]:
    """The weights times one power of ten, rounded.

    Path lengths then add up exactly, so ties are true ties, every machine breaks them alike, and
    rounding cannot make two switches route through each other.
    """
    return _scaled(tuple(link.weight for link in network.links))


@lru_cache(maxsize=8)
def _scaled(numbers: tuple[float, ...]) -> tuple[int, ...]:
    weights = [Decimal(str(number)) for number in numbers]
    shift = _DIGITS - 1 - sum(weights, Decimal(0)).adjusted()
    return tuple(max(1, round(weight.scaleb(shift))) for weight in weights)
