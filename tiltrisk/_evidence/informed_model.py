"""The outcome model given the evidence. The estimators see it as an ordinary outcome model.

A joint fit gives a normal posterior for the tilt theta = (eta, k) and for every other coefficient
of the log odds. Given theta, the target's log odds are therefore normal too, with the mean

    logit g + eta (1 + per_eta) + k (logit h - m + per_slope),

in units of q(1) - q(0). ``per_eta`` and ``per_slope`` are how the other coefficients move with the
tilt. The error about that mean is the same at every tilt.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Bools, Floats, Ints
from .._estimation.study import Study
from .._inputs.preparing import DataSet
from .._working_models.regressions import StoredFit
from .._working_models.specification import Dependence, Specification
from .coefficient_error import CoefficientError, Columns
from .departures import own_tilts
from .ridge import Ridge
from .tilt_regression import Coefficients, TiltRegression

_NO_ERROR = 1e-6  # a standard deviation of the logit of a prevalence


@dataclass(frozen=True, eq=False)
class InformedModel(Specification):
    """An outcome model with all that a distribution's evidence says of it, beside the tilt.

    ``groups`` number the rows from 0, or -1 for none, where each group has a tilt of its own. A
    known prevalence puts the posterior on a ``ridge``. Fits are then anchored, and eta itself only
    shifts the log odds, while `offset_on_ridge` moves the other coefficients.
    """

    per_eta: Floats | None = None
    per_slope: Floats | None = None
    error: CoefficientError | None = None
    groups: Ints | None = None
    ridge: Ridge | None = None

    def shift_of_log_odds(self, log_odds_ratio: Floats, rows: slice) -> Floats:
        """Return what a common tilt adds to the rows' log odds, as the coefficients move too."""
        if self.per_eta is None or self.ridge is not None:
            return log_odds_ratio
        return log_odds_ratio * (1 + self.per_eta[rows])

    def offset_of_slope(self, offset: Floats, slope: float) -> Floats:
        """Return what a slope of eta adds to each row's eta, with the coefficients' move."""
        return offset if self.per_slope is None else offset + slope * self.per_slope

    def error_root(self, dependence: Dependence) -> Floats:
        """Return a root of the covariance that the coefficients' error adds to the estimates."""
        return super().error_root(dependence) if self.error is None else self.error.root(dependence)

    @property
    def moves_on_ridge(self) -> bool:
        """Whether each point of a ridge has other coefficients, and so needs a fit of its own."""
        return self.ridge is not None and self.per_eta is not None

    def offset_on_ridge(self, distance: float) -> Floats:
        """Return what the coefficients add to each row's eta, at a distance along the ridge."""
        assert self.per_eta is not None
        return distance * self.per_eta

    @property
    def is_certain(self) -> bool:
        """Whether the log odds at a given tilt have no error, as without a source or a pilot."""
        return self.given is not None and self.error is None

    @property
    def has_own_tilts(self) -> bool:
        """Whether the target is divided into groups. One group of everyone has the whole's tilt."""
        return self.groups is not None and bool(np.ptp(self.groups[self.design.n_source :]))

    def in_group(self, number: int) -> Bools:
        """Return the rows of one group."""
        assert self.groups is not None
        return self.groups == number

    def among(self, rows: Ints) -> "InformedModel":
        """Return the model of the given rows, in a study that has no source."""
        assert self.given is not None
        return InformedModel(
            design=replace(self.design, basis=self.design.basis[rows]),
            given=StoredFit(self.given.values[:, rows]),
            per_eta=None if self.per_eta is None else self.per_eta[rows],
            per_slope=None if self.per_slope is None else self.per_slope[rows],
            error=self.error and self.error.among(rows),
            groups=None if self.groups is None else self.groups[rows],
            ridge=self.ridge,
        )


def informed(study: Study) -> InformedModel:
    """Return a study's outcome model, with whatever evidence has been applied to it."""
    model = study.outcome_model
    if isinstance(model, InformedModel):
        return model
    return InformedModel(model.design, model.learner, model.given)


def with_groups(study: Study, groups: Ints) -> Study:
    """Return a study in which each of the given groups has a tilt of its own."""
    return replace(study, outcome_model=replace(informed(study), groups=groups))


def departures_of_groups(study: Study) -> list[Columns]:
    """Return the columns of the groups' own tilts, if the study has groups."""
    model = informed(study)
    return (
        [own_tilts(study, model.groups)] if model.groups is not None and model.has_own_tilts else []
    )


def with_prior_of_groups(data: DataSet) -> DataSet:
    """Return a data set in which any groups' own tilts have their priors, and only add error."""
    columns = departures_of_groups(data.study)
    if not columns:
        return data
    model = replace(informed(data.study), error=CoefficientError(tuple(columns)))
    return data._replace(study=replace(data.study, outcome_model=model))


def with_joint_fit(regression: TiltRegression, coefficients: Coefficients) -> Study:
    """Return the study whose outcome model is a fitted regression, less its tilt."""
    study, columns = regression.models.study, regression.columns
    if not columns:
        return study.given(regression.fixed_log_odds)
    line = np.column_stack([coefficients.at_zero, coefficients.per_tilt])
    parts = np.split(line, np.cumsum([each.width for each in columns])[:-1])
    in_rows = [each.times(part) for each, part in zip(columns, parts, strict=True)]
    at_zero, per_eta, per_slope = np.ascontiguousarray(np.sum(in_rows, axis=0).T)
    model = replace(
        informed(study.given(regression.fixed_log_odds + at_zero)),
        per_eta=per_eta / study.outcome.tilt_scale,
        per_slope=per_slope / study.outcome.tilt_scale,
        error=CoefficientError.of(columns, coefficients.root),
    )
    return replace(study, outcome_model=model)


def on_ridge(study: Study, ridge: Ridge, eta: float, root: Floats | None = None) -> Study:
    """Return a study for fits that are anchored on a ridge, about the centre ``eta``.

    The anchor has an error of its own. ``root`` is the part of it that the coefficients share.
    """
    model = informed(study)
    if model.given is not None and model.per_eta is not None:
        at_centre = model.given.values + eta * study.outcome.tilt_scale * model.per_eta
        model = replace(model, given=StoredFit(at_centre))
    shared = 0.0 if root is None else root @ root
    alone = max(ridge.line.root[0, 0] ** 2 - shared, 0.0) ** 0.5
    error = model.error
    if error is not None or alone >= _NO_ERROR:
        error = replace(error or CoefficientError(()), of_anchor=root, anchor_alone=alone)
    return replace(study, outcome_model=replace(model, error=error, ridge=ridge))
