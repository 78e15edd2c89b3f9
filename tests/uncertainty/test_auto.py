"""cov_type="auto", and the model's variance behind it."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from support import (
    CENSORED,
    EQUATION,
    GRID,
    NHEFS,
    PBC,
    SIMULATED,
    SURVEY,
    censor,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import TargetSummary, TiltRiskWarning, load_results
from tiltrisk._common.workers import computing
from tiltrisk._uncertainty.sandwich import all_blocks

N_DRAWS = 100
CASES = {
    "weights": ({"weights": "weight"}, {"eta": [0.7]}),
    "nested": ({"design": "nested"}, {"eta": [0.7]}),
    "anchor": ({}, {"prevalence": [0.45]}),
    "censoring": ({"horizon": 1, "event": 1}, {"eta": [0.7]}),
    "Cox, nested": (
        {"horizon": 1, "event": 1, "censoring_model": "x", "design": "nested"},
        {"eta": [0.7]},
    ),
}


@quietly
@pytest.mark.parametrize("case", CASES)
def test_the_models_variance_is_that_of_drawing_the_outcomes_again(case):
    (options, grid), data = CASES[case], simulate(1_500, 500)
    rng, measures = np.random.default_rng(0), ["risk", "auc", "observed_expected"]

    def draw():
        drawn = data.assign(y=(rng.random(len(data)) < data.mean_true) + 0 * data.y)
        if "horizon" in options:
            drawn = censor(drawn, 0.3 * ("censoring_model" in options), seed=rng.integers(2**31))
        model = model_of(CENSORED if "horizon" in options else SIMULATED, drawn, **options)
        table = model.validation_table(**grid, measures=measures)
        return [results._findings.contrasts[0] for results in table.results.values()]

    def through_outcomes(contrast):
        analysis = contrast.analysis
        with computing():
            terms = analysis.model_terms(contrast.item, analysis.eta)
            return sum((terms(rows)[1:] ** 2).sum() for rows in all_blocks(analysis.population))

    draws = [draw() for _ in range(N_DRAWS)]
    spread = np.std([[c.estimate[0] for c in each] for each in draws], axis=0, ddof=1)
    implied = np.mean([[through_outcomes(c) for c in each] for each in draws[:10]], axis=0)
    assert_allclose(implied**0.5, spread, rtol=3.3 / (2 * N_DRAWS) ** 0.5, atol=1e-12)


@quietly
@pytest.mark.parametrize("case", CASES)
def test_in_a_large_sample_the_models_variance_is_the_sandwichs(case):
    (options, grid), data = CASES[case], censor(simulate(30_000, 3_000))
    model = model_of(CENSORED if "horizon" in options else SIMULATED, data, **options)
    table = model.validation_table(**grid, threshold=0.3)
    for results in table.results.values():
        [contrast] = results._findings.contrasts
        with computing():
            implied = contrast.model_variance(contrast.analysis.eta)
        assert_allclose(implied, results.bse**2, rtol=0.1, atol=1e-24)


@quietly
def test_few_events_get_the_corrected_jackknife(pbc):
    model = model_of(PBC, pbc)
    auto = model.fit(GRID, cov_type="auto")
    by_hand = model.fit(GRID, cov_type="jackknife", bias_correction=True)
    assert_allclose(auto.params, by_hand.params)
    assert_allclose(auto.bse_jackknife, by_hand.bse)
    assert_allclose(auto.bse_sandwich, by_hand.bse_sandwich)
    assert (auto.bse >= by_hand.bse).all()
    assert "auto: jackknife" in str(auto.summary())
    assert not any("cov_type" in note for note in auto.notes)


def quiet_where_it_weighs():
    """The source's few people who resemble the target happen to have no events."""
    data = simulate(1_500, 1_500)
    data.loc[data.s == 0, "x"] -= 2.2
    data["risk"] = expit(0.2 * data.x - 1.1)
    return data.assign(y=data.y.mask((data.x < -1.7) & (data.s == 1), 0))


