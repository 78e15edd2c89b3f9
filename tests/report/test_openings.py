"""Seeded reports of every kind: no sentence of an opening is at odds with another, or its numbers.

TILTRISK_REPORTS=400 runs that many in place of the few that the time allows.
"""

import os
import re

import numpy as np
import pytest
from scipy.special import logit
from support import hospital, own_model, quietly

from tiltrisk import EtaDistribution, TiltRiskError

pytestmark = quietly
NUMBER = r"(under 1|[\d,]+)(?: \(([\d,]+) to ([\d,]+)\))?"


def situation(seed):
    """Return a model, a distribution and a threshold, at a risk from 1 in 10,000 to 9 in 10."""
    rng = np.random.default_rng(seed)
    level = rng.uniform(logit(1e-4), logit(0.9))
    pilot = int(rng.choice([0, 60, 350, 1_500])) if seed % 2 else 0
    slope = rng.choice([1, 1, 0.5, 1.4, 0, -1])
    data = hospital(1_500, level, rng.uniform(0.3, 1.5), rng.normal(0, 0.7), slope, pilot, seed)
    model = own_model(data)
    eta = model.new_study()
    if pilot or seed % 4 == 2:
        count = {"events": round(20_000 * data.true_risk.mean()), "n": 20_000}
        eta = model.learn_eta(eta, prevalence=count if seed % 4 >= 2 else None)
    elif seed % 3:
        eta = EtaDistribution(rng.normal(0, 0.5), sd=0.2, slope=(slope - 1), slope_sd=0.05)
    threshold = None
    if seed % 5:
        threshold = float(f"{min(data.risk.median() * np.exp(rng.normal(0, 1)), 0.95):.2g}")
    return model, eta, threshold, pilot


def whole(text):
    return 0.5 if text == "under 1" else int(text.replace(",", ""))


def check_counts(said):
    counts = re.search(
        rf"Of ([\d,]+) patients (?:it|the new model) flags (?:about )?{NUMBER}, of whom "
        rf"{NUMBER} have.*?misses {NUMBER}",
        said,
    )
    if counts:
        size, flagged, found, missed = (whole(counts[k]) for k in (1, 2, 5, 8))
        assert 0 < found <= flagged <= size and 0 < missed <= size - flagged + 10
        assert found + missed >= 3
    for middle, low, high in re.findall(r" ([\d,]+) \(([\d,]+) to ([\d,]+)\)", said):
        assert whole(low) <= whole(middle) <= whole(high)


def check_verdict(said):
    chance = re.search(r"treating none is (over |under )?(\d+)%", said)
    if chance:
        percent = int(chance[2])
        assert percent >= 80 or "likely to help" not in said
        assert percent >= 95 or "very likely to help" not in said
        assert percent <= 20 or "likely to do harm" not in said
        assert percent <= 80 or "unclear" not in said
    assert not ("likely" in said.partition(".")[0] and "too small for a study" in said)
    assert not ("unclear" in said and "unlikely to change" in said)


@pytest.mark.parametrize("seed", range(int(os.environ.get("TILTRISK_REPORTS", 24))))
def test_an_opening_agrees_with_itself_and_its_advice_can_be_followed(seed):
    model, eta, threshold, pilot = situation(seed)
    report = model.report(eta, threshold=threshold)
    said = " ".join(report.findings)
    assert len(said.split()) <= 120 and not re.search(r"\b(nan|inf|None\b[^ ])", said)
    check_counts(said)
    check_verdict(said)
    for size in re.findall(r"outcomes for about ([\d,]+)", said):
        assert whole(size) >= pilot
        assert ("further years" in said) == (pilot + whole(size) > 1_500)
    assert not ("Do without" in said and re.search("likely to help|ecalibrate it", said))
    if re.search("recalibrate it", said, re.IGNORECASE):
        assert threshold is None or "once recalibrated" in report.findings[0].lower()
        assert "is still tenable" not in report.html
        try:
            model.recalibrate(eta)
        except TiltRiskError:
            pytest.fail(f"It cannot be recalibrated: {said}")


def test_without_a_source_the_default_is_a_separate_study():
    model = own_model(hospital(300))
    assert model.report().findings == model.report(model.new_study()).findings
    assert "The assumption about η cannot be tested" in " ".join(model.report([-1, 0]).findings)
