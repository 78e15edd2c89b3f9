"""Forecasts after evidence about the target, against a separate implementation's draws."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, quietly

from tiltrisk import TiltRisk
from tiltrisk.datasets import load_stays

pytestmark = quietly
EXPECTED = json.loads((REFERENCE / "expected-evidence.json").read_text("utf-8"))
COUNTS = {
    "count": {"prevalence": EXPECTED["count"]},
    "count_and_pilot_of_60": {"prevalence": EXPECTED["count"]},
    "low_count_without_drift": {"prevalence": EXPECTED["low_count"], "drift": 0},
    "table_without_drift": {"prevalence": EXPECTED["table"], "drift": 0},
}
CASES = [(kind, name) for kind in ("with_rows", "from_prediction") for name in EXPECTED[kind]]


def learned(kind, name):
    data = load_stays()
    if kind == "with_rows":
        model = TiltRisk.from_formula(EXPECTED["formula"], data, prediction="risk")
    else:
        own = data[data.s == 0]
        own = own.assign(y=own.long_stay_true[: 60 * ("pilot" in name)])
        model = TiltRisk.from_prediction("risk", own, outcome="y")
    return model, model.learn_eta(**COUNTS[name])


def options(expected):
    return {"measures": list(expected), "threshold": EXPECTED["threshold"]}


def assert_quantiles(frame, expected):
    for name, quantiles in expected.items():
        found = frame.loc[name, ["lower", "estimate", "upper"]].to_numpy(float)
        assert_allclose(found, quantiles, atol=0.06 * np.ptp(quantiles), err_msg=name)


def assert_matches(model, eta, expected):
    for name, value in expected["distribution"].items():
        assert getattr(eta, name) == pytest.approx(value, abs=0.02), name
    made = model.forecast(eta, **options(expected["quantiles"]))
    assert_quantiles(made.summary_frame(), expected["quantiles"])
    new = model.recalibrate(eta)
    assert_allclose([new.intercept, new.slope], expected["recalibration"], atol=0.02)
    again = new.forecast(**options(expected["recalibrated"]))
    assert_quantiles(again.summary_frame(), expected["recalibrated"])


@pytest.mark.parametrize("kind, name", CASES)
def test_a_known_prevalence(kind, name):
    assert_matches(*learned(kind, name), EXPECTED[kind][name])


@pytest.fixture(scope="module")
def sixteen():
    patients = load_stays().query("s == 1").reset_index(drop=True)
    patients["y"] = patients.long_stay[::2]
    model = TiltRisk.from_prediction("risk", patients, outcome="y")
    return model, model.learn_eta(model.new_study())


def test_a_large_pilot(sixteen):
    assert_matches(*sixteen, EXPECTED["sixteen_hospitals_as_the_target"]["large_pilot"])


def test_groups_and_their_difference(sixteen):
    (model, eta), expected = sixteen, EXPECTED["sixteen_hospitals_as_the_target"]["by_male"]
    groups = model.forecast(eta, by="male", **options(expected["0"]))
    assert_quantiles(groups[0].summary_frame(), expected["0"])
    assert_quantiles(groups[1].summary_frame(), expected["1"])
    assert_quantiles(groups[1].compare(groups[0]), expected["1 minus 0"])
