"""A constructor's options, in groups that are each checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Bools
from .._estimation import losses
from .._formula.engines import ENGINES
from .._formula.tokens import Formula, split_formula, tokenise
from .._predictions.from_sklearn import is_unfitted
from ..exceptions import InputError
from .target_summary import TargetSummary

DEFAULT_N_IMPUTATIONS = 20


@dataclass(frozen=True, kw_only=True)
class Training:
    """How a prediction is built in the source, when no fixed one is given.

    ``learner`` is an unfitted estimator in place of the GLM. ``cv`` is the number of folds that
    replace the split.
    """

    learner: Any = None
    train_size: float = 0.5
    cv: int | None = None

    def __post_init__(self) -> None:
        checks.fraction("train_size", self.train_size)
        if self.cv is None:
            return
        checks.whole_number("cv", self.cv, 2, 100)
        if self.train_size != Training.train_size:
            raise InputError(
                "cv replaces the training split, so train_size has no use. Give only one of them."
            )

    @classmethod
    def read(cls, prediction: Any, train_size: float, cv: Any) -> tuple[Any, "Training"]:
        """Return any fixed prediction, and how to build one otherwise."""
        if is_unfitted(prediction):
            from sklearn.base import clone

            return None, cls(learner=clone(prediction), train_size=train_size, cv=cv)
        if prediction is not None and cv is not None:
            raise InputError(
                "cv fits the prediction again in each fold, but this one is already fixed. To "
                "evaluate it as it is, leave cv out. To cross-validate, leave prediction out for "
                "a GLM, or give an unfitted scikit-learn estimator."
            )
        return prediction, cls(train_size=train_size, cv=cv)


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """What is predicted, how it is scored, and how the target's outcomes are tilted."""

    prediction: Any
    event: Any
    horizon: Any
    loss: Any = None
    tilt: Any = "identity"
    eta_offset: Any = None

    def __post_init__(self) -> None:
        losses.function_name("tilt", self.tilt, losses.TILTS)
        losses.function_name("loss", "squared" if self.loss is None else self.loss, losses.LOSSES)


@dataclass(frozen=True, kw_only=True)
class Modelling:
    """The working models that differ from the formula's, and the library that codes them."""

    outcome_model: Any = None
    selection_model: Any = None
    instruments: str | None = None
    censoring_model: str | None = None
    engine: str = "patsy"

    def __post_init__(self) -> None:
        checks.choice("engine", self.engine, ENGINES)

    @property
    def sides(self) -> dict[str, Any]:
        """The working models that are right-hand sides, as against learners."""
        models = {"outcome_model": self.outcome_model, "selection_model": self.selection_model}
        others = {"instruments": self.instruments, "censoring_model": self.censoring_model}
        sides = {name: side for name, side in models.items() if isinstance(side, str)}
        return sides | {name: side for name, side in others.items() if side is not None}


@dataclass(frozen=True, kw_only=True)
class Samples:
    """How the rows were sampled, and which are analysed.

    ``only`` marks other samples in them. ``set_number`` is the column that numbers completed sets,
    and ``id`` identifies a person.
    """

    design: str = "non-nested"
    weights: Any
    strata: Any
    cluster: Any
    subset: Any
    id: Any = None
    only: tuple[Bools, Bools] | None = None
    set_number: str | None = None

    def __post_init__(self) -> None:
        checks.choice("design", self.design, ["non-nested", "nested"])

    @property
    def nested(self) -> bool:
        """Whether the source is part of the population."""
        return self.design == "nested"


@dataclass(frozen=True, kw_only=True)
class Gaps:
    """What is done about missing values."""

    missing: str
    n_imputations: int
    auxiliary: Any
    n_jobs: int | None

    def __post_init__(self) -> None:
        checks.choice("missing", self.missing, ["drop", "raise", "impute"])
        n_sets = checks.whole_number("n_imputations", self.n_imputations, 2, checks.MAX_IMPUTATIONS)
        is_set = self.auxiliary is not None or n_sets != DEFAULT_N_IMPUTATIONS
        if is_set and self.missing != "impute":
            raise InputError("n_imputations and auxiliary are for missing='impute'. Add that too.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The formula and the groups. ``exog`` names the columns of the array constructor.

    Without ``has_source``, all rows are the target's, and the formula may lack an outcome.
    """

    formula: Formula
    scoring: Scoring
    modelling: Modelling
    samples: Samples
    gaps: Gaps
    seed: int
    training: Training = Training()
    summary: TargetSummary | None = None
    exog: list[str] | None = None
    has_source: bool = True
    labels: dict[str, str] = field(default_factory=dict)

    def detached(self) -> "Options":
        """Return the options with copies of their arrays, which the user's changes cannot reach."""
        return replace(
            self,
            scoring=_with_copies(self.scoring),
            samples=_with_copies(self.samples),
            gaps=_with_copies(self.gaps),
        )

    def __post_init__(self) -> None:
        if self.summary is not None and self.samples.nested:
            raise InputError(
                "A TargetSummary describes a separate sample, so design='nested' cannot be used. "
                "For a cohort that includes the source, give the cohort's table and leave design "
                "out."
            )
        for option in ("outcome_model", "selection_model", "instruments"):
            if self.summary is not None and getattr(self.modelling, option) is not None:
                raise InputError(
                    f"{option} needs the target's rows. With a TargetSummary the table's entries "
                    f"are the only working model: leave {option} out."
                )


def snapshot(value: Any) -> Any:
    """Return a value that later changes to the user's arrays do not reach."""
    return value.copy() if isinstance(value, np.ndarray | pd.Series | list) else value


def values_of(group: Any) -> list[Any]:
    """Return the value of every option in a group."""
    return [getattr(group, option.name) for option in fields(group)]


def _with_copies(group: Any) -> Any:
    return replace(group, **{f.name: snapshot(getattr(group, f.name)) for f in fields(group)})


def read_labels(labels: Any) -> dict[str, str]:
    """Check the reader's words. Other programs give None or nothing for a column without one."""
    if labels is None:
        return {}
    if isinstance(labels, Mapping):
        given = {name: word for name, word in labels.items() if word not in (None, "")}
        if all(isinstance(text, str) and text.strip() for pair in given.items() for text in pair):
            return given
    raise InputError(
        f"labels must map names to words, as in {{'outcome': 'death'}}; got {labels!r}."
    )


def outcome_alone(outcome: str | None, data: Any) -> Formula:
    """Return the formula of one sample without covariates. A column's name needs no quotes."""
    if outcome is None:
        return Formula([], tokenise("1"), [])
    if outcome in getattr(data, "columns", ()) and not outcome.isidentifier():
        outcome = f"`{outcome}`"
    return split_formula(f"{outcome} ~ 1", has_target=True)
