"""From 100 events and 100 non-events, a pilot may bend the calibration curve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit
from support import hospital, own_model

from tiltrisk import TiltRiskWarning, validate
from tiltrisk._evidence.distribution import evidence_of


def bent(n, seed=0):
    """Simulate a calibration curve that is flat at low risks, and steep at high ones."""
    data = hospital(n, seed=seed)
    data["true_risk"] = expit(-2 + 0.2 * data.x + 1.4 * np.maximum(data.x, 0))
    return data.assign(y=1.0 * (np.random.default_rng(seed + 1).random(n) < data.true_risk))


@pytest.fixture(scope="module")
def learned():
    data = bent(50_000)
    model = own_model(data)
    return data, model, model.learn_eta(model.new_study())


def test_with_every_outcome_known_the_medians_are_those_observed(learned):
    data, model, eta = learned
    options = {"measures": ["auc", "brier", "net_benefit"], "threshold": 0.2}
    seen = validate("y", data, prediction="risk", **options).summary_frame().set_index("measure")
    found = model.forecast(eta, **options).summary_frame()
    assert ((found.estimate - seen.estimate).abs() < seen.se).all()


def test_the_curves_and_the_study_size_follow_it(learned):
    data, model, eta = learned
    made = model.forecast(eta, measures="prevalence")
    predicted, forecast = made.plot_calibration().axes[0].lines[0].get_data()
    tenths = data.groupby((data.risk.rank() - 1) // 5_000)
    np.testing.assert_allclose(predicted, tenths.risk.mean(), atol=1e-3)
    np.testing.assert_allclose(forecast, tenths.true_risk.mean(), atol=0.015)
    benefit = ((data.true_risk - 0.3) / 0.7 * (data.risk >= 0.3)).mean()
    assert made.decision_curve_frame([0.3]).estimate.item() == pytest.approx(benefit, abs=0.003)
    se = validate("y", data, prediction="risk", measures="auc").summary_frame().se.item()
    assert model.sample_size({"auc": 3.92 * se}, eta).item() == pytest.approx(50_000, rel=0.03)


def test_a_recalibration_says_when_the_curve_is_no_line(learned):
    _, model, eta = learned
    assert "clearly not a straight line" in " ".join(model.recalibrate(eta).notes)
    straight = own_model(hospital(5_000, eta=0.5, slope=0.6, pilot=5_000))
    assert "straight line" not in " ".join(straight.recalibrate(straight.learn_eta()).notes)


@pytest.mark.parametrize("n_events", [99, 100])
def test_other_patients_lose_it_from_100_events(n_events):
    data = bent(2_000)
    data["y"] = data.y.where(data.y.cumsum() <= n_events)
    eta, ward = own_model(data).learn_eta(), own_model(data[data.z == 1])
    if n_events < 100:
        assert "bend" not in " ".join(ward.forecast(eta, measures="auc").notes)
        return
    with pytest.warns(TiltRiskWarning, match="no longer follows the bend"):
        ward.forecast(eta, measures="auc")


def test_the_bend_is_the_mode_of_its_written_out_posterior():
    data = hospital(400, level=0, pilot=400)
    x, h, y = logit(data.risk.to_numpy()), data.risk.to_numpy(), data.y.to_numpy()
    u = 2 * (data.risk.rank().to_numpy() - 0.5) / len(data) - 1
    legendre = np.column_stack([u, (3 * u**2 - 1) / 2, (5 * u**3 - 3 * u) / 2]) * np.sqrt([3, 5, 7])
    line, root = np.column_stack([np.ones(400), x - x.mean()]), np.sqrt(h * (1 - h))[:, None]
    bends = legendre - line @ np.linalg.lstsq(line * root, legendre * root, rcond=None)[0]
    columns, sds = np.hstack([line, bends]), np.array([np.inf, np.inf, 0.7, 0.15, 0.1])

    def minus_log_posterior(b):
        log_odds = x + columns @ b
        return np.sum(np.logaddexp(0, log_odds) - y * log_odds) + np.sum((b / sds) ** 2) / 2

    mode = minimize(minus_log_posterior, np.zeros(5), tol=1e-10).x
    eta = own_model(data).learn_eta()
    assert_allclose([eta.eta, eta.slope], mode[:2], atol=1e-5)
    size = np.sqrt(np.mean((bends @ mode[2:]) ** 2))
    assert evidence_of(eta).joint.bend.size == pytest.approx(size, rel=1e-4)
