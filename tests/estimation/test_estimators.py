"""Known truths, limits and invariances of the four estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    DESIGNS,
    ESTIMATORS,
    GRID,
    NHEFS,
    PBC,
    SIMULATED,
    VISITS,
    WILMS,
    assert_recovers,
    assert_same,
    model_of,
    quietly,
    simulate,
    true_risk,
)

from tiltrisk import InputError, TiltRiskError


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("eta", [-0.8, 0.8])
def test_large_samples_recover_the_true_risk(design, estimator, eta):
    data = simulate(40_000, 40_000, eta)
    results = model_of(SIMULATED, data, design=design).fit(eta, estimator=estimator)
    assert_recovers(results, true_risk(data, design=design), most_se=0.002)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_wrong_selection_model_does_no_harm(design):
    data = simulate(40_000, 40_000, 0.8, squeeze=0.5)
    model = model_of(SIMULATED, data, design=design, selection_model="z")
    truth = true_risk(data, design=design)
    assert_recovers(model.fit(0.8), truth, most_se=0.002)
    weighting = model.fit(0.8, estimator="weighting")
    assert abs(weighting.params.iloc[0] - truth) > 6 * weighting.bse.iloc[0]


@quietly
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["count", "continuous"])
def test_normal_and_poisson_outcomes_recover_their_closed_forms(kind, estimator, design):
    data = simulate(30_000, 30_000, 0.2, kind)
    model = model_of("y ~ poly(x, 3) * z | s", data, design=design)
    truth = true_risk(data, kind, design)
    assert_recovers(model.fit(0.2, estimator=estimator), truth, most_se=0.04 * truth)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_without_covariates_the_estimate_is_the_tilted_source(visits, estimator):
    source = visits[visits.s == 1]
    model = model_of("mdvis ~ 1 | s", visits.assign(predicted=2.5), loss="absolute", tilt="log1p")
    expected = np.average(abs(source.mdvis - 2.5), weights=(1 + source.mdvis) ** 0.4)
    assert_allclose(model.fit(0.4, estimator=estimator).params, expected)


def test_source_estimate_is_the_mean_loss(pbc):
    source = pbc[pbc.s == 1]
    results = model_of(PBC, pbc, design="nested").fit(1)
    assert results.source_estimate == pytest.approx(np.mean((source.death - source.risk) ** 2))


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("brier", lambda y, h: (y - h) ** 2),
        ("squared", lambda y, h: (y - h) ** 2),
        ("absolute", lambda y, h: abs(y - h)),
        ("log", lambda y, h: -y * np.log(h) - (1 - y) * np.log(1 - h)),
    ],
)
def test_named_losses_equal_their_functions(pbc, name, function):
    assert_same(model_of(PBC, pbc, loss=name), model_of(PBC, pbc, loss=function))


def test_a_tilt_of_a_binary_outcome_rescales_eta(pbc):
    tilted = model_of(PBC, pbc, tilt="log1p").fit(GRID)
    assert_same(tilted, model_of(PBC, pbc).fit(np.log(2) * np.array(GRID)))
    assert "exp(0.6931 eta)" in str(tilted.summary())


def test_named_tilts_equal_their_functions(nhefs):
    own = model_of(NHEFS, nhefs, tilt=lambda y: np.log(y / 120))
    assert_same(model_of(NHEFS, nhefs, tilt="log"), own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": "log"}, "not finite where the outcome is 0.*log1p"),
        ({"tilt": lambda y: -y}, "must be increasing"),
        ({"tilt": lambda y: (y - 3) ** 2}, "must be increasing"),
        ({"tilt": lambda y: 0 * y}, "must be increasing"),
        ({"loss": "brier"}, "needs a binary outcome"),
        ({"loss": lambda y, h: np.mean(y - h)}, "one value for each"),
        ({"loss": lambda y, h: max(y, h)}, "element by element"),
        ({"loss": lambda y, h: h / y}, "loss is not finite"),
    ],
)
def test_bad_losses_and_tilts(visits, options, message):
    with pytest.raises(InputError, match=message):
        model_of(VISITS, visits, **options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("unit", "origin"), [(1e6, 0), (1e-6, 0), (1, 1e7), (1e40, 0)])
def test_the_outcomes_units_do_not_matter(nhefs, estimator, unit, origin):
    eta = np.array([-0.02, 0.02])
    moved = nhefs.assign(sbp=nhefs.sbp * unit + origin, predicted=nhefs.predicted * unit + origin)
    plain = model_of(NHEFS, nhefs).fit(eta, estimator=estimator)
    results = model_of(NHEFS, moved).fit(eta / unit, estimator=estimator)
    assert_allclose(results.params / unit**2, plain.params, rtol=1e-6)
    assert_allclose(results.bse / unit**2, plain.bse, rtol=1e-6)


@pytest.mark.parametrize("estimator", ["augmented", "conditional-loss", "gmm"])
def test_extreme_eta_gives_the_limit_for_a_binary_outcome(wilms, estimator):
    risk = wilms.risk[wilms.s == 0]
    results = model_of(WILMS, wilms).fit([-50, 50], estimator=estimator)
    assert_allclose(results.params, [np.mean(risk**2), np.mean((1 - risk) ** 2)], rtol=1e-9)
    assert np.isfinite(results.bse).all()


@quietly
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("eta", [-50, -4, 4, 50])
@pytest.mark.parametrize("kind", ["binary", "count", "continuous"])
@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap"])
def test_extreme_eta_is_never_nan(kind, eta, estimator, cov_type):
    model = model_of(SIMULATED, simulate(300, 200, kind=kind))
    try:
        frame = model.fit(eta, estimator=estimator, cov_type=cov_type, n_boot=20).summary_frame()
    except TiltRiskError as error:
        # Only a tilt that leaves a single row with any weight may be refused.
        assert kind != "binary" and abs(eta) == 50
        assert "eta" in str(error) or "grid" in str(error)
    else:
        assert np.isfinite(frame.to_numpy()).all()
