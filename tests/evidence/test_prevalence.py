"""A known prevalence as evidence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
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

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning

COUNT = {"events": 300, "n": 1_000}


def prevalence_range(model, eta, **options):
    frame = model.forecast(eta, measures="prevalence", **options).summary_frame()
    return frame.loc["prevalence", ["lower", "upper"]].to_numpy(float)


def own_range(events, n):
    return expit(logit(events / n) + np.array([-1.96, 1.96]) / (events * (1 - events / n)) ** 0.5)


def numbers(eta):
    return [eta.eta, eta.sd, eta.slope, eta.slope_sd, eta.correlation]


@quietly
@pytest.mark.parametrize(
    "level, events, n_target, n_source",
    [(-6.5, 100, 200, 0), (-6.5, 100_000, 31_000, 0), (0, 100_000, 200, 200), (-3, 100, 200, 300)],
)
def test_without_drift_the_range_is_the_counts_own(level, events, n_target, n_source):
    data = hospital(n_source + n_target, level, 1.6, pilot=n_source)
    model = own_model(data) if not n_source else None
    model = model or model_of(SIMULATED, data.assign(s=1 * (data.index < n_source)))
    n = round(events / (1.1 * data.risk.mean()))
    found = prevalence_range(model, model.learn_eta(prevalence={"events": events, "n": n}, drift=0))
    assert_allclose(found, own_range(events, n), atol=0.05 * np.ptp(own_range(events, n)))


def test_a_share_without_drift_is_an_anchor_at_every_slope():
    data = hospital(2_000, -4, 1.5)
    model = own_model(data)
    eta = model.learn_eta(prevalence=0.03, drift=0)
    assert_allclose(prevalence_range(model, eta), 0.03, rtol=1e-4)
    centred = logit(data.risk) - logit(data.risk).mean()

    def sensitivity(slope):
        log_odds = logit(data.risk) + slope * centred
        risk = expit(log_odds + brentq(lambda a: expit(log_odds + a).mean() - 0.03, -9, 9))
        return risk[data.risk >= 0.05].sum() / risk.sum()

    made = model.forecast(eta, measures="sensitivity", threshold=0.05).summary_frame()
    exact = [sensitivity(eta.slope + z * eta.slope_sd) for z in (0, -1.96, 1.96)]
    assert_allclose(made.iloc[0, 1:], exact, atol=0.01)


@quietly
@pytest.mark.parametrize(
    "kind", ["censored", "survey", "imputed", "targeted", "bootstrap", "sites"]
)
def test_it_holds_the_prevalence_with_every_kind_of_data_and_estimator(kind):
    data, prior, options = simulate(500, 400), None, {}
    model = model_of(SIMULATED, data, **(SURVEY if kind == "survey" else {}))
    if kind == "censored":
        model = model_of(CENSORED, censor(data), horizon=1, event=1)
    elif kind == "imputed":
        gaps = {"prediction": EQUATION, "missing": "impute", "n_imputations": 3}
        model = model_of(SIMULATED, with_gaps(data), **gaps)
    elif kind == "sites":
        prior = model.benchmark_sites("stratum", slope=True).new_site()
    elif kind == "targeted":
        options = {"estimator": "targeted"}
    elif kind == "bootstrap":
        options = {"cov_type": "bootstrap", "n_boot": 20}
    eta = model.learn_eta(prior, prevalence={"events": 4_000, "n": 10_000}, drift=0)
    assert_allclose(prevalence_range(model, eta, **options), own_range(4_000, 10_000), atol=0.002)


def test_a_censored_count_is_worth_its_events_over_its_risk():
    model = own_model(hospital(), horizon=5)
    censored = model.learn_eta(prevalence={"events": 120, "n": 900, "prevalence": 0.3})
    whole = model.learn_eta(prevalence={"events": 120, "n": 400})
    assert_allclose(numbers(censored), numbers(whole))
    assert "taken as the risk by the horizon" in whole.origin


def test_counts_are_standardised_to_the_weighted_case_mix():
    data = hospital(600).assign(weight=lambda d: 1 + 3 * d.z)
    table = pd.DataFrame({"z": [0, 1], "events": [10_000, 3_000], "n": [100_000, 10_000]})
    model = own_model(data, weights="weight")
    eta = model.learn_eta(prevalence=table, drift=0)
    expected = np.average(np.where(data.z, 0.3, 0.1), weights=data.weight)
    assert prevalence_range(model, eta).mean() == pytest.approx(expected, abs=5e-4)
    assert f"standardised to a prevalence of {expected:.1%}" in eta.origin


def test_a_count_without_events_has_half_of_one():
    model = own_model(hospital(level=-6))
    eta = model.learn_eta(prevalence={"events": 0, "n": 200})
    assert "prevalence of 0.25%" in eta.origin and 0.7 < eta.sd < 1


def test_every_later_call_takes_it_and_says_what_it_rests_on():
    model = own_model(hospital())
    model, eta = pickle.loads(pickle.dumps((model, model.learn_eta(prevalence=COUNT))))
    new, report = model.recalibrate(eta), model.report(eta, threshold=0.2)
    assert new(model._sets[0].study.prediction).mean() == pytest.approx(0.3, abs=0.005)
    size = model.sample_size({"prevalence": 0.1}, eta).item()
    assert size == pytest.approx(0.3 * 0.7 * (3.92 / 0.1) ** 2, rel=0.02)
    for text in (str(model.forecast(eta)), str(new), report.html):
        said = " ".join(text.split())
        assert (
            "300 events in 1,000 people, a prevalence of 30.0%, taken as your own recent figure"
            in said
        )
        assert "calibration slope, so those are still assumed" in said
    assert "None of your own outcomes" not in report.html
    note = model.forecast().notes[-1]
    assert note.index("prevalence=") < note.index("pilot")


@pytest.mark.parametrize("equation", ["expit(-1.5 + x + 4)", "expit(-1.5 + x) / 100"])
def test_wrong_units_conflict_with_the_prior(equation):
    with pytest.warns(TiltRiskWarning, match="conflicts with the prior.*units, a reversed sign"):
        own_model(hospital(), equation).learn_eta(prevalence=COUNT)


def test_it_is_held_against_a_pilot():
    model = own_model(hospital(2_000, pilot=600))
    with pytest.warns(TiltRiskWarning, match="conflicts with the pilot"):
        model.learn_eta(prevalence={"events": 500, "n": 5_000})
    overlapping = model.learn_eta(prevalence={"events": 440, "n": 2_000})
    assert "The pilot has 600 and the count 2,000" in overlapping.origin
    assert "taken to leave out" in model.learn_eta(prevalence=0.22).origin


@pytest.mark.parametrize("again", [COUNT, 0.3, [{"z": z, "events": 150, "n": 500} for z in (0, 1)]])
def test_a_prevalence_counts_once(again):
    model = own_model(hospital())
    found = model.learn_eta(model.learn_eta(prevalence=COUNT), prevalence=again)
    assert_allclose(numbers(found), numbers(model.learn_eta(prevalence=again)))
    assert "count once" in found.origin


def test_the_order_of_the_evidence_does_not_matter():
    data = hospital(pilot=150, eta=0.3)
    without, model = own_model(data.drop(columns="y")), own_model(data)
    both = numbers(model.learn_eta(prevalence=COUNT))
    assert_allclose(numbers(model.learn_eta(without.learn_eta(prevalence=COUNT))), both, atol=1e-4)
    later = model.learn_eta(model.learn_eta(model.new_study()), prevalence=COUNT)
    assert_allclose(numbers(later), both, atol=1e-4)
    two_years = without.learn_eta(without.learn_eta(prevalence=0.28), prevalence=0.3)
    assert np.ptp(logit(prevalence_range(without, two_years))) == pytest.approx(0.276, abs=0.003)


def test_other_patients_lose_the_ridge():
    data = hospital()
    eta = own_model(data).learn_eta(prevalence=COUNT)
    with pytest.warns(TiltRiskWarning, match="only the straight line.*no longer matches the known"):
        own_model(data[data.x > 0]).forecast(eta)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"prevalence": 4}, "Divide a percentage by 100"),
        ({"prevalence": "4%"}, "Divide a percentage by 100"),
        ({"prevalence": 0}, "strictly between"),
        ({"prevalence": np.nan}, "strictly between"),
        ({"prevalence": [0.1, 0.2]}, "must be a DataFrame"),
        ({"prevalence": 0.1, "drift": -1}, "standard deviation"),
        ({"drift": 0.4}, "Give prevalence"),
        ({}, r"learn_eta\(prevalence=\)"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        own_model(hospital()).learn_eta(**options)


def test_a_nested_design_is_refused_and_a_fixed_slope_stays():
    with pytest.raises(InputError, match=r"nested.*fit\(prevalence=\)"):
        model_of(SIMULATED, simulate(300, 300), design="nested").learn_eta(prevalence=0.3)
    found = own_model(hospital()).learn_eta(EtaDistribution(sd=1), prevalence=COUNT)
    assert (found.slope, found.slope_sd) == (0, 0)
