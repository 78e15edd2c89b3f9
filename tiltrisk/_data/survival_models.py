"""Survival models of lifelines, scikit-survival and statsmodels, as a risk by the horizon."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.estimator_parts import parts_of
from .._common.notes import Notes
from .coding import OutcomeCoding
from .fitted_models import FittedModel, ScikitLearnModel, StatsmodelsModel, names_in

_BLOCK = 2_000  # rows whose whole survival curves are held at once


class SurvivalModel(FittedModel):
    """A model that gives each row's chance of being free of the event at a time."""

    @abstractmethod
    def survival(self, rows: Ints, horizon: float) -> Floats:
        """Return that chance for some rows."""

    def require_reach(self, last_time: float, horizon: float) -> None:
        """Raise an error if the model's baseline ends before the horizon."""
        if horizon > last_time:
            raise self.refusal(
                f"was fitted to times up to {last_time:g}, so it has no risk by "
                f"horizon={horizon:g}. Check that both are in the same units."
            )

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for some rows."""
        if outcome.survival is None:
            raise self.refusal(
                "is a survival model, which needs Surv(time, status) as the outcome, and horizon=. "
                "Or pass its risk by a fixed time as a column."
            )
        horizon = outcome.survival.horizon
        blocks = np.split(rows, range(_BLOCK, len(rows), _BLOCK))
        risk = 1 - np.concatenate([self.survival(block, horizon) for block in blocks])
        if outcome.survival.competing.any():
            notes.warn(
                f"The source has competing events, and 1 - survival from the {self.name} is not "
                "the cumulative incidence: a cause-specific model overstates the risk. It is "
                "scored as it is. To score the cumulative incidence, compute it and pass it as a "
                "column."
            )
        return risk


class LifelinesModel(SurvivalModel):
    """A regression fitter."""

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend."""
        fitted = getattr(self.model, "params_", None)
        if fitted is None:
            raise self.refusal(
                "has no coefficients: it has not been fitted, or is of a kind that is not read. "
                "Pass a function of the data frame that returns the risk by the horizon."
            )
        names = list(np.atleast_1d(getattr(self.model, "strata", None) or []))
        for term in fitted.index.get_level_values(-1).unique().drop("Intercept", errors="ignore"):
            bare = str(term).split("[T.")[0] if ":" not in str(term) else str(term)
            names += [term] if str(term) in self.table else names_in(bare, self.table) or [term]
        return list(dict.fromkeys(names))

    def survival(self, rows: Ints, horizon: float) -> Floats:
        """Return that chance for some rows."""
        if getattr(self.model, "baseline_estimation_method", None) == "breslow":
            self.require_reach(np.max(self.model.durations), horizon)
        curves = self.model.predict_survival_function(self.frame(rows), times=[horizon])
        return curves.iloc[0].reindex(range(len(rows))).to_numpy(dtype=float)


class ScikitSurvivalModel(SurvivalModel, ScikitLearnModel):
    """An estimator of scikit-survival, alone or at the end of a pipeline or a search."""

    def survival(self, rows: Ints, horizon: float) -> Floats:
        """Return that chance for some rows."""
        model = getattr(self.model, "best_estimator_", self.model)
        if not hasattr(model, "predict_survival_function"):
            raise self.refusal(
                "has no survival function. Pass its score as a column; a score has an AUC."
            )
        curves = model.predict_survival_function(self.features(rows))
        self.require_reach(curves[0].x[-1], horizon)
        return np.array([curve(horizon) if horizon >= curve.x[0] else 1.0 for curve in curves])


class PHRegModel(SurvivalModel, StatsmodelsModel):
    """The results of statsmodels' Cox regression."""

    def survival(self, rows: Ints, horizon: float) -> Floats:
        """Return that chance for some rows."""
        if self.model.model.surv.nstrat > 1:
            raise self.refusal(
                "has strata, but does not know their column. Pass a function of the data frame "
                "that gives predict() the strata, and returns 1 - survival."
            )
        self.require_reach(np.max(self.model.model.endog), horizon)
        found = self.model.predict(
            exog=self.features(rows), endog=np.full(len(rows), horizon), pred_type="surv"
        )
        return np.asarray(found.predicted_values, dtype=float)


def find_survival_reader(value: Any) -> type[FittedModel] | None:
    """Return the class that reads a fitted survival model, or None for anything else."""
    if isinstance(value, type | pd.Series | pd.DataFrame):
        return None
    if _comes_from(value, "lifelines"):
        return LifelinesModel
    if hasattr(value, "get_params") and any(
        _comes_from(p, "sksurv") and hasattr(p, "predict") for p in parts_of(value)
    ):
        return ScikitSurvivalModel
    return PHRegModel if type(getattr(value, "model", None)).__name__ == "PHReg" else None


def _comes_from(value: Any, library: str) -> bool:
    return any(kind.__module__.split(".")[0] == library for kind in type(value).__mro__)
