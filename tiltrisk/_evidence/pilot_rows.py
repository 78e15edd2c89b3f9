"""The target's rows that have an outcome, read as the source's are."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit

from .._common.arrays import Ints
from .._common.checks import count, show
from .._common.notes import Note, Notes
from .._common.phrases import joined
from .._data.coding import OutcomeCoding
from .._data.lost_rows import difference_in_outcome
from .._diagnostics.extrapolation import warn_of_scales
from .._diagnostics.follow_up import review_follow_up
from .._diagnostics.prediction_checks import warn_of_miscoding
from .._estimation.outcomes import BinaryOutcome, CensoredOutcome, Outcome
from .._estimation.study import Study
from .._formula.expressions import Expression, Scope
from .._inputs.data_sets import Recipe
from .._inputs.model_frame import TIME_OF_CENSORED, outcome_parts, read_coding
from .._inputs.preparing import DataSet
from .._working_models.censoring import FollowUp
from ..exceptions import InputError
from .pilot_checks import review_clusters, review_likeness, strange_values

_RECODE = "Recode it as in the source, and leave an outcome that is not known blank."


def has_pilot(data: DataSet, recipe: Recipe) -> bool:
    """Say whether any row of the target has a whole outcome."""
    study, records = data
    parts = outcome_parts(recipe.options, Scope(records.table.unread(), recipe.names))
    is_missing = np.any([part.missing()[records.rows[study.target_rows]] for part in parts], axis=0)
    return bool(parts) and not is_missing.all()


def read_pilot(data: DataSet, recipe: Recipe, notes: Notes) -> Study:
    """Read the pilot as an ordinary study, and send it through the checks of a source."""
    study, records = data
    parts = outcome_parts(recipe.options, Scope(records.table.unread(), recipe.names))
    if not parts:
        raise InputError(
            "The model has no outcome. Give learn_eta(prevalence=). Or name the column that holds "
            "a pilot's, with from_prediction(outcome=), and leave it blank for everyone else."
        )
    in_table = _rows_with_outcomes(parts, records.rows[study.target_rows], "pilot", notes)
    if not len(in_table):
        raise InputError(
            f"No row of the target has an outcome. Fill in {study.facts.outcome} for those that "
            "do, and build the model again. Or give learn_eta(prevalence=)."
        )
    rows = np.flatnonzero(np.isin(records.rows, in_table))
    read = _read_beside_source if study.facts.has_source else partial(_read_alone, name="pilot")
    coding = read(parts, recipe, data, in_table, notes)
    outcome = _outcome_in(coding, in_table, study.weights[rows])
    _require_non_events(outcome)
    _require_follow_up(outcome)

    pilot = study.among(rows, "pilot", outcome)
    if notes.quiet:
        return pilot
    review_pilot_rows(data, pilot, notes)
    review_clusters(study, pilot, rows, notes)
    review_likeness(study, rows, notes)
    return pilot


def read_own_outcomes(
    data: DataSet, recipe: Recipe, name: str, notes: Notes
) -> tuple[Ints, Outcome]:
    """Return the places of the rows with an outcome, and those outcomes, without a source.

    ``name`` is what messages call those rows.
    """
    study, records = data
    parts = outcome_parts(recipe.options, Scope(records.table.unread(), recipe.names))
    in_table = _rows_with_outcomes(parts, records.rows, name, notes) if parts else records.rows[:0]
    if not len(in_table):
        raise InputError(
            "No row has an outcome. Name its column with from_prediction(outcome=), and leave it "
            "blank where it is not yet known."
        )
    rows = np.flatnonzero(np.isin(records.rows, in_table))
    coding = _read_alone(parts, recipe, data, in_table, notes, name)
    outcome = _outcome_in(coding, in_table, study.weights[rows])
    _require_non_events(outcome)
    return rows, outcome


def review_pilot_rows(data: DataSet, pilot: Study, notes: Notes) -> None:
    """Check a pilot's follow-up, and that its outcomes are coded as the prediction expects."""
    study, records = data
    covariates = [records.table.column(name) for name in records.covariates]
    review_follow_up(pilot, covariates, records.rows[pilot.places], notes)
    warn_of_miscoding(pilot, notes, _usual_odds_ratios(study, pilot.places))


def _usual_odds_ratios(study: Study, rows: Ints) -> tuple[float, float]:
    """Return how far a pilot's risk may lie from its mean prediction without a remark.

    The pilot's risk is judged against the source's. A pilot is there to find a tilt, so the range
    is wide. But few events in a target without a single blank are what blanks that became 0 look
    like.
    """
    in_source = 1.0
    if study.facts.has_source:
        predicted = np.average(study.prediction[study.source_rows], weights=study.outcome.weights)
        in_source = float(np.exp(logit(study.outcome.mean) - logit(predicted)))
    has_blanks = len(rows) < study.n_rows - study.n_source
    return in_source / (8 if has_blanks else 3), in_source * 20


