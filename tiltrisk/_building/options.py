"""The options of a model."""

from dataclasses import dataclass
from typing import Any

from .._checks import choice, fraction
from .._formula.engines import ENGINES


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """The options as the user gave them; see ``TiltRisk.from_formula``."""

    prediction: Any
    loss: Any
    design: str
    tilt: Any
    outcome_model: Any
    selection_model: Any
    instruments: str | None
    weights: Any
    strata: Any
    cluster: Any
    event: Any
    subset: Any
    missing: str
    engine: str
    train_size: float
    rng: Any

    def __post_init__(self) -> None:
        choice("design", self.design, ["non-nested", "nested"])
        choice("missing", self.missing, ["drop", "raise"])
        choice("engine", self.engine, ENGINES)
        fraction("train_size", self.train_size)

    @property
    def nested(self) -> bool:
        """Whether the source is part of the target population."""
        return self.design == "nested"
