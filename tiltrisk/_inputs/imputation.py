"""From data with gaps to completed data sets, and the facts about such sets."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Bools, Floats, Ints
from .._common.checks import count, random_stream, show, workers
from .._common.lazy import Lazy
from .._common.notes import Notes
from .._common.workers import default_workers, run_each
from .._data import text
from .._data.columns import Column
from .._data.completed import differences, require_same_people
from .._data.kinds import kinds_without
from .._data.table import Table
from .._estimation.facts import ImputationFacts
from .._formula.operators import ASKS_OF_GAPS
from .._predictions.reading import IF_NEVER_RECORDED
from ..exceptions import InputError
from .chains import N_DONORS, Chain, Variable
from .model_frame import Inputs
from .options import Options

_LARGE = 20_000  # rows, above which a second thread pays


def _draw(chains: Sequence[tuple[Chain, Ints]], seed: int, k: int) -> Ints:
    """Return the donors of all of one set's gaps, given each sample's chain and rows."""
    rng = random_stream(seed, f"imputation {k}")
    donors = np.concatenate([rows[d] for chain, rows in chains for d in chain.draw(rng)])
    return donors.astype(np.min_scalar_type(donors.max()))


class _Gap(NamedTuple):
    """A column's missing rows in one sample, and whether the analysis itself needs them filled."""

    column: Column
    rows: Ints
    is_needed: bool


def impute(
    inputs: Inputs, options: Options, notes: Notes
) -> tuple[Sequence[Table], ImputationFacts | None]:
    """Return completed tables, each sample imputed by itself; or the one table, without gaps."""
    table, auxiliary = inputs.scope.table, _read_auxiliary(options.gaps.auxiliary, inputs)
    n_sets, seed, n_jobs = (
        int(options.gaps.n_imputations),
        options.seed,
        workers(options.gaps.n_jobs),
    )
    if n_jobs is None and table.n_rows > _LARGE:
        n_jobs = default_workers()
    # A function does not say what it reads, so the auxiliary columns may be its inputs.
    is_opaque = inputs.prediction is not None and inputs.prediction.kind == "function"
    chains, gaps, shares = [], [], {}
    for sample, needs in inputs.needs.items():
        rows = np.flatnonzero(inputs.rows.used[sample])
        helpers = [column for column in auxiliary if (~column.missing[rows]).sum() >= N_DONORS]
        wanted = needs + helpers if is_opaque else needs
        incomplete = [column for column in wanted if column.missing[rows].any()]
        shares[sample] = _share([column.missing for column in incomplete], rows)
        if incomplete:
            chain, own_gaps = _chain(inputs, sample, incomplete, helpers, notes)
            chains.append((chain, rows))
            gaps += own_gaps
    _review_fills(inputs, {gap.column.name for gap in gaps}, notes)
    if not chains:
        return [table], None
    drawn = run_each(partial(_draw, chains, seed), range(n_sets), n_jobs, "Imputing")
    edges = np.cumsum([len(gap.rows) for gap in gaps])[:-1]

    def complete(k: int) -> Table:
        donors: dict[str, Ints] = {}  # a row without a gap is its own donor
        for gap, chosen in zip(gaps, np.split(drawn[k], edges), strict=True):
            donors.setdefault(gap.column.name, np.arange(table.n_rows))[gap.rows] = chosen
        return table.filled(donors)

    filled = {gap.column.name for gap in gaps if gap.is_needed}
    names = dict.fromkeys(c.name for c in inputs.needs["source"] + auxiliary if c.name in filled)
    facts = ImputationFacts(n_sets, tuple(names), shares["source"], shares["target"], seed)
    return Lazy(complete, n_sets), facts


