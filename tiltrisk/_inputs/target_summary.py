"""A target that is known only by a published table."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._common.checks import MAX_COLUMNS, count, finite_number, show
from .._common.notes import Notes
from .._data import text
from .._data.columns import Column
from .._data.table import Table
from .._formula.expressions import Scope, read_option
from ..exceptions import InputError

_PARTS = ("means", "sds", "proportions", "quantiles")
_Names = str | Iterable[str] | None


class TargetSummary:
    """The target's size and summary statistics, for ``from_formula(..., target=)``.

    Each dictionary is keyed by a column of the source, or by an expression such as ``"log(bili)"``
    or ``"sex == 'M'"``.

    Parameters
    ----------
    n : float
        The number of people behind the table. For a survey, its effective sample size.
    means, sds : dict, optional
        Means and standard deviations. A standard deviation needs its mean.
    proportions : dict, optional
        For each factor, the proportion at every level, or one number for a 0/1 column. Those of a
        factor must sum to 1 within rounding, and are rescaled to do so exactly.
    quantiles : dict, optional
        For each column, the value at some probabilities, as in ``{"nodes": {0.5: 3}}``.

    Attributes
    ----------
    n, means, sds, proportions, quantiles
        The checked entries. Levels are text, and probabilities are numbers.

    Notes
    -----
    The source is weighted to these means:

    - for a mean, that of x;
    - for a standard deviation, ``sd**2 * (n - 1) / n`` for ``(x - mean)**2``;
    - for proportions, those of an indicator for each level but one;
    - for a quantile q at p, p for ``x < q`` or ``x <= q``. With ties a quantile says only that
      Pr[x < q] <= p <= Pr[x <= q]. These inequalities are solved once, at eta = 0, and those that
      bind are kept for every eta and replicate.

    Examples
    --------
    >>> import tiltrisk
    >>> table = tiltrisk.TargetSummary(686, means={"age": 53.05}, proportions={"grade3": 0.23})
    >>> tiltrisk.TargetSummary.from_json(table.to_json()) == table
    True
    """

    def __init__(
        self,
        n: float,
        *,
        means: Mapping[str, float] | None = None,
        sds: Mapping[str, float] | None = None,
        proportions: Mapping[str, Any] | None = None,
        quantiles: Mapping[str, Mapping[Any, float]] | None = None,
    ) -> None:
        size = finite_number("n", n)
        if not 2 <= size <= 10**12:
            raise InputError(f"n must be a number of people, from 2 to 10^12; got {n!r}.")
        self.n = int(size) if size.is_integer() else size
        parts = [
            _items(part, v)
            for part, v in zip(_PARTS, (means, sds, proportions, quantiles), strict=True)
        ]
        n_entries = sum(len(v) if hasattr(v, "items") else 1 for part in parts for _, v in part)
        if n_entries > MAX_COLUMNS:
            raise InputError(
                f"The table has {n_entries:,} entries, and the limit is {MAX_COLUMNS:,}. Give "
                "fewer quantiles, or merge levels."
            )
        self.means = {k: finite_number(f"means[{k!r}]", v) for k, v in parts[0]}
        self.sds = {k: finite_number(f"sds[{k!r}]", v) for k, v in parts[1]}
        self.proportions = {k: _proportions(k, v) for k, v in parts[2]}
        self.quantiles = {k: _quantiles(k, v) for k, v in parts[3]}
        for name, sd in self.sds.items():
            if name not in self.means:
                raise InputError(f"sds[{name!r}] needs its mean. Add {name!r} to means.")
            if sd <= 0:
                raise InputError(f"sds[{name!r}] must be above 0; got {sd:g}.")
        if not (self.means or self.proportions or self.quantiles):
            raise InputError("A TargetSummary needs some means, proportions or quantiles.")

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        means: _Names = None,
        sds: _Names = None,
        proportions: _Names = None,
        quantiles: _Names | Mapping[str, Iterable[float]] = None,
    ) -> TargetSummary:
        """Summarise the target's rows, so that a table can be sent in their place.

        Parameters
        ----------
        frame : DataFrame
            The target, unweighted. Missing values are left out entry by entry, with a warning.
        means, sds, proportions, quantiles : sequence of str, optional
            The columns or expressions for each part. A standard deviation brings its mean.
            Quantiles are the quartiles, or a mapping gives each column's probabilities; they are
            values that somebody has. If no part is named, every column gets its proportions (a
            factor or a 0/1 column) or its mean and standard deviation.

        Returns
        -------
        TargetSummary
        """
        table = Table(frame)
        scope, gaps = Scope(table, {}), {}

        def observed(name: str) -> Column:
            values = read_option("entry", name, scope)
            rows = np.flatnonzero(~values.missing())
            if len(rows) < 2:
                raise InputError(f"{name!r} has no values to summarise. Leave it out.")
            if len(rows) < table.n_rows:
                gaps[name] = table.n_rows - len(rows)
            return values.column(rows, Notes())

        def numbers(name: str) -> pd.Series:
            column = observed(name)
            return pd.Series(column.numbers(np.arange(len(column.values)), "entry"))

        if all(part is None for part in (means, sds, proportions, quantiles)):
            kinds = {name: observed(name).values for name in table.names}
            sds = [n for n, v in kinds.items() if v.dtype.kind == "f" and not v.isin([0, 1]).all()]
            proportions = [name for name in kinds if name not in sds]
        if not isinstance(quantiles, Mapping):
            quantiles = dict.fromkeys(_names(quantiles), (0.25, 0.5, 0.75))
        spread = _names(sds)
        summary = cls(
            table.n_rows,
            means={name: numbers(name).mean() for name in _names(means) + spread},
            sds={name: numbers(name).std() for name in spread},
            proportions={
                name: _shares(name, observed(name).values) for name in _names(proportions)
            },
            quantiles={
                name: {
                    p: np.quantile(numbers(name), _probability(name, p), method="inverted_cdf")
                    for p in np.atleast_1d(np.array(points, dtype=object))
                }
                for name, points in quantiles.items()
            },
        )
        if gaps:
            Notes().warn(
                f"{show(gaps, 10)} is missing in up to {count(max(gaps.values()), 'row')}. Each "
                "entry describes the rows that have it; impute first if those may differ."
            )
        return summary

    def to_dict(self) -> dict[str, Any]:
        """Return the constructor's arguments, as plain data.

        Returns
        -------
        dict
        """
        return json.loads(self.to_json())

    def to_json(self) -> str:
        """Return the table as JSON: an object whose keys are the constructor's arguments.

        Returns
        -------
        str
        """
        parts = {name: getattr(self, name) for name in _PARTS if getattr(self, name)}
        return json.dumps({"n": self.n, **parts}, indent=2)

    @classmethod
    def from_json(cls, content: str | bytes) -> TargetSummary:
        """Read what `to_json` wrote.

        Parameters
        ----------
        content : str or bytes
            The JSON itself, as from ``Path("table.json").read_text()``.

        Returns
        -------
        TargetSummary
        """
        try:
            parts = json.loads(
                content.removeprefix("\ufeff") if isinstance(content, str) else content
            )
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"The table is not JSON ({error}). Pass the file's text, not its name."
            ) from error
        if not isinstance(parts, dict) or "n" not in parts or set(parts) - {"n", *_PARTS}:
            raise InputError(
                f"The table's JSON must be an object with 'n' and any of {show(_PARTS)}."
            )
        return cls(**parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TargetSummary) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        parts = "".join(f", {name}={getattr(self, name)}" for name in _PARTS if getattr(self, name))
        return f"TargetSummary(n={self.n}{parts})"


def _shares(name: str, values: pd.Series) -> Any:
    """Return the proportion of a 0/1 column, or that at each level of a factor."""
    if values.dtype.kind in "fb" and values.isin([0, 1]).all():
        return float(values.mean())
    shares = values.value_counts(normalize=True, sort=False).sort_index()
    if (shares > 0).sum() > max(10, len(values) / 4):
        raise InputError(f"{name!r} has {len(shares):,} levels, like an id. Leave it out.")
    return shares[shares > 0].to_dict()


def _names(value: _Names) -> list[str]:
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def _items(part: str, value: Any, keys: type = str) -> list[tuple[Any, Any]]:
    if value is None:
        return []
    if not hasattr(value, "items") or not all(isinstance(key, keys) for key, _ in value.items()):
        wanted = "a dictionary, keyed by name" if keys is str else "a dictionary"
        raise InputError(f"{part} must be {wanted}; got {value!r}.")
    return list(value.items())


def _proportion(entry: str, value: Any) -> float:
    share = finite_number(entry, value)
    if not 0 <= share <= 1:
        raise InputError(
            f"{entry} is {share:g}, but a proportion lies from 0 to 1. Divide percentages by 100, "
            "and counts by n."
        )
    return share


def _proportions(name: str, value: Any) -> float | dict[str, float]:
    entry = f"proportions[{name!r}]"
    if not hasattr(value, "items"):
        return _proportion(entry, value)
    shares = {text.label(k): _proportion(f"{entry}[{k!r}]", v) for k, v in value.items()}
    decimals = max([2, *(-int(Decimal(f"{v:.12g}").as_tuple().exponent) for v in shares.values())])
    slack = max(len(shares) * 0.5 * 10.0**-decimals, 1e-6) + 1e-12
    if abs(sum(shares.values()) - 1) > slack:
        raise InputError(
            f"{entry} sums to {sum(shares.values()):.4g}, which is not 1 within rounding. Give "
            f'every level, or one level alone as a condition: {{"{name} == ...": proportion}}.'
        )
    return shares


def _probability(name: str, value: Any) -> float:
    try:
        if 0 < float(value) < 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"quantiles[{name!r}] has the probability {value!r}. It must lie strictly between 0 and 1, "
        "as 0.5 for the median; not a percentage, a minimum or a maximum."
    )


def _quantiles(name: str, value: Any) -> dict[float, float]:
    entry = f"quantiles[{name!r}]"
    pairs = _items(entry, value, object)
    found = dict(sorted((_probability(name, p), finite_number(entry, q)) for p, q in pairs))
    if not found or (np.diff(list(found.values())) < 0).any():
        raise InputError(
            f"{entry} is empty or out of order: {found}. Its keys are probabilities, and its "
            "values must not fall as they rise."
        )
    return found
