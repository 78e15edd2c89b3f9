"""The paper's equations, one to a function, in its notation and with its sections.

The paper is Steingrimsson, Robertson and Dahabreh, "Sensitivity analysis for studies transporting
prediction models", arXiv:2306.08084.

==========  =====================================================================================
S           1 in the source and 0 in the target, which have n1 and n0 rows
Y, L        the outcome, and the loss L(Y, h) of the prediction h
eta, q      the size of the tilt, and the increasing function of Y that it multiplies
g, p        Pr[Y = 1 | X, S = 1] and Pr[S = 1 | X]; both arrive here as log odds
b           the target's conditional loss, E[L exp(eta q(Y)) | X, S = 1] / c
c           the normaliser, E[exp(eta q(Y)) | X, S = 1]
w           a source row's odds of being in the target, given X and Y
==========  =====================================================================================

For a binary outcome ``eta`` stands for eta (q(1) - q(0)), and b and c follow from g. For any other
outcome, continuous.py fits b by least squares with the tilt as weights (section 5.2), and c by a
regression of the tilt with a log link.

The paper's sums give each row a weight of 1. Here each row has a ``row_weights`` entry, which
carries a survey's weights, censoring weights and the replicates. The last axis of an array runs
over rows, and any first axis over values of eta or over replicates.

Each estimator is returned as a total: n0 times the paper's estimate, or n times it in a nested
design. The same total for the constant loss L = 1 is n0, or n, and the expected loss is the ratio
of the two. Other measures are formulas of the totals of other losses.

Short cuts
----------
A fit of fewer than 10,000 rows runs through these functions as they are written. Larger data and
all replicates take the following short cuts, which change no result beyond rounding.
``tests/estimation/test_short_cuts.py`` holds each of them to the plain equations.

- `BinaryPopulation.totals_from_masses` uses that a binary outcome's loss is linear in Y, and so
  computes the totals of many losses from one case mass for each row.
- `FusedPopulation` computes those masses from odds, with no exponential for each row and eta.
- The solver's own kernels give the values of `gmm_moment` and `targeted_score` in place.
"""

import numpy as np

from .._common.arrays import Floats, expit, weighted_sum

# The tilt model


def log_tilt(eta: Floats, q: Floats) -> Floats:
    """Return eta q(Y), the log of the exponential tilt (section 4.1).

    The model is f(y | X, S = 0) = exp(eta q(y)) f(y | X, S = 1) / c.
    """
    return eta * q


def tilted_probability(log_odds: Floats, eta: Floats) -> Floats:
    """Return g_eta = Pr[Y = 1 | X, S = 0] = exp(eta) g / (exp(eta) g + 1 - g) (section 4.1)."""
    return expit(log_odds + eta)


# The parts of the estimators


def conditional_loss(tilted: Floats, loss_without: Floats, added_by_event: Floats) -> Floats:
    """Return b = L(0, h) + g_eta (L(1, h) - L(0, h)), for a binary outcome (section 5.2).

    This is the paper's [L(1, h) exp(eta) g + L(0, h) (1 - g)] / [exp(eta) g + 1 - g].
    """
    return loss_without + tilted * added_by_event


def normaliser(log_odds: Floats, eta: Floats) -> Floats:
    """Return c = exp(eta) g + 1 - g, for a binary outcome (section 5.2)."""
    return expit(log_odds) * np.exp(eta) + expit(-log_odds)


def inverse_odds(log_odds: Floats) -> Floats:
    """Return (1 - p) / p, the odds of being in the target given X (section 5.2)."""
    return np.exp(-log_odds)


def augmented_weight(inverse_odds: Floats, tilt: Floats, normaliser: Floats) -> Floats:
    """Return w = (1 - p) / p * exp(eta q(Y)) / c (section 5.2)."""
    return inverse_odds * (tilt / normaliser)


def correction(weight: Floats, loss: Floats, conditional_loss: Floats) -> Floats:
    """Return w (L - b), which a source row adds to the augmented estimator (section 5.2)."""
    return weight * (loss - conditional_loss)


# The estimators


def conditional_loss_total(target_weights: Floats, b_in_target: Floats) -> Floats:
    """Return n0 times the conditional-loss estimate, phi_cl = sum (1 - S) b / n0 (section 5.2)."""
    return weighted_sum(target_weights, b_in_target)


def augmented_total(
    target_weights: Floats,
    b_in_target: Floats,
    source_weights: Floats,
    w: Floats,
    loss: Floats,
    b_in_source: Floats,
) -> Floats:
    """Return n0 times the augmented estimate (section 5.2).

    The estimate is::

        phi_aug = sum [(1 - S) b + S w (L - b)] / n0

    With `augmented_weight` as w this is ``estimator="augmented"``. With `gmm_weight` it is the
    alternative parameterization of section 5.3, ``estimator="gmm"``.
    """
    in_source = weighted_sum(source_weights, correction(w, loss, b_in_source))
    return conditional_loss_total(target_weights, b_in_target) + in_source


def weighting_total(source_weights: Floats, w: Floats, loss: Floats) -> Floats:
    """Return sum S w L: the augmented estimator of section 5.2 with b = 0.

    The paper does not name this estimator. Its total for L = 1 is sum S w, and not n0, so the
    estimate is a weighted mean.
    """
    return weighted_sum(source_weights * w, loss)


def nested_total(source_weights: Floats, loss: Floats, total_in_target: Floats) -> Floats:
    """Return n times a nested design's estimate, psi = (sum S L + n0 phi) / n (section 5.4)."""
    return weighted_sum(source_weights, loss) + total_in_target


# The alternative parameterization


def gmm_weight(a: Floats, log_tilt: Floats) -> Floats:
    """Return w = exp(a(X, theta; eta) + eta q(Y)) (sections 4.2 and 5.3)."""
    return np.exp(a + log_tilt)


def gmm_moment(
    source_weights: Floats, w: Floats, instruments: Floats, totals_in_target: Floats
) -> Floats:
    """Return sum [S w - (1 - S)] d(X), which is 0 at the estimate of theta (section 5.3).

    The paper states this moment for d = 1. It holds for any instruments d(X), and theta needs as
    many as it has elements. ``instruments`` are the source's rows of d, and ``totals_in_target``
    is sum (1 - S) d.
    """
    return (source_weights * w) @ instruments - totals_in_target


# The targeted estimator, which adds to the paper (van der Laan and Rubin 2006)


def targeted_probability(tilted_log_odds: Floats, phi: Floats, epsilon: Floats) -> Floats:
    """Return g* = expit(logit g_eta + phi epsilon), which replaces g_eta in b (section 5.2).

    The columns phi are 1, h and logit h.
    """
    return expit(tilted_log_odds + epsilon @ phi.T)


def targeted_score(
    source_weights: Floats, w: Floats, outcome: Floats, updated: Floats, phi: Floats
) -> Floats:
    """Return sum S w (Y - g*) phi, which is 0 at the estimate of epsilon.

    The augmented estimator's correction (section 5.2) is then 0 for every loss that is linear in
    phi, as the Brier and the log loss are. So the conditional-loss total with g* is augmented.
    """
    return (source_weights * correction(w, outcome, updated)) @ phi
