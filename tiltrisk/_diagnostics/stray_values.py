"""A few rows whose prediction is no risk at all, traced to those rows."""

import numpy as np
import pandas as pd
from scipy.special import logit

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import count, show
from .._common.notes import Notes
from .._common.phrases import Coded, phrase
from .._data.columns import Column
from ..exceptions import InputError

_MOST_CODES = 3
_ABSURD = 25.0  # log odds from the median; no real patient's lie so far from the others'
_FEW = 0.05  # of the rows. More than that is a matter of units, and not of single rows


def _where(strays: Bools, index: pd.Index) -> Coded:
    """Count the given rows in words. Only the analyst's wording names their index labels."""
    rows = count(int(strays.sum()), "row")
    return Coded(f"{rows} (index {show(index[strays])})", rows)


def review_stray_codes(
    prediction: Floats, index: pd.Index, needs_risks: bool, notes: Notes
) -> None:
    """Warn of a few whole numbers, such as -1 or 999, among what are otherwise risks."""
    outside = (prediction < 0) | (prediction > 1)
    if not 0 < outside.mean() < 0.5:
        return
    codes, inside = np.unique(prediction[outside]), prediction[~outside]
    are_codes = len(codes) <= _MOST_CODES and not (codes % 1).any()
    is_risk_elsewhere = len(np.unique(inside[inside % 1 > 0][:1_000])) > 2
    if not is_risk_elsewhere or not (are_codes or (needs_risks and outside.mean() < _FEW)):
        return
    sentence = phrase(
        "The prediction is {values} in {where}, and from 0 to 1 in all the others.",
        values=show(codes),
        where=_where(outside, index),
    )
    advice = "If that is a code for a missing value, make it blank."
    if not are_codes:
        advice = "Check their inputs, or bound it, as in 'pmin(pmax(risk, 0.001), 0.999)'."
    if needs_risks:
        raise InputError(f"{sentence} A risk must lie from 0 to 1. {advice}")
    notes.warn(
        sentence,
        f"The prediction is taken as a score, which ranks those rows. {advice}",
        "miscoding",
    )


def review_absurd_risks(
    prediction: Floats, index: pd.Index, inputs: list[Column], rows: Ints, notes: Notes
) -> bool:
    """Warn of a few risks that lie absurdly far from the rest, as a mistyped input makes them.

    ``rows`` are the places of the predictions among the rows of the ``inputs``. The result says
    whether there are such risks.
    """
    is_inner = (prediction > 0) & (prediction < 1)
    if not is_inner.any() or prediction.min() < 0 or prediction.max() > 1:
        return False
    log_odds = logit(np.where(is_inner, prediction, 0.5))
    step = -(-len(log_odds) // 10_000)
    low, median, high = np.quantile(log_odds[is_inner][::step], [0.25, 0.5, 0.75])
    distance = np.abs(log_odds - median) * is_inner
    strays = distance > max(_ABSURD, 8 * (high - low))
    if not 0 < strays.mean() < _FEW:
        return False
    worst = int(distance.argmax())
    notes.warn(
        phrase(
            "The predicted risk is absurd in {where}, with log odds as far out as {worst:.0f}. "
            "Such risks weigh on the calibration slope, and the slope of {eta} acts on them only "
            "within a limit.",
            where=_where(strays, index),
            worst=log_odds[worst],
        ),
        f"Check those rows for a mistyped value{_most_unusual(inputs, rows, worst)}.",
        "absurd risks",
    )
    return True


def _most_unusual(inputs: list[Column], rows: Ints, place: int) -> str:
    """Name the input that lies furthest from its median in one row, if there are inputs."""
    furthest, found = 0.0, ""
    for column in (column for column in inputs if column.kind == "numbers"):
        values = column.values.to_numpy(dtype=float)[rows]
        distances = np.abs(values - np.nanmedian(values))
        distance = distances[place] / max(np.nanquantile(distances, 0.9), 1e-300)
        if distance > furthest and len(np.unique(values[:1_000])) > 2:
            furthest, found = distance, f", such as the {values[place]:g} of {column.name!r}"
    return found
