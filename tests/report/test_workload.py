"""The patients who are flagged, found and missed at nearby thresholds."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from support import SIMULATED, model_of, quietly, simulate

from tiltrisk import EtaDistribution, TiltRisk, load_results

NAMES = ["flagged", "true_positives", "false_negatives"]


def workload_of(report):
    [table] = [t for t in report.html.split("<table>") if "The workload of" in t]
    rows = re.findall(r"<tr>(.*?)</tr>", table.partition("</table>")[0], re.DOTALL)
    return table, [re.findall(r">([^<>]+)</t[hd]>", row)[1:] for row in rows]


def scored(sign=1, eta=0.0):
    rng = np.random.default_rng(0)
    data = simulate(1, 2_000)[1:].assign(points=rng.binomial(8, 0.5, 2_000))
    data["y"] = 1 * (rng.random(2_000) < expit(sign * 0.7 * (data.points - 4) - 1 + eta))
    return TiltRisk.from_prediction(f"expit({sign * 0.7} * (points - 4) - 1)", data, outcome="y")


def test_each_row_is_the_forecast_at_that_threshold(tmp_path):
    model = model_of(SIMULATED, simulate(600, 400))
    made = model.forecast(threshold=0.3)
    frame = made.workload_frame()
    assert frame.index.tolist() == [0.18, 0.24, 0.3, 0.36, 0.46] and list(frame) == NAMES
    for cut in (0.18, 0.3):
        own = model.forecast(measures=NAMES, threshold=cut).summary_frame().estimate
        assert_allclose(frame.loc[cut], own, rtol=1e-3)
    assert_allclose(made.workload_frame([0, 0.999]).flagged, [1, 0], atol=1e-9)
    made.save(tmp_path / "a")
    assert_frame_equal(load_results(tmp_path / "a").workload_frame(), frame)


def test_a_report_without_a_distribution_has_the_workload_at_its_centre():
    model = model_of(SIMULATED, simulate(600, 400))
    _, (header, *rows) = workload_of(model.report([0, 0.5], threshold=0.3))
    expected = [f"{1_000 * model.fit(0, measure=m, threshold=0.3).params[0]:.0f}" for m in NAMES]
    assert header[2] == "30% (chosen)" and [row[2] for row in rows] == expected


@pytest.mark.parametrize(
    "sign, eta, rule", [(1, 0, "5 or more"), (-1, 0, "3 or less"), (1, 1, "3 or more")]
)
def test_a_points_score_gets_the_advised_models_rule_in_points(sign, eta, rule):
    model = scored(sign, eta)
    report = model.report(model.learn_eta(), threshold=0.3)
    table, (header, rules, flagged, *_) = workload_of(report)
    assert rules[2] == rule and len(set(rules)) == len(header) == 5
    is_new = report.findings[0].startswith("Once recalibrated")
    assert ("recalibrated" in table.partition("</caption>")[0]) == is_new >= bool(eta)
    share = {"5 or more": 93, "3 or less": 93, "3 or more": 219}[rule] / 256
    assert int(flagged[2]) == pytest.approx(1_000 * share, abs=30)
    assert "assumes no change over time" in " ".join(report.findings)
    assert "monitor it" in report.findings[-1] and ".monitor()" in report.html


@quietly
@pytest.mark.parametrize("eta", [0, EtaDistribution(sd=0.3)])
def test_a_score_that_is_no_risk(eta):
    model = model_of(SIMULATED, simulate(600, 400), prediction="round(2 * x) + 5")
    _, (header, *_) = workload_of(model.report(eta, threshold=6))
    assert header == ["4", "5", "6 (chosen)", "7", "8"]