def test_a_sandwich_that_is_too_small_is_warned_of_and_raised():
    model = model_of(SIMULATED, quiet_where_it_weighs(), prediction="expit(0.2*x - 1.1)")
    with pytest.warns(TiltRiskWarning) as caught:
        plain = model.fit(GRID)
    doubts = [str(w.message) for w in caught if "too seldom" in str(w.message)]
    assert any("likely too small" in text for text in doubts)
    assert all(text.endswith('cov_type="auto".') for text in doubts)
    with pytest.warns(TiltRiskWarning):
        auto = model.fit(GRID, cov_type="auto")
    assert (auto.bse > 1.5 * plain.bse).any()
    assert_allclose(*(r.cov_params() / np.outer(r.bse, r.bse) for r in (auto, plain)))
    assert "raised to the outcome model's error in 3 of 3" in " ".join(str(auto.summary()).split())


@quietly
def test_what_has_no_floor_keeps_the_sandwich(nhefs):
    data = simulate(900, 900)
    table = TargetSummary(500, means={"x": 0.4, "z": 0.5})
    fits = [
        model_of(SIMULATED, data).fit(GRID, cov_type="auto", estimator="conditional-loss"),
        model_of("y ~ x + z", data[data.s == 1], target=table).fit(GRID, cov_type="auto"),
        model_of(NHEFS, nhefs).fit(0, cov_type="auto"),
    ]
    for results in fits:
        assert_allclose(results.bse, results.bse_sandwich)


@quietly
@pytest.mark.parametrize(
    ("options", "fit"),
    [
        (SURVEY, {"estimator": "gmm"}),
        ({"missing": "impute", "n_imputations": 3}, {}),
        ({"outcome_model": LogisticRegression()}, {"trim": 0.2}),
        ({"eta_offset": "0.3 * z"}, {"estimator": "weighting", "eta_slope": -0.2}),
    ],
)
def test_it_works_with_every_option_and_survives_saving(options, fit, tmp_path):
    model = model_of(SIMULATED, with_gaps(simulate(1_200, 800)), prediction=EQUATION, **options)
    groups = model.fit(GRID, cov_type="auto", by="z", **fit)
    for results in (groups[0], groups[0].compare(groups[1])):
        assert (results.bse >= results.bse_sandwich).all()
        assert_allclose(results.bse, results.bse_sandwich, rtol=0.35)
        results.save(tmp_path / "a.json")
        assert str(load_results(tmp_path / "a.json").summary()) == str(results.summary())
    bounds = model.bounds(0.3, cov_type="auto", **fit)
    assert (bounds.bse_lower >= model.bounds(0.3, **fit).bse_lower).all()


def test_a_long_grid_reads_the_floor_off_a_few_values():
    model = model_of(SIMULATED, simulate(3_000, 3_000))
    grid = np.linspace(-1.5, 1.5, 61)
    long, short = (model.fit(eta, cov_type="auto") for eta in (grid, grid[3::18]))
    assert_allclose(long.bse.iloc[3::18], short.bse, rtol=1e-3)


@quietly
@pytest.mark.parametrize("options", [{}, {"weights": "weight", "cluster": "ward", "strata": "z"}])
@pytest.mark.parametrize("at", [{"eta": [0, 1]}, {"prevalence": 0.4}], ids=str)
def test_without_weights_only_the_source_is_jackknifed(options, at):
    data = simulate(60, 80).assign(ward=lambda d: d.index // 2 % 25)
    model = model_of(SIMULATED, data, **options)
    chosen = {"estimator": "conditional-loss", "measures": ["brier", "auc"], **at}
    auto = model.validation_table(cov_type="auto", **chosen)
    whole = model.validation_table(cov_type="jackknife", bias_correction=True, **chosen)
    for name, found in auto.results.items():
        expected = whole.results[name]
        assert found._findings.fit.n_replicates < 0.6 * expected._findings.fit.n_replicates
        assert_allclose(found.bse, expected.bse, rtol=0.03)
        assert_allclose(found.params, expected.params, atol=0.1 * expected.bse.min())


@quietly
def test_the_variance_is_the_sources_jackknife_plus_that_of_the_targets_mean():
    data = simulate(60, 300)
    source, target = data[data["s"] == 1], data[data["s"] == 0]

    def risks(rows):
        fit = smf.logit("y ~ x + z", rows).fit(disp=False)
        return expit(fit.predict(target, which="linear") + 0.5)

    deleted = np.array([risks(source.drop(row)).mean() for row in source.index])
    expected = 59 * deleted.var() + risks(source).var(ddof=0) / 300
    options = {"measure": "prevalence", "estimator": "conditional-loss", "cov_type": "auto"}
    found = model_of(SIMULATED, data).fit(0.5, **options)
    assert_allclose(found.bse**2, expected, rtol=1e-6)
