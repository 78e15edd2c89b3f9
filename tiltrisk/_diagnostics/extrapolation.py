"""Warnings that the samples differ so much that the estimate leans on a working model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, Ints, row_blocks
from .._common.notes import Notes
from .._common.phrases import THE_COVARIATE, Wording, columns, joined, number, phrase
from .._data.columns import Column
from .._data.table import Records
from .._estimation.estimators import ESTIMATORS, Estimator
from .._estimation.fitted import WorkingModels
from .._estimation.quantities import Combination
from .._estimation.study import Study
from .._measures.measures import ratio
from .._working_models.regressions import IndexFit
from .._working_models.solver import MAX_INDEX
from .overlap import (
    balancing_weights,
    effective_size,
    share_outside,
    standardised_differences,
    untilted,
)

# Two estimates disagree if they are so many standard errors apart, and by this share of the first.
_CLEAR = ((1.96, 0.3), (3.0, 0.05))
_MOST_ROWS = 5_000
_ON_THE_MODEL = (
    "The estimate is right only if the outcome model holds there, which the source cannot show."
)
_SLIGHT = 0.02  # of the target, up to which those beyond a covariate's range are not named


def overlap_of(models: WorkingModels, estimator: Estimator) -> Floats:
    """Return one set's share of the target below the source, and the source's effective size."""
    if estimator.odds == "gmm" or models.trim is not None:
        weights = balancing_weights(models, estimator)
    else:
        weights = _plain_weights(models)
    return np.array([share_outside(models)[0], effective_size(weights)])


def _plain_weights(models: WorkingModels) -> Floats:
    rows = models.study.source_rows
    index = np.clip(models.selection.index(rows)[0], -MAX_INDEX, MAX_INDEX)
    return models.study.weights[rows] * np.exp(-index)


class _Beyond(NamedTuple):
    """A covariate's range in the source, and the shares of the target on each side of it."""

    name: str
    low: float
    high: float
    under: float
    over: float

    @property
    def share(self) -> float:
        return self.under + self.over


def review_overlap(
    models: WorkingModels, records: Records, overlap: Floats, is_weighted: bool, notes: Notes
) -> None:
    """Warn of extrapolation or, if weights are used, of a small effective size.

    ``overlap`` is the sets' mean.
    """
    study, (below, size) = models.study, overlap
    unweighted = effective_size(study.weights[study.source_rows])
    least = np.clip(100, 0.1 * unweighted, 0.2 * unweighted)
    is_small = effective_size(_plain_weights(models)) < least
    if not is_small and below <= 0.01:
        return
    beyond, advice = _furthest_beyond(study, records), ""
    chance = 25 / study.n_source  # a share of the target that a small source leaves out anyway
    left = f"an effective {size:,.0f} of the source's {study.n_source:,} rows"
    parts: list[Wording] = ["The samples overlap poorly."]
    if below > max(0.05, chance) or beyond.share > max(0.1, chance):
        parts.append(_extrapolation(beyond, below))
        parts.append(f"Weighting leaves {left}." if is_weighted else _ON_THE_MODEL)
        advice = _narrowing(study, records, beyond)
    elif is_small and is_weighted:
        parts.append(
            f"Little is extrapolated, but weighting leaves {left}, so a few people carry the "
            "estimate."
        )
    else:
        return
    if not advice:
        parts += _largest_difference(study)
    if is_weighted:
        notes.doubt(joined(parts), f"{advice}See diagnostics() and plot_overlap().", "overlap")
    else:  # no kind of standard error allows for a wrong model
        notes.warn(joined(parts), f"{advice}See fit().plot_overlap().", "overlap")


def _extrapolation(beyond: _Beyond, below: float) -> Wording:
    if beyond.share <= _SLIGHT:
        return (
            f"{below:.0%} of the target is less like the source than anyone in it, so the estimate "
            "leans on extrapolation."
        )
    return phrase(
        "{the_covariate}{name} runs from {low} to {high} in the source, and {share:.0%} of the "
        "target lies beyond that, so the estimate leans on extrapolation.",
        the_covariate=THE_COVARIATE,
        name=columns([beyond.name]),
        low=number(beyond.low, ".4g"),
        high=number(beyond.high, ".4g"),
        share=beyond.share,
    )


