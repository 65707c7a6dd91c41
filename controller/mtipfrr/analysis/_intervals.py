"""Means with 95% confidence intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable
from statistics import fmean, stdev


def mean_and_margin(samples: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean of the values that are present, and half the width of Student's interval."""
    from scipy.special import stdtrit

    values = [value for value in samples if value is not None]
    if len(values) < 2:
        return (values[0] if values else None), None
    margin = stdtrit(len(values) - 1, 0.975) * stdev(values) / math.sqrt(len(values))
    return fmean(values), float(margin)
