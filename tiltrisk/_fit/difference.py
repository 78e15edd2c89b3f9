"""The paired difference between two fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.lazy import mapped
from .._common.notes import Notes
from .._common.phrases import phrase
from .._diagnostics.review import review_replicates
from .._estimation.study import Study
from .._uncertainty.contrast import Contrast
from .._uncertainty.pooling import pool
from ..exceptions import InputError
from .findings import Findings, facts_among

WINS_BY_ASSUMPTION = (
    "There each prediction is taken to be right, so it would win by assumption. Compare them on "
    "outcomes, with validate()."
)


def difference(first: Findings, second: Findings) -> Findings:
    """Return the first fit minus the second, if they can be paired."""
    first_sets, second_sets = first.rows("compare()"), second.rows("compare()")
    if len(first_sets) != len(second_sets):
        raise InputError(
            f"The results cannot be compared: they rest on {len(first_sets)} and "
            f"{len(second_sets)} completed data sets. Give both models the same imputations."
        )

    def subtract(mine: Contrast, theirs: Contrast) -> Contrast:
        _require_pairing(first, mine, second, theirs)
        return mine - theirs

    contrasts = mapped(subtract, first_sets, second_sets)
    estimates = pool([first.fit.summarise(contrast) for contrast in contrasts])
    notes = Notes(first.notes + second.notes)
    notes.is_auto = True  # the fits' own notes advise on that
    review_replicates(estimates, contrasts[0].analysis.plan, notes)
    if not _same(first_sets[0].analysis.models.offset, second_sets[0].analysis.models.offset):
        notes.warn(
            "fit(eta_slope=) tilts along each model's own prediction, so the two fits assume "
            "different targets.",
            "For one target, give both models the same from_formula(eta_offset=) instead.",
            "comparison",
        )
    if first.fit.index == "eta" and not np.allclose(
        first.estimates.outcome_mean, second.estimates.outcome_mean
    ):
        notes.add(f"The {first.mean_name} shown is that of the first fit.", kind="comparison")
    elif not np.allclose(first.estimates.eta, second.estimates.eta):
        notes.add(
            phrase("Each fit solves for its own {eta}. The one shown is that of the first."),
            kind="comparison",
        )
    described = {
        name: _both(getattr(first.model, name), getattr(second.model, name))
        for name in ("formula", "outcome_model", "selection_model", "instruments")
    }
    names = [each.model.word("prediction", each.model.prediction) for each in (first, second)]
    labels = {key: word for key, word in first.model.labels.items() if key != "prediction"}
    model = replace(
        first.model, prediction="({}) minus ({})".format(*names), labels=labels, **described
    )
    group = first.fit.group
    if group != second.fit.group:
        group = f"({group or 'everyone'}) minus ({second.fit.group or 'everyone'})"
        analysis, rows = contrasts[0].analysis, contrasts[0].members
        if names[0] == names[1]:
            model = replace(model, prediction=names[0])
        model = facts_among(model, analysis.study, rows)
    fit = replace(
        first.fit,
        difference=True,
        group=group,
        estimator=_both(first.fit.estimator, second.fit.estimator),
    )
    return Findings(model, fit, estimates, None, tuple(notes), contrasts, first.origin)


def _both(first: str | None, second: str | None) -> Any:
    return (
        first if first == second else f"{first or 'the default'}; against {second or 'the default'}"
    )


def _require_pairing(
    first: Findings, first_contrast: Contrast, second: Findings, second_contrast: Contrast
) -> None:
    shared = [
        "measure",
        "threshold",
        "index",
        "anchor_se",
        "cov_type",
        "bias_correction",
        "eta_slope",
    ]
    pairs = {name: (getattr(first.fit, name), getattr(second.fit, name)) for name in shared}
    pairs["design"] = first.model.design, second.model.design
    horizons = [getattr(each.model.follow_up, "horizon", None) for each in (first, second)]
    pairs["horizon"] = horizons[0], horizons[1]
    if first.fit.measure == "risk":
        losses = first.model.loss, second.model.loss
        pairs |= {} if set(losses) == {"brier", "squared"} else {"loss": losses}
    for name, (mine, theirs) in pairs.items():
        if mine != theirs:
            what = "grid" if name == "index" else name
            raise InputError(
                f"The results cannot be compared: they differ in {what} ({mine!r} against "
                f"{theirs!r}). Fit both in the same way: give fit() the same options."
            )
    left, right = first_contrast.analysis, second_contrast.analysis
    if not _same(left.study.prediction, right.study.prediction):
        for study in (left.study, right.study):
            study.require_source("A comparison of predictions", WINS_BY_ASSUMPTION)
    if not _same_rows(left.study, right.study):
        raise InputError(
            "The results cannot be compared: they do not come from the same rows, in the same "
            f"order and with the same weights and design ({first.model.n_source:,} + "
            f"{first.model.n_target:,} rows against {second.model.n_source:,} + "
            f"{second.model.n_target:,}). Drop rows with missing values beforehand, and fit both "
            "models to the one data frame. With from_formula(missing='impute'), give both the "
            "same formula and rng, and name any prediction columns in both models' auxiliary."
        )
    if not (
        _same(left.study.outcome.scores, right.study.outcome.scores)
        and _same(left.study.offset, right.study.offset)
    ):
        raise InputError(
            "The results cannot be compared: their tilts differ. Give from_formula the same tilt "
            "and eta_offset for both."
        )
    if not np.array_equal(first.estimates.grid, second.estimates.grid):
        raise InputError(
            f"The results cannot be compared: their grids differ. Give both the same "
            f"fit({first.fit.index}=)."
        )
    plans = [
        curve.analysis.plan and curve.analysis.plan.identity
        for curve in (first_contrast, second_contrast)
    ]
    if plans[0] != plans[1]:
        raise InputError(
            "The results cannot be compared: their replicates differ. Give both the same "
            "fit(n_boot=), and the same whole number as rng. For a jackknife, use a learner in "
            "both or in neither."
        )


def _same(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=1e-14)


def _same_rows(a: Study, b: Study) -> bool:
    """Compare the outcomes, the weights, the design and every covariate that the two share."""
    pairs = [
        (a.outcome.values, b.outcome.values),
        (a.sampling.unit, b.sampling.unit),
        (a.sampling.sizes, b.sampling.sizes),
    ]
    if not all(np.array_equal(*pair) for pair in pairs) or a.sampling.survey != b.sampling.survey:
        return False
    if not (
        _same(a.weights, b.weights) and _same(*(s.table.means if s.table else None for s in (a, b)))
    ):
        return False
    first, second = a.outcome_model.design, b.outcome_model.design
    places = {column.name: j for j, column in enumerate(second.columns)}
    for i, column in enumerate(first.columns if first is not second else []):
        if column.name in places:
            values = first.values(i)
            tolerance = 1e-6 * values.std() + 1e-9 * np.abs(values).max()
            if np.abs(values - second.values(places[column.name])).max() > tolerance:
                return False
    return True
