"""A measure's errors at every tilt of a distribution.

They change slowly, so they are found only on a cross: at the centre, and at the ends of the middle
95% of eta and of its slope. What eta does to them is then added to what the slope does.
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


class Uncorrected(NamedTuple):
    """A measure before any correction for bias, and its variance in a later validation."""

    value: float
    validation_variance: float


def uncorrected_values(analysis: Analysis, n: float | None) -> dict[Item, Uncorrected]:
    """Return those of each measure that has an estimate, for a validation in n people or none."""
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
    """One measure at one tilt: its estimates, and the mean over the sets of its plain values."""

    estimates: Estimates
    uncorrected: Uncorrected

    @classmethod
    def of(
        cls, item: Item, estimates: Estimates, by_set: list[dict[Item, Uncorrected]]
    ) -> "AtTilt":
        """Put one measure's parts together."""
        return cls(estimates, Uncorrected(*np.mean([values[item] for values in by_set], axis=0)))

    def on(self, scale: str) -> Floats:
        """Return the plain value on some scale."""
        return SCALES[scale].forward(np.array([self.uncorrected.value]))

    def errors(self, scale: str) -> TiltErrors:
        """Return its errors on some scale."""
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
    """One axis of the cross: the errors at its middle and at its ends.

    ``weights`` give each of those, in rising order, its share at every point of the distribution.
    """

    middle: float
    errors: dict[float, TiltErrors]
    weights: Floats

    def change(self, part: str, on_log: bool) -> Floats:
        """Return how one of the errors, or its log, differs at each point from the middle's."""
        values = {at: float(getattr(errors, part)[0]) for at, errors in self.errors.items()}
        known = np.array([values[node] for node in [*sorted(values), self.middle]])
        known = np.log(known + _NO_VARIANCE) if on_log else known
        return self.weights @ (known[:-1] - known[-1])


def errors_at_points(centre: TiltErrors, cross: list[Axis], is_sampling_only: bool) -> TiltErrors:
    """Return the errors at every point.

    Variances change by factors. But where the only error is the sampling of the target, it can
    vanish at the centre, as that of O/E does when the prediction is right. It then changes by
    amounts.
    """
    correction = centre.correction + sum(axis.change("correction", on_log=False) for axis in cross)
    validation = centre.validation * np.exp(
        sum(axis.change("validation", on_log=True) for axis in cross)
    )
    if is_sampling_only:
        fit = centre.fit + sum(axis.change("fit", on_log=False) for axis in cross)
    else:
        fit = centre.fit * np.exp(sum(axis.change("fit", on_log=True) for axis in cross))
    return TiltErrors(correction, np.maximum(fit, _NO_VARIANCE), validation)
