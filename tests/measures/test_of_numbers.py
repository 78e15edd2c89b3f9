"""The measures of counts and measurements, against exact values and other libraries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.linear_model import LinearRegression
from support import (
    DESIGNS,
    ESTIMATORS,
    NHEFS,
    SIMULATED,
    VISITS,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import InputError, TargetSummary, load_results, validate
from tiltrisk._measures.catalogue import OF_NUMBERS


def exact(kind, population, h):
    """Each measure, from the true mean and variance of the outcome in every row."""
    mean = population.mean_true
    variance = mean if kind == "count" else 1.0
    error = np.mean(variance + (mean - h) ** 2)
    return {
        "rmse": error**0.5,
        "r_squared": 1 - error / (np.mean(variance) + mean.var()),
        "observed_expected": mean.mean() / h.mean(),
        "calibration_intercept": mean.mean() - h.mean(),
        "calibration_slope": mean.cov(h) / h.var(),
    }


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["count", "continuous"])
def test_the_exact_values_are_recovered(kind, estimator, design):
    data = simulate(30_000, 30_000, 0.1, kind)
    model = model_of("y ~ x * z + I(x^2) | s", data, design=design)
    population = data if design == "nested" else data[data.s == 0]
    truth = exact(kind, population, population.risk)
    for name, found in model.validation_table(0.1, estimator=estimator).results.items():
        if name != "risk":
            assert abs(found.params[0.1] - truth[name]) < 3.5 * found.bse[0.1] < 0.12, name


@pytest.mark.parametrize("options", [{}, {"outcome_model": LinearRegression()}])
@quietly
def test_a_right_poisson_model_has_a_ratio_and_a_slope_of_exp_eta(options):
    data = simulate(30_000, 10_000, kind="count")
    data["risk"] = np.exp(0.28 * data.x + 0.2 * data.z + 0.5)
    estimator = "augmented" if options else "conditional-loss"
    table = model_of(SIMULATED, data, **options).validation_table(-0.3, estimator=estimator)
    for name in ("observed_expected", "calibration_slope"):
        found = table.results[name]
        assert abs(found.params[-0.3] - np.exp(-0.3)) < 3 * found.bse[-0.3] < 0.1
    curve = table.calibration_frame()
    assert_allclose(curve.observed / curve.predicted, np.exp(-0.3), rtol=0.08)
    assert_allclose(curve.share, 0.1, atol=1e-3)


def test_one_sample_matches_other_libraries():
    data = simulate(500, 1, kind="count")[:500]
    y, h, weights = data.y, data.risk, {"sample_weight": data.weight}
    table = validate("y", data, prediction="risk", loss="poisson", weights="weight")
    line = smf.wls("y ~ risk", data, weights=data.weight).fit(cov_type="HC0")
    expected = [
        metrics.mean_poisson_deviance(y, h, **weights),
        metrics.mean_squared_error(y, h, **weights) ** 0.5,
        metrics.r2_score(y, h, **weights),
        (data.weight @ y) / (data.weight @ h),
        np.average(y - h, weights=data.weight),
        line.params["risk"],
    ]
    assert list(table.results) == OF_NUMBERS
    assert_allclose(table.summary_frame().estimate, expected, rtol=1e-9)
    assert_allclose(table.results["calibration_slope"].bse, line.bse["risk"], rtol=2e-3)
    tenths = data.groupby(pd.qcut(h, 10), observed=True)[["risk", "y"]].mean()
    curve = validate("y", data, prediction="risk").calibration_frame()
    assert_allclose(curve[["predicted", "observed"]], tenths)


@pytest.mark.parametrize("unit, origin", [(1e-9, 0), (1e6, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(unit, origin):
    data, names = simulate(300, 200, kind="count"), ["r_squared", "calibration_slope"]
    moved = data.assign(y=unit * data.y + origin, risk=unit * data.risk + origin)
    first, second = (
        model_of(SIMULATED, d).validation_table(eta, measures=names).summary_frame()
        for d, eta in [(data, 0.1), (moved, 0.1 / unit)]
    )
    assert_allclose(first[["estimate", "se"]], second[["estimate", "se"]], rtol=1e-5)


@quietly
@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife", "auto"])
def test_every_kind_of_error_when_anchored(cov_type):
    model = model_of(SIMULATED, simulate(600, 400, kind="count"))
    options = {"n_boot": 200} if cov_type == "bootstrap" else {}
    for found in model.validation_table(mean=2.3, cov_type=cov_type, **options).results.values():
        assert_allclose(found.bse, found.bse_sandwich, rtol=0.25)


@quietly
def test_rivals_tables_imputation_files_and_the_report(tmp_path):
    data = simulate(400, 300, kind="count")
    model = model_of(SIMULATED, with_gaps(data), missing="impute", n_imputations=3)
    compared = model.compare({"higher": "risk + 1", "flat": "0 * risk + 2"}, 0)
    assert_allclose(compared.differences["higher"].results["calibration_intercept"].params, 1)
    assert "calibration_slope" not in compared.tables["flat"].results
    found = model.fit(0.1, measure="r_squared")
    found.save(tmp_path / "a")
    assert str(load_results(tmp_path / "a")) == str(found)
    assert "prediction" in found.working_models()["outcome"].params
    report = model.report(rivals={"higher": "risk + 1"}, limits={"r_squared": 0.1}, by="z")
    assert "R²" in report.findings[1] and "moves the mean by" in report.methods
    assert "<h2>Calibration</h2>" in report.html
    table = TargetSummary(200, means={"x": 0.3, "z": 0.5})
    found = model_of("y ~ x + z", data[:400], target=table).validation_table(0)
    assert list(found.results) == OF_NUMBERS and found.plot_calibration().axes


@quietly
@pytest.mark.parametrize(
    "kind, options, measure, message",
    [
        ("continuous", {}, "observed_expected", "cannot be negative"),
        ("continuous", {"loss": "poisson"}, "risk", "cannot be negative"),
        ("count", {"loss": "poisson", "prediction": "risk * s"}, "risk", "predictions above 0"),
        ("count", {}, "auc", "needs a binary outcome.*'r_squared'"),
        ("binary", {}, "r_squared", "'scaled_brier'"),
    ],
)
def test_refusals(kind, options, measure, message):
    with pytest.raises(InputError, match=message):
        model_of(SIMULATED, simulate(200, 200, kind=kind), **options).fit(0, measure=measure)


@quietly
def test_a_default_grid_says_how_far_it_moves_the_mean(nhefs, visits):
    well_explained = simulate(2_000, 500, kind="continuous")
    well_explained = well_explained.assign(y=lambda d: d.y + 2 * d.x, risk=lambda d: 2.7 * d.x)
    for formula, data, verdict in [
        (NHEFS, nhefs, "outcome."),
        (VISITS, visits, "far more"),
        (SIMULATED, well_explained, "far less"),
    ]:
        results = model_of(formula, data).fit()
        [note] = [note for note in results.notes if "moves the mean" in note]
        shift = (results.outcome_mean.iloc[-1] - results.outcome_mean[0]) / data[
            formula.split()[0]
        ].std(ddof=0)
        assert f"to {shift:+.2f} standard" in note and verdict in note
        assert ("mean=" in note) == verdict.startswith("far")
