"""The regression fitters of lifelines."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.checks import show
from .._common.notes import Notes
from .adapter import SurvivalModel, factors_of, names_in

_FAR = 1.5  # times its last observation, beyond which a parametric model is mostly its form


class LifelinesModel(SurvivalModel):
    """A Cox, accelerated failure time or other parametric regression."""

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend, and fill `levels`."""
        fitted = getattr(self.model, "params_", None)
        if fitted is None:
            raise self.refusal(
                "has no coefficients: it has not been fitted, or is of a kind that is not read. "
                "Pass a function of the data frame that returns the risk by the horizon."
            )
        self.strata = list(np.atleast_1d(getattr(self.model, "strata", None) or []))
        names, factors = list(self.strata), []
        for spec in getattr(getattr(self.model, "regressors", None), "mappings", {}).values():
            factors += [(name, None) for name in spec] if isinstance(spec, list) else []
            factors += factors_of(spec)
        if not factors:  # it keeps no design, so its coefficients are named after the columns
            factors = [(name, None) for name in fitted.index.get_level_values(-1).unique()]
        for code, _ in factors:
            if str(code) in self.table:
                names.append(code)
            elif code not in ("Intercept", "1"):
                names += names_in(str(code), self.table) or [code]
        self.read_factors((str(code), categories) for code, categories in factors)
        self.is_breslow = getattr(self.model, "baseline_estimation_method", None) == "breslow"
        self.times = pd.Series(self.model.durations)
        if self.strata and self.is_breslow:
            self.times.index = self.model._predicted_partial_hazards_.index  # only it has strata
            self.levels |= {n: list(self.times.index.unique(n)) for n in self.strata}
        return list(dict.fromkeys(names))

    def survival(self, rows: Ints, horizon: float, notes: Notes) -> Floats:
        """Return the chance of no event by the horizon, in the given rows."""
        frame, last = self.frame(rows), self.times.max()
        for name in self.strata:  # as a categorical, its empty levels would be visited too
            frame[name] = np.asarray(frame[name])
        if self.is_breslow:
            self.require_reach(last, horizon)
        elif horizon > _FAR * last:
            notes.warn(
                f"The {self.name} given as prediction was fitted to times up to {last:g}, and is "
                f"read far beyond them, at {horizon:g}.",
                "Check that both are in the same units.",
            )
        if self.strata and self.is_breslow:
            ends = self.times.groupby(level=self.strata, observed=True).max()
            for stratum in frame.set_index(self.strata).index.unique():
                where = f" in the stratum {stratum!r} of {show(map(str, self.strata))}"
                self.require_reach(ends.get(stratum, 0.0), horizon, where)
        curves = self.model.predict_survival_function(frame, times=[horizon])
        return curves.iloc[0].reindex(range(len(rows))).to_numpy(dtype=float)
