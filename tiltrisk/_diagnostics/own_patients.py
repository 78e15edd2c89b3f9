"""A prediction without a source, against which nothing checks its inputs but the reader."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .._common.phrases import Phrase, columns, joined, number, phrase
from .._data.columns import Column
from .._estimation.study import Study

_MOST_ROWS = 200_000  # from which the quantiles are taken
_MOST_INPUTS = 40
_PLAUSIBLE = 1e-4, 0.99  # for a population's median risk
_WIDEST = 6.0  # standard deviation of the log odds; at that the AUC would be 0.98
_FAR = 6.0  # odds ratio, beyond the range of some studies' mean predictions
_WIDER = 4.0  # times the largest of their standard deviations of logit h


def percent(risk: float) -> str:
    """Write a risk with two digits, however small it is."""
    return (
        f"{100 * risk:.0f}%"
        if 0.0995 <= risk < 0.995
        else f"{100 * risk:.{2 if risk < 0.5 else 4}g}%"
    )


def review_inputs(
    study: Study, log_odds: Floats, inputs: list[Column], rows: Ints, notes: Notes
) -> None:
    """Give the spread of the predictions and of each input, and warn of absurd risks."""
    step = -(-len(rows) // _MOST_ROWS)
    weights = study.weights[::step]
    low, median, high = _middle(study.prediction[::step], weights)
    sentences = [
        phrase(
            "The predicted risks have a mean of {mean} and a median of {median}, and 95% of them "
            "lie from {low} to {high}.",
            mean=percent(study.outcome.mean),
            median=percent(median),
            low=percent(low),
            high=percent(high),
        )
    ]
    if inputs:
        spreads = [_spread(column, rows[::step], weights) for column in inputs[:_MOST_INPUTS]]
        more = f"; and {len(inputs) - _MOST_INPUTS} more" if len(inputs) > _MOST_INPUTS else ""
        template = "The inputs, with the median and the middle 95%: {spreads}{more}."
        sentences.append(phrase(template, spreads=joined(spreads, "; "), more=more))
    advice = "Check that the units and the coding are those of the publication."
    notes.add(joined(sentences), advice, "spread")
    if not _PLAUSIBLE[0] < median < _PLAUSIBLE[1] or log_odds.std() > _WIDEST:
        notes.warn(
            f"The predicted risks are implausible: the median is {percent(median)}, and 95% lie "
            f"from {percent(low)} to {percent(high)}. An input in other units does that.",
            advice,
            "implausible risks",
        )


def _middle(values: Floats, weights: Floats) -> Floats:
    """Return the 2.5%, 50% and 97.5% quantiles, under any survey weights."""
    shares = np.array([0.025, 0.5, 0.975])
    if not len(values) or np.ptp(weights) == 0:
        return np.quantile(values, shares) if len(values) else shares * np.nan
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return values[order][np.searchsorted(reached, shares * reached[-1])]


def _spread(column: Column, rows: Ints, weights: Floats) -> Phrase:
    is_known = ~column.missing[rows]
    values, weights, name = column.take(rows)[is_known], weights[is_known], columns([column.name])
    if values.dtype.kind in "fb" and values.isin([0, 1]).all():
        return phrase(
            "{name} in {share:.0%}",
            name=name,
            share=weights @ values.to_numpy(float) / weights.sum(),
        )
    if values.dtype.kind != "f":
        return phrase("{name} is {levels}", name=name, levels=show(pd.unique(values)))
    low, median, high = (number(value, ".4g") for value in _middle(values.to_numpy(), weights))
    return phrase("{name} {median} ({low} to {high})", name=name, median=median, low=low, high=high)


def review_against_studies(
    mean: float, sd: float, their_means: Floats, their_sds: Floats, notes: Notes
) -> None:
    """Warn if the mean risk, or the spread of logit h, is far from the published studies'."""
    low, high = their_means.min(), their_means.max()
    if not expit(logit(low) - np.log(_FAR)) < mean < expit(logit(high) + np.log(_FAR)):
        theirs = " to ".join(dict.fromkeys([percent(low), percent(high)]))
        problem = f"their mean is {percent(mean)} here, and {theirs} there"
    elif len(their_sds) and sd > _WIDER * max(their_sds.max(), 0.5):
        problem = (
            f"their log odds have a standard deviation of {sd:.1f} here, and of at most "
            f"{their_sds.max():.1f} there"
        )
    else:
        return
    notes.warn(
        f"The predicted risks are implausible for the published studies: {problem}. An input in "
        "other units does that, and so do very different patients.",
        "Check that the units and the coding are those of the publication.",
        "units",
    )
