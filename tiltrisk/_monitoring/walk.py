"""The random walk of the tilt theta = (eta, k) through the periods, by Laplace's approximation.

The first period's tilt has the prior. Each later one adds independent normal steps, with the
standard deviations sigma and 0.3 sigma. The Hessian of the log posterior is then block tridiagonal,
so the work is linear in the periods. The fits at 13 values of sigma are mixed by their posterior
weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import softmax

from .._common.arrays import Floats
from .._evidence.normal_tilt import NormalTilt
from .._evidence.priors import MEDIAN_STEP, SD_OF_LOG_STEP, STEP_OF_SLOPE
from ..exceptions import EstimationError
from .cells import Likelihood

_PLACES = np.linspace(-3, 3, 13)  # of sigma, in standard deviations of its log
_LEAST_VARIANCE = 1e-10  # which gives a prior without any spread a precision
_MOST_STEPS, _SETTLED = 200, 1e-9


class Walk(NamedTuple):
    """The tilt's mean and covariance in each period and in the next, and the size of a step."""

    means: Floats
    covariances: Floats
    step: float


def fit_walk(likelihood: Likelihood, prior: NormalTilt) -> Walk:
    """Fit the path at each size of step, and return the normal with the mixture's moments."""
    sigmas = MEDIAN_STEP * np.exp(SD_OF_LOG_STEP * _PLACES)
    path, fits = np.tile(prior.mean, (likelihood.cells.size, 1)), []
    for sigma in sigmas:  # each mode is the start for the next
        fits.append(_Posterior(likelihood, prior, sigma).laplace(path))
        path = fits[-1][0]
    modes, factors, log_evidence = (np.array(part) for part in zip(*fits, strict=True))
    weights = softmax(log_evidence - _PLACES**2 / 2)
    steps = np.array([np.diag(_variances_of_step(sigma)) for sigma in sigmas])
    covariances = _diagonal_blocks(factors)
    covariances = np.concatenate([covariances, covariances[:, -1:] + steps[:, None]], axis=1)
    modes = np.concatenate([modes, modes[:, -1:]], axis=1)
    means = np.tensordot(weights, modes, 1)
    between = (modes - means)[..., :, None] * (modes - means)[..., None, :]
    step = float(np.exp(weights @ np.log(sigmas)))
    return Walk(means, np.tensordot(weights, covariances + between, 1), step)


def _variances_of_step(sigma: float) -> Floats:
    return (sigma * np.array([1, STEP_OF_SLOPE])) ** 2


class _Posterior:
    """The log posterior of a path, which has a row for each period, at one size of step."""

    def __init__(self, likelihood: Likelihood, prior: NormalTilt, sigma: float) -> None:
        self.likelihood, self.start = likelihood, prior.mean
        self.of_start = np.linalg.inv(prior.covariance + _LEAST_VARIANCE * np.eye(2))
        self.of_step = 1 / _variances_of_step(sigma)

    def logarithm(self, path: Floats) -> float:
        """Return the log posterior, without the normal densities' constants."""
        gap, steps = path[0] - self.start, np.diff(path, axis=0)
        penalty = gap @ self.of_start @ gap + np.sum(steps**2 * self.of_step)
        return float(self.likelihood.logarithm(path).sum() - penalty / 2)

    def derivatives(self, path: Floats) -> tuple[Floats, Floats]:
        """Return the gradient, and the banded lower Cholesky factor of minus the Hessian."""
        gradient, blocks = self.likelihood.derivatives(path)
        pulls = np.diff(path, axis=0) * self.of_step
        gradient[0] -= self.of_start @ (path[0] - self.start)
        gradient[:-1] += pulls
        gradient[1:] -= pulls
        blocks[0] += self.of_start
        blocks[:-1] += np.diag(self.of_step)
        blocks[1:] += np.diag(self.of_step)
        bands = np.zeros((3, *path.shape))
        bands[0], bands[1, :, 0], bands[2] = (
            blocks[:, [0, 1], [0, 1]],
            blocks[:, 1, 0],
            -self.of_step,
        )
        return gradient.ravel(), cholesky_banded(bands.reshape(3, -1), lower=True)

    def laplace(self, path: Floats) -> tuple[Floats, Floats, float]:
        """Return the mode, the Hessian's factor there, and the log likelihood of sigma."""
        value = self.logarithm(path)
        for _ in range(_MOST_STEPS):
            gradient, factor = self.derivatives(path)
            move = cho_solve_banded((factor, True), gradient).reshape(path.shape)
            if gradient @ move.ravel() < _SETTLED * (1 + 1e-3 * abs(value)):
                of_steps = (len(path) - 1) * np.log(self.of_step).sum() / 2
                return path + move, factor, value + of_steps - np.log(factor[0]).sum()
            # The posterior is log-concave, so a short enough Newton step raises it.
            for stride in 0.5 ** np.arange(40):
                raised = self.logarithm(path + stride * move)
                if raised >= value:
                    break
            path, value = path + stride * move, raised
        raise EstimationError(
            "The path of the tilt did not settle. Check the prediction's units, and the outcome's "
            "coding."
        )


def _diagonal_blocks(factors: Floats) -> Floats:
    """Return each period's covariance from a batch of banded Cholesky factors (Takahashi 1973).

    With a factor's diagonal blocks L_t and the blocks M_t below them, and G_t = M_t L_t^-1, the
    covariance is C_t = (L_t L_t')^-1 + G_t' C_(t + 1) G_t.
    """
    bands = factors.reshape(len(factors), 3, -1, 2)
    own, below = np.zeros((2, len(factors), bands.shape[2], 2, 2))
    own[..., [0, 1], [0, 1]], own[..., 1, 0] = bands[:, 0], bands[:, 1, :, 0]
    below[..., [0, 1], [0, 1]], below[..., 0, 1] = bands[:, 2], bands[:, 1, :, 1]
    inverse = np.linalg.inv(own)
    covariances, gains = inverse.swapaxes(-1, -2) @ inverse, below @ inverse
    for t in range(bands.shape[2] - 2, -1, -1):
        covariances[:, t] += gains[:, t].swapaxes(-1, -2) @ covariances[:, t + 1] @ gains[:, t]
    return covariances
