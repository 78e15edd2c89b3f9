"""Joining a source and a target into one data frame."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import pandas as pd

from .._common.checks import show, suggest
from .._common.notes import Notes
from ..exceptions import InputError
from .columns import is_too_long, read_column, undeclared
from .table import CLASHES, STACKED, as_pandas, clashing, fingerprint

_TIME = re.compile("time|days|months|years|duration|follow", re.IGNORECASE)


def stack_samples(source: Any, target: Any, indicator: str = "s") -> pd.DataFrame:
    """Join the source and the target into one data frame.

    Parameters
    ----------
    source : DataFrame
        The sample with outcomes, as a pandas or polars frame.
    target : DataFrame
        The sample without them.
    indicator : str, default "s"
        The name of the new column that is 1 in the source and 0 in the target.

    Returns
    -------
    pandas.DataFrame
        The source's rows and then the target's, with a new index. A column that one sample lacks
        is blank there.

    Raises
    ------
    InputError
        If a column holds another kind of value in each sample, such as numbers and text.

    Warns
    -----
    TiltRiskWarning
        If the samples' columns differ by more than the outcome, or the time and the status, that
        the target may lack.

    See Also
    --------
    TiltRisk.from_formula : Takes the two frames directly, with ``target``.

    Examples
    --------
    >>> import pandas as pd
    >>> import tiltrisk
    >>> source = pd.DataFrame({"y": [0, 1], "age": [50, 61]})
    >>> tiltrisk.stack_samples(source, pd.DataFrame({"age": [70]}))
         y  age  s
    0  0.0   50  1
    1  1.0   61  1
    2  NaN   70  0
    """
    source, target = as_pandas(source, "source"), as_pandas(target, "target")
    data = stack(source, target, indicator)
    _warn_of_absent_columns(source.columns, target.columns)
    return data


def stack(
    source: pd.DataFrame, target: pd.DataFrame, indicator: str, defers: bool = False
) -> pd.DataFrame:
    """Join two frames as `stack_samples` does, whichever columns each has.

    If it ``defers``, a column that cannot be joined is left blank, and is refused only when the
    analysis reads it.
    """
    frames = {"source": source, "target": target}
    for sample, frame in frames.items():
        if len(frame) == 0:
            raise InputError(f"The {sample} has no rows.")
        if indicator in frame.columns:
            raise InputError(
                f"The {sample} already has a column {indicator!r}. Choose another name with "
                "indicator=."
            )
        if not frame.columns.is_unique:
            repeated = frame.columns[frame.columns.duplicated()]
            raise InputError(
                f"The {sample} has several columns named {show(repeated)}. Rename them."
            )
    names = list(dict.fromkeys([*source.columns, *target.columns]))
    pairs = {name: [frame.get(name) for frame in frames.values()] for name in names}
    index = pd.RangeIndex(len(source) + len(target))
    stacked, clashes = {}, {}
    for name, pair in pairs.items():
        try:
            pair = [_unless_blank(part) for part in pair]
            clash = _clash(name, *pair)
            stacked[name] = _join([None, None] if clash else pair, len(source), index)
        except (TypeError, ValueError, NotImplementedError) as error:
            clash = f"{name!r} does not hold one number or label a row ({error})"
            stacked[name] = _join([None, None], len(source), index)
        if clash:
            clashes[str(name)] = clash
    if clashes and not defers:
        raise clashing(clashes.values())
    data = pd.DataFrame({**stacked, indicator: (index < len(source)).astype(int)}, index=index)
    old = source.index.append(target.index), target.index.append(source.index)
    data.attrs[STACKED] = [fingerprint(labels) for labels in old]
    if clashes:
        data.attrs[CLASHES] = clashes
    return data


def _warn_of_absent_columns(source: pd.Index, target: pd.Index) -> None:
    source_only, target_only = (
        list(a[~a.isin(b)]) for a, b in ((source, target), (target, source))
    )
    is_survival = len(source_only) == 2 and any(_TIME.search(str(name)) for name in source_only)
    if (len(source_only) <= 1 or is_survival) and not target_only:
        return
    parts = [f"only the source has {show(source_only, 20)}"] if source_only else []
    parts += [f"only the target has {show(target_only, 20)}"] if target_only else []
    hints = [
        f" For {name!r}:{hint}"
        for name in target_only[:5]
        if (hint := suggest(name, map(str, source_only)))
    ]
    Notes().warn(
        f"The samples' columns differ: {'; '.join(parts)}. They are blank in the other sample, "
        f"which suits an outcome or a survey design but not a covariate.{''.join(hints)}"
    )


def _unless_blank(part: pd.Series | None) -> pd.Series | None:
    if part is None or part.isna().all():
        return None
    if part.dtype == object and pd.api.types.infer_dtype(part).startswith(("bytes", "mixed")):
        with suppress(InputError):
            return None if read_column("", part).missing.all() else part
    return part


def _clash(name: Any, source: pd.Series | None, target: pd.Series | None) -> str | None:
    if source is None or target is None:
        return None
    kinds: list[str] = []
    for part in (source, target):
        column = read_column(str(name), part)
        numeric = column.kind != "dates" and undeclared(column.values).dtype.kind in "fb"
        kinds.append("numbers" if numeric else "text" if column.kind == "labels" else column.kind)
    if kinds[0] == kinds[1] and (kinds[0] != "numbers" or _is_factor(source) == _is_factor(target)):
        return None
    if kinds[0] == kinds[1]:
        kinds = ["categories" if _is_factor(part) else "numbers" for part in (source, target)]
    examples = [show(part.dropna().drop_duplicates(), 3) for part in (source, target)]
    return (
        f"{name!r} holds {kinds[0]} in the source ({examples[0]}) and {kinds[1]} in the target "
        f"({examples[1]})"
    )


def _is_factor(part: pd.Series) -> bool:
    return isinstance(part.dtype, pd.CategoricalDtype)


def _join(pair: list[pd.Series | None], n_source: int, index: pd.Index) -> pd.Series:
    places = (index[:n_source], index[n_source:])
    parts = [part.set_axis(at) for part, at in zip(pair, places, strict=True) if part is not None]
    if not parts:
        return pd.Series(float("nan"), index=index)
    if all(map(_is_factor, parts)):
        # pandas would turn factors with different levels into plain numbers or text.
        levels = list(dict.fromkeys(v for part in parts for v in part.cat.categories))
        ordered = all(part.cat.ordered for part in parts) and len(levels) == len(
            parts[0].cat.categories
        )
        parts = [part.cat.set_categories(levels, ordered=ordered) for part in parts]
    elif len({part.dtype.kind == "b" for part in parts}) > 1:
        parts = [
            read_column("", p).values.astype(float).set_axis(p.index).where(p.notna())
            for p in parts
        ]
    elif any(part.dtype.kind in "iu" and is_too_long(part.dropna()) for part in parts):
        parts = [part.astype(object) for part in parts]  # a blank would turn them into floats
    return pd.concat(parts).reindex(index)
