"""From what a constructor was given to one study for each completed data set."""

import pickle
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Number
from types import BuiltinFunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from joblib import wrap_non_picklable_objects

from .._common.arrays import Bools
from .._common.checks import show, suggest
from .._common.lazy import Lazy, mapped
from .._common.notes import Notes
from .._common.progress import track
from .._data.completed import is_long, read_sets, warn_of_stacked_sets
from .._data.identities import review_ids, review_named_ids
from .._data.stacking import stack
from .._data.table import Table, as_pandas
from .._estimation.facts import ROLES
from .._estimation.study import Study
from .._formula.expressions import Scope
from .._formula.tokens import quoted, spell
from ..exceptions import InputError, NotAvailableError
from .imputation import describe_sets, impute
from .model_frame import Inputs, read_inputs
from .options import Options, Samples, snapshot, values_of
from .preparing import DataSet, prepare_study

MOST_HELD = 2**25  # design cells over all the sets, above which each is built when it is needed
_FIXED = Number, str, tuple, list, np.ndarray, pd.Series, np.ufunc, BuiltinFunctionType, ModuleType


def _read_tables(
    options: Options, data: Any, target: Any, notes: Notes
) -> tuple[list[Table], Options]:
    """Return a table of both samples for each completed set, and the options with its indicator."""
    if isinstance(target, Mapping) and "n" in target:
        if {"means", "proportions", "quantiles"} & set(target):
            raise InputError("target looks like a table. Pass TargetSummary(**table).")
    imputation = options.samples.set_number
    rows_given = [data] if target is None or options.summary is not None else [data, target]
    _require_long_frame(rows_given, imputation)
    sources = read_sets(data, imputation, notes)
    frames: Iterable[tuple[Any, pd.Index | None]] = ((frame, None) for frame in sources)
    if len(rows_given) > 1:
        targets = read_sets(target, imputation, notes, "target")
        frames, indicator = _stack_each(
            sources, targets, is_read_whole=callable(options.scoring.prediction)
        )
        options = replace(options, formula=replace(options.formula, indicator=[quoted(indicator)]))
    tables: list[Table] = []
    for frame, labels in frames:
        tables.append(
            tables[0].variant(frame, labels) if tables else Table(frame, labels).snapshot()
        )
    return tables, options


class Model:
    """What an analysis reads: one data set, or one for each imputation, and what they came from.

    `TiltRisk` adds the analyses as its methods. They reach the data through `sets_of`, `study_of`
    and `recipe_of`, which keeps these out of the public names.
    """

    def __init__(self, sets: Sequence[DataSet], recipe: "Recipe | None") -> None:
        self._sets, self._recipe = sets, recipe


def sets_of(model: Model) -> Sequence[DataSet]:
    """Return a model's data set, or its completed data sets."""
    return model._sets  # noqa: SLF001


def study_of(model: Model) -> Study:
    """Return a model's first study, whose facts and outcomes every completed data set shares."""
    return model._sets[0].study  # noqa: SLF001


def with_sets(model: Model, sets: Sequence[DataSet]) -> Model:
    """Return a model with the same recipe as the given model, and the given data sets."""
    return Model(sets, model._recipe)  # noqa: SLF001


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a model was built from. ``names`` are the caller's variables that it mentions."""

    options: Options
    names: Mapping[str, Any]
    tables: list[Table]
    formula: str

    @property
    def is_fixed(self) -> bool:
        """Whether the recipe holds no object or function of the user's but the prediction."""
        scoring, modelling = self.options.scoring, self.options.modelling
        held = [scoring.loss, scoring.tilt, self.options.training.learner, *values_of(modelling)]
        held += self.names.values()
        return all(value is None or isinstance(value, _FIXED) for value in held)

    def __reduce__(self) -> tuple[Any, ...]:
        held = None
        with suppress(Exception):  # a model pickles even if the user's functions do not
            held = pickle.dumps(wrap_non_picklable_objects((self.options, self.names), False))
        return _restore, (held, self.tables, self.formula)


def _restore(held: bytes, tables: list[Table], formula: str) -> Recipe | None:
    with suppress(Exception):
        options, names = pickle.loads(held)
        return Recipe(options, names, tables, formula)
    return None


