"""How many digits a column of numbers shows."""

from collections.abc import Callable
from math import floor, log10

import numpy as np

from ..._common.arrays import Floats


def number_format(values: Floats, errors: Floats | None = None) -> Callable[[float], str]:
    """Return one format for a set of numbers, which shows two digits of the typical error."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    if largest and not 1e-3 <= largest < 1e6:
        return "{:.3e}".format
    decimals = 4 - floor(log10(max(largest, 1.0)))
    if errors is not None and (typical := float(np.median(errors))) > 0:
        decimals = min(max(decimals, 1 - floor(log10(typical))), decimals + 3)
    return f"{{:.{max(decimals, 0)}f}}".format


def grid_labels(values: Floats) -> list[str]:
    """Write grid values with the fewest decimals that show them all as they are, if six can."""
    for decimals in range(7):
        if (
            np.allclose(values.round(decimals), values, rtol=1e-9, atol=0)
            and np.abs(values).max() < 1e7
        ):
            return [f"{value:.{decimals}f}" for value in values]
    return [f"{value:.4g}" for value in values]


def brief(value: float) -> str:
    """Write a number as a paper's table would."""
    if abs(value) >= 10:
        return f"{value:.4g}"
    return f"{value:.3f}" if abs(value) >= 0.0005 else f"{value:.1g}"