def _largest_difference(study: Study) -> list[Wording]:
    """Return the sentence on the column in which the samples differ most, if there is one."""
    gaps = standardised_differences(study, study.weights[study.source_rows])
    if not gaps:
        return []
    largest = max(gaps, key=lambda column: abs(gaps[column][0]))
    described = study.outcome_model.design.columns + study.selection_model.design.columns
    names = sorted(next(column.variables for column in described if column.name == largest))
    template = "The samples differ most in {names}, by {gap:.1f} standard deviations."
    return [phrase(template, names=columns(names), gap=abs(gaps[largest][0]))]


def _furthest_beyond(study: Study, records: Records) -> _Beyond:
    """Return the covariate whose range in the source leaves out the most of the target."""
    weights = study.weights[study.target_rows] / study.weights[study.target_rows].sum()
    candidates = [_Beyond("", 0, 0, 0, 0)]
    for name in records.covariates:
        values = records.values(name)
        if values.dtype.kind == "f":
            source, target = np.split(values.to_numpy(), [study.n_source])
            low, high = np.nanmin(source), np.nanmax(source)
            under, over = weights @ (target < low), weights @ (target > high)
            candidates.append(_Beyond(name, low, high, under, over))
    return max(candidates, key=lambda beyond: (beyond.share, beyond.name))


def _narrowing(study: Study, records: Records, beyond: _Beyond) -> str:
    """Return the advice that keeps the target within a range, if such a subset would run."""
    # A condition fails on gaps, and would take the place of the user's own subset.
    is_whole = all(gaps.get(beyond.name) == 0 for gaps in records.gaps.values())
    n_left = (1 - beyond.share) * (study.n_rows - study.n_source)
    has_subset = records.supplied != records.eligible
    if beyond.share <= _SLIGHT or not is_whole or has_subset or n_left < 20:
        return ""
    name = beyond.name if beyond.name.isidentifier() else f"`{beyond.name}`"
    sides = {
        f"{name} >= {beyond.low:.10g}": beyond.under,
        f"{name} <= {beyond.high:.10g}": beyond.over,
    }
    conditions = [condition for condition, share in sides.items() if share > beyond.share / 10]
    keep = conditions[0] if len(conditions) == 1 else f"({' & '.join(conditions)})"
    return (
        "To narrow the target and keep the whole source, give from_formula "
        f'subset="{records.in_source} | {keep}". '
    )


def review_balance(models: WorkingModels, notes: Notes) -> None:
    """Warn if the weights leave a column plainly further from the target than it was."""
    study, design = models.study, models.study.selection_model.design
    source, target = study.source_rows, study.target_rows
    weighted = study.weights[source] * models.selection_odds[0]

    def means(weights: Floats, rows: slice) -> Floats:
        return weights @ design.basis[rows] @ design.loadings / weights.sum()

    goal, spread = means(study.weights[target], target), np.linalg.norm(design.loadings[1:], axis=0)
    before, after = (np.abs(goal - means(w, source)) for w in (study.weights[source], weighted))
    chance = np.clip(3 / effective_size(weighted) ** 0.5, 0.1, 0.25)
    worse = [
        design.columns[j].name
        for j in design.kept[1:]
        if after[j] - before[j] > chance * spread[j] and design.columns[j].smooth is None
    ]
    if worse:
        start, end = standardised_differences(study, weighted)[worse[0]]
        notes.warn(
            phrase(
                "Weighting makes the balance of {worse} worse: the gap in {first} goes from "
                "{start} to {end} standard deviations. A few large weights or a wrong "
                "selection model do that.",
                worse=columns(worse),
                first=columns(worse[:1]),
                start=number(start, ".2f"),
                end=number(end, ".2f"),
            ),
            "Narrow the target, add terms to from_formula's selection_model, or use "
            "estimator='gmm', which balances them exactly.",
            "balance",
        )


