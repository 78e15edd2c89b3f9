"""The walk, the alarm, pending periods and the next period."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import REFERENCE, SIMULATED, model_of, monitor_of, quietly, series, simulate

from tiltrisk import (
    EtaDistribution,
    InputError,
    TiltRisk,
    datasets,
    load_results,
    validate,
)


def aids():
    return TiltRisk.from_prediction(
        "risk", datasets.load_aids(), outcome="Surv(days, dead)", horizon=365
    )


def test_the_reference():
    expected = json.loads((REFERENCE / "expected-monitoring.json").read_text())
    watch = aids().monitor("diagnosed", every="quarter", threshold=expected["threshold"])
    periods, frame = pd.DataFrame(expected["periods"]).T, watch.summary_frame()
    assert (str(watch.alarm), list(map(str, watch.periods.index))) == (
        expected["alarm"],
        list(periods.index),
    )
    assert (
        watch.periods[["n", "pending"]].to_numpy().tolist()
        == periods[["n", "pending"]].to_numpy().tolist()
    )
    assert_allclose(watch.periods.log_e_value, periods.log_e_value.astype(float), atol=1e-4)
    # The reference allows 0.02. A tenth of that also holds each of the walk's priors.
    assert watch.step == pytest.approx(expected["step"], abs=0.002)
    for name, value in expected["next_period"].items():
        assert getattr(watch.eta, name) == pytest.approx(value, abs=0.002)
    for measure in ("observed_expected", "calibration_slope", "net_benefit_gain"):
        limits = np.array(periods[measure].tolist())
        found = frame.loc[frame.measure == measure, ["lower", "estimate", "upper"]].to_numpy()
        assert (np.abs(found - limits) <= 0.05 * np.ptp(limits, axis=1)[:, None]).all()


@quietly
def test_the_observed_values_are_each_periods_own_validation():
    data, rng = series(3, 400, 0.3), np.random.default_rng(1)
    ends, leaves = np.where(data.y == 1, rng.random(1200), 2), rng.exponential(2.5, 1200)
    data = data.assign(time=np.minimum(ends, leaves), status=1 * (ends <= leaves) * data.y)
    options = {"horizon": 1, "prediction": "risk"}
    model = TiltRisk.from_prediction(data=data, outcome="Surv(time, status)", **options)
    for period, own in model.monitor("period", threshold=0.3).summary_frame().groupby("period"):
        rows = data[data.period == period]
        seen = validate("Surv(time, status)", rows, measures=own.measure, threshold=0.3, **options)
        exact = seen.summary_frame().set_index("measure").estimate
        # The share flagged needs no outcome, so it has no censoring weights.
        assert_allclose(own.observed, exact[own.measure], rtol=1e-6)


def test_the_e_value_follows_its_definition():
    data, total = series(5, 50, 0.5), 0
    for sign in (1, -1):
        for rise in (0.25, 0.5, 1):
            risks = [expit(logit(data.risk) + sign * (np.log(1.2) + r)) for r in (rise, 0)]
            new, old = (np.where(data.y == 1, risk, 1 - risk) for risk in risks)
            ratios = pd.Series(new / old).groupby(data.period).prod().to_numpy()
            total += 10 / 15 + sum(10 / (j + 10) / (j + 11) * ratios[j:].prod() for j in range(5))
    assert_allclose(monitor_of(data, tolerance=1.2).periods.log_e_value[4], np.log(total / 6))


def test_later_periods_change_no_earlier_e_value():
    data = series(12, eta=np.repeat([0, 0.8], 6))
    data.loc[[3, 2_300], "risk"] = 0, 1e-9  # a later row moves the bound of a risk of 0
    short, long = (monitor_of(data[data.period < stop]) for stop in (9, 12))
    assert_allclose(short.periods.log_e_value, long.periods.log_e_value[:9], rtol=1e-12)
    assert short.alarm == long.alarm and 6 <= long.alarm <= 7


def test_the_forecast_follows_the_recent_tilt_and_the_recent_patients():
    data = series(20, 300, np.repeat([0, -1], 10))
    data = data[(data.period < 17) | (data.risk < 0.4)]
    watch, recent = monitor_of(data, threshold=0.2), data[data.period >= 17]
    assert len(recent) >= 500 > (data.period >= 18).sum()
    frame = watch.forecast(measures=["flagged", "prevalence"]).summary_frame()
    assert frame.estimate["flagged"] == pytest.approx((recent.risk >= 0.2).mean())
    assert (
        frame.lower["prevalence"] < expit(logit(recent.risk) - 1).mean() < frame.upper["prevalence"]
    )
    # The slope still turns about the centre of all the rows.
    x = logit(recent.risk) - logit(data.risk).mean()
    at_centre = expit(logit(recent.risk) + watch.eta.eta + watch.eta.slope * x).mean()
    assert frame.estimate["prevalence"] == pytest.approx(at_centre, rel=0.01)
    new = watch.recalibrate()
    assert new.intercept < -0.6 and "among the flagged" in str(new) and "subset=" in str(new)
    assert set(watch.forecast(by="risk > 0.2", measures="auc", n=300)) == {False, True}


def test_a_period_without_patients_or_outcomes_takes_its_step():
    data = series(8)
    without_outcomes = monitor_of(data.assign(y=data.y.mask(data.period.isin([3, 4]))))
    watch = monitor_of(data[~data.period.isin([3, 4])])
    assert watch.periods.n.tolist() == [200] * 3 + [0] * 2 + [200] * 3
    assert not without_outcomes.periods.pending.any()
    assert watch.eta.sd == pytest.approx(without_outcomes.eta.sd, rel=0.01)
    assert watch.summary_frame().query("period == 3").estimate.isna().all()


@pytest.mark.parametrize(
    "chance_of_blank, n_pending",
    [
        (lambda d: (d.period >= 10) * (1 - d.y), 2),
        (lambda d: 0.9 + 0 * d.y, 0),
        (lambda d: 0.9 + 0.1 * (d.period >= 9) * (1 - d.y), 3),
        (lambda d: np.clip((d.period - 3) / 6, 0, 1) * (1 - d.y), 8),
        (lambda d: 1.0 * (d.period.isin([7, 8]) | (d.period == 11)), 1),
        (lambda d: 0.01 * (d.period >= 6), 0),
    ],
    ids=["delay", "audit", "audit and delay", "tapering", "gap", "slight"],
)
@quietly
def test_pending_periods(chance_of_blank, n_pending):
    data = series(12, 400)
    is_blank = np.random.default_rng(1).random(len(data)) < chance_of_blank(data)
    periods = monitor_of(data.assign(y=data.y.mask(is_blank))).periods
    assert periods.pending.tolist() == [False] * (12 - n_pending) + [True] * n_pending
    assert (periods.events[periods.pending] == 0).all()
    assert periods.n_outcomes.sum() == (~is_blank).sum() and periods.log_e_value.max() < np.log(20)


def test_cells_stand_for_many_rows(monkeypatch):
    data = series(6, 2_000, 0.3)
    exact = monitor_of(data, threshold=0.3).summary_frame().select_dtypes("number")
    monkeypatch.setattr("tiltrisk._monitoring.series._MOST_EXACT", 0)
    assert_allclose(
        monitor_of(data, threshold=0.3).summary_frame()[exact.columns], exact, atol=1e-3
    )


@quietly
@pytest.mark.parametrize(
    "change, options",
    [
        (lambda d: d.assign(y=0.0), {}),
        (lambda d: d.assign(risk=0.2), {}),
        (lambda d: d.assign(risk=d.risk.round(1)), {}),
        (lambda d: d.assign(y=d.y.mask(d.period == 1, 1.0 * (d.risk > 0.3))), {}),
        (lambda d: d[::50], {}),
        (lambda d: d, {"threshold": 0.001}),
        (lambda d: d, {"threshold": 0.999}),
        (lambda d: d, {"prior": EtaDistribution(0.2, sd=0)}),
    ],
)
def test_the_edges_of_the_data(change, options):
    watch = monitor_of(change(series(4)), **{"threshold": 0.3} | options)
    frame = watch.summary_frame().query("measure != 'calibration_slope'")
    assert np.isfinite(frame[["observed", "estimate", "lower", "upper"]]).all().all()
    assert "nan" not in str(watch) and watch.plot().axes
    assert watch.report().findings[0].split()[0] in ("Keep", "Recalibrate", "Stop")


def test_the_monitors_outcomes_never_count_twice(tmp_path):
    data = series(8)
    early, late = (
        TiltRisk.from_prediction("risk", data[rows], outcome="y")
        for rows in (data.period < 5, data.period >= 5)
    )
    watch = early.monitor("period")
    for call in (
        lambda: early.monitor("period", prior=watch.eta),
        lambda: early.learn_eta(watch.eta),
        lambda: early.monitor("period", prior=early.learn_eta()),
        lambda: monitor_of(data[data.period >= 3], prior=watch.eta),
        lambda: early.learn_eta(late.learn_eta(watch.eta)),
    ):
        with pytest.raises(InputError, match="count twice"):
            call()
    assert (
        late.monitor("period", prior=watch.eta).eta.slope_sd < late.monitor("period").eta.slope_sd
    )
    watch.eta.save(tmp_path / "a")
    loaded = load_results(tmp_path / "a")
    assert loaded == watch.eta and str(late.forecast(loaded)) == str(late.forecast(watch.eta))


@quietly
def test_refusals():
    data = series(4).assign(w=lambda d: 1 + d.risk, ward=lambda d: d.index % 9)

    def own(data=data, **options):
        return TiltRisk.from_prediction("risk", data, **{"outcome": "y"} | options)

    for model, message in [
        (model_of(SIMULATED, simulate(100, 100).assign(period=1)), "takes no source"),
        (own(weights="w"), "weights, strata or clusters"),
        (own(cluster="ward"), "weights, strata or clusters"),
        (own([data, data.assign(risk=data.risk**1.1)]), "imputed"),
        (own(outcome=None), "No row has an outcome"),
        (own(data.assign(y=data.y.where(data.period == 0))), "at least two periods"),
        (own(data.assign(y=data.y.where(data.y == 1))), "only events"),
        (own(data.assign(period=np.nan)), "blank in every row"),
    ]:
        with pytest.raises(InputError, match=message):
            model.monitor("period")
    for options in ({"tolerance": 0.9}, {"threshold": 10}, {"prior": 0.5}):
        with pytest.raises(InputError, match=next(iter(options))):
            own().monitor("period", **options)
