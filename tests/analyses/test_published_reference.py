"""Forecasts between separate studies, against a separate implementation by brute force."""

import json

import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, model_of

from tiltrisk import datasets

EXPECTED = json.loads((REFERENCE / "expected-published.json").read_text())


def stays(has_pilot):
    data = datasets.load_stays()
    pilot = data.index[data.s == 0][: EXPECTED["pilot_rows"] if has_pilot else 0]
    data.loc[pilot, "long_stay"] = data.long_stay_true
    return data


def assert_distribution(eta, expected):
    for name, value in expected.items():
        assert getattr(eta, name) == pytest.approx(value, abs=0.001), name


def assert_matches(model, eta, expected):
    assert_distribution(eta, expected["distribution"])
    new = model.recalibrate(eta)
    assert_allclose([new.intercept, new.slope], expected["recalibration"], atol=0.01)
    frame = model.forecast(eta, threshold=EXPECTED["threshold"]).summary_frame()
    for name, points in expected["quantiles"].items():
        found = frame.loc[name, ["lower", "estimate", "upper"]]
        assert_allclose(found, points, atol=0.03 * (points[2] - points[0]), err_msg=name)


@pytest.mark.parametrize("case", ["new_site", "after_pilot"])
def test_with_the_sources_rows(case):
    model = model_of(EXPECTED["formula"], stays(case == "after_pilot"))
    eta = model.benchmark_sites("hospital", slope=True).new_site()
    eta = model.learn_eta(eta) if case == "after_pilot" else eta
    assert_matches(model, eta, EXPECTED["with_rows"][case])
