"""From what a constructor was given to one study for each completed data set."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from .._common import checks
from .._common.notes import Notes
from .._common.progress import track
from .._data.completed import is_long, read_sets, warn_of_stacked_sets
from .._data.stacking import stack
from .._data.table import Table, as_pandas
from .._designs.target_summary import TargetSummary
from .._estimation import losses
from .._formula.engines import ENGINES
from .._formula.expressions import Scope
from .._formula.tokens import Formula, quoted, spell
from ..exceptions import InputError
from .completing import describe_sets, impute
from .inputs import Inputs, read_inputs
from .preparing import DataSet, prepare_study

DEFAULT_N_IMPUTATIONS = 20


def gather(
    formula: Formula,
    data: Any,
    caller: Mapping[str, Any],
    *,
    exog: list[str] | None = None,
    target: Any = None,
    imputation: str | None = None,
    prediction: Any,
    loss: Any,
    design: str,
    tilt: Any,
    outcome_model: Any,
    selection_model: Any,
    instruments: str | None,
    horizon: Any,
    censoring_model: str | None,
    eta_offset: Any,
    weights: Any,
    strata: Any,
    cluster: Any,
    event: Any,
    subset: Any,
    missing: str,
    n_imputations: int,
    auxiliary: Any,
    engine: str,
    train_size: float,
    seed: int,
    n_jobs: int | None,
) -> list[DataSet]:
    """Check the data against the formula and the options of ``TiltRisk.from_formula``."""
    nested = checks.choice("design", design, ["non-nested", "nested"]) == "nested"
    checks.choice("missing", missing, ["drop", "raise", "impute"])
    n_sets = checks.whole_number("n_imputations", n_imputations, 2, checks.MAX_IMPUTATIONS)
    if missing != "impute" and (auxiliary is not None or n_sets != DEFAULT_N_IMPUTATIONS):
        raise InputError("n_imputations and auxiliary are for missing='impute'. Add that too.")
    losses.function_name("tilt", tilt, losses.TILTS)
    losses.function_name("loss", "squared" if loss is None else loss, losses.LOSSES)
    models = {"outcome_model": outcome_model, "selection_model": selection_model}
    sides = {"instruments": instruments, "censoring_model": censoring_model}
    if (
        isinstance(target, Mapping)
        and "n" in target
        and {"means", "proportions", "quantiles"} & set(target)
    ):
        raise InputError("target looks like a table. Pass TargetSummary(**table).")
    summary = target if isinstance(target, TargetSummary) else None
    if summary is not None:
        _refuse_with_table(nested, models | {"instruments": instruments})
    written = _spell(formula, exog is not None)
    notes = Notes()
    rows_given = [data] + [target] * (target is not None and summary is None)
    _require_long_frame(rows_given, imputation)
    frames: Iterable[Any] = read_sets(data, imputation, notes)
    if len(rows_given) > 1:
        frames, indicator = _stack_each(
            list(frames), read_sets(target, imputation, notes, "target")
        )
        formula = replace(formula, indicator=[quoted(indicator)])
    tables: list[Table] = []
    for frame in frames:
        tables.append(tables[0].variant(frame) if tables else Table(frame).snapshot())
    is_completed = len(tables) > 1
    if missing == "impute" and is_completed:
        raise InputError("The data are completed sets already. Leave missing='impute' out.")
    read = partial(
        read_inputs,
        formula=formula,
        sides={option: side for option, side in models.items() if isinstance(side, str)}
        | {option: side for option, side in sides.items() if side is not None},
        summary=summary,
        prediction=prediction,
        exog=exog,
        eta_offset=eta_offset,
        event=event,
        horizon=horizon,
        numeric_loss=loss is not None and loss not in losses.BINARY_LOSSES,
        subset=subset,
        missing=missing,
        nested=nested,
        weights=weights,
        strata=strata,
        cluster=cluster,
    )
    prepare = partial(
        prepare_study,
        formula=written,
        indicator=spell(formula.indicator),
        summary=summary,
        loss=loss,
        design=design,
        tilt=tilt,
        models=models | sides,
        survey={"weights": weights, "strata": strata, "cluster": cluster},
        engine=checks.choice("engine", engine, ENGINES),
        train_size=checks.fraction("train_size", train_size),
        seed=seed,
    )
    imputed = original = None
    if missing == "impute":
        original = read(Scope(tables[0], caller), notes, keep_gaps=True)
        tables, imputed = impute(original, auxiliary, n_sets, seed, checks.workers(n_jobs), notes)
    # The sets differ only in a few values, so the first speaks for them all.
    every = [notes, *(Notes(quiet=True) for _ in tables[1:])]
    sets = [read(Scope(table, caller), own) for table, own in zip(tables, every, strict=True)]
    if is_completed:
        imputed = describe_sets(sets)
    _review_stacking(original or sets[0], notes)
    pairs = list(zip(sets, every, strict=True))
    return [
        prepare(inputs, original or inputs, own, imputation=imputed)
        for inputs, own in (track(pairs, "Building each set") if imputed else pairs)
    ]


def _refuse_with_table(nested: bool, models: dict[str, Any]) -> None:
    if nested:
        raise InputError(
            "A TargetSummary describes a separate sample, so design='nested' cannot be used. For a "
            "cohort that includes the source, give the cohort's table and leave design out."
        )
    for option, value in models.items():
        if value is not None:
            raise InputError(
                f"{option} needs the target's rows. With a TargetSummary the table's entries are "
                f"the only working model: leave {option} out."
            )


def _require_long_frame(samples: list[Any], imputation: str | None) -> None:
    if imputation is None or any(is_long(sample, imputation) for sample in samples):
        return
    if isinstance(samples[0], list | tuple | Mapping):
        raise InputError("imputation= splits one long frame, but data is a list. Leave it out.")
    raise InputError(Table(samples[0]).unknown(imputation))


def _review_stacking(inputs: Inputs, notes: Notes) -> None:
    for sample, rows in inputs.rows.eligible.items():
        outcome = inputs.response if sample == "source" else []
        survey, columns = inputs.survey, inputs.needs[sample]
        units = survey.unit[rows] if survey and survey.clustered[rows].any() else None
        warn_of_stacked_sets(inputs.scope.table, columns, outcome, rows, units, notes)


def _stack_each(sources: list[Any], targets: list[Any]) -> tuple[Iterator[Any], str]:
    """Join each completed source with its target. Either may be one frame for all the sets."""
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
    return (stack(*pair, indicator) for pair in pairs), indicator


def _spell(formula: Formula, from_arrays: bool) -> str:
    text = f"{spell(formula.outcome)} ~ {spell(formula.covariates)}"
    text += f" | {spell(formula.indicator)}" if formula.indicator else ""
    return text.replace("`", "") if from_arrays else text
