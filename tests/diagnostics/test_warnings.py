"""The diagnostics' numbers, and each warning about a shaky answer."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from support import (
    COV_TYPES,
    ESTIMATORS,
    GRID,
    NHEFS,
    PBC,
    SIMULATED,
    VISITS,
    WILMS,
    model_of,
    quietly,
    simulate,
)

from tiltrisk.datasets import CASS_FORMULA, simulate_cass


def assert_warns_once(phrase, formula, data, model=None, **fit):
    """The warning is raised once, and stays in the summary."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model_of(formula, data, **(model or {})).fit(**{"eta": [-0.1, 0, 0.1]} | fit)
        text = " ".join(str(results.summary()).split())
    assert sum(phrase in str(warning.message) for warning in caught) == 1
    assert phrase in text
    return text


def test_numbers_against_statsmodels(pbc):
    side, source = "age + np.log(bili) + albumin + edema", pbc.s == 1
    p = smf.logit(f"s ~ {side}", pbc).fit(disp=0).predict(pbc)
    g = smf.logit(f"death ~ {side}", pbc[source]).fit(disp=0).predict(pbc)
    untilted = ((1 - p) / p)[source]
    tilted = untilted * (np.exp(pbc.death) / (1 - g + g * np.e))[source]
    found = model_of(PBC, pbc).fit(GRID).diagnostics()
    expected = [
        tilted.sum() ** 2 / (tilted**2).sum(),
        tilted.max() / tilted.mean(),
        tilted.max() / tilted.sum(),
    ]
    assert_allclose(found.weights.loc[1.0], expected, rtol=1e-6)
    ages = pbc.age[source], pbc.age[~source]
    pooled = np.sqrt((ages[0].var(ddof=0) + ages[1].var(ddof=0)) / 2)
    means = np.array([ages[0].mean(), np.average(ages[0], weights=untilted)])
    assert_allclose(found.balance.loc["age"], (ages[1].mean() - means) / pooled, rtol=1e-6)
    assert found.outside_range == pytest.approx(
        (~p[~source].between(p[source].min(), p[source].max())).mean()
    )


def test_gmm_balances_exactly(pbc):
    assert_allclose(
        model_of(PBC, pbc).fit(1, estimator="gmm").diagnostics().balance.after, 0, atol=1e-8
    )


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_well_behaved_data_raise_nothing(wilms, estimator, cov_type):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = model_of(WILMS, wilms).fit(GRID, estimator=estimator, cov_type=cov_type)
        assert results.notes == results.diagnostics().warnings == ()


def test_poor_overlap():
    data = simulate(500, 500)
    data.loc[data.s == 0, "x"] += 2.5
    assert_warns_once("overlap poorly", SIMULATED, data)


@pytest.mark.parametrize("factor", [17.1, 1 / 88.4, 2.2])
def test_other_units_in_one_sample(nhefs, factor):
    nhefs["wt71"] *= np.where(nhefs.s == 0, factor, 1)
    assert "'wt71'" in assert_warns_once("different scales", NHEFS, nhefs, eta=0)


def test_separation(pbc):
    pbc["rare"] = ((pbc.id % 12 == 0) & (pbc.death != 1)).astype(int)
    formula = PBC.replace("| s", "+ rare | s")
    assert_warns_once("separation along 'rare'", formula, pbc, cov_type="bootstrap")


def test_few_events_per_parameter():
    text = assert_warns_once("few events per parameter", CASS_FORMULA, simulate_cass(215, 337))
    assert 'cov_type="auto"' in text


@pytest.mark.parametrize(("kind", "fix"), [("binary", "logit(risk)"), ("continuous", "risk")])
def test_a_prediction_that_knows_more_than_the_covariates(kind, fix):
    data = simulate(2_000, 2_000, kind=kind)
    assert f"or {fix}, to the formula" in assert_warns_once("covariates lack", "y ~ z | s", data)
    assert model_of(f"y ~ z + {fix} | s", data).fit(0).notes == ()


def test_a_prediction_with_useless_extra_inputs_is_not_blamed():
    data = simulate(2_000, 2_000)
    assert model_of(SIMULATED, data.assign(risk=expit(data.x - data.weight))).fit(0).notes == ()


def test_a_reversed_prediction(wilms):
    assert_warns_once("lower for events", WILMS, wilms.assign(risk=1 - wilms.risk))


def test_a_few_rows_carry_the_tilt(visits):
    assert_warns_once("nearly all of the tilt at eta = 0.3", VISITS, visits, eta=[0, 0.3])


def test_negative_conditional_losses():
    data = simulate(1_000, 1_000, kind="continuous")
    data["risk"] += np.exp(-1.2 * data.x)
    assert_warns_once("conditional loss is negative", SIMULATED, data)


def test_an_estimate_out_of_range_is_reported_as_it_is():
    data = simulate(300, 300, squeeze=0.5)
    data.loc[data.s == 0, "x"] += 1.6
    data["y"] = data.y.where((data.x < 1.2) | (data.s == 0), 0)
    options = {"eta": 0, "measure": "ppv", "threshold": 0.55}
    text = assert_warns_once("(ppv) is outside its natural range", SIMULATED, data, **options)
    assert " -0." in text


@quietly
def test_trimming_is_a_floor_that_is_reported():
    data = simulate(500, 500)
    source = data[data.s == 1]
    p = smf.logit("s ~ x + z", data).fit(disp=0).predict(source)
    results = model_of(SIMULATED, data).fit(0, estimator="weighting", trim=0.4)
    weights = 1 / p.clip(0.4) - 1
    assert_allclose(results.params, np.average((source.y - source.risk) ** 2, weights=weights))
    assert f"to 0.4 in {(p < 0.4).sum()} source rows" in str(results.summary())
    assert "Trimming" not in str(model_of(SIMULATED, data).fit(0).summary())


def test_trimming_most_of_the_source():
    assert_warns_once("caps the weights of", SIMULATED, simulate(300, 9_000), trim=0.05)


@pytest.mark.parametrize(("sizes", "sample"), [((900, 4), "target"), ((15, 900), "source")])
def test_a_sample_too_small_for_its_interval(sizes, sample):
    assert_warns_once(f"The {sample} is too small", "y ~ x | s", simulate(*sizes))


def test_an_interval_of_no_width():
    data = simulate(900, 900)
    data.loc[(data.risk > 0.7) & (data.s == 1), "y"] = 1
    options = {"measure": "ppv", "threshold": 0.7, "estimator": "weighting"}
    assert_warns_once("has no width", SIMULATED, data, **options)


def test_a_rounded_prediction_on_many_rows_is_not_blamed():
    data = simulate(100_000, 20_000, bend=0.05)
    risk = expit(0.7 * data.x + 0.5 * data.z + 0.05 * data.x**2 - 1).round(2)
    assert model_of(SIMULATED, data.assign(risk=risk)).fit(GRID).notes == ()
