"""A study in words and counts, with no patient rows. The fields are keys of the saved format."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelFacts:
    """A description of the model and its data. ``tilt_gap`` is q(1) - q(0), if Y is binary."""

    formula: str
    outcome: str
    event: str | None
    design: str
    loss: str
    tilt: str
    tilt_gap: float | None
    prediction: str
    outcome_model: str | None
    selection_model: str | None
    instruments: str | None
    survey: str | None
    n_source: int
    n_target: int
    n_events: int | None
    source_mean: float
    dropped_source: int
    dropped_target: int
