"""Net benefit against the defaults, rivals, and a reader's words."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit, ndtr
from sklearn.linear_model import LogisticRegression
from support import (
    CENSORED,
    EQUATION,
    GRID,
    SIMULATED,
    SURVEY,
    assert_recovers,
    assert_same,
    censor,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, load_results

LABELS = {"outcome": "death", "prediction": "new score", "time": "years", "z": "smoker"}
LABELS |= {"source": "Leeds", "target": "York"}


@pytest.mark.parametrize("threshold", [0.25, 0.6])
def test_the_new_measures_recover_the_truth(threshold):
    data = simulate(20_000, 20_000, eta=0.5)
    p, high = data.query("s == 0").mean_true, data.query("s == 0").risk >= threshold
    everyone = (p.mean() - threshold) / (1 - threshold)
    gain = np.mean(high * (p - threshold)) / (1 - threshold) - max(everyone, 0)
    truth = {"prevalence": p.mean(), "flagged": high.mean()}
    truth |= {"net_benefit_all": everyone, "net_benefit_gain": gain}
    table = model_of(SIMULATED, data).validation_table(0.5, measures=truth, threshold=threshold)
    for name, value in truth.items():
        assert_recovers(table.results[name], value, most_se=0.015)


def test_the_gain_has_the_errors_of_the_better_default():
    model = model_of(SIMULATED, simulate(1_500, 1_500))
    gain, own = (
        model.fit([-2, 1], measure=m, threshold=0.3) for m in ("net_benefit_gain", "net_benefit")
    )
    assert_allclose([gain.params[-2], gain.bse[-2]], [own.params[-2], own.bse[-2]])
    replicates = model.fit(1, measure="net_benefit_gain", threshold=0.3, cov_type="jackknife")
    assert gain.bse[1] == pytest.approx(replicates.bse[1], rel=0.02)
    bounds = model.bounds(0.4, measure="net_benefit_gain", threshold=0.3)
    assert bounds.lower[0.4] < bounds.estimate < bounds.upper[0.4]


def test_a_table_keeps_its_rows_and_prints_treating_all():
    table = model_of(SIMULATED, simulate(900, 900)).validation_table(0, threshold=0.3)
    everyone = (table.results["risk"].outcome_mean[0] - 0.3) / 0.7
    assert list(table.results)[-1] == "net_benefit" and len(table.results) == 11
    assert f"{everyone:.3f}" in table.summary().as_csv().split("treating all,")[1]


def test_a_forecast_ends_with_the_chance_of_beating_both_defaults():
    data = simulate(30_000, 30_000)
    model, eta = model_of(SIMULATED, data.assign(risk=expit(2 * data.x - 1))), EtaDistribution(sd=1)
    made = model.forecast(eta, threshold=0.3)
    useful = model.fit(np.linspace(-3, 3, 61), measure="net_benefit_gain", threshold=0.3)
    low, high = useful.tipping_point(0).eta
    chance = made.probability("net_benefit_gain", above=0)
    assert chance == pytest.approx(ndtr(high) - ndtr(low), abs=0.01)
    assert str(made).endswith(f"is {chance:.0%}.")


@quietly
@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ({}, {"cov_type": "bootstrap", "n_boot": 40}),
        (SURVEY, {"cov_type": "auto", "estimator": "targeted"}),
        ({"horizon": 1, "event": 1}, {"cov_type": "sandwich", "estimator": "gmm"}),
        ({"missing": "impute", "n_imputations": 3}, {"cov_type": "auto"}),
    ],
    ids=["bootstrap", "survey", "censored", "imputed"],
)
def test_compare_equals_the_pairwise_calls(options, fit):
    data = censor(simulate(700, 500))
    other = simulate(500, 2, seed=5).dropna()
    rivals = {
        "equation": "expit(0.5*x - 1)",
        "fitted": smf.logit("y ~ x", other).fit(disp=0),
        "learner": LogisticRegression().fit(other[["x", "z"]], other.y),
        "function": lambda rows: expit(rows.z - 1.0),
    }
    data = with_gaps(data) if "missing" in options else data
    formula = CENSORED if "horizon" in options else SIMULATED
    model = model_of(formula, data, prediction=EQUATION, **options)
    found = model.compare(rivals, GRID, threshold=0.3, **fit)
    own = model.validation_table(GRID, threshold=0.3, **fit)
    assert list(found.tables) == ["model", *rivals]
    assert_frame_equal(found.tables["model"].summary_frame(), own.summary_frame())
    for name, rival in rivals.items():
        theirs = model_of(formula, data, prediction=rival, **options)
        theirs = theirs.validation_table(GRID, threshold=0.3, **fit)
        assert_frame_equal(found.tables[name].summary_frame(), theirs.summary_frame())
        assert_frame_equal(
            found.differences[name].summary_frame(), own.compare(theirs).summary_frame()
        )


def test_rows_that_a_rival_cannot_predict_are_left_out_for_all():
    data = simulate(900, 900)
    data["old"] = expit(data.x - 1).mask(data.psu == 0)
    with pytest.warns(TiltRiskWarning, match="no prediction from 'old score'"):
        found = model_of(SIMULATED, data).compare({"old score": "old"}, GRID, measures="auc")
    expected = model_of(SIMULATED, data.dropna(subset="old")).fit(
        GRID, measure="auc", cov_type="auto"
    )
    assert_same(found.tables["risk"].results["auc"], expected)


def test_a_rival_is_named_in_its_warnings_and_errors():
    model = model_of(SIMULATED, simulate(900, 900))
    with pytest.warns(TiltRiskWarning, match="wide: The prediction reads 'weight'"):
        model.compare({"wide": "expit(x + weight - 2)"}, 0)
    for rivals, message in (
        ({"old": "rsik"}, "rival 'old' .* Did you mean 'risk'"),
        (["risk"], "must map names"),
        ({"risk": "risk"}, "Give the rival another"),
    ):
        with pytest.raises(InputError, match=message):
            model.compare(rivals)


@quietly
def test_summaries_figures_and_comparisons_use_the_labels(tmp_path):
    model = model_of(CENSORED, censor(simulate(900, 900)), horizon=1, event=1, labels=LABELS)
    results, found = model.fit(GRID), model.compare({"old score": "expit(x - 1)"}, GRID)
    for shown in (results.summary(), model.validation_table(GRID).summary(), found.summary()):
        assert all(
            word in shown.as_csv() for word in ("death by 1 years", "new score", "Leeds", "York")
        )
    assert "(new score) minus (old score)" in str(found.differences["old score"])
    assert "smoker = 1" in str(model.fit(0, by="z")) and "smoker" in str(model.table_one())
    assert results.plot().axes[0].get_ylabel() == "Brier score in York"
    legend = [text.get_text() for text in found.plot_decision_curve().axes[0].get_legend().texts]
    assert legend == ["new score", "old score", "Treat all", "Treat none"]
    assert found.summary_frame()["prediction"].unique().tolist() == legend[:2]
    results.save(tmp_path / "a.json")
    assert str(load_results(tmp_path / "a.json").summary()) == str(results.summary())


@pytest.mark.parametrize(
    ("labels", "message"),
    [({"outcom": "death"}, "Did you mean 'outcome'"), ({"x": 1}, "must map names")],
)
def test_labels_that_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        model_of(SIMULATED, simulate(200, 200), labels=labels)


def test_a_table_finds_the_brier_score_by_a_forecasts_name_for_it():
    data = simulate(500, 500)
    results = model_of(SIMULATED, data).validation_table(0).results
    assert results["brier"] is results["risk"]
    assert "brier" not in list(results)
    with pytest.raises(KeyError):
        model_of(SIMULATED, data, loss="log").validation_table(0).results["brier"]


@pytest.mark.parametrize(("labels", "words"), [(None, "the target"), (LABELS, "York")])
def test_the_title_of_subgroups_names_the_population(labels, words):
    groups = model_of(SIMULATED, simulate(500, 500), labels=labels).fit(0, by="z")
    assert f"Brier score in subgroups of {words}\n" in str(groups.summary())
