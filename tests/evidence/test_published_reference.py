"""Forecasts between separate studies, against a separate implementation by brute force."""

import json

import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, model_of

from tiltrisk import TiltRisk, datasets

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


PUBLISHED = EXPECTED["from_prediction"]


def own_patients(has_pilot=False):
    return TiltRisk.from_prediction("risk", stays(has_pilot).query("s == 0"), outcome="long_stay")


@pytest.mark.parametrize("case", ["new_study", "all_papers", "after_pilot"])
def test_with_only_the_prediction(case):
    model = own_patients(case == "after_pilot")
    eta = model.benchmark_studies(PUBLISHED["papers"]).new_site()
    eta = model.new_study() if case == "new_study" else eta
    eta = model.learn_eta(eta) if case == "after_pilot" else eta
    assert_matches(model, eta, PUBLISHED[case])


@pytest.mark.parametrize("case", ["tilts", "tilts_without_slopes"])
def test_each_papers_tilt(case):
    papers = PUBLISHED["papers"]
    if case == "tilts_without_slopes":
        papers = [paper | {"calibration_slope": None} for paper in papers]
    found = own_patients().benchmark_studies(papers).summary_frame()
    expected = [[t["eta"], t["sd"], t["slope"], t["slope_sd"]] for t in PUBLISHED[case]]
    assert_allclose(found[["eta", "se", "slope", "slope_se"]], expected, atol=0.002)


def test_one_paper():
    eta = own_patients().benchmark_studies(PUBLISHED["papers"][0]).new_site()
    assert_distribution(eta, PUBLISHED["first_paper"])
