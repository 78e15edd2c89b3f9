"""The one regression in which all evidence about a tilt meets.

A tilted row's log odds are

    the outcome model's + eta + k (logit h - m) + d' delta,

and any other row's are the outcome model's alone. The columns d are the departures: ways in which
the target may differ from that line, each with a coefficient that is normal around 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._common.arrays import Floats, Ints, row_blocks
from .._common.cached import cached
from .._estimation.fitted import WorkingModels
from .._working_models.regressions import IndexFit
from .coefficient_error import Columns
from .normal_tilt import NormalTilt


class LogOdds(NamedTuple):
    """Some rows' log odds, as ``offset + matrix @ coefficients``."""

    matrix: Floats
    offset: Floats

    def at(self, coefficients: Floats) -> Floats:
        """Return the log odds at the given coefficients."""
        return self.offset + self.matrix @ coefficients


@dataclass(frozen=True, eq=False)
class TiltRegression:
    """The regression's columns. ``centred`` is logit h - m, wherever a row is tilted.

    The coefficients are u, then the outcome model's beta, and then the departures'. The tilt is
    the prior's mean + root u, and each departure's columns carry its prior's standard deviation.
    So every prior is a unit penalty, also where it has no spread.
    """

    models: WorkingModels
    centred: Floats
    prior: NormalTilt | None = None
    departures: tuple[Columns, ...] = ()

    @property
    def _fit(self) -> IndexFit | None:
        """The outcome model's own fit, if it has coefficients. Otherwise it is an offset."""
        fit = self.models.outcome
        return fit if isinstance(fit, IndexFit) else None

    @cached
    def columns(self) -> list[Columns]:
        """All the columns but the tilt's."""
        if self._fit is None:
            return list(self.departures)
        basis = self._fit.design.basis
        return [Columns(basis, np.eye(basis.shape[1])), *self.departures]

    @property
    def to_tilt(self) -> NormalTilt:
        """The mean and the root that turn u into the tilt."""
        return self.prior or NormalTilt(np.zeros(2), np.eye(2))

    @property
    def start(self) -> Floats:
        """The coefficients before any evidence about the tilt."""
        beta = [] if self._fit is None else self._fit.coef[0]
        return np.concatenate([np.zeros(2), beta, np.zeros(self._n_departures)])

    @property
    def _n_departures(self) -> int:
        return sum(each.width for each in self.departures)

    @property
    def prior_precision(self) -> Floats:
        """The precision of the coefficients' priors, which are all centred on 0."""
        precision = np.zeros_like(self.start)
        precision[:2] = self.prior is not None
        precision[len(precision) - self._n_departures :] = 1.0
        return np.diag(precision)

    @property
    def smoothing(self) -> Floats:
        """The penalty of any smooths in the outcome model."""
        penalty = self.models.study.smoothing["outcome"].penalty
        if self._fit is None or penalty is None:
            return np.zeros_like(self.prior_precision)
        return block_diag(np.zeros((2, 2)), penalty, np.zeros((self._n_departures,) * 2))

    def tilt_columns(self, rows: Ints) -> Floats:
        """Return the columns of eta and of its slope, in the given tilted rows."""
        scale = self.models.study.outcome.tilt_scale
        return scale * np.column_stack([np.ones(len(rows)), self.centred[rows]])

    def log_odds(self, rows: Ints, is_tilted: bool) -> LogOdds:
        """Return the log odds of the given rows, as a function of the coefficients."""
        study = self.models.study
        of_tilt = self.tilt_columns(rows) if is_tilted else np.zeros((len(rows), 2))
        offset = of_tilt @ self.to_tilt.mean
        if study.offset is not None:  # it describes the target alone
            offset += (rows >= study.n_source) * study.offset[rows] * study.outcome.tilt_scale
        if self._fit is None:
            offset += self.models.log_odds[0, rows]
        matrix = np.empty((len(rows), len(self.start)))
        for block in row_blocks(0, len(rows), matrix.shape[1]):
            others = [each.at(rows[block]) for each in self.columns]
            matrix[block] = np.hstack([of_tilt[block] @ self.to_tilt.root, *others])
        return LogOdds(matrix, offset)

    @property
    def fixed_log_odds(self) -> Floats:
        """The part of every row's log odds that has no coefficient, as a batch of one."""
        if self._fit is None:
            return self.models.log_odds
        return np.zeros((1, self.models.study.n_rows))


class Coefficients(NamedTuple):
    """The posterior of beta and the departures, at a given tilt theta.

    The posterior is normal. Its mean is ``at_zero + per_tilt @ theta``, and its covariance ``root @
    root.T``.
    """

    at_zero: Floats
    per_tilt: Floats
    root: Floats

    @classmethod
    def given_tilt(cls, mean: Floats, covariance: Floats) -> "Coefficients":
        """Condition a joint normal distribution on its first two parts, which are theta."""
        of_theta, between, of_rest = covariance[:2, :2], covariance[2:, :2], covariance[2:, 2:]
        # A prior without spread in the slope leaves theta's covariance singular.
        per_tilt = between @ np.linalg.pinv(of_theta, hermitian=True, rcond=1e-12)
        variances, axes = np.linalg.eigh(of_rest - per_tilt @ between.T)
        root = axes * np.sqrt(np.maximum(variances, 0))
        return cls(mean[2:] - per_tilt @ mean[:2], per_tilt, root)