def _chain(
    inputs: Inputs, sample: str, incomplete: list[Column], helpers: list[Column], notes: Notes
) -> tuple[Chain, list[_Gap]]:
    """Return one sample's chained equations, and the gaps that they fill, in their order."""
    table, needs = inputs.scope.table, inputs.needs[sample]
    rows = np.flatnonzero(inputs.rows.used[sample])
    for column in incomplete:
        _require_imputable(column, rows, sample, inputs)
    # In the order of their names, so that the draws do not depend on how the model is written.
    by_name = {c.name: table.column(c.name) if c.name in table else c for c in needs + helpers}
    columns, wanted = [by_name[name] for name in sorted(by_name)], {c.name for c in incomplete}
    # Gaps that the formula fills by itself stay, and help to predict the others.
    kept = {column.name for column in needs} - wanted
    variables = [_variable(column, rows, column.name in kept) for column in columns]
    gaps = []
    for column, variable in zip(columns, variables, strict=True):
        if variable.missing.any():
            gaps.append(_Gap(column, rows[variable.missing], column.name in wanted))
        if column.name in wanted:
            _review_donors(column, columns, rows, sample, notes)
    complete = [inputs.weights[rows], *(_outcome_terms(inputs) if sample == "source" else [])]
    variables.append(Variable.standardised(np.array(complete), np.zeros(len(rows), dtype=bool)))
    return Chain(variables), gaps


def _share(marks: Iterable[Bools], rows: Ints) -> float:
    marked = [mark[rows] for mark in marks]
    return float(np.any(marked, axis=0).mean()) if marked and len(rows) else 0.0


def _read_auxiliary(auxiliary: Any, inputs: Inputs) -> list[Column]:
    names = [] if auxiliary is None else [auxiliary] if isinstance(auxiliary, str) else auxiliary
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"auxiliary must be a list of column names; got {auxiliary!r}.")
    columns = list(dict.fromkeys(inputs.scope.table.column(name) for name in names))
    for column in columns:
        if column in inputs.response:
            raise InputError(
                f"auxiliary holds the outcome {column.name!r}. Take it out: the source's "
                "imputation uses it already, and the target's must not."
            )
    return columns


def _require_imputable(column: Column, rows: Ints, sample: str, inputs: Inputs) -> None:
    table, given, n_gaps = inputs.scope.table, inputs.prediction, int(column.missing[rows].sum())
    where = f"{column.name!r} is missing in {count(n_gaps, 'row')} of the {sample}"
    if given is not None and given.kind == "column" and column in given.needs:
        raise InputError(
            f"The prediction {where}. A prediction is recomputed from imputed inputs, never "
            "imputed itself: pass the fitted model, or its equation, as prediction."
        )
    if column.name not in table or table.column(column.name).stored is not column.stored:
        raise InputError(f"{where}, and only columns are imputed. Make it a column of the data.")
    if n_gaps == len(rows):
        raise InputError(
            f"{column.name!r} is blank throughout the {sample}, so it cannot be imputed: each "
            "sample is imputed from its own values. Leave it out, or measure it in part of that "
            "sample."
        )
    if len(rows) - n_gaps < N_DONORS:
        is_predictor = given is not None and column.name in {c.name for c in given.needs}
        advice = IF_NEVER_RECORDED if is_predictor else "Leave it out."
        raise InputError(f"{where}, which leaves under {N_DONORS} values to impute from. {advice}")


def _review_donors(
    column: Column, columns: list[Column], rows: Ints, sample: str, notes: Notes
) -> None:
    """Warn of a kind of person whose gaps could only be filled from other kinds."""
    others = [other for other in columns if other is not column]
    for kind, members in kinds_without(others, rows, ~column.missing[rows], N_DONORS):
        notes.warn(
            f"{column.name!r} is blank for next to everyone with {kind} ({members.mean():.0%} of "
            f"the {sample}), so their values are imputed from people unlike them.",
            f"If a blank means none there, fill it in, as with {column.name}.fillna(0).",
        )
        return