def review_agreement(models: WorkingModels, notes: Notes) -> None:
    """Warn if, at eta = 0, the augmented correction is further from 0 than chance allows.

    With a right outcome model it is a sum of weighted residuals, whose variance allows for that
    model's fit.
    """
    study = models.study
    augmented = untilted(models, replace(ESTIMATORS["augmented"], includes_source=study.nested))
    has_loss = bool(np.isfinite(study.loss.base).all())
    quantity = study.loss if has_loss else study.response
    combination: Combination = [(np.ones(1), quantity)]
    blocks = row_blocks(0, study.n_source, 1)
    terms, slope, fit = np.empty((1, study.n_source)), np.zeros(()), None
    for rows in blocks:
        values, [(fit, slopes), *_] = augmented.correction(combination, rows)
        terms[:, rows] = values * augmented.weights[:, rows]
        if isinstance(fit, IndexFit):
            slope = slope + (slopes * augmented.weights[:, rows]) @ fit.design.basis[rows]
    total = float(terms.sum())
    if isinstance(fit, IndexFit):
        response = fit.response(slope)
        for rows in blocks:
            terms[:, rows] += response(rows) * augmented.weights[:, rows]
    se = float(study.sampling.covariance(lambda rows: terms[:, rows], blocks)[0, 0]) ** 0.5
    if abs(total) <= _CLEAR[0][0] * se:
        return
    regression = untilted(models, replace(augmented.estimator, odds=None))
    first, second = (ratio(quantity, study.one).value(each)[0] for each in (regression, augmented))
    if any(abs(total) > z * se and abs(first - second) > gap * abs(first) for z, gap in _CLEAR):
        notes.warn(
            phrase(
                "At {eta} = 0 the conditional-loss and augmented estimates of the {what} differ by "
                "more than chance: {first:.3g} against {second:.3g}. The outcome model fits badly "
                "among the source rows that resemble the target.",
                what="expected loss" if has_loss else "mean outcome",
                first=first,
                second=second,
            ),
            "First check that the prediction was not fitted to the source's own rows, which does "
            "this too: from_formula(cv=10) evaluates such a model. Then give the outcome model "
            "splines or interactions, or narrow the target.",
            "agreement",
        )


def warn_of_scales(covariates: list[Column], source: Ints, target: Ints, notes: Notes) -> None:
    """Warn when a change of units would explain how a covariate differs between the samples.

    The samples' middle halves then do not overlap and its median and spread grow together, or its
    spread grows fivefold.
    """
    samples = [rows[:: -(-len(rows) // _MOST_ROWS)] for rows in (source, target)]
    for column in covariates:
        if column.kind != "numbers":
            continue
        values = [column.stored.to_numpy()[rows].astype(float) for rows in samples]
        if min(len(np.unique(part)) for part in values) < 8 or not all(
            np.isfinite(v).all() for v in values
        ):
            continue
        quartiles = [np.quantile(part, [0.25, 0.5, 0.75]) for part in values]
        small, large = sorted(quartiles, key=np.ptp)
        scaled = small[0] > 0 and large[0] > small[2] and large[1] > 2 * small[1]
        if np.ptp(small) > 0 and np.ptp(large) > (1.5 if scaled else 5) * np.ptp(small):
            described = ["{1:.4g} (quartiles {0:.4g} to {2:.4g})".format(*q) for q in quartiles]
            notes.warn(
                phrase(
                    "{the_covariate}{name} seems to be on different scales in the two samples: its "
                    "median is {source} in the source and {target} in the target.",
                    the_covariate=THE_COVARIATE,
                    name=columns([column.name]),
                    source=described[0],
                    target=described[1],
                ),
                "Check that both use the same units.",
                "units",
            )
