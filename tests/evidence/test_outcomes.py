"""The target's outcomes as they arrive: pilots, recalibration, study size and validation."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit, logit
from support import (
    CENSORED,
    EQUATION,
    NHEFS,
    REFERENCE,
    SIMULATED,
    SURVEY,
    censor,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, datasets, validate

EXPECTED = json.loads((REFERENCE / "expected-forecast.json").read_text())
GIVEN = {name: EtaDistribution(**values) for name, values in EXPECTED["distributions"].items()}
YARDSTICK = EtaDistribution(sd=0.5, slope_sd=0.15)


def with_pilot(data, size, outcome="y"):
    rows = data.index[data.s == 0][:size]
    return data.assign(**{outcome: data[outcome].fillna(data.loc[rows, f"{outcome}_true"])})


@pytest.fixture(scope="module")
def stays():
    data = with_pilot(datasets.load_stays(), EXPECTED["pilot_rows"], "long_stay")
    return model_of(EXPECTED["formula"], data)


@pytest.mark.parametrize(
    ("prior", "name"),
    [(None, "pilot_alone"), (GIVEN["new_site"], "pilot_and_sites")],
    ids=["alone", "prior"],
)
def test_a_pilot_matches_the_reference(stays, prior, name):
    found = stays.learn_eta(prior)
    for key, value in EXPECTED["distributions"][name].items():
        assert getattr(found, key) == pytest.approx(value, abs=1e-4)
    text = " ".join(str(found).split())
    assert "pilot of 60 people with" in text and "is still tenable" in text
    assert "learn_eta()" in stays.fit(0).notes[0]


@pytest.mark.parametrize("name", EXPECTED["recalibration"])
def test_recalibration_matches_the_reference(stays, name):
    found = stays.recalibrate(GIVEN[name], estimator="conditional-loss")
    assert_allclose([found.intercept, found.slope], EXPECTED["recalibration"][name], atol=0.005)


def test_study_sizes_and_the_observed_values_match_the_reference(stays):
    sizes = stays.sample_size(EXPECTED["sample_size"]["width"])
    assert_allclose(sizes, pd.Series(EXPECTED["sample_size"]["n"]), rtol=0.02)
    hospital, observed = datasets.load_stays().query("s == 0"), EXPECTED["observed"]
    table = validate(
        "long_stay_true", hospital, prediction="risk", measures=observed, threshold=0.3
    )
    assert_allclose(table.summary_frame().estimate, list(observed.values()), atol=1e-5)


@quietly
@pytest.mark.parametrize("setting", ["plain", "censored", "survey", "imputed", "offset"])
def test_a_large_pilot_recovers_the_tilt(setting):
    data = with_pilot(simulate(8_000, 8_000, eta=0.6), 6_000)
    data["x"] = data.x.mask((setting == "imputed") & (data.psu < 2))
    options = {
        "censored": {"horizon": 1, "event": 1},
        "survey": SURVEY,
        "imputed": {"missing": "impute", "n_imputations": 10},
        "offset": {"eta_offset": np.full(len(data), 0.25)},
    }.get(setting, {})
    formula = CENSORED if setting == "censored" else SIMULATED
    found = model_of(formula, censor(data), prediction=EQUATION, **options).learn_eta()
    assert abs(found.eta - 0.6 + 0.25 * (setting == "offset")) < 3 * found.sd < 0.2
    assert abs(found.slope) < 3 * found.slope_sd < 0.25
    assert "no longer tenable" in " ".join(str(found).split())


def test_a_prior_without_spread_in_the_slope_keeps_it():
    found = model_of(SIMULATED, with_pilot(simulate(900, 900), 200)).learn_eta(
        EtaDistribution(sd=0.5, slope=-0.1)
    )
    assert (found.slope, found.slope_sd) == (-0.1, 0) and found.sd < 0.25


def test_a_pilot_that_conflicts_or_is_unlike_the_rest_gets_a_warning():
    with pytest.warns(TiltRiskWarning, match="conflicts with the prior"):
        model_of(SIMULATED, with_pilot(simulate(900, 900, eta=2.5), 300)).learn_eta(YARDSTICK)
    data = simulate(900, 900).sort_values("risk", ascending=False)
    with pytest.warns(TiltRiskWarning, match="differs from the rest of the target"):
        model_of(SIMULATED, with_pilot(data, 300)).learn_eta(YARDSTICK)


@quietly
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d, "No row of the target has an outcome"),
        (lambda d: d.assign(y=d.y.mask(d.y_true == 1, 1)), "only events were recorded"),
        (lambda d: with_pilot(d, 6), "too few to estimate from alone"),
    ],
)
def test_pilots_that_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        model_of(SIMULATED, change(simulate(500, 500))).learn_eta()


@quietly
def test_early_follow_up_is_refused_at_the_long_horizon_and_serves_a_short_one():
    data = censor(with_pilot(simulate(2_000, 2_000), 2_000))
    late = (data.s == 0) & (data.time > 0.5)
    data = data.assign(time=data.time.mask(late, 0.5), status=data.status.mask(late, 0))
    with pytest.raises(InputError, match="earlier horizon"):
        model_of(CENSORED, data, horizon=1, event=1).learn_eta()
    found = model_of(CENSORED, data, horizon=0.5, event=1).learn_eta()
    assert abs(found.eta) < 3 * found.sd


@pytest.mark.parametrize("prediction", ["risk", "old risk", EQUATION])
def test_the_equation_is_a_prediction_that_is_calibrated(prediction):
    data = simulate(2_000, 2_000).assign(**{"old risk": lambda d: d.risk})
    new = model_of(SIMULATED, data, prediction=prediction).recalibrate(
        0.7, estimator="conditional-loss"
    )
    table = model_of(SIMULATED, data, prediction=new.equation).validation_table(
        0.7, measures=["observed_expected", "calibration_slope"], estimator="conditional-loss"
    )
    assert_allclose([each.params[0.7] for each in table.results.values()], 1, atol=1e-6)
    assert new(data.risk).equals(expit(new.intercept + new.slope * logit(data.risk)))
    assert "Intercept" in str(new)
    with pytest.raises(InputError, match="from 0 to 1"):
        new([10, 20])


def test_a_study_of_the_given_size_has_the_wanted_width():
    width = {"auc": 0.02, "brier": 0.008, "sensitivity": 0.02}
    sizes = model_of(SIMULATED, simulate(20_000, 20_000)).sample_size(width, 0.5, threshold=0.3)
    later = simulate(2, sizes.max(), eta=0.5, seed=1).query("s == 0")
    for name, size in sizes.items():
        table = validate("y_true", later[:size], prediction="risk", threshold=0.3, measures=width)
        assert np.ptp(table.results[name].conf_int().iloc[0]) == pytest.approx(
            width[name], rel=0.05
        )
    with pytest.raises(InputError, match="width must give"):
        model_of(SIMULATED, simulate(200, 200)).sample_size(0.1)


@quietly
@pytest.mark.parametrize(
    "options", [{}, SURVEY, {"horizon": 1, "event": 1, "censoring_model": "x"}], ids=str
)
@pytest.mark.parametrize("by", [None, "z"])
def test_validate_is_the_sources_column(options, by):
    data, formula = censor(simulate(900, 600)), CENSORED if "horizon" in options else SIMULATED
    both = (
        model_of(formula, data, **options).validation_table(0, threshold=0.3, by=by).summary_frame()
    )
    alone = validate(
        formula.split(" ~")[0],
        data[data.s == 1],
        prediction="risk",
        threshold=0.3,
        by=by,
        **options,
    )
    assert_frame_equal(
        alone.summary_frame(), both[both.population == "source"].reset_index(drop=True)
    )
    assert "eta" not in str(alone) and "target" not in str(alone).lower()


def test_validate_has_curves_and_takes_other_outcomes(nhefs):
    data = simulate(900, 2).query("s == 1")
    table = validate("y", data, prediction=EQUATION)
    roc = table.roc_frame()
    area = np.sum(
        -np.diff(roc.specificity) * (roc.sensitivity[1:].to_numpy() + roc.sensitivity[:-1]) / 2
    )
    assert area == pytest.approx(table.results["auc"].source_estimate)
    assert table.plot_calibration(smooth=True).axes and table.plot_decision_curve().axes
    found = validate("sbp", nhefs[nhefs.s == 1], prediction="predicted").summary_frame()
    assert found.estimate[0] == pytest.approx(model_of(NHEFS, nhefs).fit(0).source_estimate)
