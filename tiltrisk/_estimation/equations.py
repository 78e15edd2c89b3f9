"""The paper's equations, one to a function, in its notation.

S = 1 marks the source, Y is the outcome, L the loss, and q the tilt function. g = Pr[Y = 1 | X,
S = 1] and p = Pr[S = 1 | X] arrive as log odds. For a binary outcome ``eta`` stands for
eta (q(1) - q(0)). The estimate of the total loss in the population is

    [sum S L]  +  sum (1 - S) b  +  sum S w (L - b),

with the first term for a nested design only. estimators.py says which b and w each estimator takes.
"""

import numpy as np

from .._common.arrays import Floats, expit


def tilted_probability(log_odds: Floats, eta: Floats) -> Floats:
    """Return g_eta = Pr[Y = 1 | X, S = 0]."""
    return expit(log_odds + eta)


def conditional_loss(tilted: Floats, loss_without: Floats, added_by_event: Floats) -> Floats:
    """Return b = L(0, h) + g_eta (L(1, h) - L(0, h))."""
    return loss_without + tilted * added_by_event


def normaliser(log_odds: Floats, eta: Floats) -> Floats:
    """Return c = E[exp(eta Y) | X, S = 1] = g exp(eta) + (1 - g)."""
    return expit(log_odds) * np.exp(eta) + expit(-log_odds)


def inverse_odds(log_odds: Floats) -> Floats:
    """Return (1 - p) / p."""
    return np.exp(-log_odds)


def augmented_weight(inverse_odds: Floats, tilt: Floats, normaliser: Floats) -> Floats:
    """Return w = (1 - p) / p * exp(eta q(Y)) / c."""
    return inverse_odds * (tilt / normaliser)


def correction(weight: Floats, loss: Floats, conditional_loss: Floats) -> Floats:
    """Return w (L - b), what a source row adds. With Y for L it is the row's case mass."""
    return weight * (loss - conditional_loss)
