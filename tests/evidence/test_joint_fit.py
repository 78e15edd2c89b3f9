"""After a pilot the outcome model is the one fitted to the source and the pilot together."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from support import CENSORED, EQUATION, SIMULATED, SURVEY, censor, model_of, quietly, simulate

from tiltrisk import EtaDistribution, validate

PRIOR = EtaDistribution(sd=1, slope_sd=0.3)


def piloted(n_source, n_target, size, **options):
    data = simulate(n_source, n_target, **options)
    return data.assign(y=data.y_true.where(data.index < n_source + size))


def numbers_alone(eta):
    return replace(eta, eta=np.nextafter(eta.eta, 9))


def test_with_every_outcome_known_the_medians_are_those_of_validate():
    data = piloted(300, 1_500, 1_500, eta=0.8, bend=0.4)
    model, measures = model_of(SIMULATED, data), ["prevalence", "calibration_slope"]
    found = model.forecast(model.learn_eta(), measures=measures).summary_frame()
    seen = validate("y", data[data.s == 0], prediction="risk", measures=measures).summary_frame()
    assert_allclose(found.estimate, seen.estimate, atol=0.004)
    assert_allclose(found.upper - found.lower, seen.ci_upper - seen.ci_lower, rtol=0.1)


def test_the_forecast_is_that_of_draws_from_one_regression():
    data = piloted(200, 20_000, 150, eta=0.5)
    target = 1 - data.s
    centred = logit(data.risk) - logit(data.risk[data.s == 0]).mean()
    x = np.column_stack([np.ones(len(data)), data.x, data.z, target, target * centred])
    fitted = sm.Logit(data.y.dropna(), x[data.y.notna()]).fit(disp=0)
    draws = stats.multivariate_normal(fitted.params, fitted.cov_params(), seed=0).rvs(3_000)
    prevalence = [expit(x[200:] @ draw).mean() for draw in draws]
    model = model_of(SIMULATED, data)
    found = model.forecast(model.learn_eta(), measures="prevalence").summary_frame().iloc[0]
    expected = np.quantile(prevalence, [0.025, 0.5, 0.975])
    assert_allclose(found[["lower", "estimate", "upper"]], expected, atol=0.04 * np.ptp(expected))


@quietly
@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 1, "event": 1},
        {"missing": "impute", "n_imputations": 3},
        SURVEY,
        {"outcome_model": "s(x, k=5) + z"},
        {"eta_offset": "0.3 * z", "tilt": "log1p"},
        {"cov_type": "bootstrap", "n_boot": 60},
    ],
    ids=str,
)
def test_a_large_pilot_overrules_a_small_source(options):
    data = censor(piloted(250, 2_500, 2_500, eta=0.6))
    fit = options if "cov_type" in options else {}
    if "missing" in options:
        data["x"] = data.x.mask(data.index % 9 == 0)
    formula = CENSORED if "horizon" in options else SIMULATED
    model = model_of(formula, data, prediction=EQUATION, **({} if fit else options))
    eta = model.learn_eta(PRIOR)
    joint, apart = (
        model.forecast(each, measures="prevalence", **fit).summary_frame().iloc[0]
        for each in (eta, numbers_alone(eta))
    )
    assert joint.lower < data.mean_true[data.s == 0].mean() < joint.upper
    assert joint.upper - joint.lower < 0.5 * (apart.upper - apart.lower)


def test_in_a_cohort_the_source_counts_once():
    data = piloted(2_000, 2_000, 20)
    model = model_of(SIMULATED, data, design="nested")
    eta = model.learn_eta(EtaDistribution(sd=0.001))
    found = model.forecast(eta, measures="prevalence").summary_frame().iloc[0]
    limits = model.fit(0, measure="prevalence", estimator="conditional-loss").conf_int()
    assert found.upper - found.lower == pytest.approx(np.ptp(limits.iloc[0]), rel=0.04)


@quietly
def test_a_learners_log_odds_stay_an_offset():
    data = piloted(1_500, 1_500, 1_500, eta=0.6)
    model = model_of(SIMULATED, data, outcome_model=LogisticRegression())
    made = model.forecast(model.learn_eta(), measures="prevalence")
    assert made.summary_frame().estimate.iloc[0] == pytest.approx(data.y[1_500:].mean(), abs=0.002)
    assert "jackknife" not in str(made)


def test_only_the_model_that_learned_it_takes_the_joint_fit():
    data = piloted(300, 900, 180, eta=0.5)  # too few events for a bend, which others would lose
    model = model_of(SIMULATED, data)
    eta = model.learn_eta(PRIOR)

    def frame(of, distribution, **options):
        return of.forecast(distribution, measures="auc", **options).summary_frame()

    joint = frame(model, eta)
    assert_frame_equal(frame(*pickle.loads(pickle.dumps((model, eta)))), joint)
    assert_frame_equal(frame(model_of(SIMULATED, data, labels={"x": "age"}), eta), joint)
    others = [model_of("y ~ x * z | s", data), model_of(SIMULATED, data.assign(y=data.y[:400]))]
    for other, options in [*((each, {}) for each in others), (model, {"estimator": "targeted"})]:
        assert_frame_equal(
            frame(other, eta, **options), frame(other, numbers_alone(eta), **options)
        )
    assert "through the tilt alone" in others[0].forecast(eta).notes[0]


def test_recalibration_study_size_and_the_report_use_it():
    data = piloted(150, 2_000, 2_000, eta=0.5, bend=0.4)
    model, target = model_of(SIMULATED, data), data[data.s == 0]
    eta = model.learn_eta()
    line = sm.Logit(target.y, sm.add_constant(logit(target.risk))).fit(disp=0).params
    new = model.recalibrate(eta)
    assert_allclose([new.intercept, new.slope], line, atol=0.005)
    share = target.y.mean()
    needed = share * (1 - share) * (2 * 1.959964 / 0.02) ** 2
    assert model.sample_size({"prevalence": 0.02}, eta).iloc[0] == pytest.approx(needed, rel=1e-3)
    assert "replicates" not in model.report(eta).methods
