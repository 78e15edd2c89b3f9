"""A measure's forecast: a mixture of its distributions at equally likely tilts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, owens_t, stdtr

from .._common.arrays import Floats
from .._common.cached import cached
from .._measures.catalogue import natural_range
from .._uncertainty.intervals import SCALES, critical_value

_ROUNDING = 1e-11  # a spread below which a distribution is a point, and by which points are equal
_NEGLIGIBLE = 1e-9  # as a probability


class Distribution(ABC):
    """The distribution of a measure, which is worked out on the ``scale`` of its interval."""

    scale: str

    saved_as: ClassVar[str] = ""

    @property
    @abstractmethod
    def parts(self) -> tuple["Mixture", ...]:
        """The mixtures whose minimum is the forecast quantity."""

    @abstractmethod
    def share_below(self, point: float) -> float:
        """Return the probability of less than a point on that scale."""

    @abstractmethod
    def bracket(self, share: float) -> tuple[float, float]:
        """Return two points on that scale, between which a quantile lies."""

    def _share_to(self, value: float, margin: float) -> float:
        low, high = natural_range(self.scale, 1 if self.scale == "log(1 - x)" else np.inf)
        if not low < value < high:
            return float(value >= high)
        with np.errstate(over="ignore"):
            return self.share_below(float(SCALES[self.scale].forward(np.array(value))) + margin)

    def below(self, value: float) -> float:
        """Return the probability of less than a value."""
        return self._share_to(value, -_ROUNDING)

    def up_to(self, value: float) -> float:
        """Return the probability of a value or less."""
        return self._share_to(value, _ROUNDING)

    def quantiles(self, shares: Iterable[float]) -> Floats:
        """Return the values below which the given shares lie."""
        with np.errstate(over="ignore"):
            return SCALES[self.scale].back(np.array([self._quantile(share) for share in shares]))

    @cached
    def _quantiles(self) -> dict[float, float]:
        return {}

    def _quantile(self, share: float) -> float:
        """Return a quantile on the scale of the interval. A report asks for each many times."""
        if share not in self._quantiles:
            self._quantiles[share] = self._solve_for(share)
        return self._quantiles[share]

    def _solve_for(self, share: float) -> float:
        low, high = self.bracket(share)
        if high - low < _ROUNDING:
            return round(low, 12) + 0.0
        # Older SciPy gives Student's quantiles to a few digits only, so the bracket has a margin.
        margin = 1e-9 + 1e-3 * (high - low + abs(low) + abs(high))
        ends = low - margin, high + margin
        found = brentq(lambda point: self.share_below(point) - share, *ends, xtol=_ROUNDING)
        return 0.0 if abs(found) < 10 * _ROUNDING else found


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """Equally weighted normal or t distributions. One without a spread is a point.

    The components' variances have two parts: that of the ``fit``, and that of any later
    ``validation``.
    """

    scale: str
    centres: Floats
    fit: Floats
    validation: Floats
    df: Floats | None

    saved_as = "mixture"

    @property
    def parts(self) -> tuple["Mixture", ...]:
        """The mixtures that make up the forecast: for a plain measure, this mixture alone."""
        return (self,)

    @cached
    def sds(self) -> Floats:
        """The standard deviation at each tilt, or the scale of its t."""
        return np.sqrt(self.fit + self.validation)

    def at_zero(self) -> "Mixture":
        """Return the mixture of a measure that is exactly 0 at every tilt."""
        zeros = np.zeros_like(self.centres)
        return Mixture(self.scale, zeros, zeros, zeros, self.df)

    def shares_below(self, point: float) -> Floats:
        """Return the probability of less than a point, at each tilt."""
        sds = self.sds
        z = (point - self.centres) / np.where(sds > _ROUNDING, sds, 1e-300)
        return ndtr(z) if self.df is None else stdtr(self.df, z)

    def share_below(self, point: float) -> float:
        """Return the probability of less than a point on that scale."""
        return float(self.shares_below(point).mean())

    def quantiles_at_tilts(self, share: float) -> Floats:
        """Return a quantile at each tilt, on that scale."""
        is_alike = self.df is not None and not np.ptp(self.df)  # Student's quantile is slow
        df = self.df[0] if self.df is not None and is_alike else self.df
        return self.centres + self.sds * critical_value(2 * (1 - share), df)

    def bracket(self, share: float) -> tuple[float, float]:
        """Return the extremes of the components' quantiles, which bracket the mixture's."""
        parts = self.quantiles_at_tilts(share)
        return parts.min(), parts.max()


@dataclass(frozen=True, eq=False)
class SmallerGain(Distribution):
    """The gain over the better default: the smaller of the gains over treating none and all.

    At each tilt the two are jointly normal, with that ``correlation``. ``of_validation`` is the
    correlation of a validation's errors alone.
    """

    over_none: Mixture
    over_all: Mixture
    correlation: Floats
    of_validation: Floats
    scale: str = "none"

    saved_as = "smaller gain"

    @classmethod
    def of(
        cls, over_none: Mixture, over_all: Mixture, of_fits: float, n: float | None
    ) -> "SmallerGain":
        """Join the two gains, whose fits have the correlation ``of_fits``.

        In a validation one gain comes from those who are flagged, and the other from the rest. The
        product of a person's two parts is then 0, so their covariance is minus that of the means.
        """
        shared = -over_none.centres * over_all.centres / (n or np.inf)
        covariance = of_fits * np.sqrt(over_none.fit * over_all.fit) + shared
        correlation = _correlation(covariance, over_none.sds * over_all.sds)
        of_validation = _correlation(shared, np.sqrt(over_none.validation * over_all.validation))
        return cls(over_none, over_all, correlation, of_validation)

    @property
    def parts(self) -> tuple[Mixture, ...]:
        """The two gains."""
        return self.over_none, self.over_all

    def share_below(self, point: float) -> float:
        """Return the probability that either gain is less than a point."""
        first, second = (part.shares_below(point) for part in (self.over_none, self.over_all))
        return float(np.mean(first + second - _both(first, second, self.correlation)))

    def bracket(self, share: float) -> tuple[float, float]:
        """Bracket a quantile: the minimum is low at most twice as often as the lower gain is."""
        low, high = (
            np.minimum(self.over_none.quantiles_at_tilts(p), self.over_all.quantiles_at_tilts(p))
            for p in (share / 2, share)
        )
        return low.min(), high.max()


def _correlation(covariance: Floats, product_of_sds: Floats) -> Floats:
    return np.clip(covariance / np.maximum(product_of_sds, 1e-300), -1 + 1e-12, 1 - 1e-12)


def _both(first: Floats, second: Floats, correlation: Floats) -> Floats:
    """Return the chance of two events in the lower tails of correlated normals (Owen 1956)."""
    least, both = np.maximum(first + second - 1, 0), np.minimum(first, second)
    rows = both - least > _NEGLIGIBLE  # elsewhere one event is all but sure, or all but impossible
    first, second, correlation = first[rows], second[rows], correlation[rows]
    h, k = (np.where(share == 0.5, 1e-12, ndtri(share)) for share in (first, second))
    rest = np.sqrt(1 - correlation**2)
    corners = owens_t(h, (k / h - correlation) / rest) + owens_t(k, (h / k - correlation) / rest)
    both[rows] = np.clip((first + second - (h * k < 0)) / 2 - corners, least[rows], both[rows])
    return both
