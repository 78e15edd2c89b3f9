"""A forecast's curves, against forecasts of one measure at a time."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm
from support import (
    CENSORED,
    EQUATION,
    SIMULATED,
    SURVEY,
    censor,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import EtaDistribution, InputError, TargetSummary, TiltRisk
from tiltrisk._forecast import bands

pytestmark = quietly
ETA = EtaDistribution(0.2, sd=0.4, slope_sd=0.15)
TABLE = TargetSummary(300, means={"x": 0.4}, proportions={"z": 0.5})
MODELS = {
    "binary": lambda d: model_of(SIMULATED, d),
    "censored": lambda d: model_of(CENSORED, censor(d), horizon=1, event=1),
    "surveyed": lambda d: model_of(SIMULATED, d, **SURVEY),
    "imputed": lambda d: model_of(
        SIMULATED, with_gaps(d), prediction=EQUATION, missing="impute", n_imputations=3
    ),
    "table": lambda d: model_of("y ~ x + z", d[d.s == 1], target=TABLE),
    "no source": lambda d: TiltRisk.from_prediction("risk", d),
}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in MODELS),
        ("binary", {"n": 200}),
        ("binary", {"estimator": "targeted"}),
        ("binary", {"cov_type": "bootstrap", "n_boot": 30}),
    ],
)
def test_each_point_of_the_decision_curve_is_the_scalar_forecast(name, options):
    model = MODELS[name](simulate(500, 400))
    eta = EtaDistribution(sd=0.4) if name == "table" else ETA
    made = model.forecast(eta, measures="auc", **options)
    for cut, row in made.decision_curve_frame([0.5, 0.15], alpha=0.1).iterrows():
        measures = ["net_benefit", "net_benefit_all"]
        one = model.forecast(eta, threshold=cut, measures=measures, **options)
        frame = one.summary_frame(alpha=0.1).drop(columns="source")
        assert_allclose(row[frame.columns], frame.loc["net_benefit"], atol=1e-8)
        assert row.treat_all == pytest.approx(frame.estimate["net_benefit_all"], abs=0.002)
        assert row.chance == pytest.approx(one.probability("net_benefit_gain", above=0), abs=1e-8)
    assert len(made.plot_calibration().axes[0].lines[0].get_xdata()) == 10


def band_of(figure):
    ax = figure.axes[0]
    ends = np.array(ax.collections[1].get_segments())[:, :, 1]
    return *ax.lines[0].get_data(), *ends.T


def test_the_calibration_band_of_a_known_tilt():
    data = simulate(2, 2_000).assign(risk=lambda d: np.where(d.index % 2, 0.1, 0.4))
    made = TiltRisk.from_prediction("risk", data).forecast(EtaDistribution(0.3, sd=0.5))
    predicted, *found = band_of(made.plot_calibration())
    assert_allclose(predicted, [0.1, 0.4])
    tilts = norm.ppf([0.5, 0.025, 0.975], 0.3, 0.5)
    assert_allclose(found, expit(logit(np.array(predicted)) + tilts[:, None]), atol=0.002)


def test_with_one_group_the_calibration_band_is_the_forecast_prevalence():
    model = model_of(SIMULATED, simulate(500, 400).assign(risk=0.3))
    made = model.forecast(EtaDistribution(sd=0.4), measures="prevalence")
    _, *found = band_of(made.plot_calibration())
    assert_allclose(np.ravel(found), made.summary_frame().iloc[0, 1:], atol=1e-8)


def test_batches_and_a_pickle_change_nothing(monkeypatch):
    made = model_of(SIMULATED, simulate(500, 400)).forecast(ETA, threshold=0.33)
    whole = made.decision_curve_frame()
    assert 0.33 in whole.index and len(whole) < 16
    monkeypatch.setattr(bands, "_MOST_VALUES", 3_000)
    assert_allclose(pickle.loads(pickle.dumps(made)).decision_curve_frame(), whole, atol=1e-9)
    line = made.plot_decision_curve().axes[0].child_axes[0].lines[0]
    assert_allclose(line.get_ydata(), whole.chance, atol=1e-9)


def test_a_threshold_that_flags_nobody_or_everybody_has_no_chance():
    made = model_of(SIMULATED, simulate(500, 400)).forecast(ETA)
    assert_allclose(made.decision_curve_frame([0, 1e-6, 0.9999]).chance, 0, atol=1e-9)
    with pytest.raises(InputError, match="not percentages"):
        made.decision_curve_frame([10, 20])


def test_without_outcomes_the_figures_say_that_they_are_assumed():
    made = MODELS["no source"](simulate(2, 300)).forecast()
    for figure in (made.plot_decision_curve(), made.plot_calibration()):
        assert "Assumed, not observed" in figure.axes[0].get_title()
