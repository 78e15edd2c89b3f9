"""The analysed rows of a fit, with everything that its estimate sums over them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Floats, expit
from .._common.workers import computing
from .._data.table import Records
from .._estimation.binary import BinaryPopulation
from .._estimation.study import Study
from .._uncertainty.analysis import Analysis
from .._uncertainty.sandwich import all_blocks
from .findings import Findings
from .opening import Opened, open_at

_Columns = Iterator[tuple[str, Any]]


def row_frame(findings: Findings, eta: Any) -> pd.DataFrame:
    """Return a row for each analysed row at one eta, in each completed data set."""
    with computing(progress=None):
        value, sets = open_at(findings, eta, "row_frame()")
        frames = [_frame_of(each) for each in sets]
    frame = frames[0]
    if len(frames) > 1:
        for number, each in enumerate(frames, start=1):
            each.insert(0, "imputation", number)
        frame = pd.concat(frames)
    frame.attrs["eta"] = value
    return frame


def _frame_of(opened: Opened) -> pd.DataFrame:
    analysis, item, records = opened
    columns = dict([*_observed(analysis), *_fitted(analysis), *_sampled(analysis, records)])
    if item.group is not None:
        columns["in_group"] = analysis.members(item)
    if analysis.estimator.has_sandwich(analysis.study):
        influence = analysis.influence(item)
        columns["influence"] = _in_blocks(analysis, influence, all_blocks(analysis.population))
    order = np.argsort(records.rows, kind="stable")
    in_order = {name: values[order] for name, values in columns.items()}
    return pd.DataFrame(in_order, records.table.labels[records.rows[order]], copy=False)


def _in_blocks(
    analysis: Analysis, values: Callable[[slice], Floats], blocks: list[slice]
) -> Floats:
    """Gather the values of the given blocks of rows into a column, which is NaN elsewhere."""
    column = np.full(analysis.study.n_rows, np.nan)
    for rows in blocks:
        column[rows] = values(rows)
    return column


def _where_known(analysis: Analysis, values: Callable[[slice], Floats]) -> Floats:
    """Return a column that needs the outcome, and so is NaN in the target and if censored."""
    column = _in_blocks(analysis, values, analysis.population.source_blocks())
    column[np.flatnonzero(analysis.study.outcome.weights == 0)] = np.nan
    return column


def _has_loss(study: Study) -> bool:
    """Say whether the prediction has a loss, as a binary outcome's score has not."""
    return study.is_probability or not study.outcome.has_masses


def _observed(analysis: Analysis) -> _Columns:
    """Yield the columns that no working model enters."""
    study = analysis.study
    yield "source", study.in_source == 1
    if study.n_source:
        yield "outcome", _where_known(analysis, lambda rows: study.outcome.values[rows])
    yield "prediction", study.prediction
    if study.n_source and _has_loss(study):
        yield "loss", _where_known(analysis, partial(analysis.population.in_source, study.loss))


def _fitted(analysis: Analysis) -> _Columns:
    """Yield the columns from the working models that the estimator uses."""
    population, estimator, models = analysis.population, analysis.estimator, analysis.models
    loss, blocks = analysis.study.loss, all_blocks(population)
    if isinstance(population, BinaryPopulation) and estimator.uses_outcome_model:
        yield "outcome_probability", expit(models.log_odds[0])
        yield "tilted_probability", _in_blocks(analysis, population.probability, blocks)
    if estimator.odds == "selection":
        yield "selection_probability", expit(models.selection.index(slice(None))[0])
    if estimator.regression and _has_loss(analysis.study):
        b = _in_blocks(analysis, lambda rows: population.conditional_means(rows)(loss), blocks)
        yield "conditional_loss", b
    if estimator.odds is not None:
        yield "weight", _where_known(analysis, population.odds)


def _sampled(analysis: Analysis, records: Records) -> _Columns:
    """Yield the columns of the survey design and of the censoring."""
    study, censoring = analysis.study, analysis.models.censoring
    if study.facts.survey is not None or (study.weights != 1).any():
        yield "sampling_weight", study.weights
    if study.facts.follow_up is not None and study.n_source:
        factors = np.ones(study.n_rows)
        if censoring is not None:
            factors[study.source_rows] = censoring.factors[0]
        yield "censoring_weight", factors
    for name, column in records.survey.items():
        values = column.stored if column.exact is None else column.exact
        yield name, values.array.take(records.rows)
