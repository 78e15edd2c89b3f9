"""The generalised method of moments for a(X, theta; eta).

``fit(estimator="gmm")`` models the log odds of being in the target, given covariates and
outcome, as ``a(X, theta; eta) + eta * q(Y)``, with ``a`` linear in the selection design. At each
eta, theta solves::

    sum [S * exp(a + eta * q(Y)) - (1 - S)] * d(X) = 0

for the instruments ``d``: the selection design, and any that ``instruments`` adds. The fit's
``gmm`` attribute is a `GMMResults`.
"""

from ._results import GMMResults

__all__ = ["GMMResults"]
