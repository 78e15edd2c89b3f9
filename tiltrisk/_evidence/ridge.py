"""The posterior after a known prevalence, which lies along a curved ridge.

A steeper slope raises a rare outcome's mean risk, so at one prevalence eta must fall ever faster
as the slope rises. No normal distribution of the two follows that. The posterior is therefore
taken as normal in the logit of the prevalence: at each tilt, eta moves until that logit equals its
linear expansion. The distribution's own eta is the linear one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, expit
from .._common.rubin import total_covariance
from .posterior import Posterior
from .prevalence import MeanRisk
from .tilt_regression import Coefficients, TiltRegression


class Expansion(NamedTuple):
    """One set's joint normal distribution of eta, its slope and the logit of the prevalence.

    ``root`` is how that logit moves, at a given tilt, with the other coefficients' normals.
    """

    mean: Floats
    covariance: Floats
    root: Floats

    @classmethod
    def of(cls, regression: TiltRegression, term: MeanRisk, posterior: Posterior) -> "Expansion":
        """Expand the logit of the mean risk about a posterior's mode."""
        value, gradient = term.expansion(posterior.mode)
        tilt, others = posterior.tilt, posterior.coefficients
        per_tilt = gradient[:2] @ np.linalg.pinv(regression.to_tilt.root)
        from_tilt = np.vstack([np.eye(2), per_tilt + gradient[2:] @ others.per_tilt])
        root = gradient[2:] @ others.root
        covariance = from_tilt @ tilt.covariance @ from_tilt.T + np.diag([0, 0, root @ root])
        return cls(np.append(tilt.estimate, value), covariance, root)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The logit of the prevalence: its ``mean`` and ``variance``, and its ``line`` in the tilt.

    ``roots`` are each set's `Expansion.root`. The sets share the line, so that their differences
    add nothing to a prevalence that is known.
    """

    mean: float
    variance: float
    line: Coefficients
    roots: tuple[Floats, ...]

    @classmethod
    def pooled(cls, each: Sequence[Expansion], shortfall: Floats) -> "Ridge":
        """Pool the sets' expansions by Rubin's rules, which lack some of the tilt's covariance."""
        means = [one.mean for one in each]
        mean, covariance = (
            np.mean(means, axis=0),
            total_covariance(means, [e.covariance for e in each]),
        )
        line = Coefficients.given_tilt(mean, covariance)
        variance = covariance[2, 2] + line.per_tilt[0] @ shortfall @ line.per_tilt[0]
        return cls(float(mean[2]), float(variance), line, tuple(one.root for one in each))

    def prevalence_at(self, eta: Floats, slope: float) -> Floats:
        """Return the prevalence at the given linear values of eta, and one slope."""
        per_eta, per_slope = self.line.per_tilt[0]
        return expit(self.line.at_zero[0] + per_eta * eta + per_slope * slope)
