"""A forecast for each group, and for the difference between two."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import (
    CENSORED,
    EQUATION,
    SIMULATED,
    SURVEY,
    censor,
    hospital,
    model_of,
    own_model,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, validate
from tiltrisk._forecast import binning

RANGE = ["lower", "upper"]


def wrong_for_some(n, pilot):
    """Simulate a model that is right on average, too low where z is 1, and too high elsewhere."""
    data = hospital(n)
    true_risk = expit(logit(data.risk) + np.where(data.z, 0.5, -0.6))
    data["truth"] = 1.0 * (np.random.default_rng(1).random(n) < true_risk)
    return data.assign(y=data.truth[:pilot])


def test_a_pilot_shows_the_group_for_which_the_model_is_wrong():
    data = wrong_for_some(8_000, 8_000)
    model = own_model(data)
    groups = model.forecast(model.learn_eta(), by="z", measures="observed_expected")
    for z, rows in data.groupby("z"):
        seen = validate("y", rows, prediction="risk", measures="observed_expected").summary_frame()
        found = groups[z].summary_frame().iloc[0]
        assert found.estimate == pytest.approx(seen.estimate.item(), abs=0.5 * seen.se.item())
        assert found.upper - found.lower == pytest.approx(3.92 * seen.se.item(), rel=0.1)
        assert f"{len(rows):,} {len(rows):,} {rows.y.sum():,.0f}" in " ".join(str(groups).split())
    assert "prior alone" not in str(groups)
    assert groups[1].compare(groups[0]).lower.item() > 0.5


def test_without_a_pilot_groups_and_differences_are_those_of_draws_from_the_priors():
    data, rng = hospital(4_000).assign(old=lambda d: d.x + d.z > 1), np.random.default_rng(0)
    groups = own_model(data).forecast(EtaDistribution(sd=0.5), by="old", measures="prevalence")
    x, old = logit(data.risk).to_numpy(), data.old.to_numpy()
    columns = np.column_stack(
        [0.35 * old, 0.35 * ~old, *(0.2 * rows * (x - x[rows].mean()) for rows in (old, ~old))]
    )
    line, root = (
        np.column_stack([x**0, x]),
        np.sqrt(data.risk * (1 - data.risk)).to_numpy()[:, None],
    )
    columns -= line @ np.linalg.lstsq(root * line, root * columns, rcond=None)[0]
    risks = expit(x + rng.normal(0, 0.5, (3_000, 1)) + rng.normal(size=(3_000, 4)) @ columns.T)
    among_old, among_young = risks[:, old].mean(axis=1), risks[:, ~old].mean(axis=1)
    for frame, draws in [
        (groups[True].summary_frame(), among_old),
        (groups[True].compare(groups[False]), among_old - among_young),
    ]:
        expected = np.quantile(draws, [0.025, 0.975])
        assert_allclose(frame[RANGE].iloc[0], expected, atol=0.05 * np.ptp(expected))
    assert "rests on the prior alone" in " ".join(groups.notes)


def test_one_group_of_everyone_is_the_plain_forecast():
    model = own_model(hospital(pilot=200).assign(all=1))
    eta = model.learn_eta(prevalence=0.2)
    [group] = model.forecast(eta, by="all", threshold=0.2).values()
    assert_allclose(
        group.summary_frame(), model.forecast(eta, threshold=0.2).summary_frame(), atol=2e-3
    )


@quietly
@pytest.mark.parametrize("kind", ["censored", "survey", "imputed", "targeted", "nested", "count"])
def test_every_kind_of_data_and_distribution_has_groups(kind):
    data = simulate(400, 400).assign(y=lambda d: d.y_true[:520])
    options = {"survey": SURVEY, "nested": {"design": "nested"}}.get(kind, {})
    model = model_of(SIMULATED, data, **options)
    if kind == "censored":
        model = model_of(CENSORED, censor(data), horizon=1, event=1)
    elif kind == "imputed":
        gaps = {"prediction": EQUATION, "missing": "impute", "n_imputations": 3}
        model = model_of(SIMULATED, with_gaps(data), **gaps)
    eta = model.learn_eta(model.new_study(), prevalence=0.4 if kind == "count" else None)
    options = {"measures": "prevalence", "estimator": "targeted" if kind == "targeted" else None}
    whole, groups = model.forecast(eta, **options), model.forecast(eta, by="z", **options)
    frame, rows = groups.summary_frame(), data if kind == "nested" else data[data.s == 0]
    assert list(frame.columns[:2]) == ["z", "measure"] and frame.source.notna().all()
    overall = np.average(frame.estimate, weights=np.bincount(rows.z))
    assert overall == pytest.approx(whole.summary_frame().estimate.item(), abs=0.015)
    difference = groups[1].compare(groups[0]).iloc[0]
    assert difference.estimate == pytest.approx(np.diff(frame.estimate).item(), abs=0.01)
    assert 0 < difference.upper - difference.lower < (frame.upper - frame.lower).sum()


def test_bins_give_the_groups_of_all_the_rows(monkeypatch):
    model = own_model(wrong_for_some(30_000, 1_500).assign(ward=lambda d: d.index % 3 + 3 * d.z))
    eta = model.learn_eta()
    options = {"by": "ward", "measures": ["auc", "sensitivity"], "threshold": 0.3}
    quick = model.forecast(eta, **options).summary_frame()
    monkeypatch.setattr(binning, "LEAST_ROWS", 10**6)
    exact = model.forecast(eta, **options).summary_frame()
    error = (quick[RANGE] - exact[RANGE]).abs().max(axis=1)
    assert (error < 0.01 * (exact.upper - exact.lower)).all()


def test_a_measure_that_a_group_lacks_spoils_no_other():
    data = hospital(600, pilot=100)
    data["ward"] = np.select(
        [data.index == data.risk[100:].idxmin(), data.risk < 0.1], ["single", "low"], "rest"
    )
    model, options = own_model(data), {"measures": ["auc", "ppv", "net_benefit"], "threshold": 0.4}
    groups = model.forecast(model.learn_eta(), by="ward", **options)
    assert {key: len(made.summary_frame()) for key, made in groups.items()} == {
        "low": 2,
        "rest": 3,
        "single": 1,
    }
    said = " ".join(groups.notes)
    assert "ward = low, with" in said and "has no ppv" in said
    assert "how 'single' differs from the rest" in said
    assert list(groups["rest"].compare(groups["low"]).index) == ["auc", "net_benefit"]
    assert len(groups.plot().axes) == 3 and "nan" not in str(groups)


def test_a_group_with_nobody_flagged_has_room_for_a_patient():
    model = own_model(hospital(2_000))
    low = model.forecast(by="x < 0", measures="net_benefit", threshold=0.4, n=100)[True]
    assert low.summary_frame().upper.item() > 1 / 100
    assert "nobody is flagged" in " ".join(low.notes)


def test_compare_needs_two_groups_of_one_call():
    model = own_model(hospital())
    options = {"by": "z", "measures": ["auc", "net_benefit_gain"], "threshold": 0.2, "n": 300}
    groups = pickle.loads(pickle.dumps(model.forecast(**options)))
    forth, back = groups[0].compare(groups[1]), groups[1].compare(groups[0])
    assert_allclose(forth[RANGE], -back[RANGE[::-1]])
    curve = groups[1].decision_curve_frame([0.2])
    assert curve.chance.item() == pytest.approx(groups[1].probability("net_benefit_gain", above=0))
    for other in (groups[0], model.forecast(**options)[1], model.forecast(), 3):
        with pytest.raises(InputError, match="two different groups from one call"):
            groups[0].compare(other)


def test_over_100_groups_are_refused():
    with pytest.raises(InputError, match="101 levels.*1 to 100"):
        own_model(hospital()).forecast(by=np.arange(1_000) % 101)


def test_the_counts_own_rates_are_said_to_be_unused():
    model = own_model(hospital().assign(other=lambda d: d.index % 2))
    eta = model.learn_eta(prevalence=pd.DataFrame({"z": [0, 1], "events": [150, 300], "n": 1_000}))
    model.forecast(eta, by="other", measures="auc")
    for by in ("z", "z > 0.5"):
        with pytest.warns(TiltRiskWarning, match="15.0% in 0; 30.0% in 1.*subset="):
            model.forecast(eta, by=by, measures="auc")


def test_n_is_the_size_of_a_validation_in_one_group():
    data = hospital(8_000, pilot=8_000).assign(ward=lambda d: d.index % 4)
    model = own_model(data)
    made = model.forecast(model.learn_eta(), by="ward", measures="prevalence", n=200)[0]
    [(_, p, low, high)] = made.summary_frame().to_numpy()
    assert high - low == pytest.approx(
        3.92 * (p * (1 - p) * (1 / 200 + 1 / 2_000)) ** 0.5, rel=0.04
    )


def test_without_evidence_two_like_groups_differ_by_their_priors():
    """Each half departs from the whole by half the difference of two independent priors."""
    risks = expit(np.linspace(-1, 1, 20_000))
    data = pd.DataFrame({"risk": risks, "half": np.tile(["a", "b"], 10_000)})
    measures = ["calibration_intercept", "calibration_slope"]
    groups = own_model(data).forecast(EtaDistribution(sd=0), measures=measures, by="half")
    frame = groups["a"].summary_frame()
    assert_allclose(frame.upper - frame.estimate, 1.96 * np.array([0.35, 0.2]) / 2**0.5, rtol=0.005)
