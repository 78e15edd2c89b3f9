"""Every public analysis passes through the harness of invariances."""

import inspect
from functools import cache

import numpy as np
import pytest
from harness import ANALYSES, CHANGES, Setting, applies, numbers
from numpy.testing import assert_allclose
from support import quietly

from tiltrisk import TiltRisk

CASES = [
    (name, change) for name in ANALYSES for change in CHANGES if applies(ANALYSES[name], change)
]


@cache
def as_it_stands(name):
    return numbers(ANALYSES[name].run(Setting()))


@quietly
@pytest.mark.parametrize("name, change", CASES)
def test_a_change_of_form_moves_no_number(name, change):
    expected, found = as_it_stands(name), numbers(ANALYSES[name].run(CHANGES[change](Setting())))
    assert np.isfinite(expected).any()
    # A distribution's 4,181 points are not their own mirror image, as a swapped event needs.
    is_mirrored = (name, change) == ("recalibration", "swapped event")
    assert_allclose(found, expected, rtol=1e-3 if is_mirrored else 1e-6, atol=1e-8)


def test_no_public_analysis_is_left_out():
    covered = {call for analysis in ANALYSES.values() for call in analysis.calls.split()}
    public = {
        name for name, _ in inspect.getmembers(TiltRisk, inspect.isfunction) if name[0] != "_"
    }
    assert public - covered == {"plot_contour"}  # which only draws what `fit` gives
