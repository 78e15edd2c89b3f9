"""A measure's errors at every tilt of a distribution.

The errors change slowly, so they are found only on a cross: at the centre, and at the ends of the
middle 95% of eta and of its slope. What eta does to them is then added to what the slope does.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.contrast import Estimates
from .._uncertainty.intervals import SCALES
from .._uncertainty.model_variance import validation_variance
from ..exceptions import EstimationError

_NO_VARIANCE = 1e-200  # which still has a logarithm

_NOISE = 1e-24  # a variance that is only the square of rounding error
_VANISHED = 1e-8  # of the largest variance along an axis, below which one counts as 0
_DIP = 4.0  # times the middle's variance, above which both ends show that it vanishes between them


class Uncorrected(NamedTuple):
    """A measure before any correction for bias, and its variance in a later validation."""

    value: float
    validation_variance: float


def uncorrected_values(analysis: Analysis, n: float | None) -> dict[Item, Uncorrected]:
    """Return each estimable measure's uncorrected value, and variance in a validation of n."""
    found = {}
    for item, measure in analysis.measures.items():
        with suppress(EstimationError):
            value = analysis.estimate(item)[0]
            variance = 0.0
            if n is not None:
                variance = validation_variance(analysis.population, measure, analysis.domain)[0] / n
            found[item] = Uncorrected(value, variance)
    return found


class TiltErrors(NamedTuple):
    """On a measure's scale: its correction for bias, and the variances of fit and validation."""

    correction: Floats
    fit: Floats
    validation: Floats


class AtTilt(NamedTuple):
    """A measure at one tilt: the pooled estimates, and the sets' mean uncorrected value."""

    estimates: Estimates
    uncorrected: Uncorrected

    @classmethod
    def of(
        cls, item: Item, estimates: Estimates, by_set: list[dict[Item, Uncorrected]]
    ) -> "AtTilt":
        """Put one measure's parts together."""
        return cls(estimates, Uncorrected(*np.mean([values[item] for values in by_set], axis=0)))

    def on(self, scale: str) -> Floats:
        """Return the plain value on the given scale."""
        return SCALES[scale].forward(np.array([self.uncorrected.value]))

    def errors(self, scale: str) -> TiltErrors:
        """Return the measure's bias correction and variances, on the given scale."""
        forward, derivative, _ = SCALES[scale]
        estimate, uncorrected = self.estimates.estimate, np.array([self.uncorrected.value])
        correction = np.nan_to_num(
            np.subtract(forward(estimate), forward(uncorrected)), posinf=0, neginf=0
        )
        # The delta method, at the corrected estimate unless that has left the scale.
        fit = (
            self.estimates.covariance[0, 0]
            * derivative(estimate if correction else uncorrected) ** 2
        )
        return TiltErrors(
            correction, fit, self.uncorrected.validation_variance * derivative(uncorrected) ** 2
        )


class Axis(NamedTuple):
    """One axis of the cross: the errors at the axis's middle and ends.

    ``weights`` give each of those, in rising order, its share at every point of the distribution.
    """

    middle: float
    errors: dict[float, TiltErrors]
    weights: Floats

    def _values(self, part: str) -> Floats:
        """Return one kind of error at each node, in rising order, and then at the middle."""
        nodes = [*sorted(self.errors), self.middle]
        return np.array([float(getattr(self.errors[node], part)[0]) for node in nodes])

    def change(self, part: str, on_log: bool) -> Floats:
        """Return how one of the errors, or its log, differs at each point from the middle's."""
        known = np.log(self._values(part)) if on_log else self._values(part)
        return self.weights @ (known[:-1] - known[-1])

    def vanishes(self, part: str) -> bool:
        """Say whether a variance is 0, up to rounding, somewhere along the axis."""
        values = self._values(part)
        has_dip = len(values) == 4 and min(values[0], values[2]) > _DIP * values[-1]
        return bool(has_dip or values.min() <= max(_NOISE, _VANISHED * values.max()))


def errors_at_points(centre: TiltErrors, cross: list[Axis], is_sampling_only: bool) -> TiltErrors:
    """Return the errors at every point of the distribution.

    A variance usually changes by factors. One that vanishes somewhere changes by amounts, since
    its ratios would be ratios of rounding errors. O/E's does so at the tilt where the prediction
    is right, which is to be expected where the sampling of the target is the only error.
    """

    def variance(part: str, by_amounts: bool) -> Floats:
        if by_amounts or any(axis.vanishes(part) for axis in cross):
            amounts = sum(axis.change(part, on_log=False) for axis in cross)
            return np.maximum(getattr(centre, part) + amounts, 0.0)
        return getattr(centre, part) * np.exp(sum(axis.change(part, on_log=True) for axis in cross))

    correction = centre.correction + sum(axis.change("correction", on_log=False) for axis in cross)
    fit = np.maximum(variance("fit", is_sampling_only), _NO_VARIANCE)
    return TiltErrors(correction, fit, variance("validation", False))
