"""The checked data of an analysis, as arrays with the source rows first."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from .._common.arrays import Floats, Ints
from .._common.cached import Forgetful, cached
from .._common.checks import count
from .._common.notes import Note, Notes
from .._common.ranking import Ranking
from .._data.sampling import Sampling
from .._formula.matrix import ColumnInfo
from .._formula.spellings import LOOK_UP
from .._working_models.design import Design
from .._working_models.regressions import StoredFit
from .._working_models.smoothing import Smoothing, choose_smoothing
from .._working_models.specification import Specification
from .._working_models.trained import Trained
from ..exceptions import InputError
from ..gmm._table import TableMeans
from .facts import ModelFacts
from .outcome_sampling import weights_by_outcome
from .outcomes import Outcome
from .quantities import Quantity

MAX_LOG_TILT = 100.0
_MOST_FOR_CERTAINTY = 0.005  # the furthest that a risk of 0 or 1 is moved


class UndefinedMeasure(InputError):
    """A measure suits the outcome, but cannot be computed for this prediction."""


def limiting_prediction(what: str) -> UndefinedMeasure:
    """Return the error for something that needs the logit of a separated prediction model."""
    return UndefinedMeasure(
        f"{what} is not defined here: the prediction model is separated in its training rows, so "
        "it predicts 0 or 1 for some people. Use fewer terms, or give a prediction."
    )


@dataclass(frozen=True, eq=False)
class Study(Forgetful):
    """Everything that the estimators read. It holds no data frame or function of the user's.

    ``outcome`` covers the source; ``prediction`` (h) and ``weights`` cover both samples.
    ``limiting`` says that the prediction was fitted here and is 0 or 1 in the limit for some rows.
    ``offset`` is added to eta in each row. With a ``table`` there are no target rows. ``name`` is
    what messages call the rows that have an outcome. A study that is part of another has its
    ``places`` among that one's rows. ``has_absurd_risks`` says that a few predictions lie far
    beyond the rest. ``trained`` is the prediction model, if it was fitted here, and ``cv`` the
    number of folds if it was cross-validated. ``tilted_along`` is
    the logit on which the slope of eta acts, if that is not the one of the prediction that is
    scored.
    """

    outcome: Outcome
    prediction: Floats
    loss: Quantity
    weights: Floats
    nested: bool
    outcome_model: Specification
    selection_model: Specification
    instruments: Design | None
    sampling: Sampling
    limiting: bool
    facts: ModelFacts
    notes: tuple[Note, ...]
    offset: Floats | None = None
    table: TableMeans | None = None
    has_absurd_risks: bool = False
    trained: Trained | None = None
    cv: int | None = None
    tilted_along: Floats | None = None
    name: str = "source"
    places: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def among(self, rows: Ints, name: str, outcome: Outcome | None = None) -> "Study":
        """Return the given rows as a study of one sample, with outcomes and without a target.

        This is how a site, the other sites and a pilot are taken. They keep their weights and
        clusters (`Sampling.among`), and get censoring weights of their own (`Outcome.among`).
        ``outcome`` is theirs, if they are not the source's rows.
        """
        outcome = self.outcome.among(rows) if outcome is None else outcome
        model = Specification(self.outcome_model.design.among(rows))
        facts = replace(self.facts, design="non-nested", n_source=len(rows), n_target=0, table=None)
        return Study(
            outcome=outcome,
            prediction=self.prediction[rows],
            loss=self.loss.among(rows),
            weights=outcome.row_weights,
            nested=False,
            outcome_model=model,
            selection_model=model,
            instruments=None,
            sampling=self.sampling.among(rows),
            limiting=self.limiting,
            facts=facts,
            notes=(),
            name=name,
            places=rows,
        )

    def given(self, log_odds: Floats) -> "Study":
        """Return the study with the given logit of g, as a batch of one, in place of a fit."""
        model = replace(self.outcome_model, learner=None, given=StoredFit(log_odds))
        return replace(self, outcome_model=model)

    @property
    def n_source(self) -> int:
        """The number of source rows."""
        return len(self.outcome.values)

    @property
    def n_rows(self) -> int:
        """The number of rows in both samples."""
        return len(self.prediction)

    @property
    def source_rows(self) -> slice:
        """The source."""
        return slice(0, self.n_source)

    @property
    def target_rows(self) -> slice:
        """The rows without an outcome."""
        return slice(self.n_source, self.n_rows)

    @property
    def described_samples(self) -> dict[str, slice]:
        """The samples for which estimates are given."""
        has_own = not self.nested and self.n_rows > self.n_source
        samples = {self.name: self.source_rows} if self.n_source else {}
        return samples | {"target": self.target_rows} if has_own else samples

    @property
    def is_pair(self) -> bool:
        """Whether there are rows with outcomes and rows without, which can then overlap."""
        return 0 < self.n_source < self.n_rows

    def require_source(self, purpose: str, advice: str = "") -> None:
        """Raise an error if there is only a prediction and a target."""
        if not self.n_source:
            raise InputError(
                f"{purpose} needs a source's rows, which a model from from_prediction() lacks. "
                f"{advice}".strip()
            )

    def require_fixed_prediction(self, purpose: str, advice: str = "") -> None:
        """Refuse a use of the outcome model alone, if the prediction is cross-validated."""
        if self.cv is None:
            return
        advice = advice or (
            "Use TiltRisk.from_prediction(model.predict, patients), whose prior expects some "
            "optimism."
        )
        raise InputError(
            f"{purpose} cannot be used with a cross-validated prediction. It rests on the outcome "
            "model, which saw the rows that trained the prediction, so it would be as optimistic "
            f"as no validation at all. {advice}"
        )

    def remedy(self, usual: str) -> str:
        """Return the advice when a tilt has no estimate. No tilt mends implausible risks."""
        for note in self.notes:
            if note.kind == "implausible risks":
                return f"The predicted risks are implausible. {note.advice}"
        return usual

    def require_target_rows(self, purpose: str, advice: str = "") -> None:
        """Raise an error if the target is only a table."""
        if self.n_rows == self.n_source:
            raise InputError(
                f"{purpose} needs the target's rows, which a TargetSummary lacks. {advice}".strip()
            )

    def require_probabilities(self, purpose: str) -> None:
        """Raise an error unless the predictions lie from 0 to 1."""
        if self.is_probability:
            return
        low, high = self.prediction.min(), self.prediction.max()
        advice = "Pass predicted probabilities, not a score or a linear predictor."
        if low >= 0 and high <= 100:
            advice = "If these are percentages: divide them by 100."
        if not (self.prediction % 0.5).any():
            advice += f" Points need their table of risks. {LOOK_UP}"
        if self.n_source:
            advice += " A score has an AUC, a sensitivity, a specificity, a PPV and an NPV."
        raise UndefinedMeasure(
            f"For {purpose} the prediction must lie from 0 to 1, but it ({self.facts.prediction}) "
            f"runs from {low:.4g} to {high:.4g}. {advice}"
        )

    def predicted_log_odds(self, purpose: str) -> Floats:
        """Return logit h, with risks of exactly 0 or 1 moved to `risk_limits`."""
        self.require_probabilities(purpose[0].lower() + purpose[1:])
        if self.limiting:
            raise limiting_prediction(purpose)
        if self.risk_limits is None:
            raise UndefinedMeasure(
                f"{purpose} needs the logit of the prediction, which is exactly 0 or 1 in every "
                "row. Pass predicted probabilities, not classes, and check the units of its inputs."
            )
        return self._predicted_log_odds

    @cached
    def _predicted_log_odds(self) -> Floats:
        assert self.risk_limits is not None
        log_odds = logit(np.clip(self.prediction, *self.risk_limits))
        log_odds.flags.writeable = False  # every caller gets this one array
        return log_odds

    @cached
    def risk_limits(self) -> tuple[float, float] | None:
        """What stands for a risk of 0, and for one of 1, in a logit; None if no other risk occurs.

        The two limits lie beyond every other risk, so the order stays. A limit that nobody needs is
        0 or 1.
        """
        h = self.prediction
        if h.min() > 0 and h.max() < 1:
            return 0.0, 1.0
        inner = h[(h > 0) & (h < 1)]
        if not inner.size:
            return None
        low = min(inner.min() / 2, _MOST_FOR_CERTAINTY) if h.min() == 0 else 0.0
        high = 1 - min((1 - inner.max()) / 2, _MOST_FOR_CERTAINTY) if h.max() == 1 else 1.0
        return float(low), float(min(high, np.nextafter(1, 0)) if h.max() == 1 else high)

    def remark_on_certainties(self, notes: Notes) -> None:
        """Say what a logit makes of risks of exactly 0 or 1, if there are any."""
        limits = self.risk_limits if self.is_probability and not self.limiting else None
        if limits is None or limits == (0, 1) or not self.outcome.has_masses:
            return
        n_rows = int(np.isin(self.prediction, (0, 1)).sum())
        notes.add(
            f"The prediction is exactly 0 or 1 in {count(n_rows, 'row')}. Where its logit is "
            f"needed it is bounded to lie from {limits[0]:.3g} to {limits[1]:.6g}.",
            "To bound it otherwise, give a prediction such as 'pmin(pmax(risk, 0.01), 0.99)'.",
            "bounded",
        )

    @cached
    def size(self) -> float:
        """The weight of the lighter sample, against which a mass is judged to be negligible."""
        source, target = self.weights[self.source_rows], self.weights[self.target_rows]
        return float(min(source.sum() or np.inf, target.sum() or np.inf))

    @cached
    def weights_by_outcome(self) -> Floats | None:
        """Each source row's weight as a case and as a non-case, if sampling depended on that."""
        outcome, rows = self.outcome, self.source_rows
        if not (outcome.has_masses and self.n_source):
            return None
        covariates, is_known = self.outcome_model.design.basis[rows], outcome.weights > 0
        return weights_by_outcome(
            outcome.row_weights, outcome.values, is_known, covariates, self.prediction[rows]
        )

    @cached
    def targeting(self) -> Design:
        """The columns phi = (1, h, logit h), less any that is aliased or infinite."""
        columns = [np.ones(self.n_rows), self.prediction, logit(self.prediction)]
        columns = [values for values in columns if np.isfinite(values).all()]
        described = tuple(ColumnInfo(f"phi {j}") for j in range(len(columns)))
        design = Design.from_matrix(np.column_stack(columns), described, self.n_source)
        return design.select([j for j in design.kept if j not in design.unsupported])

    @cached
    def is_probability(self) -> bool:
        """Whether every prediction lies from 0 to 1, and so is a risk and not a score."""
        return bool(self.prediction.min() >= 0 and self.prediction.max() <= 1)

    @cached
    def ranking(self) -> Ranking:
        """The rows in order of their prediction."""
        return Ranking(self.prediction)

    @property
    def has_log_odds(self) -> bool:
        """Whether the prediction is a risk whose logit can be taken."""
        return self.is_probability and not self.limiting and self.risk_limits is not None

    @cached
    def one(self) -> Quantity:
        """The constant 1, whose total is the size of the population."""
        return Quantity(np.ones(self.n_rows))

    @cached
    def response(self) -> Quantity:
        """The outcome Y, as a quantity whose total can be estimated."""
        return self.outcome.response(self.one)

    def response_times(self, factor: Floats) -> Quantity:
        """Return a Y for a count or a measurement, where a is a function of the covariates.

        Its b is a m, with m the tilted mean of Y. The fit of m has h as one more column: without
        it, a prediction that is not linear in the design would seem to be miscalibrated.
        """
        return Quantity(self.outcome.values, name="mean", factor=factor)

    @cached
    def squared_error(self) -> Quantity:
        """The squared loss of a count or a measurement, whatever the study's own loss is."""
        if self.facts.loss == "squared":
            return self.loss
        return Quantity(
            (self.outcome.values - self.prediction[self.source_rows]) ** 2, name="squared"
        )

    def regression_for(self, quantity: Quantity) -> tuple[Specification, Smoothing]:
        """Return the model and the penalty for a quantity of a count or a measurement."""
        assert quantity.name is not None
        if quantity.name in self.smoothing:
            return self.outcome_model, self.smoothing[quantity.name]
        if quantity.name not in self._further_regressions:
            model, smoothing = self.outcome_model, Smoothing(None, {})
            if quantity.name == "mean":
                model = model.with_column("prediction", self.prediction)
            if model.is_regression:
                smoothing = choose_smoothing(
                    model.design, "linear", quantity.base, self.outcome.weights
                )
            self._further_regressions[quantity.name] = model, smoothing
        return self._further_regressions[quantity.name]

    @cached
    def _further_regressions(self) -> dict[str, tuple[Specification, Smoothing]]:
        return {}

    @cached
    def smoothing(self) -> dict[str, Smoothing]:
        """The penalty of each regression. It is chosen once, on the full sample at eta = 0."""
        tasks = self.outcome.regressands(self.loss)
        chosen = dict.fromkeys([*tasks, "selection"], Smoothing(None, {}))
        if self.outcome_model.is_regression:
            for name, values in tasks.items():
                chosen[name] = choose_smoothing(
                    self.outcome_model.design, self.outcome.family, values, self.outcome.weights
                )
        if self.selection_model.learner is None:
            design = self.selection_model.design
            chosen["selection"] = choose_smoothing(design, "logistic", self.in_source, self.weights)
        return chosen

    @property
    def n_parameters(self) -> float:
        """The effective number of slopes in the outcome model, or in a table's weights."""
        if self.outcome_model.given is not None:
            return 0
        design = (self.selection_model if self.table else self.outcome_model).design
        edf = self.smoothing["outcome"].edf.values() if design.smooths else []
        penalised = sum(map(len, design.smooths.values()))
        return design.basis.shape[1] - 1 - penalised + sum(each - 1 for each in edf)

    @cached
    def in_source(self) -> Floats:
        """The indicator S."""
        return (np.arange(self.n_rows) < self.n_source).astype(float)

    def __getstate__(self) -> dict[str, object]:
        # The smoothing is slow to choose, and workers must use the very same penalties.
        kept = {"smoothing": self.smoothing, "_further_regressions": self._further_regressions}
        return super().__getstate__() | kept
