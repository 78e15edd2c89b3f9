"""eta_for, anchored fits, the default grid and benchmarks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit
from support import (
    DESIGNS,
    ESTIMATORS,
    NHEFS,
    PBC,
    SIMULATED,
    VISITS,
    WILMS,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import InputError


@pytest.mark.parametrize("design", DESIGNS)
def test_eta_for_solves_the_papers_equation(pbc, design):
    outcome = smf.logit("death ~ age + np.log(bili) + albumin + edema", pbc[pbc.s == 1]).fit(disp=0)
    index = logit(outcome.predict(pbc[pbc.s == 0]))

    def prevalence(eta):
        cases = expit(index + eta).sum()
        return (
            cases / len(index) if design == "non-nested" else (cases + pbc.death.sum()) / len(pbc)
        )

    model = model_of(PBC, pbc, design=design)
    expected = [brentq(lambda eta, p=p: prevalence(eta) - p, -9, 9) for p in (0.1, 0.2)]
    assert_allclose(model.eta_for(prevalence=[0.1, 0.2]), expected, rtol=1e-7)
    assert isinstance(model.eta_for(prevalence=0.1), float)


def test_eta_for_a_normal_mean_is_the_shift():
    data = simulate(30_000, 30_000, 0.3, "continuous")
    eta = model_of(SIMULATED, data).eta_for(mean=data.mean_true[data.s == 0].mean())
    assert eta == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_anchored_fit_meets_its_anchor_with_its_own_estimator(pbc, estimator, design):
    model = model_of(PBC, pbc, design=design)
    anchored = model.fit(prevalence=[0.2, 0.1], estimator=estimator)
    fixed = model.fit(anchored.eta, estimator=estimator)
    assert anchored.params.index.name == "prevalence"
    assert list(anchored.params.index) == [0.2, 0.1]
    assert_allclose(fixed.outcome_mean, [0.2, 0.1], rtol=1e-8)
    assert_allclose(fixed.params, anchored.params, rtol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_anchored_bootstrap_agrees_with_the_anchored_sandwich(kind, estimator, design):
    anchor = {"prevalence": 0.42} if kind == "binary" else {"mean": 0.55}
    model = model_of(SIMULATED, simulate(800, 600, kind=kind), design=design)
    results = model.fit(**anchor, estimator=estimator, cov_type="bootstrap")
    assert_allclose(results.bse_bootstrap, results.bse_sandwich, rtol=0.1)


@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap", "jackknife"])
def test_anchor_se_adds_its_variance_along_the_curve(pbc, cov_type):
    model = model_of(PBC, pbc)
    slope = model.fit(prevalence=[0.1499, 0.1501]).params.diff().iloc[1] / 0.0002
    exact = model.fit(prevalence=0.15, cov_type=cov_type)
    vague = model.fit(prevalence=0.15, anchor_se=0.03, cov_type=cov_type)
    assert_allclose(vague.bse**2, exact.bse**2 + (0.03 * slope) ** 2, rtol=1e-5)
    if cov_type == "bootstrap":
        assert_allclose(vague.conf_int(method="percentile"), vague.conf_int(), atol=0.005)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("non-nested", {"prevalence": 15}, "cannot be reached.*not a percentage"),
        ("non-nested", {"prevalence": 0}, "cannot be reached"),
        ("nested", {"prevalence": 0.05}, "between 0.07952 and 0.3301"),
        ("nested", {"prevalence": [0.1, 0.4]}, "0.4 cannot be reached"),
        ("nested", {"mean": 0.1}, "Use prevalence="),
        ("nested", {"mean": 0.1, "prevalence": 0.1}, "not both"),
    ],
)
def test_anchors_that_cannot_be_met(pbc, design, options, message):
    model = model_of(PBC, pbc, design=design)
    for method in (model.eta_for, model.fit):
        with pytest.raises(InputError, match=message):
            method(**options)


def test_a_mean_beyond_the_outcomes(nhefs):
    with pytest.raises(InputError, match="cannot be reached"):
        model_of(NHEFS, nhefs).eta_for(mean=400)
    with pytest.raises(InputError, match="Use mean="):
        model_of(NHEFS, nhefs).fit(prevalence=0.2)


@pytest.mark.parametrize("design", DESIGNS)
def test_default_grid_runs_from_half_to_twice_the_prevalence(wilms, design):
    source = wilms.relapse.mean()
    low, high = model_of(WILMS, wilms).eta_for(prevalence=[source / 2, 2 * source])
    eta = model_of(WILMS, wilms, design=design).fit().eta.to_numpy()
    assert_allclose(np.diff(eta), 0.05)
    assert low <= eta[0] < low + 0.05
    assert high - 0.05 < eta[-1] <= high
    assert 0 in eta


def test_default_grid_of_a_common_outcome_stops_halfway_to_one(wilms):
    flipped = wilms.assign(relapse=1 - wilms.relapse, risk=1 - wilms.risk)
    results = model_of(WILMS, flipped).fit(estimator="conditional-loss")
    assert len(results.eta) <= 51
    assert 0 in results.eta.index
    assert 0.9 < results.outcome_mean.max() <= (1 + flipped.relapse.mean()) / 2


@quietly
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_default_grid_follows_the_outcomes_scale(visits, unit):
    visits[["mdvis", "predicted"]] *= unit
    eta = model_of(VISITS, visits).fit().eta * visits.mdvis.std()
    assert 15 <= len(eta) <= 27
    assert 0.42 < eta.max() == -eta.min() <= 0.501


def test_grid_is_rounded_for_lookup(wilms):
    results = model_of(WILMS, wilms).fit(np.arange(-1, 1, 0.1))
    assert results.params.loc[0.3] == pytest.approx(model_of(WILMS, wilms).fit(0.3).params.iloc[0])


def cells(source, target):
    """One binary covariate with exact counts: (rows, events) at z = 0 and 1, and target rows."""
    rows = [(int(i < k), z, 1) for z, (n, k) in enumerate(source) for i in range(n)]
    rows += [(np.nan, z, 0) for z, n in enumerate(target) for _ in range(n)]
    return pd.DataFrame(rows, columns=["y", "z", "s"]).assign(risk=0.2)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_benchmark_recovers_a_known_eta(estimator, design):
    model = model_of("y ~ z | s", cells([(300, 30), (100, 50)], [100, 300]), design=design)
    found = model.benchmark_eta(estimator=estimator).loc["z"]
    assert_allclose(found[["mean_without", "mean_with"]], [0.2, 0.4])
    assert found["eta"] == pytest.approx(logit(0.4) - logit(0.2))
    assert found["odds_ratio"] == pytest.approx(8 / 3)


def test_benchmark_of_a_group_equals_a_refit_without_it(pbc):
    model = model_of("death ~ age * edema + log(bili) + albumin | s", pbc)
    goal = model.fit(0, estimator="conditional-loss").outcome_mean.iloc[0]
    found = model.benchmark_eta({"liver": ["bili", "albumin"], "age": "age"})["eta"]
    for name, rest in {"liver": "age * edema", "age": "edema + log(bili) + albumin"}.items():
        expected = model_of(f"death ~ {rest} | s", pbc).eta_for(prevalence=goal)
        assert found[name] == pytest.approx(expected, rel=1e-6)
    assert list(model.benchmark_eta().index) == ["age", "edema", "bili", "albumin"]


def test_benchmark_of_a_continuous_outcome(nhefs):
    found = model_of(NHEFS, nhefs).benchmark_eta(["age"])
    smaller = model_of("sbp ~ sex + wt71 + smokeyrs | s", nhefs)
    assert found.loc["age", "eta"] == pytest.approx(
        smaller.eta_for(mean=found["mean_with"].iloc[0])
    )
    assert "odds_ratio" not in found


def test_benchmark_of_an_unknown_covariate(pbc):
    with pytest.raises(InputError, match="Did you mean 'albumin'"):
        model_of(PBC, pbc).benchmark_eta(["albumen"])