def recipe_of(self: Model) -> Recipe:
    """Return what a model was built from."""
    if self._recipe is None:
        raise NotAvailableError(
            "This needs the model's functions, which its pickle could not hold. Build the model "
            "again."
        )
    return self._recipe


def gather(
    options: Options,
    caller: Mapping[str, Any],
    data: Any,
    target: Any = None,
) -> tuple[Sequence[DataSet], Recipe]:
    """Check the data against the formula and the options, and build each completed data set."""
    notes, written = Notes(), _spell(options)
    tables, options = _read_tables(options.detached(), data, target, notes)
    _check_labels(options.labels, tables[0], notes)
    recipe = Recipe(options, _mentioned(options, written, caller, tables[0]), tables, written)
    return _build(recipe, caller, notes), recipe


def _check_labels(labels: dict[str, str], table: Table, notes: Notes) -> None:
    known = [*ROLES, *table.names]
    unused = [key for key in labels if key not in known]
    for key in unused:
        if suggest(key, ROLES):
            raise InputError(
                f"labels has the key {key!r}, which is no column.{suggest(key, known)}"
            )
    if unused:
        notes.add(f"The labels for {show(unused)} belong to no column.{suggest(unused[0], known)}")


def _mentioned(
    options: Options, formula: str, caller: Mapping[str, Any], table: Table
) -> dict[str, Any]:
    """Return the caller's variables that the formula or an option names, as they are now."""
    groups = options.scoring, options.modelling, options.samples
    texts = [formula, *(v for group in groups for v in values_of(group) if isinstance(v, str))]
    if summary := options.summary:
        texts += map(str, [*summary.means, *summary.proportions, *summary.quantiles])
    words = set(re.findall(r"(?<![\w.])\w+", " ".join(texts)))
    return {
        word: snapshot(caller[word])
        for word in words
        if word in caller and (word not in table or callable(caller[word]))
    }


def rebuild(model: Model, source: Bools, target: Bools, apart: bool = False) -> Sequence[DataSet]:
    """Build a model's data sets again, in silence, with other rows of its table as the samples.

    A part with a partner cannot simply be cut out as `Study.among` does: its imputations must not
    have seen the outcomes that it hides, and its knots and levels are those of its own rows.
    ``apart`` makes the target a population of its own, also within a cohort.
    """
    recipe, (study, records) = recipe_of(model), sets_of(model)[0]
    design = "non-nested" if apart else recipe.options.samples.design
    samples = replace(recipe.options.samples, only=(source, target), design=design)
    options = replace(recipe.options, samples=samples)
    if target[records.rows[study.source_rows]].any():
        options = _within_source(options, DataSet(study, records))
    sets = _build(replace(recipe, options=options), recipe.names, Notes(quiet=True))

    before = np.full(records.table.n_rows, np.nan)
    before[records.rows] = study.prediction
    same = np.isclose(before[sets[0].records.rows], sets[0].study.prediction, rtol=1e-4)
    is_unchanged = same.any() if study.facts.imputation else same.all()
    if options.scoring.prediction is not None and not is_unchanged:
        raise NotAvailableError(
            "The prediction gives other values than when the model was built: it has changed, or "
            "it depends on the other rows. Pass its values as a column."
        )
    return sets


def _within_source(options: Options, data: DataSet) -> Options:
    """Return the options for two samples that are both cut from the source.

    What describes the target goes. As in `Sampling.among`, the clusters stay and the strata go,
    since they would lose clusters to the other sample.
    """
    (study, records), cluster = data, None
    if study.sampling.clustered:
        cluster = np.full(records.table.n_rows, np.nan)
        cluster[records.rows[study.source_rows]] = study.sampling.unit[study.source_rows]
    return replace(
        options,
        samples=replace(options.samples, strata=None, cluster=cluster),
        scoring=replace(options.scoring, eta_offset=None),
        summary=None,
    )


