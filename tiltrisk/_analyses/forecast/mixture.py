"""A measure's forecast: a mixture of its distributions at equally likely tilts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, stdtr

from ..._common.arrays import Floats
from ..._measures.catalogue import natural_range
from ..._uncertainty.intervals import SCALES, critical_value

_ROUNDING = 1e-11  # a spread below which a distribution is a point, and by which points are equal


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equally weighted normal or t distributions, on the scale of a transformed interval.

    One without a spread is a point. Each may be cut off at a ``ceiling``.
    """

    scale: str
    centres: Floats
    spreads: Floats
    df: Floats | None
    ceiling: Floats | float = np.inf

    def _share_below(self, point: float) -> float:
        z = (point - self.centres) / np.where(self.spreads > _ROUNDING, self.spreads, 1e-300)
        shares = ndtr(z) if self.df is None else stdtr(self.df, z)
        return float(np.mean(np.where(point > self.ceiling, 1.0, shares)))

    def _share_to(self, value: float, margin: float) -> float:
        low, high = natural_range(self.scale, 1 if self.scale == "log(1 - x)" else np.inf)
        if not low < value < high:
            return float(value >= high)
        with np.errstate(over="ignore"):
            return self._share_below(float(SCALES[self.scale].forward(np.array(value))) + margin)

    def below(self, value: float) -> float:
        """Return the probability of less than a value."""
        return self._share_to(value, -_ROUNDING)

    def up_to(self, value: float) -> float:
        """Return the probability of a value or less."""
        return self._share_to(value, _ROUNDING)

    def quantiles(self, shares: Iterable[float]) -> Floats:
        """Return the values below which some shares lie."""
        found = []
        for share in shares:
            # The mixture's quantile lies among those of its parts.
            parts = self.centres + self.spreads * critical_value(2 * (1 - share), self.df)
            parts = np.minimum(parts, self.ceiling)
            if np.ptp(parts) < _ROUNDING:
                found.append(round(parts[0], 12) + 0.0)
                continue
            ends = parts.min() - 1e-9, parts.max() + 1e-9
            with np.errstate(over="ignore"):
                found.append(brentq(lambda x, p: self._share_below(x) - p, *ends, (share,), 1e-11))
        return SCALES[self.scale].back(np.array(found))

    def smaller(self, other: "Mixture") -> "Mixture":
        """Return the forecast of the smaller of two measures on the plain scale.

        At each tilt it is the one with the lower centre. It cannot pass the other if that is a
        point, as the net benefit of a model that flags nobody is.
        """
        is_lower = self.centres < other.centres
        df = None
        if self.df is not None and other.df is not None:
            df = np.where(is_lower, self.df, other.df)
        higher = np.maximum(self.centres, other.centres)
        higher_is_point = np.where(is_lower, other.spreads, self.spreads) <= _ROUNDING
        return replace(
            self,
            centres=np.minimum(self.centres, other.centres),
            spreads=np.where(is_lower, self.spreads, other.spreads),
            df=df,
            ceiling=np.where(higher_is_point, higher, np.inf),
        )
