"""A constructor's options, in groups that are each checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Bools
from .._estimation import losses
from .._formula.engines import ENGINES
from .._formula.tokens import Formula
from ..exceptions import InputError
from .target_summary import TargetSummary

DEFAULT_N_IMPUTATIONS = 20


@dataclass(frozen=True)
class Scoring:
    """What is predicted, how it is scored, and how the target's outcomes are tilted."""

    prediction: Any
    train_size: float
    event: Any
    horizon: Any
    loss: Any
    tilt: Any
    eta_offset: Any

    def __post_init__(self) -> None:
        losses.function_name("tilt", self.tilt, losses.TILTS)
        losses.function_name("loss", "squared" if self.loss is None else self.loss, losses.LOSSES)
        object.__setattr__(self, "train_size", checks.fraction("train_size", self.train_size))


@dataclass(frozen=True)
class Modelling:
    """The working models that differ from the formula's, and the library that codes them."""

    outcome_model: Any
    selection_model: Any
    instruments: str | None
    censoring_model: str | None
    engine: str

    def __post_init__(self) -> None:
        checks.choice("engine", self.engine, ENGINES)

    @property
    def sides(self) -> dict[str, Any]:
        """The right-hand sides among them."""
        names = ["outcome_model", "selection_model"]
        found = {name: side for name in names if isinstance(side := getattr(self, name), str)}
        names = ["instruments", "censoring_model"]
        return found | {name: side for name in names if (side := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Samples:
    """How the rows were sampled, and which are analysed.

    ``only`` marks other samples in them. ``set_number`` is the column that numbers completed sets.
    """

    design: str
    weights: Any
    strata: Any
    cluster: Any
    subset: Any
    only: tuple[Bools, Bools] | None = None
    set_number: str | None = None

    def __post_init__(self) -> None:
        checks.choice("design", self.design, ["non-nested", "nested"])

    @property
    def nested(self) -> bool:
        """Whether the source is part of the population."""
        return self.design == "nested"


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Options:
    """The formula and the groups. ``exog`` names the columns of the array constructor."""

    formula: Formula
    scoring: Scoring
    modelling: Modelling
    samples: Samples
    gaps: Gaps
    seed: int
    summary: TargetSummary | None
    exog: list[str] | None
    labels: dict[str, str]

    @classmethod
    def read(
        cls, formula: Formula, given: Mapping[str, Any], exog: list[str] | None = None
    ) -> "Options":
        """Sort a constructor's arguments into their groups."""
        given = {name: snapshot(value) for name, value in given.items()}
        groups: Any = [checks.group(kind, given) for kind in (Scoring, Modelling, Samples, Gaps)]
        scoring, modelling, samples, gaps = groups
        summary = target if isinstance(target := given.get("target"), TargetSummary) else None
        seed = checks.seed_from(given["rng"])
        labels = {} if given.get("labels") is None else given["labels"]
        if isinstance(labels, Mapping):  # other programs give None or "" for no label
            labels = {name: word for name, word in labels.items() if word not in (None, "")}
        if not isinstance(labels, Mapping) or not all(
            isinstance(text, str) and text.strip() for pair in labels.items() for text in pair
        ):
            raise InputError(
                f"labels must map names to words, as in {{'outcome': 'death'}}; got {labels!r}."
            )
        return cls(formula, scoring, modelling, samples, gaps, seed, summary, exog, dict(labels))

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
