"""Losses L(y, h) and tilt functions q(y), evaluated once and checked."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import xlogy

from .._common.arrays import Floats
from .._common.checks import choice, count, show
from ..exceptions import InputError

LossFunction = Callable[[Floats, Floats], Any]
TiltFunction = Callable[[Floats], Any]

LOSSES: dict[str, LossFunction] = {
    "brier": lambda y, h: (y - h) ** 2,
    "squared": lambda y, h: (y - h) ** 2,
    "absolute": lambda y, h: np.abs(y - h),
    "log": lambda y, h: np.where(y == 1, -np.log(h), -np.log1p(-h)),
    "poisson": lambda y, h: 2 * (xlogy(y, y / h) - y + h),
}
BINARY_LOSSES = ("brier", "log")
TILTS: dict[str, TiltFunction] = {"identity": lambda y: y, "log": np.log, "log1p": np.log1p}


def function_name(option: str, value: Any, known: dict[str, Any]) -> str:
    """Check a loss or a tilt, and return the name under which a summary shows it."""
    if callable(value):
        return f"{getattr(value, '__name__', type(value).__name__).strip('<>')}()"
    return choice(option, value, known, also=", or pass a function")


def evaluate_loss(loss: str | LossFunction, outcome: Floats, prediction: Floats) -> Floats:
    """Return L(y, h) for each pair."""
    return _call("loss", LOSSES[loss] if isinstance(loss, str) else loss, outcome, prediction)


def require_counts(outcome: Floats, prediction: Floats) -> None:
    """Raise an error unless the Poisson deviance is defined in every row of both samples."""
    if outcome.min(initial=0) < 0:
        raise InputError(
            f"loss='poisson' needs an outcome that cannot be negative, and this one reaches "
            f"{outcome.min():g}. Use loss='squared'."
        )
    if n_rows := int((prediction <= 0).sum()):
        raise InputError(
            f"loss='poisson' needs predictions above 0, and they are not in "
            f"{count(n_rows, 'row')}. "
            "Pass expected counts and not their logarithms, or use loss='squared'."
        )


def evaluate_tilt(tilt: str | TiltFunction, outcome: Floats) -> Floats:
    """Return q(Y), having checked that q increases over the observed outcomes."""
    values, place = np.unique(outcome, return_inverse=True)
    advice = " Use tilt='log1p' for an outcome that can be 0." if tilt == "log" else ""
    scores = _call("tilt", TILTS[tilt] if isinstance(tilt, str) else tilt, values, advice=advice)
    steps = np.diff(scores)
    if (steps < 0).any() or not steps.any():
        at = int(steps.argmin())
        raise InputError(
            f"The tilt must be increasing, but q({values[at]:g}) = {scores[at]:g} and "
            f"q({values[at + 1]:g}) = {scores[at + 1]:g}. To tilt downwards, use a negative eta."
        )
    return scores[place]


def _call(
    option: str, function: Callable[..., Any], *arguments: Floats, advice: str = ""
) -> Floats:
    """Call a loss or a tilt on copies, and insist on a finite number for each element."""
    outcome = arguments[0]
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*(a.copy() for a in arguments)), dtype=float)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"The {option} function failed: {error}. It is called with NumPy arrays and must work "
            "element by element; numpy.vectorize can do that for it."
        ) from error
    if values.shape != outcome.shape:
        raise InputError(
            f"The {option} function must return one value for each of its {len(outcome):,} inputs, "
            f"not a total or a mean; it returned shape {values.shape}."
        )
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(
            f"The {option} is not finite where the outcome is {show(np.unique(outcome[~finite]))}."
            + (advice or f" Use a {option} that is finite there.")
        )
    return values
