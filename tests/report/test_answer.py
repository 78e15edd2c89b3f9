"""The first two pages of a report with a distribution."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import confusion_matrix
from support import SIMULATED, hospital, model_of, own_model, quietly, simulate, simulate_apart

from tiltrisk import EtaDistribution, TiltRisk, validate
from tiltrisk._forecast import binning
from tiltrisk._report import forecast_pages
from tiltrisk._report.rounding import among, rounded

pytestmark = quietly
TOLD = ["net_benefit_gain", "flagged", "true_positives", "false_negatives"]
PAPERS = [{"n": 300 + 40 * k, "events": 80, "auc": 0.72, "O/E": 0.8 + k / 40} for k in range(23)]


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def opening(report):
    text = " ".join(report.findings)
    assert len(text.split()) <= 120 and "η" not in text
    return text


def patients(n_known=0):
    rng = np.random.default_rng(0)
    log_odds = rng.normal(-1.2, 1.2, 1_500)
    y = pd.Series(1.0 * (rng.random(1_500) < expit(log_odds + 0.8)))[:n_known]
    data = pd.DataFrame({"risk": expit(log_odds)}).assign(y=y)
    return TiltRisk.from_prediction("risk", data, outcome="y")


def test_the_counts_are_cells_of_the_confusion_matrix():
    data = simulate(500, 2).query("s == 1")
    measures = ["true_positives", "false_negatives"]
    table = validate("y", data, prediction="risk", threshold=0.3, measures=measures)
    _, (missed, found) = confusion_matrix(data.y, data.risk >= 0.3, normalize="all")
    assert table.summary_frame().estimate.tolist() == pytest.approx([found, missed])


def numbers_in(text):
    found = re.findall(r"(−?[\d.]+) \((−?[\d.]+) to (−?[\d.]+)\)", text)
    return np.char.replace(found, "−", "-").astype(float)


def per_thousand(made):
    return 1_000 * made.summary_frame().drop(columns="source").to_numpy()


def test_the_openings_numbers_are_those_of_the_separate_calls():
    model = model_of(SIMULATED, simulate(900, 600), design="nested")
    eta = EtaDistribution(sd=1.9, slope_sd=0.6)
    text = opening(model.report(eta, threshold=0.3))
    made = model.forecast(eta, threshold=0.3, measures=TOLD)
    assert f"is {made.probability('net_benefit_gain', above=0):.0%}." in text
    assert np.abs(numbers_in(text) - per_thousand(made)).max() <= 5

    people = int(re.search(r"about ([\d,]+) patients", text)[1].replace(",", ""))
    sizes = np.linspace(0.001, 0.2, 80)
    within = [made.probability("net_benefit_gain", above=-size, below=size) for size in sizes]
    width = 1.4 * np.interp(0.5, within, sizes)
    needed = model.sample_size({"net_benefit_gain": width}, eta, threshold=0.3).item()
    assert needed - 2 <= people <= 1.1 * needed


@pytest.mark.parametrize(
    ("eta", "threshold", "words", "absent"),
    [
        (EtaDistribution(sd=0.1), 0.25, ["very likely to help", "over 99%", "confirm"], "ecalib"),
        (EtaDistribution(sd=1.5, slope_sd=0.4), 0.25, ["unclear", "a prevalence"], "likely"),
        (EtaDistribution(sd=0.3), 0.999, ["same as treating none", "flags none"], "to help"),
        (EtaDistribution(sd=0.3), 0.0001, ["same as treating all", "misses none"], "to help"),
        (EtaDistribution(sd=0.5), None, ["depends on the threshold", "within 20%"], "likely"),
        (EtaDistribution(sd=0.02), 0.85, ["likely to help", "is next to nothing"], "ecalib"),
    ],
)
def test_its_words_follow_the_numbers(eta, threshold, words, absent):
    text = opening(patients().report(eta, threshold=threshold))
    assert all(each in text for each in words) and absent not in text, text
    assert "rests on an assumption" in text and "None of your own outcomes" in text


@pytest.mark.draws
def test_a_model_that_recalibration_rescues(monkeypatch):
    model = own_model(hospital(2_000, level=0, eta=-1.8, pilot=800))
    eta, drawn = model.learn_eta(model.new_study()), []
    monkeypatch.setattr(forecast_pages, "add_decision_curve", lambda *given: drawn.append(given))
    report = model.report(eta, threshold=0.25)
    text = opening(report)
    assert re.match("Once recalibrated, using .* is very likely to help", report.findings[0])
    assert "too high: recalibrate it first. As it is, it probably does harm" in text
    new = model.recalibrate(eta).forecast(threshold=0.25, measures=TOLD)
    assert np.abs(numbers_in(text) - per_thousand(new)[[0, -1]]).max() <= 5
    [(_, curve, _)] = drawn
    assert curve.estimate[0.25] == pytest.approx(new.decision_curve_frame([0.25]).estimate.item())


def test_a_model_that_nothing_rescues():
    model = own_model(hospital(2_000, level=-1, eta=-1.5, slope=0.3, pilot=1_500))
    text = opening(model.report(model.learn_eta(), threshold=0.3))
    assert "likely to do harm" in text and "Do without it." in text
    assert "recalibrate it" not in text.lower() and "Collecting" not in text


@pytest.mark.parametrize("fault", ["is likely to do harm", "clearly misses more", None])
def test_a_model_that_fails_a_group(fault):
    data = hospital(3_000).assign(ward=lambda d: np.array(["a", "b", "c", "d"])[d.index % 4])
    true_risk = data.risk
    if fault == "is likely to do harm":
        true_risk = data.risk.mask(data.ward == "c", 0.08)
    elif fault:
        data["risk"] = data.risk.mask(data.ward == "c", expit(logit(data.risk) - 0.9))
    data["y"] = 1.0 * (np.random.default_rng(1).random(3_000) < true_risk)
    model = own_model(data)
    eta = model.learn_eta(model.new_study())
    report = model.report(eta, threshold=0.2, by="ward")
    assert (
        (f"For ward = c it {fault}" in opening(report)) if fault else "ward" not in opening(report)
    )
    own = model.forecast(eta, by="ward", measures="auc")["c"].summary_frame().iloc[0, 1:]
    assert str(rounded(*own)) in text_of(report.html.partition('<div id="appendix">')[0])


def test_the_next_step_is_a_prevalence_and_then_outcomes_for_further_years():
    model = own_model(hospital(300, spread=0.3))
    assert "Next, a prevalence" in opening(model.report(threshold=0.2))
    text = opening(model.report(model.learn_eta(prevalence=0.19), threshold=0.2))
    assert re.search(r"Collecting outcomes for about [\d,]+ patients, over further years", text)


@pytest.mark.draws
def test_it_shows_the_studies_the_pilot_and_the_recalibrated_equation():
    model = patients(300)
    prior = model.benchmark_studies(PAPERS).new_site()
    report = model.report(eta := model.learn_eta(prior), threshold=0.25)
    assert re.search("pilot of 300 patients.* and 23 published validations", opening(report))
    assert "too low: recalibrate" in opening(report)
    front, _, appendix = report.html.partition('<div id="appendix">')
    new, text = model.recalibrate(eta), text_of(front)
    assert f"{new.intercept:.3f} + {new.slope:.3f} × old log odds" in text
    before, after = (model.forecast(e).summary_frame().loc["auc"].iloc[1:] for e in (prior, eta))
    assert f"AUC {rounded(*before)} {rounded(*after)}" in text
    assert "How each study differed" in text and front.count("<img ") == 2
    assert all(f"<h2>{title}" in appendix for title in ["Validation table", "ROC", "Bounds"])
    assert all(
        words in report.methods for words in ["pilot of 300", "23 published", "recalibrated"]
    )
    assert "covariates only" not in report.methods and "source" not in report.methods


def test_warnings_that_undermine_the_answer_stand_beside_it():
    model = model_of("y ~ age + x | s", simulate_apart())
    assert "overlap poorly" in model.report(model.new_study()).html.partition("What to expect")[0]
    model = patients()
    eta = model.benchmark_studies({"n": 9_000, "events": 20, "auc": 0.8, "O/E": 1}).new_site()
    assert "implausible for the published" in model.report(eta).html.partition("What to expect")[0]


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        (rounded(0.734, 0.112, 1.684), "0.7 (0.1 to 1.7)"),
        (rounded(0.8123, 0.7351, 0.8649), "0.81 (0.74 to 0.86)"),
        (rounded(1.5, 1.02, 2.2), "1.5 (1.02 to 2.2)"),
        (rounded(0.1, -0.0004, 0.2), "0.10 (−0.0004 to 0.20)"),
        (rounded(1, 1, 1), "1"),
        (rounded(0.43, 0.016, 11.7), "0.4 (0.02 to 11.7)"),
        (rounded(0.96, 0.3, 0.998), "0.96 (0.30 to 0.998)"),
        (rounded(3.2, 1.4, 160), "3 (1.4 to 160)"),
        (among(1_000, [0.3412, 0.0064, 0.4321]), "340 (6 to 430)"),
        (among(1_000, [0.0003, 0.0001, 0.002]), "under 1 (0 to 2)"),
    ],
)
def test_rounding_follows_the_range_and_hides_no_verdict(numbers, text):
    assert str(numbers) == text


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium on the PATH")
@pytest.mark.draws
@pytest.mark.parametrize("by, most", [(None, 2), (np.arange(1_500) % 6, 3)])
def test_what_a_committee_reads_prints_on_two_pages_or_three_with_groups(tmp_path, by, most):
    from playwright.sync_api import sync_playwright

    model = patients(300)
    eta = model.learn_eta(model.benchmark_studies(PAPERS).new_site())
    model.report(eta, threshold=0.25, by=by).save(path := tmp_path / "report.html")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(offline=True)
        page.goto(path.as_uri())
        page.evaluate("document.getElementById('appendix').remove()")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) <= most


def test_a_report_from_bins_has_the_numbers_of_the_rows(monkeypatch):
    model = own_model(hospital(30_000, eta=0.5, pilot=1_000))
    eta, pages = model.learn_eta(), []
    for least in (30_000, 10**6):
        monkeypatch.setattr(binning, "ROWS_FOR_ALL_FITS", least)
        pages.append(text_of(model.report(eta, threshold=0.2).html))
    found, exact = (np.array(re.findall(r"\d+\.\d{3}\b", page), float) for page in pages)
    assert len(exact) > 100 and np.abs(found - exact).max() < 0.0011
    assert (found != exact).mean() < 0.05
