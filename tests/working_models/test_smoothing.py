import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import (
    DESIGNS,
    GRID,
    PBC,
    REFERENCE,
    SIMULATED,
    assert_removes_bias,
    assert_same,
    model_of,
    quietly,
    simulate,
    simulate_curved,
)

from tiltrisk import FormulaError, InputError

SMOOTH_PBC = "death ~ s(age) + s(bili) + albumin + edema | s"


def test_fit_is_close_to_mgcv(nhefs):
    expected = json.loads((REFERENCE / "from_r.json").read_text())["gam"]
    model = model_of("sbp ~ age + sex + wt71 | s", nhefs, selection_model="s(age) + s(wt71)")
    models = model.fit(0)._findings.contrasts[0].analysis.models
    fitted = np.empty(len(nhefs))
    fitted[np.argsort(-nhefs.s.to_numpy(), kind="stable")] = expit(
        models.selection.index(slice(None))[0]
    )
    assert_allclose(fitted[::20], expected["every_20th"], atol=0.01)
    edf = models.study.smoothing["selection"].edf
    assert_allclose(list(edf.values()), expected["edf"], atol=0.5)


@quietly
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_a_smooth_removes_the_bias_of_a_straight_line(kind):
    data = simulate_curved(kind)
    assert_removes_bias(model_of("y ~ s(x) + z | s", data).fit(0.4), data, kind)


def test_a_straight_line_is_left_straight():
    data = simulate(5_000, 5_000)
    smooth, linear = (
        model_of("y ~ s(x) + z | s", data).fit(GRID),
        model_of(SIMULATED, data).fit(GRID),
    )
    assert np.all(np.abs(smooth.params - linear.params) < 0.2 * linear.bse)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_resampling_agrees_with_the_sandwich(design, cov_type):
    data = simulate(700, 500, bend=0.5)
    model = model_of("y ~ s(x) + z | s", data, design=design)
    results = model.fit(GRID, cov_type=cov_type)
    assert_allclose(results.bse, results.bse_sandwich, rtol=0.1)
    assert "held fixed" in " ".join(results.notes)


@quietly
def test_k_sets_the_basis_size(pbc):
    design = model_of("death ~ s(age, k=6) | s", pbc)._sets[0].study.outcome_model.design
    assert design.basis.shape[1] == 6


@quietly
def test_units_do_not_matter(pbc):
    rescaled = pbc.assign(age=pbc.age * 31_557_600, bili=pbc.bili * 17.1 + 3)
    assert_same(model_of(SMOOTH_PBC, pbc), model_of(SMOOTH_PBC, rescaled), rtol=1e-5)


def test_gmm_needs_a_parametric_selection_model(pbc):
    with pytest.raises(InputError, match=r"parametric.*bs\("):
        model_of(SMOOTH_PBC, pbc).fit(0, estimator="gmm")
    mixed = model_of(PBC, pbc, outcome_model="s(age) + log(bili) + albumin + edema")
    assert np.isfinite(mixed.fit(0, estimator="gmm").bse).all()


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("s(edema)", "3 distinct values"),
        ("s(age, bili)", "one covariate"),
        ("s(age):edema", "interaction"),
        ("s(age, k=2)", "k must be"),
    ],
)
def test_bad_smooths(pbc, side, message):
    with pytest.raises(FormulaError, match=message):
        model_of(f"death ~ {side} | s", pbc)