def _rows_with_outcomes(parts: list[Expression], target: Ints, name: str, notes: Notes) -> Ints:
    """Return the target's rows with a whole outcome, and count the rows with half an outcome."""
    is_whole = ~np.any([part.missing()[target] for part in parts], axis=0)
    gaps = {column.name: column.missing[target] for part in parts for column in part.columns}
    is_half = ~is_whole & ~np.all(list(gaps.values()), axis=0)
    if is_half.any():
        lacking = [column for column, missing in gaps.items() if missing[is_half].any()]
        half, whole = (np.isin(np.arange(parts[0].n_rows), target[m]) for m in (is_half, is_whole))
        difference = difference_in_outcome(parts[-1].columns, half, whole)
        sentence = (
            f"The {name} leaves out {count(int(is_half.sum()), 'row')} with half an outcome: "
            f"{show(lacking)} is missing there."
        )
        advice = "Fill it in or, where the outcome is not known, leave the whole of it blank."
        notes.warn(
            joined([sentence, difference or "That biases it, if they differ from the rest."]),
            f"{advice} {TIME_OF_CENSORED}" if difference and len(parts) == 2 else advice,
            "left out",
        )
    return target[is_whole]


def _read_beside_source(
    parts: list[Expression], recipe: Recipe, data: DataSet, pilot: Ints, notes: Notes
) -> OutcomeCoding:
    """Read the pilot's outcomes together with the source's, so that both are coded alike."""
    study, records = data
    source = records.rows[study.source_rows]
    columns = list(dict.fromkeys(parts[-1].columns))  # the outcome, or its status
    strange = list(filter(None, (strange_values(column, source, pilot) for column in columns)))
    unlike = " ".join(
        [f"The pilot's {study.facts.outcome} is coded unlike the source's.", *strange]
    )
    heard = Notes(quiet=True)
    try:
        coding = read_coding(parts, recipe.options, np.union1d(source, pilot), heard)
    except InputError as error:
        message = f"{unlike} {_RECODE}" if strange else f"The pilot cannot be read. {error}"
        raise InputError(message) from error
    moves_source = not np.array_equal(coding.among(source).values, study.outcome.values)
    # Alone, a status of 1 and 2 would be read as in R, with 1 for the censored.
    is_as_in_r = len(parts) == 2 and set(pd.unique(parts[1].series(pilot, heard))) == {1, 2}
    if moves_source or (strange and is_as_in_r):
        raise InputError(f"{unlike} {_RECODE}")

    notes.keep(*(note for note in heard if note not in study.notes))
    for sentence in strange:
        notes.warn(f"{sentence} It may be coded in another way.", _RECODE, "miscoding")
    if len(parts) == 1:
        warn_of_scales(columns, source, pilot, notes)
    return coding


def _read_alone(
    parts: list[Expression], recipe: Recipe, data: DataSet, pilot: Ints, notes: Notes, name: str
) -> OutcomeCoding:
    """Read a pilot that has no source to be held against, and say how its labels were taken."""
    try:
        coding = read_coding(parts, recipe.options, pilot, notes, name)
    except InputError as error:
        raise InputError(
            f"The {name} that from_prediction() was given cannot be read. {error}"
        ) from error
    if not coding.binary:
        raise InputError(
            f"The {name}'s {coding.name!r} holds {show(np.unique(coding.values))}, and a risk "
            "needs an event that happened or did not. Recode it, or give from_prediction() a "
            "condition."
        )
    others = [label for label, is_event in coding.behind.items() if not is_event]
    if len(others) > 1 and coding.survival is None:
        # Without a single blank, one of those labels may well be the word for "not yet known".
        is_suspect = len(pilot) == data.study.n_rows and parts[0].columns[0].kind == "labels"
        sentence = f"The {name} counts {show(others, 10)} as having no event."
        notes.keep(
            Note(sentence, "Leave an outcome that is not known blank.", "miscoding", is_suspect)
        )
    return coding


def _outcome_in(coding: OutcomeCoding, rows: Ints, weights: np.ndarray) -> Outcome:
    """Return the outcome in the given rows, with their own Kaplan-Meier weights."""
    places, survival = np.searchsorted(coding.rows, rows), coding.survival
    values = coding.values[places]
    if survival is None:
        return BinaryOutcome(values, values, weights)
    follow_up = FollowUp(survival.times[places], survival.censored[places], survival.horizon)
    return CensoredOutcome(values, values, weights, follow_up)


def _require_non_events(outcome: Outcome) -> None:
    if outcome.values.all():
        raise InputError(
            f"All {count(len(outcome.values), 'outcome')} in the target are events, so it seems "
            "that only events were recorded. Fill in those who were reviewed and had none too."
        )


def _require_follow_up(outcome: Outcome) -> None:
    if not outcome.is_followed:
        raise InputError(
            "The pilot is not followed to the horizon. Check that its times are in the horizon's "
            "units. If they are, learn eta from a model with an earlier horizon, and assume that "
            "it holds for this one."
        )
