"""The results of statsmodels' regressions."""

import copy
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, Ints
from .._common.notes import Notes
from .._data.coding import OutcomeCoding
from .._data.people import People, shared_people
from .adapter import FittedModel, SurvivalModel, factors_of, names_in
from .classes import event_probability

_CONSTANTS = ("const", "Intercept")


class StatsmodelsModel(FittedModel):
    """The results of a regression, from a formula or from columns."""

    @property
    def name(self) -> str:
        """What the summary calls the model."""
        return type(self.model.model).__name__

    def find_columns(self) -> list[Any]:
        """Return the names of the columns on which the predictions depend, and fill `levels`."""
        model = self.model.model
        self.modelled = getattr(model, "endog_names", "")
        if np.ndim(self.modelled) == 1 and all("[" in name for name in self.modelled):
            raise self.refusal(
                f"models {self.modelled[0]}, because statsmodels takes the first label as the "
                "event. Refit it with a 0/1 outcome."
            )
        if any(getattr(model, name, None) is not None for name in ("offset", "exposure")):
            raise self.refusal(
                "has an offset or exposure, which predict() would leave out. Pass a function of "
                "the data frame that supplies it."
            )
        if not getattr(model, "_no_exog_infl", True):
            raise self.refusal(
                "has covariates for its zero inflation. Pass a function of the data frame that "
                "gives predict() its exog_infl."
            )
        self.formula = getattr(model, "formula", None)
        if self.formula is not None:
            spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", 0)
            self.read_factors(factors_of(spec))
            return names_in(str(self.formula).split("~", 1)[-1], self.table)
        if model.exog_names is None:  # remove_data() can take the names with it
            names = [f"x{j}" for j in range(len(self.model.params) - model.k_constant)]
            self.terms = ["const"] * model.k_constant + names
        else:
            # Count models list their inflation first and their dispersion last.
            first = getattr(model, "k_inflate", 0)
            stop = len(model.exog_names) - getattr(model, "k_extra", 0) + first
            self.terms = model.exog_names[first:stop]
        if model.exog_names is not None and type(model.data).__name__ != "ModelData":
            self.varying = [n for n in self.terms if n not in _CONSTANTS or n in self.table]
            return self.varying
        is_whole = self.exog is not None and len(self.exog) == len(self.terms)
        self.varying = [name for name in self.terms if is_whole or name != "const"]
        is_lost = model.exog_names is None and not is_whole
        return self.unnamed(-1 if is_lost else len(self.varying))

    def features(self, rows: Ints) -> Any:
        """Return what ``predict`` takes."""
        if self.formula is not None:
            return self.frame(rows)
        given = dict(zip(self.varying, self.needs, strict=True))
        return np.column_stack(
            [
                given[n].numbers(rows, "column") if n in given else np.ones(len(rows))
                for n in self.terms
            ]
        )

    def predict(self, rows: Ints, outcome: OutcomeCoding, notes: Notes) -> Floats:
        """Return the prediction of ``outcome`` for the given rows."""
        model = self.model.model
        features = self.features(rows)
        if hasattr(model, "k_inflate") and model.exog is None:
            model = copy.copy(model)
            model.exog = features  # it asks its own rows for their shape
            predicted = model.predict(np.asarray(self.model.params), features)
        else:
            predicted = np.asarray(self.model.predict(features), dtype=float)
        if predicted.ndim != 1:
            raise self.refusal(
                "predicts several categories. Pass a function that returns the one wanted."
            )
        modelled = self.modelled if isinstance(self.modelled, str) else ""
        if not outcome.binary:
            self._warn_of_transformation(modelled, outcome, notes)
        elif self._is_binary():
            both = np.column_stack([1 - predicted, predicted])
            return event_probability(both, [0, 1], rows, outcome, notes, modelled)
        return predicted

    def n_trained_on(self, outcome: OutcomeCoding) -> int:
        """Count the rows with an outcome that the statsmodels results were fitted to."""
        model, rows = self.model.model, outcome.rows
        if model.exog is None or np.ndim(model.endog) != 1 or not len(rows):
            return 0
        labels = getattr(model.data, "row_labels", None)
        index = pd.RangeIndex(len(model.endog)) if labels is None else labels
        own, theirs = self._index(None), self._index(self.features(rows))
        # The model may have had the other class as its event, or the outcome on another scale.
        readings = [model.endog, 1 - model.endog] if outcome.binary else [model.endog]
        analysed = People.of(self.table.index[rows], None, theirs, outcome.values)
        found = (
            shared_people(replace(People.of(index, None, own, y), ids=None), analysed)
            for y in readings
        )
        return max(int(shared.rows.sum()) for shared in found)

    def _index(self, features: Any) -> Floats:
        """Return the model's predictions for the given features, or else for its training rows."""
        return np.asarray(self.model.predict(features), dtype=float)

    def _is_binary(self) -> bool:
        model = self.model.model
        kinds = {
            kind.__name__ for kind in (*type(model).__mro__, type(getattr(model, "family", 0)))
        }
        is_coded = model.endog is not None and np.isin(model.endog, (0, 1)).all()
        return bool(is_coded or kinds & {"BinaryModel", "Binomial"})

    def _warn_of_transformation(self, modelled: str, outcome: OutcomeCoding, notes: Notes) -> None:
        shared = set(names_in(modelled, self.table)) & set(outcome.columns)
        if shared and _bare(modelled) != _bare(outcome.name):
            notes.warn(
                f"The {self.name} given as prediction models {modelled}, but it is scored against "
                f"{outcome.name}, which is on another scale.",
                "Write the same outcome in the formula, or pass a function that transforms the "
                "predictions back.",
            )


def _bare(expression: str) -> str:
    """Return an expression without what differs between two spellings of it."""
    return re.sub(r"""\b(np\.|numpy\.|[IQ](?=\())|[\s()'"`{}]""", "", expression.replace("**", "^"))


class PHRegModel(SurvivalModel, StatsmodelsModel):
    """The results of a Cox regression."""

    def survival(self, rows: Ints, horizon: float, notes: Notes) -> Floats:
        """Return the survival by Breslow's sum. statsmodels' own omits the last event time."""
        model = self.model.model
        if model.surv.nstrat > 1:
            raise self.refusal(
                "has strata, but does not know their column. Pass a function of the data frame "
                "that returns the risk by the horizon."
            )
        self.require_reach(np.max(model.endog), horizon)
        index, happened = model.exog @ np.asarray(self.model.params), np.asarray(model.status) == 1
        events = model.endog[happened & (model.endog <= horizon * (1 + 1e-8))]

        def from_then_on(times: Floats) -> Floats:
            order = np.argsort(times)
            sums = np.cumsum(np.exp(index - index.mean())[order][::-1])[::-1]
            return np.append(sums, 0.0)[np.searchsorted(times[order], events)]

        at_risk = from_then_on(model.endog)
        if model.entry is not None:
            at_risk -= from_then_on(np.asarray(model.entry))
        found = self.model.predict(exog=self.features(rows), pred_type="lhr").predicted_values
        return np.exp(-np.sum(1 / at_risk) * np.exp(np.asarray(found) - index.mean()))

    def _index(self, features: Any) -> Floats:
        return np.asarray(self.model.predict(exog=features, pred_type="lhr").predicted_values)
