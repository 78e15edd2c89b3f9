"""Warnings that the samples differ so much that the estimate leans on a working model."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, Ints, row_blocks
from .._common.checks import show
from .._common.notes import Notes
from .._data.columns import Column
from .._data.table import Records
from .._display.summaries import capital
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


def review_overlap(models: WorkingModels, records: Records, overlap: Floats, notes: Notes) -> None:
    """Warn of extrapolation, or of a small effective size. ``overlap`` is the sets' mean."""
    study, (below, size) = models.study, overlap
    own, chance = effective_size(study.weights[study.source_rows]), 25 / study.n_source
    is_small = effective_size(_plain_weights(models)) < np.clip(100, 0.1 * own, 0.2 * own)
    if not is_small and below <= 0.01:
        return
    share, story, advice = _beyond_a_range(study, records)
    left = f"eighting leaves an effective {size:,.0f} of the source's {study.n_source:,} rows"
    if below > max(0.05, chance) or share > max(0.1, chance):
        unlike = f"{below:.0%} of the target is less like the source than anyone in it"
        story = f"{story or capital(unlike)}, so the estimate leans on extrapolation. W{left}."
    elif is_small:
        story, advice = (
            f"Little is extrapolated, but w{left}, so a few people carry the estimate.",
            "",
        )
    else:
        return
    if not advice:
        gaps = standardised_differences(study, study.weights[study.source_rows])
        columns = [
            c for m in (study.outcome_model, study.selection_model) for c in m.design.columns
        ]
        for name in sorted(gaps, key=lambda column: -abs(gaps[column][0]))[:1]:
            names = sorted(next(c.variables for c in columns if c.name == name))
            story += (
                f" They differ most in {show(names)}, by {abs(gaps[name][0]):.1f} standard "
                "deviations."
            )
    notes.doubt(
        f"The samples overlap poorly. {story}",
        f"{advice}See diagnostics() and plot_overlap().",
        "overlap",
    )


def _beyond_a_range(study: Study, records: Records) -> tuple[float, str, str]:
    """Return the largest share of the target beyond a covariate's range, its story and any cure."""
    weights, found = study.weights[study.target_rows] / study.weights[study.target_rows].sum(), []
    for name in records.covariates:
        if (values := records.values(name)).dtype.kind == "f":
            source, target = np.split(values.to_numpy(), [study.n_source])
            low, high = np.nanmin(source), np.nanmax(source)
            under, over = weights @ (target < low), weights @ (target > high)
            found.append((under + over, name, low, high, under, over))
    share, name, low, high, under, over = max(found, default=(0.0, "", 0, 0, 0, 0))
    if share <= 0.02:
        return share, "", ""
    story = (
        f"{name!r} runs from {low:.4g} to {high:.4g} in the source, and {share:.0%} of the target "
        "lies beyond that"
    )
    # A condition fails on gaps, and would take the place of the user's own subset.
    is_whole = all(gaps.get(name) == 0 for gaps in records.gaps.values())
    if not is_whole or records.supplied != records.eligible or (1 - share) * len(weights) < 20:
        return share, story, ""
    spelt = name if name.isidentifier() else f"`{name}`"
    sides = [(f"{spelt} >= {low:.10g}", under), (f"{spelt} <= {high:.10g}", over)]
    keep = " & ".join(condition for condition, part in sides if part > share / 10)
    keep = f"({keep})" if "&" in keep else keep
    return (
        share,
        story,
        f"To narrow the target and keep the whole source, give from_formula "
        f'subset="{records.in_source} | '
        f'{keep}". ',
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
            f"Weighting makes the balance of {show(worse)} worse: the gap in {worse[0]!r} goes "
            f"from {start:.2f} to {end:.2f} standard deviations. A few large weights or a wrong "
            "selection model do that.",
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
            "At eta = 0 the conditional-loss and augmented estimates of the "
            f"{'expected loss' if has_loss else 'mean outcome'} differ by more than chance: "
            f"{first:.3g} against {second:.3g}. The outcome model fits badly among the source "
            "rows that resemble the target.",
            "Give it splines or interactions, or narrow the target.",
            "agreement",
        )


def warn_of_scales(columns: list[Column], source: Ints, target: Ints, notes: Notes) -> None:
    """Warn when a change of units would explain how a covariate differs between the samples.

    Its middle halves then do not overlap and its median and spread grow together, or its spread
    grows fivefold.
    """
    samples = [rows[:: -(-len(rows) // _MOST_ROWS)] for rows in (source, target)]
    for column in columns:
        if column.kind != "numbers":
            continue
        values = [column.held.to_numpy()[rows].astype(float) for rows in samples]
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
                f"{column.name!r} seems to be on different scales in the two samples: its median "
                f"is {described[0]} in the source and {described[1]} in the target.",
                "Check that both use the same units.",
                "units",
            )
