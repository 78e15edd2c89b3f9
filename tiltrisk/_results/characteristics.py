"""The covariates of the source, the weighted source and the target, side by side."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._common.arrays import Floats
from .._data import text
from .._designs.records import Records
from .._estimation.study import Study

COLUMNS = [
    "source",
    "weighted_source",
    "target",
    "smd_before",
    "smd_after",
    "missing_source",
    "missing_target",
]

_Row = tuple[str, str, list[float]]


def characteristics(study: Study, records: Records, weighted: Floats) -> pd.DataFrame:
    """Return Table 1 for one data set. ``weighted`` are the source's balancing weights."""
    size = weighted.sum() ** 2 / (weighted @ weighted)
    rows: list[_Row] = [("people", "n", [study.n_source, size, study.facts.n_target])]
    entries = study.table.entries if study.table else []
    for entry in entries:
        found = [entry.in_source(w) for w in (study.weights, weighted)]
        rows.append((entry.key, entry.statistic, [*found, entry.stated]))
        if entry.kind in ("mean", "proportion"):
            own = _moments(entry.values, study.weights)[1]
            stated = [e.stated**2 for e in entries if e.key == entry.key and e.kind == "sd"] or [
                own
            ]
            theirs = entry.stated * (1 - entry.stated) if entry.kind == "proportion" else stated[0]
            rows[-1][2].extend(_differences(found[0], found[1], entry.stated, own + theirs))
    for name in records.covariates:
        if name not in {entry.key for entry in entries}:
            rows += _covariate(study, records, name, weighted)
    frame = pd.DataFrame(
        [values + [np.nan] * (len(COLUMNS) - len(values)) for *_, values in rows],
        pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["variable", "statistic"]),
        COLUMNS,
        float,
    )
    names = frame.index.get_level_values(0)
    for sample in ["source"] if study.table else ["source", "target"]:
        gaps = names.map(records.gaps[sample]).to_numpy(dtype=float)
        frame[f"missing_{sample}"] = np.where(names.duplicated(), np.nan, gaps)
    return frame


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    if (gaps := np.isnan(values)).any():  # which the formula fills by itself
        values, weights = values[~gaps], weights[~gaps]
    if not len(values):
        return np.nan, np.nan
    mean = np.average(values, weights=weights)
    return float(mean), float(np.average((values - mean) ** 2, weights=weights))


def _differences(before: float, after: float, target: float, variances: float) -> list[float]:
    pooled = (variances / 2) ** 0.5 or np.nan
    return [(target - before) / pooled, (target - after) / pooled]


def _covariate(study: Study, records: Records, name: str, weighted: Floats) -> Iterator[_Row]:
    values = records.values(name)
    if records.table.column(name).kind == "dates":
        return
    if values.dtype.kind in "fb" and values.dropna().isin([0, 1]).all():
        parts = {"proportion": values.to_numpy(dtype=float)}
    elif values.dtype.kind == "f" and name not in records.factors:
        parts = {"mean": values.to_numpy()}
    else:
        codes, levels = pd.factorize(values, sort=True)
        parts = {text.label(level): 1.0 * (codes == k) for k, level in enumerate(levels)}
    source, target = study.source_rows, study.target_rows
    samples = [(source, study.weights[source]), (source, weighted), (target, study.weights[target])]
    for statistic, numbers in parts.items():
        means, variances = zip(*(_moments(numbers[rows], w) for rows, w in samples), strict=True)
        yield (
            name,
            statistic,
            [*means, *_differences(means[0], means[1], means[2], variances[0] + variances[2])],
        )
        if statistic == "mean" and len(parts) == 1:
            sizes = [len(weights) for _, weights in samples]
            yield (
                name,
                "sd",
                [(v * n / (n - 1)) ** 0.5 for v, n in zip(variances, sizes, strict=True)],
            )
