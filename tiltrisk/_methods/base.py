"""What every method of a model shares."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common.checks import whole_number
from .._estimation.study import Study
from .._steps.preparing import DataSet

Seed = int | np.random.Generator | None


class ModelBase:
    """Holds one data set, or one for each imputation."""

    _sets: list[DataSet]

    @property
    def _study(self) -> Study:
        return self._sets[0].study


def caller_names(eval_env: int | Mapping[str, Any] = 0) -> Mapping[str, Any]:
    """Return the variables of the code that called into the package, or of one that many above."""
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "tiltrisk":
        frame = frame.f_back
    for _ in range(whole_number("eval_env", eval_env, 0, 1_000)):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)
