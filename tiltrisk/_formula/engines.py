"""patsy and formulaic, as two ways to code checked covariates into design columns.

An engine sees covariate i under the name ``fi``, and a factor's levels as 0, 1, 2 and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._common.arrays import Floats, Ints
from .covariates import Covariate
from .terms import Product


@dataclass(frozen=True)
class Coding:
    """Each column's neutral name and term, and the function that builds them for the given rows."""

    columns: list[tuple[str, frozenset[int]]]
    build: Callable[[Ints], Floats]


def _values(covariates: list[Covariate], rows: Ints) -> dict[str, Any]:
    return {
        f"f{i}": covariate.values[rows].astype(float, copy=False)
        if covariate.levels is None
        else pd.Categorical.from_codes(covariate.values[rows], range(len(covariate.levels)))
        for i, covariate in enumerate(covariates)
    }


def _with_patsy(covariates: list[Covariate], products: list[Product]) -> Coding:
    def data(rows: Ints) -> dict[str, Any]:
        values = _values(covariates, rows)
        for name, covariate in zip(list(values), covariates, strict=True):
            if covariate.contrast is not None:
                values[name] = patsy.builtins.C(values[name], covariate.contrast)
        return values

    terms = [
        patsy.Term([patsy.LookupFactor(f"f{i}") for i in product]) for product in [(), *products]
    ]
    keep_all = patsy.NAAction("raise", NA_types=[])
    [info] = patsy.design_matrix_builders(
        [terms], lambda: [data(np.arange(2))], patsy.EvalEnvironment([]), keep_all
    )
    columns = [
        (name, frozenset(int(factor.name()[1:]) for factor in term.factors))
        for term, place in info.term_slices.items()
        for name in info.column_names[place]
    ]
    return Coding(
        columns,
        lambda rows: np.asarray(patsy.build_design_matrices([info], data(rows), keep_all)[0]),
    )


def _with_formulaic(covariates: list[Covariate], products: list[Product]) -> Coding:
    from formulaic import Formula

    formula = Formula(["1", *(":".join(f"f{i}" for i in product) for product in products)])

    def matrix(rows: Ints) -> Any:
        values = _values(covariates, rows)
        wide = {name: dict(enumerate(v.T)) for name, v in values.items() if np.ndim(v) == 2}
        frame = pd.DataFrame(
            {name: v for name, v in values.items() if name not in wide}, range(len(rows))
        )
        return formula.get_model_matrix(frame, context=wide, output="numpy", na_action="ignore")

    columns = [
        (
            name,
            frozenset(int(factor.expr[1:]) for factor in part.term.factors if factor.expr != "1"),
        )
        for part in matrix(np.arange(2)).model_spec.structure
        for name in part.columns
    ]
    return Coding(columns, lambda rows: np.asarray(matrix(rows), dtype=float))


ENGINES = {"patsy": _with_patsy, "formulaic": _with_formulaic}
