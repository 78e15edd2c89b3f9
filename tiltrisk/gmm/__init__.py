"""The generalised method of moments for a(X, theta; eta).

``fit(estimator="gmm")`` models the log odds of being in the target, given covariates and
outcome, as ``a(X, theta; eta) + eta * q(Y)``, with ``a`` linear in the selection design. At each
eta, theta solves::

    sum [S * exp(a + eta * q(Y)) - (1 - S)] * d(X) = 0

for the instruments ``d``: the selection design, and any that ``instruments`` adds. The fit's
``gmm`` attribute is a `GMMResults`.

``_moments.py`` solves the just-identified moment, and ``_two_step.py`` the over-identified one.

References
----------
Steingrimsson, Robertson and Dahabreh. Sensitivity analysis for studies transporting prediction
models. arXiv:2306.08084, section 5.3.
"""

from ._results import GMMResults

__all__ = ["GMMResults"]
