import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    GRID,
    NHEFS,
    PBC,
    REFERENCE,
    SIMULATED,
    SURVEY,
    assert_recovers,
    assert_same,
    model_of,
    quietly,
    simulate,
    true_risk,
)

from tiltrisk import EstimationError, NotAvailableError, TiltRiskWarning

FROM_R = json.loads((REFERENCE / "from_r.json").read_text())["gmm"]


@pytest.fixture
def overidentified(pbc):
    model = model_of(PBC, pbc, selection_model="albumin + log(bili)", instruments="age + edema")
    return model.fit(GRID, estimator="gmm").gmm


@pytest.mark.parametrize("expected", FROM_R, ids=lambda case: str(case["eta"]))
def test_overidentified_fit_matches_r(overidentified, expected):
    gmm, eta = overidentified, expected["eta"]
    assert list(gmm.params) == ["Intercept", "albumin", "log(bili)"]
    assert_allclose(gmm.params.loc[eta], expected["params"], rtol=1e-5, atol=1e-6)
    assert_allclose(gmm.bse.loc[eta], expected["bse"], rtol=1e-5)
    assert_allclose(gmm.j_stat.loc[eta], expected["j_stat"], rtol=1e-5)
    assert_allclose(gmm.j_pvalue.loc[eta], expected["j_pvalue"], rtol=1e-4)


def test_summary(overidentified):
    text = str(overidentified.summary())
    assert "Hansen's J" in text
    assert "Do not use it to choose eta" in " ".join(text.split())
    assert f"{overidentified.params.loc[1.0, 'albumin']:#.4g}" in text
    assert max(map(len, text.splitlines())) <= 80


def test_theta_solves_the_moments_in_the_outcomes_own_units(nhefs):
    gmm = model_of(NHEFS, nhefs).fit([-0.02, 0.03], estimator="gmm").gmm
    z = nhefs.assign(Intercept=1)[list(gmm.params)]
    source = nhefs.s == 1
    for eta, theta in gmm.params.iterrows():
        odds = np.exp(z[source] @ theta + eta * nhefs.sbp[source])
        assert_allclose(odds @ z[source], z[~source].sum(), rtol=1e-8)
    assert gmm.j_df == 0
    assert gmm.j_pvalue.isna().all()


@quietly
class TestDoubleRobustness:
    """A normal outcome, for which a is linear in x when its mean is."""

    def test_b_wrong_and_a_right(self):
        data = simulate(60_000, 60_000, 0.3, "continuous")
        data["risk"] -= data.x
        truth, model = true_risk(data, "continuous"), model_of(SIMULATED, data, outcome_model="z")
        assert_recovers(model.fit(0.3, estimator="gmm"), truth, most_se=0.05)
        regression = model.fit(0.3, estimator="conditional-loss")
        assert abs(regression.params.iloc[0] - truth) > 6 * regression.bse.iloc[0]

    def test_a_wrong_and_b_right(self):
        data = simulate(60_000, 60_000, 0.3, "continuous")
        data["risk"] -= data.x
        model = model_of("y ~ x * z + I(x^2) | s", data, selection_model="z")
        truth = true_risk(data, "continuous")
        assert_recovers(model.fit(0.3, estimator="gmm"), truth, most_se=0.05)
        weighting = model.fit(0.3, estimator="weighting")
        assert abs(weighting.params.iloc[0] - truth) > 6 * weighting.bse.iloc[0]

    def test_binary_outcome_with_g_wrong(self):
        data = simulate(100_000, 100_000, 1.0)
        data["x"] = data.x.round().clip(-2, 2)
        rng = np.random.default_rng(1)
        data["mean_true"] = 1 / (1 + np.exp(1 - 0.9 * data.x - (1 - data.s)))
        data["y"] = (rng.random(len(data)) < data.mean_true).where(data.s == 1).astype(float)
        data["risk"] = 0.1
        model = model_of("y ~ 1 | s", data, selection_model="C(x)")
        assert_recovers(model.fit(1, estimator="gmm"), true_risk(data), most_se=0.003)
        augmented = model.fit(1)
        assert abs(augmented.params.iloc[0] - true_risk(data)) > 4 * augmented.bse.iloc[0]


@quietly
@pytest.mark.parametrize("options", [{}, SURVEY], ids=["plain", "survey"])
def test_j_has_its_level_and_some_power(options):
    def p_value(seed, squeeze):
        data = simulate(1_000, 1_000, 0.2, "continuous", seed, squeeze=squeeze)
        model = model_of(SIMULATED, data, instruments="abs(x) + x:z", **options)
        return model.fit(0.2, estimator="gmm").gmm.j_pvalue.iloc[0]

    assert 0.4 < np.mean([p_value(seed, 1.0) for seed in range(100)]) < 0.6
    assert p_value(0, 0.6) < 1e-4


@quietly
def test_no_solution_names_the_term():
    data = simulate(300, 300)
    data["weight_kg"] = np.where(data.s == 1, 60, 100) + 20 * data.weight
    with pytest.raises(EstimationError, match=r"no solution.*'weight_kg'.*selection_model"):
        model_of("y ~ x + weight_kg + z | s", data).fit(0, estimator="gmm")


@quietly
def test_no_solution_when_only_a_combination_is_out_of_reach():
    data = simulate(300, 300)
    data["v"] = data.x + np.where(data.s == 1, 0.1, 1.0) * data.weight
    with pytest.raises(EstimationError, match=r"no solution.*('x', 'v'|'v', 'x')"):
        model_of("y ~ x + z + v | s", data).fit(0, estimator="gmm")


def test_replicates_without_a_solution_are_counted():
    data = simulate(400, 400, kind="continuous")
    data["rare"] = data.index.isin([0, 1, 500, 501]).astype(int)
    model = model_of(SIMULATED, data, selection_model="x + z + rare")
    with pytest.warns(TiltRiskWarning, match="of 200 replicates have no solution"):
        results = model.fit(0, estimator="gmm", cov_type="bootstrap", n_boot=200)
    counts = results._findings.contrasts[0].analysis.plan.multipliers(0, 200)
    hopeless = (counts[:, :2].sum(axis=1) == 0) & (counts[:, 500:502].sum(axis=1) > 0)
    assert f"200 replicates ({hopeless.sum()} failed)" in str(results.summary())
    assert np.isfinite(results.bse).all()


def test_instruments_that_add_nothing(pbc):
    with pytest.warns(TiltRiskWarning, match="adds nothing"):
        model = model_of(PBC, pbc, instruments="I(2 * age)")
    assert_same(model.fit(GRID, estimator="gmm"), model_of(PBC, pbc).fit(GRID, estimator="gmm"))


def test_other_estimators_have_no_gmm_results(pbc):
    with pytest.raises(NotAvailableError, match="estimator='gmm'"):
        _ = model_of(PBC, pbc).fit(0).gmm