def _review_fills(inputs: Inputs, imputed: set[str], notes: Notes) -> None:
    """Warn of an expression that has its own value for gaps that are imputed all the same."""
    for expression in inputs.expressions:
        if expression.has_logic and not ASKS_OF_GAPS.search(expression.label):
            continue  # a row that the other side decides keeps its value, whatever is imputed
        for column, has_value in expression.values_in_gaps.items():
            rows = np.flatnonzero(column.missing & inputs.rows.in_use)
            if column.name in imputed and len(rows) and has_value[rows].all():
                notes.warn(
                    f"{expression.label} has a value of its own where {column.name!r} is missing, "
                    "but those gaps are imputed first.",
                    "To keep that value, fill in the column beforehand.",
                )


def _variable(column: Column, rows: Ints, keeps_gaps: bool) -> Variable:
    missing = column.missing[rows]
    if keeps_gaps and missing.any():
        values = _variable(column, rows, False).values if not missing.all() else missing[None]
        return Variable.standardised(np.vstack([values, 1.0 * missing]), np.zeros_like(missing))
    if column.kind != "labels":
        values = np.zeros((1, len(rows)))
        values[0, ~missing] = column.numbers(rows[~missing], "column")
        return Variable.standardised(values, missing)
    codes, levels = pd.factorize(column.take(rows))
    if len(levels) > min(200, max(10, len(rows) / 4)):
        text.refuse_numbers(column.name, levels, can_be_factor=False)
        raise InputError(
            f"{column.name!r} has {len(levels):,} labels ({show(levels, 3)}), too many for the "
            "imputation. Make it a number, merge its levels, or leave it out."
        )
    return Variable.standardised(1.0 * (codes == np.arange(1, len(levels))[:, None]), missing)


def _outcome_terms(inputs: Inputs) -> list[Floats]:
    """Return Y; or each kind of event's indicator, and its Nelson-Aalen hazard at each time."""
    survival = inputs.coding.survival
    if survival is None:
        return [inputs.coding.values]
    _, place, leaving = np.unique(survival.times, return_inverse=True, return_counts=True)
    at_risk, terms = np.cumsum(leaving[::-1])[::-1], []
    for ended in (~survival.censored & ~survival.competing, survival.competing):
        terms += [1.0 * ended, np.cumsum(np.bincount(place, ended) / at_risk)[place]]
    return terms


def describe_sets(sets: Sequence[Inputs]) -> ImputationFacts:
    """Check that sets from elsewhere hold the same people, and find what differs between them."""
    first = sets[0]
    for number, other in enumerate(sets[1:], 2):
        pairs = {
            "source indicator": (first.rows.everyone["source"], other.rows.everyone["source"]),
            "rows that are analysed": (first.rows.in_use, other.rows.in_use),
            "outcomes": (first.outcome, other.outcome),
            "weights": (first.weights, other.weights),
        }
        if first.survey and other.survey:
            pairs["strata or clusters"] = first.survey.unit, other.survey.unit
        if first.coding.survival and other.coding.survival:
            pairs["times"] = first.coding.survival.times, other.coding.survival.times
        for what, pair in pairs.items():
            if not np.array_equal(*pair, equal_nan=True):
                raise InputError(
                    f"Completed data sets 1 and {number} differ in their {what}. They must hold "
                    "the same rows in the same order, with only covariates and predictions "
                    "imputed, and a subset must not read an imputed column."
                )
    every = [list(c) for c in zip(*(each.needs["source"] for each in sets), strict=True)]
    varying = {columns[0].name: differences(columns) for columns in every}
    samples = [np.flatnonzero(rows) for rows in first.rows.used.values()]
    for k in range(1, len(sets)):
        tables = [each.scope.table for each in (first, sets[k])]
        require_same_people(tables, [[columns[0], columns[k]] for columns in every], samples)
    names = tuple(name for name, differs in varying.items() if differs[first.rows.in_use].any())
    source, target = (_share(varying.values(), rows) for rows in samples)
    return ImputationFacts(len(sets), names, source, target, None)
