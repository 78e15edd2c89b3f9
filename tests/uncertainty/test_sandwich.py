"""Every sandwich against finite differences in the row weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    CENSORED,
    DESIGNS,
    ESTIMATORS,
    SIMULATED,
    censor,
    model_of,
    quietly,
    simulate,
)

from tiltrisk._common.workers import computing
from tiltrisk._measures.catalogue import OF_EVENTS

pytestmark = quietly

STEP = 1e-3


def assert_matches_finite_differences(*fits):
    """Nudge each row's weight in turn, refit, and form the covariance of the derivatives."""
    analysis = fits[0]._findings.contrasts[0].analysis
    weights = analysis.models.study.weights
    nudges = STEP * np.diag(weights)
    with computing():
        up, down = (analysis.reweighted(weights + sign * nudges) for sign in (1, -1))
    for m, results in enumerate(fits):
        influence = (up - down)[:, m] / (2 * STEP)
        expected = influence.T @ influence
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))[:-1, :-1]
        # An anchor leaves the prevalence no variance, so its differences are the solver's noise.
        scale = np.where(scale < 1e-12, 1e-8, scale)
        assert_allclose(results.cov_params() / scale, expected[:-1, :-1] / scale, atol=2e-5)
        assert_allclose(results._findings.estimates.source_se**2, expected[-1, -1], rtol=2e-5)


@pytest.mark.parametrize("grid", [{"eta": [-0.7, 0.9]}, {"prevalence": [0.3, 0.45]}], ids=str)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_every_measure(estimator, design, grid):
    data = simulate(120, 80, bend=0.3, squeeze=0.8)
    data["risk"] = data.risk.round(2).clip(0.01)
    model = model_of(SIMULATED, data, design=design, weights="weight", selection_model="x")
    # The gain has a corner where the prevalence equals the threshold, so the two differ here.
    table = model.validation_table(**grid, estimator=estimator, measures=OF_EVENTS, threshold=0.35)
    assert_matches_finite_differences(*table.results.values())


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["count", "continuous"])
def test_other_outcomes(kind, estimator, design, anchored):
    data = simulate(120, 80, kind=kind, bend=0.3)
    grid = {"mean": data.y.mean() + np.array([0, 0.3])} if anchored else {"eta": [-0.2, 0.25]}
    model = model_of(SIMULATED, data, design=design, weights="weight")
    table = model.validation_table(**grid, estimator=estimator)
    assert len(table.results) == 5 + (kind == "count")
    assert_matches_finite_differences(*table.results.values())


def test_other_outcomes_in_groups_with_a_smooth_and_another_loss():
    model = model_of("y ~ s(x, k=5) + z | s", simulate(150, 80, kind="count"), loss="poisson")
    tables = model.validation_table([-0.2, 0.2], by="z")
    assert_matches_finite_differences(*(r for t in tables.values() for r in t.results.values()))


@pytest.mark.parametrize("kind", ["binary", "continuous"])
@pytest.mark.parametrize(
    ("formula", "options", "fit"),
    [
        ("y ~ s(x, k=6) + z | s", {}, {}),
        ("y ~ s(x, k=6) + z | s", {}, {"estimator": "weighting"}),
        (SIMULATED, {"instruments": "abs(x) + x:z"}, {"estimator": "gmm"}),
        (SIMULATED, {"instruments": "abs(x)", "design": "nested"}, {"estimator": "gmm"}),
        (SIMULATED, {}, {"trim": 0.55}),
        (SIMULATED, {"prediction": None, "design": "nested"}, {}),
    ],
)
def test_smooths_instruments_trimming_and_the_split(kind, formula, options, fit):
    data = simulate(150, 80, kind=kind, bend=0.6, squeeze=0.8)
    assert_matches_finite_differences(model_of(formula, data, **options).fit([-0.3, 0.3], **fit))


@pytest.mark.parametrize("censoring_model", [None, "x + z"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_censoring_with_ties_and_weights(estimator, design, censoring_model):
    data = censor(simulate(150, 60, bend=0.3), dependence=0.4, decimals=1)
    options = {"weights": "weight", "design": design, "censoring_model": censoring_model}
    model = model_of(CENSORED, data, horizon=1, event=1, **options)
    grid = {"eta": [-0.7, 0.9]} if design == "nested" else {"prevalence": [0.4]}
    table = model.validation_table(**grid, estimator=estimator, measures=OF_EVENTS, threshold=0.3)
    assert_matches_finite_differences(*table.results.values())


@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_a_varying_eta_in_subgroups_with_censoring_and_instruments(estimator):
    extra = {"instruments": "abs(x)"} if estimator == "gmm" else {}
    model = model_of(
        CENSORED,
        censor(simulate(200, 80)),
        horizon=1,
        event=1,
        eta_offset="0.4*z",
        design="nested",
        **extra,
    )
    tables = model.validation_table(prevalence=[0.35], eta_slope=-0.3, estimator=estimator, by="z")
    assert_matches_finite_differences(
        *(r for table in tables.values() for r in table.results.values())
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_subgroups_of_a_measurement(estimator):
    model = model_of(SIMULATED, simulate(120, 80, kind="continuous"), weights="weight")
    assert_matches_finite_differences(
        *model.fit([-0.2, 0.25], estimator=estimator, by="z").values()
    )
