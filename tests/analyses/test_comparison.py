import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from support import COV_TYPES, DESIGNS, ESTIMATORS, GRID, NHEFS, PBC, assert_same, model_of

from tiltrisk import InputError, NotAvailableError


@pytest.mark.parametrize("grid", [{"eta": GRID}, {"prevalence": [0.1, 0.2], "anchor_se": 0.01}])
@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.filterwarnings("ignore:.*replicates have no solution")
def test_a_difference_equals_the_risk_of_the_difference_in_loss(
    pbc, estimator, design, cov_type, grid
):
    options = {"estimator": estimator, "cov_type": cov_type, "n_boot": 40, **grid}
    options["bias_correction"] = cov_type == "jackknife"
    new, old, direct = (
        model_of(PBC, pbc, design=design, **model).fit(**options)
        for model in (
            {},
            {"prediction": np.full(len(pbc), 0.3)},
            {"loss": lambda y, h: (y - h) ** 2 - (y - 0.3) ** 2},
        )
    )
    difference = new.compare(old)
    assert_same(difference, direct, rtol=1e-6)
    assert_allclose(difference.bse_sandwich, direct.bse_sandwich, rtol=1e-6)
    assert difference.source_estimate == pytest.approx(direct.source_estimate)


def test_the_tipping_point_at_zero_is_where_the_ranking_flips(pbc):
    """Of two constant predictions, the one nearer the prevalence has the lower Brier score."""
    low, high = (model_of("death ~ 1 | s", pbc.assign(risk=h)).fit() for h in (0.1, 0.2))
    difference = low.compare(high)
    assert_allclose(
        difference.tipping_point(0).eta, logit(0.15) - logit(pbc.death.mean()), rtol=1e-5
    )
    assert "difference in Brier score" in str(difference.summary())
    with pytest.raises(NotAvailableError, match="not a difference"):
        difference.plot_roc()


def test_a_difference_reports_its_own_skewness(nhefs):
    """Moving a prediction by 1 changes the squared error by a multiple of the residual."""
    new, old = (model_of(NHEFS, nhefs, prediction=nhefs.predicted + d).fit(0) for d in (0, 1))
    assert "skewness" in " ".join(new.notes)
    assert "skewness" not in str(new.compare(old).summary())


def test_results_minus_themselves(pbc):
    results = model_of(PBC, pbc).fit(GRID, cov_type="bootstrap", n_boot=20)
    assert not results.compare(results).summary_frame().iloc[:, 2:].to_numpy().any()


@pytest.mark.parametrize(
    ("rows", "model", "fit", "message"),
    [
        (lambda d: d[1:], {}, {}, "same rows"),
        (lambda d: d.iloc[[*range(311), *range(414, 310, -1)]], {}, {}, "same rows"),
        (lambda d: d, {"weights": "albumin"}, {}, "same rows"),
        (lambda d: d, {"design": "nested"}, {}, "differ in design"),
        (lambda d: d, {"loss": "log"}, {}, "differ in loss"),
        (lambda d: d, {"tilt": "log1p"}, {}, "tilts differ"),
        (lambda d: d, {}, {"eta": [-1, 0, 2]}, "grids differ"),
        (lambda d: d, {}, {"measure": "auc"}, "differ in measure"),
        (lambda d: d, {}, {"rng": 1}, "replicates differ"),
        (lambda d: d, {}, {"n_boot": 21}, "replicates differ"),
        (lambda d: d, {}, {"cov_type": "sandwich"}, "differ in cov_type"),
    ],
)
def test_results_that_cannot_be_paired(pbc, rows, model, fit, message):
    options = {"eta": GRID, "cov_type": "bootstrap", "n_boot": 20}
    first = model_of(PBC, pbc).fit(**options)
    with pytest.raises(InputError, match=message):
        first.compare(model_of(PBC, rows(pbc), **model).fit(**options | fit))
