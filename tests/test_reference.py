"""The stored results of separate implementations; see reference/README.md."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, quietly

import tiltrisk

CASES = json.loads((REFERENCE / "expected.json").read_text())
EXTENSIONS = {
    f"{name}-{number}": case
    for name in ("targeted", "censoring", "varying", "imputation", "summary")
    for number, case in enumerate(json.loads((REFERENCE / f"expected-{name}.json").read_text()))
}


def data_of(case):
    loader = getattr(tiltrisk.datasets, "load_" + case["data"].removesuffix(".csv"), None)
    return loader() if loader else pd.read_csv(REFERENCE / case["data"])


def assert_matches(results, case):
    tolerance = case.get("tolerance", "")
    assert_allclose(results.params, case["params"], rtol=1e-6)
    assert_allclose(results.bse, case["bse"], rtol=0.01 if "bse 1%" in tolerance else 1e-4)
    if "eta" in case:
        assert_allclose(results.eta, case["eta"], rtol=1e-6)
    if "fmi" in case:
        assert_allclose(results.fmi, case["fmi"], rtol=0.01)
        assert_allclose(np.minimum(results.df, 1e4), np.minimum(case["df"], 1e4), rtol=0.01)


def test_no_case_is_lost():
    assert (len(CASES), len(EXTENSIONS)) == (49, 68)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_reference_case(case, engine):
    model = tiltrisk.TiltRisk.from_formula(
        case["formula"], data_of(case), engine=engine, **case["model"]
    )
    results = model.fit(**case["fit"])
    if "0.1 standard errors" in case.get("tolerance", ""):
        assert np.all(np.abs(results.params - case["params"]) < 0.1 * results.bse)
    else:
        assert_matches(results, case)


@quietly
@pytest.mark.parametrize("name", EXTENSIONS)
def test_extension_case(name):
    case = EXTENSIONS[name]
    data, options = data_of(case), dict(case["model"])
    if "target" in case:
        data, options["target"] = data[data["s"] == 1], tiltrisk.TargetSummary(**case["target"])
    model = tiltrisk.TiltRisk.from_formula(case["formula"], data, **options)
    if "bounds" in case:
        bounds = model.bounds(**case["bounds"])
        for side in ("lower", "upper"):
            assert_allclose(getattr(bounds, side), case[side], atol=1e-4, rtol=0)
            assert_allclose(getattr(bounds, f"bse_{side}"), case[f"bse_{side}"], rtol=0.02)
    elif "groups" in case:
        groups = model.fit(**case["fit"])
        assert list(groups) == list(case["groups"])
        for level, expected in case["groups"].items():
            assert_matches(groups[level], expected)
    elif "censoring_model" in options:  # the reference has Breslow's ties
        results = model.fit(**case["fit"])
        assert np.all(np.abs(results.params - case["params"]) < 0.1 * results.bse)
        assert_allclose(results.bse, case["bse"], rtol=0.02)
    else:
        assert_matches(model.fit(**case["fit"]), case)
    if column := options.pop("imputation", None):
        frames = [frame for _, frame in data.groupby(column)]
        assert_matches(
            tiltrisk.TiltRisk.from_formula(case["formula"], frames, **options).fit(**case["fit"]),
            case,
        )


@quietly
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("breast", {"horizon": 5}, [0.21545941, 0.13136272, 0.71316573]),
        ("mgus", {"horizon": 120, "event": 2}, [0.19493850, 0.20798202, 0.77797556]),
        ("gbsg", {"horizon": 4.99}, [0.2247775, 0.1006387, 0.6774637, 1.0173902]),
    ],
)
def test_the_source_agrees_with_riskregression_and_the_published_validation(
    name, options, expected
):
    data = data_of({"data": f"{name}.csv"})
    if name == "gbsg":
        data = tiltrisk.stack_samples(data, data[["risk"]])
    model = tiltrisk.TiltRisk.from_formula(
        "Surv(time, status) ~ logit(risk) | s", data, prediction="risk", **options
    )
    measures = ["brier", "scaled_brier", "auc", "observed_expected"][: len(expected)]
    table = model.validation_table(0, measures=measures)
    assert_allclose([r.source_estimate for r in table.results.values()], expected, rtol=1e-6)
