"""The paired difference between two fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnostics.review import review_replicates
from .._inference.curve import Curve
from .._inference.pairing import same_rows
from .._notes import Notes
from ..exceptions import InputError
from .record import Record


def difference(
    first: Record, first_curve: Curve, second: Record, second_curve: Curve
) -> tuple[Record, Curve]:
    """Return the first fit minus the second, if they differ only in ways that can be paired."""
    _require_pairing(first, first_curve, second, second_curve)
    curve = first_curve - second_curve
    estimates = curve.summarise(first.fit.bias_correction, first.fit.anchor_se)
    notes = Notes(dict.fromkeys(first.notes + second.notes))
    review_replicates(estimates, curve.analysis.plan, notes)
    if first.fit.index == "eta" and not np.allclose(
        first.estimates.outcome_mean, second.estimates.outcome_mean
    ):
        notes.add(f"The {first.mean_name} shown is that of the first fit.")
    elif not np.allclose(first.estimates.eta, second.estimates.eta):
        notes.add("Each fit solves for its own eta. The one shown is that of the first.")
    described = {
        name: _both(getattr(first.model, name), getattr(second.model, name))
        for name in ("formula", "outcome_model", "selection_model", "instruments")
    }
    prediction = f"({first.model.prediction}) minus ({second.model.prediction})"
    model = replace(first.model, prediction=prediction, **described)
    fit = replace(
        first.fit, difference=True, estimator=_both(first.fit.estimator, second.fit.estimator)
    )
    return Record(model, fit, estimates, None, tuple(notes.texts)), curve


def _both(first: str | None, second: str | None) -> Any:
    return (
        first if first == second else f"{first or 'the default'}; against {second or 'the default'}"
    )


def _require_pairing(
    first: Record, first_curve: Curve, second: Record, second_curve: Curve
) -> None:
    shared = ["measure", "threshold", "index", "anchor_se", "cov_type", "bias_correction"]
    pairs = {name: (getattr(first.fit, name), getattr(second.fit, name)) for name in shared}
    pairs["design"] = first.model.design, second.model.design
    if first.fit.measure == "risk":
        losses = first.model.loss, second.model.loss
        pairs |= {} if set(losses) == {"brier", "squared"} else {"loss": losses}
    for name, (mine, theirs) in pairs.items():
        if mine != theirs:
            what = "grid" if name == "index" else name
            raise InputError(
                f"The results cannot be compared: they differ in {what} ({mine!r} against "
                f"{theirs!r}). Fit both in the same way."
            )
    left, right = first_curve.analysis, second_curve.analysis
    if not same_rows(left, right):
        raise InputError(
            "The results cannot be compared: they do not come from the same rows, in the same "
            f"order and with the same weights and design ({first.model.n_source:,} + "
            f"{first.model.n_target:,} rows against {second.model.n_source:,} + "
            f"{second.model.n_target:,}). Drop rows with missing values beforehand, and fit both "
            "models to the one data frame."
        )
    if not np.allclose(
        left.nuisances.study.scores, right.nuisances.study.scores, rtol=1e-12, atol=0
    ):
        raise InputError(
            "The results cannot be compared: their tilts differ. Give both the same tilt."
        )
    if not np.array_equal(first.estimates.grid, second.estimates.grid):
        raise InputError(
            f"The results cannot be compared: their grids differ. Give both the same "
            f"{first.fit.index}=."
        )
    plans = [
        curve.analysis.plan and curve.analysis.plan.identity
        for curve in (first_curve, second_curve)
    ]
    if plans[0] != plans[1]:
        raise InputError(
            "The results cannot be compared: their replicates differ. Give both fits the same "
            "n_boot, and the same whole number as rng. For a jackknife, use a learner in both or "
            "in neither."
        )
