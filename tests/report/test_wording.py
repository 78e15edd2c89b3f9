"""The text describes the analysis that was run."""

import re

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from support import SIMULATED, cohort, hospital, model_of, own_model, quietly, simulate

from tiltrisk import EstimationError, EtaDistribution, InputError, TiltRisk
from tiltrisk._report import contents

pytestmark = quietly
LABELS = {"prediction": "Score II", "outcome": "relapse", "time": "years"}


def methods(options, fit=None, kind="binary", formula=SIMULATED):
    model = model_of(formula, simulate(300, 200, kind=kind), **options)
    return model.report([0], measures=["risk"], **fit or {}).methods


@pytest.mark.parametrize(
    "arguments, words",
    [
        (
            ({"outcome_model": "s(x) + z"},),
            "additive logistic model of the outcome on a penalised spline of x and z",
        ),
        (
            ({}, None, "binary", "y ~ ns(x, 3) * C(z) | s"),
            "ns(x, 3), z as a factor and the interaction of",
        ),
        (
            ({"selection_model": LogisticRegression()},),
            "logistic model of the outcome on x and z, and a LogisticRegression",
        ),
        (
            ({"instruments": "I(x^2)"}, {"estimator": "gmm"}),
            "instruments were I(x^2), and the GMM was two-step",
        ),
        (({"tilt": "log1p"}, None, "count"), "times the logarithm of one plus the outcome"),
        (({"prediction": None, "train_size": 0.4},), "fitted to a random 120 source rows"),
        (({"eta_offset": "0.2 * z"},), "offset for each person, 0.2 * z"),
    ],
)
def test_the_methods_give_what_was_fitted(arguments, words):
    assert words in methods(*arguments)


def test_exported_tables_carry_no_advice_about_code():
    data = simulate(300, 200)
    model = model_of(SIMULATED, data.assign(x=data.x[5:]))
    for result in (
        model.fit(0, n_boot=50),
        model.validation_table(0),
        model.forecast(),
        model.bounds(0.2),
    ):
        summary = result.summary()
        assert "missing='impute'" in summary.as_text() and "impute" in summary._repr_html_()
        for exported in (summary.as_latex(), summary.as_csv(), summary.as_html()):
            assert "Dropped 5 source rows" in exported
            assert not re.search(r"impute|cov.?.?type|\w\(\)", exported)


def test_the_answer_names_the_model_the_outcome_the_horizon_and_all_its_evidence():
    data = cohort(0, 900)
    model = TiltRisk.from_prediction("risk", data, horizon=4, labels=LABELS)
    assert "risk by 4 years in your earlier patients" in model.report(threshold=0.3).findings[-1]
    first = model.learn_eta(prevalence=0.36, drift=0.4)
    options = {"outcome": "Surv(time, status)", "horizon": 4, "labels": LABELS}
    model = TiltRisk.from_prediction("risk", cohort(0, 150, seed=3), **options)
    report = model.report(model.learn_eta(first), threshold=0.3)
    said = " ".join(report.findings)
    assert "Score II to predict relapse by 4 years" in report.findings[0]
    for words in [
        "net of false alarms",
        "pilot of 150",
        "a region's or a country's",
        "differ as usual",
    ]:
        assert words in said
    assert len(said.split()) <= 120


def test_limits_and_the_appendix_belong_to_the_model_and_the_fit_that_they_describe():
    model = own_model(hospital(1_500, level=-2.5, eta=-0.7, pilot=1_500))
    eta = model.learn_eta(model.new_study())
    report = model.report(eta, threshold=0.1, limits={"flagged": 0.25, "auc": 0.95})
    said = " ".join(report.findings)
    assert "AUC is below your limit of 0.95" in said and "limit of 0.25" not in said
    assert "For the recalibrated model, the chance that the share flagged" in report.html
    assert "use the joint fit" in report.html and "joint fit" in report.methods
    assert "are then 1" not in report.html.partition("<h2>Methods")[0].partition("Appendix")[2]


@pytest.mark.parametrize(
    "call, name",
    [("make_recalibration", "A recalibration"), ("make_forecast", "The forecast by group")],
)
def test_a_table_that_fails_is_named(monkeypatch, call, name):
    original = getattr(contents, call)

    def failing(*arguments, **options):
        if arguments[-1] is None:  # a forecast without groups
            return original(*arguments, **options)
        raise EstimationError("No solution.")

    monkeypatch.setattr(contents, call, failing)
    model = own_model(hospital(400, pilot=150))
    page = model.report(model.learn_eta(model.new_study()), by="z", measures=["auc"]).html
    assert f"{name} could not be computed" in page.partition('id="appendix"')[0]
    assert "No solution." in page


def test_a_range_of_scores_holds_no_score_with_another_risk():
    table = {0: 0.1, 1: 0.1, 2: 0.1, 3: 0.3, 4: 0.1, 5: 0.4}
    model = own_model(hospital(300).assign(points=np.arange(300) % 6), f"points.map({table})")
    assert "\n0 to 2, 4 " in str(model.recalibrate(0.3))


def test_the_spread_of_the_inputs_follows_the_weights():
    data = hospital(500).assign(w=lambda d: 1 + 20 * d.z)
    weighted, repeated = (
        re.findall(r"median of (\d+)%|'z' in (\d+)%", model.fit(0).notes[0])
        for model in (
            own_model(data, "expit(x + z)", weights="w"),
            own_model(data.loc[data.index.repeat(data.w)], "expit(x + z)"),
        )
    )
    assert weighted == repeated and len(weighted) == 2


@pytest.mark.parametrize("call", ["fit", "validation_table", "bounds"])
def test_a_distribution_in_place_of_numbers_is_sent_to_forecast(call):
    with pytest.raises(InputError, match=r"was given an EtaDistribution.*forecast\(\)"):
        getattr(own_model(hospital(100)), call)(EtaDistribution(sd=0.5))
