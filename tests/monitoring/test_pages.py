"""The monitor's figure and its report."""

import re

import numpy as np
import pytest
from support import monitor_of, series

from tiltrisk import InputError, TiltRisk, datasets


def text_of(report):
    return re.sub(r"<style>.*?</style>|<[^>]*>", " ", report.html, flags=re.DOTALL)


@pytest.mark.parametrize(
    "eta, threshold, advice, alarm",
    [
        (0, 0.3, "Keep", "No alarm"),
        (0, None, "Keep", "No alarm"),
        (np.repeat([0, 1], 6), 0.3, "Recalibrate", "period 6: the outcome was clearly more"),
        (-1, None, "Recalibrate", "period 0: the outcome was clearly less"),
        (-4, 0.6, "Stop", "less frequent"),
    ],
)
@pytest.mark.filterwarnings("ignore:The mean prediction")
def test_the_report_opens_with_its_advice(eta, threshold, advice, alarm):
    report = monitor_of(series(12, 400, eta), threshold=threshold).report()
    assert report.findings[0].startswith(advice) and "period 12" in report.findings[0]
    assert alarm in report.findings[1] and "from period 0 to period 11" in report.findings[1]
    assert ("can look too high" in " ".join(report.findings)) == (np.mean(eta) < 0)
    assert "pilot" not in text_of(report) and ("workload" in text_of(report)) == bool(threshold)


def test_a_change_is_put_down_to_the_patients_or_to_the_tilt():
    data = series(12, 800)
    healthier = monitor_of(data[(data.period < 6) | (data.risk < 0.33)], threshold=0.3)
    assert re.search(
        "No alarm.*has fallen.*the patients have changed", healthier.report().findings[1]
    )
    drifted = monitor_of(series(12, 800, np.linspace(0, -0.9, 12)), threshold=0.3)
    assert re.search("has fallen.*at the same predicted risk", drifted.report().findings[1])
    assert "no large change" in monitor_of(data, threshold=0.3).report().findings[1]


def test_the_report_of_real_dates():
    model = TiltRisk.from_prediction(
        "risk", datasets.load_aids(), outcome="Surv(days, dead)", horizon=365
    )
    report = model.monitor("diagnosed", every="quarter", threshold=0.6).report(limits={"auc": 0.7})
    assert (
        "1987-01-01 to 1991-06-30" in report.findings[1] and "limit of 0.7" in report.findings[-1]
    )
    assert "4 quarters, the first of them 1990Q3" in text_of(report)
    assert "e-process" in report.methods and "Kaplan-Meier" in report.methods
    # The fall came within the first 500 patients, and must not be taken for the starting level.
    assert re.search("has fallen.*outcomes have changed at the same", report.findings[1])


def test_the_methods_say_whether_an_alarm_was_raised():
    assert "No alarm was raised" in monitor_of(series(6, 400)).report().methods
    assert "alarm was raised in period 0" in monitor_of(series(6, 400, 1)).report().methods


def test_an_advised_recalibration_is_shown_once():
    assert text_of(monitor_of(series(6, 400, 1)).report()).count("new log odds =") == 1


def test_an_edit_of_the_periods_leaves_the_summary_alone():
    watch = monitor_of(series(6, 400))
    before = str(watch)
    watch.periods["n"], watch.periods["pending"] = 0, True
    assert str(watch) == before


def test_an_outcome_that_cannot_be_read_is_not_called_a_pilot():
    data = series(6, 100)
    data["y"] = data.y.map({0: "no", 1: "yes"}).mask(data.period == 5, "pending")
    with pytest.raises(InputError, match="'pending'") as caught:
        monitor_of(data)
    assert "pilot" not in str(caught.value)


@pytest.mark.parametrize("n_periods", [3, 600])
def test_the_figure_shows_the_path_the_pending_periods_and_the_alarm(n_periods):
    data = series(n_periods, 1_800 // n_periods, 1)
    watch = monitor_of(data.assign(y=data.y.mask(data.period >= 2 * n_periods // 3)), threshold=0.3)
    figure, frame = watch.plot(), watch.summary_frame()
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert {"Observed", "95% range", "Outcomes pending", f"Alarm (period {watch.alarm})"} <= labels
    for ax, (measure, scale) in zip(
        figure.axes, [("observed_expected", 1), ("net_benefit_gain", 1_000)], strict=True
    ):
        [line] = [line for line in ax.lines if line.get_label() == "Estimate"]
        assert np.allclose(line.get_ydata(), scale * frame.estimate[frame.measure == measure])
        assert 3 <= len(ax.get_xticks()) <= 8
