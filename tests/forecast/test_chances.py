"""A forecast's chances and ranges, against simulated validations and exact quantiles."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import hospital, own_model, quietly

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, validate


@pytest.mark.parametrize("level, cut, n", [(-1.45, 0.2, 150), (-0.1, 0.5, 100), (-1, 0.15, 400)])
def test_beating_both_defaults_is_as_likely_as_in_simulated_validations(level, cut, n):
    data, rng = hospital(4_000, level, spread=0.5), np.random.default_rng(0)
    risk = data.risk.to_numpy()[rng.integers(0, len(data), (20_000, n))]
    gain = np.where(rng.random(risk.shape) < risk, 1, -cut / (1 - cut)) + rng.normal(0, 1e-6, n)
    smaller = np.minimum((gain * (risk >= cut)).mean(axis=1), -(gain * (risk < cut)).mean(axis=1))
    made = own_model(data).forecast(
        EtaDistribution(sd=0), measures="net_benefit_gain", threshold=cut, n=n
    )
    chance = made.probability("net_benefit_gain", above=0)
    assert chance == pytest.approx((smaller > 0).mean(), abs=0.035)
    assert made.decision_curve_frame([cut]).chance.iloc[0] == pytest.approx(chance)


@pytest.mark.parametrize("alpha", [0.01, 0.002, 0.001])
def test_ranges_keep_widening_in_the_tails(alpha):
    made = own_model(hospital()).forecast(measures="calibration_slope")
    exact = stats.norm(0.85, 0.35).interval(1 - alpha)
    np.testing.assert_allclose(made.summary_frame(alpha).iloc[0, 2:], exact, atol=0.02)
    with pytest.warns(TiltRiskWarning, match="cannot tell tails"):
        made.summary_frame(1e-5)


@pytest.mark.parametrize("level, kind", [(-6, " events"), (6, "non-events")])
@quietly
def test_a_validation_that_may_see_one_outcome_only_is_warned_of(level, kind):
    model = own_model(hospital(level=level))
    with pytest.warns(TiltRiskWarning, match=f"expects only .*{kind}"):
        model.forecast(measures="prevalence", n=300)


def test_rounding_noise_is_no_missing_information():
    data = hospital()
    model = own_model(
        data.assign(x=data.x.mask(data.index < 10)), "expit(-1.5 + x + 0.3*z)", missing="impute"
    )
    for measure in ("calibration_intercept", "calibration_slope", "observed_expected"):
        assert model.fit(0, measure=measure).fmi.iloc[0] < 0.01


def test_a_sample_size_beyond_counting_is_refused():
    with pytest.raises(InputError, match="would take about"):
        own_model(hospital()).sample_size({"prevalence": 1e-12})


@pytest.mark.parametrize("grid", [(1, 1), (2, 1), (1, 2)])
def test_the_strip_of_chances_takes_its_room_from_plain_axes(grid):
    figure = Figure((7, 7))
    ax = np.ravel(figure.subplots(*grid))[-1]
    before = ax.get_position().y0
    own_model(hospital()).forecast().plot_decision_curve(ax, thresholds=[0.1, 0.2])
    figure.draw_without_rendering()
    assert ax.child_axes[0].get_position().y0 == pytest.approx(before, abs=0.005)


@pytest.mark.parametrize("risk", ["percent / 100", "1 - (100 - percent) / 100", "0.01 * percent"])
def test_a_risk_that_equals_the_threshold_but_for_rounding_is_flagged(risk):
    data = hospital(600, pilot=600)
    data["percent"] = np.array([2.2, 9.7, 23.0, 45.0])[data.x.rank().astype(int) % 4]
    model, cuts = own_model(data, risk), (0.097, 0.09)
    fitted = model.fit(0, measure="net_benefit", threshold=0.097)
    made = model.forecast(measures="flagged", threshold=0.097)
    assert made.summary_frame().estimate.iloc[0] == pytest.approx(0.75)
    curve = fitted.decision_curve_frame(thresholds=[0.097])
    assert curve.net_benefit.iloc[0] == pytest.approx(fitted.params.iloc[0])
    seen = [validate("y", data, prediction=risk, measures="ppv", threshold=cut) for cut in cuts]
    assert seen[0].summary_frame().estimate.item() == seen[1].summary_frame().estimate.item()
    assert model.fit(0, measure="flagged", threshold=0.0970001).params.iloc[0] == 0.5