def _build(recipe: Recipe, caller: Mapping[str, Any], notes: Notes) -> Sequence[DataSet]:
    options, imputed, original = recipe.options, None, None
    tables: Sequence[Table] = [table.unread() for table in recipe.tables]
    if options.gaps.missing == "impute":
        if len(tables) > 1:
            raise InputError("The data are completed sets already. Leave missing='impute' out.")
        original = read_inputs(Scope(tables[0], caller), options, notes, keep_gaps=True)
        tables, imputed = impute(original, options, notes)
    # The sets differ only in a few values, so the first speaks for them all.
    heard = [notes, *(Notes(quiet=True) for _ in range(1, len(tables)))]
    inputs = mapped(
        lambda table, own: read_inputs(Scope(table, caller), options, own), tables, heard
    )
    if len(tables) > 1 and original is None:
        imputed = describe_sets(inputs)
    _review_repeats(original or inputs[0], options.samples, notes)
    first = prepare_study(inputs[0], original or inputs[0], options, recipe.formula, imputed, notes)

    def prepare(own: Inputs) -> DataSet:
        study, records = prepare_study(
            own, own, options, recipe.formula, imputed, Notes(quiet=True)
        )
        return DataSet(study, replace(first.records, table=records.table))

    later = track(range(1, len(tables)), "Building each set") if imputed else []
    n_cells = len(tables) * first.study.outcome_model.design.basis.size
    if not imputed or n_cells <= MOST_HELD or not recipe.is_fixed:
        return [first, *(prepare(inputs[k]) for k in later)]
    # A model or a function may be slow, or change afterwards, so its answers are kept.
    given, kept = inputs[0].prediction, {}
    if given is not None and given.kind in ("model", "function"):
        kept = {k: given.recorded(inputs[k].predicted) for k in later}

    def build(k: int) -> DataSet:
        scope = Scope(tables[k], recipe.names)
        return prepare(read_inputs(scope, options, Notes(quiet=True), given=kept.get(k)))

    return Lazy(lambda k: build(k) if k else first, len(tables))


def _spell(options: Options) -> str:
    if not options.has_source:
        return spell(options.formula.outcome)
    text = f"{spell(options.formula.outcome)} ~ {spell(options.formula.covariates)}"
    text += f" | {spell(options.formula.indicator)}" if options.formula.indicator else ""
    return text if options.exog is None else text.replace("`", "")


def _require_long_frame(samples: list[Any], imputation: str | None) -> None:
    if imputation is None or any(is_long(sample, imputation) for sample in samples):
        return
    if isinstance(samples[0], list | tuple | Mapping):
        raise InputError("imputation= splits one long frame, but data is a list. Leave it out.")
    raise InputError(Table(samples[0]).unknown(imputation))


def _review_repeats(inputs: Inputs, samples: Samples, notes: Notes) -> None:
    """Warn if a person has several rows in a sample."""
    table, survey, is_stacked = inputs.scope.table, inputs.survey, False
    clustered = survey.clustered if survey else np.zeros(table.n_rows, dtype=bool)
    for sample, rows in inputs.rows.eligible.items():
        outcome, columns = inputs.response if sample == "source" else [], inputs.needs[sample]
        units = survey.unit[rows] if survey and clustered[rows].any() else None
        if warn_of_stacked_sets(table, columns, outcome, rows, units, notes):
            is_stacked = True
        elif inputs.ids is None and samples.cluster is None and not notes.quiet:
            review_named_ids(table, {column.name for column in columns}, rows, sample, notes)
    if inputs.ids is not None and not (is_stacked or notes.quiet):
        used = {"cohort": inputs.rows.in_use} if samples.nested else inputs.rows.used
        review_ids(inputs.ids, used, clustered, notes)


def _stack_each(
    sources: list[Any], targets: list[Any], is_read_whole: bool
) -> tuple[Iterator[tuple[pd.DataFrame, pd.Index]], str]:
    """Join each completed source with its target. Either may be one frame for all the sets.

    A function of the data frame may read any column, so the frame ``is_read_whole`` with one. Each
    joined frame comes with its rows' old labels.
    """
    if 1 < len(sources) != len(targets) > 1:
        raise InputError(
            f"The source has {len(sources)} completed sets and the target {len(targets)}. Give "
            "both the same number, or one of them as a single frame."
        )
    sources = [as_pandas(frame) for frame in sources]
    targets = [as_pandas(frame, "target") for frame in targets]
    indicator, n_sets = "s", max(len(sources), len(targets))
    while indicator in sources[0].columns or indicator in targets[0].columns:
        indicator += "_"
    pairs = ((sources[k % len(sources)], targets[k % len(targets)]) for k in range(n_sets))
    joined = (
        (
            stack(source, target, indicator, defers=not is_read_whole),
            source.index.append(target.index),
        )
        for source, target in pairs
    )
    return joined, indicator
