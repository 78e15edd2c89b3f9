import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import logit
from sklearn import metrics
from support import (
    DESIGNS,
    ESTIMATORS,
    MEASURES,
    NHEFS,
    PBC,
    SIMULATED,
    WILMS,
    assert_recovers,
    measure_options,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import InputError
from tiltrisk._measures.catalogue import OF_EVENTS


def ordinary(measure, y, h, weights=None, threshold=0.3):
    """The measure where the outcomes are known, from scikit-learn and statsmodels."""
    weights, high = np.ones(len(y)) if weights is None else weights, h >= threshold
    prevalence, weighted = np.average(y, weights=weights), {"sample_weight": weights}
    brier = metrics.brier_score_loss(y, h, **weighted)
    if measure.startswith("calibration"):
        slope = measure == "calibration_slope"
        x = sm.add_constant(logit(h)) if slope else np.ones((len(y), 1))
        offset = None if slope else logit(h)
        glm = sm.GLM(y, x, sm.families.Binomial(), offset=offset, var_weights=weights)
        return glm.fit(tol=1e-12).params[-1]
    (true_low, false_high), (missed, found) = metrics.confusion_matrix(y, high, **weighted)
    size, harm = weights.sum(), threshold / (1 - threshold)
    benefit, of_all = (found - false_high * harm) / size, prevalence - (1 - prevalence) * harm
    return {
        "risk": brier,
        "brier": brier,
        "scaled_brier": 1 - brier / (prevalence * (1 - prevalence)),
        "auc": metrics.roc_auc_score(y, h, **weighted),
        "observed_expected": prevalence / np.average(h, weights=weights),
        "sensitivity": found / (found + missed),
        "specificity": true_low / (true_low + false_high),
        "ppv": found / (found + false_high),
        "npv": true_low / (true_low + missed),
        "net_benefit": benefit,
        "prevalence": prevalence,
        "flagged": (found + false_high) / size,
        "true_positives": found / size,
        "false_negatives": missed / size,
        "net_benefit_all": of_all,
        "net_benefit_gain": benefit - max(of_all, 0),
        "standardized_net_benefit": benefit / prevalence,
        "interventions_avoided": (true_low - missed / harm) / size,
        "number_needed_to_evaluate": (found + false_high) / found,
    }[measure]


@quietly
@pytest.mark.parametrize("measure", OF_EVENTS)
def test_nearly_everyone_in_the_source_gives_the_ordinary_value(measure):
    data = simulate(5_000, 4)
    data["risk"] = data.risk.round(2).clip(0.01)
    source = data[data.s == 1]
    expected = ordinary(measure, source.y.to_numpy(), source.risk.to_numpy())
    model = model_of(SIMULATED, data, design="nested", selection_model="1")
    results = model.fit(0.5, **measure_options(measure))
    assert results.source_estimate == pytest.approx(expected, rel=1e-7)
    assert results.params.iloc[0] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_measure_recovers_the_truth(estimator, design):
    data = simulate(30_000, 30_000, 0.8)
    rows = data if design == "nested" else data[data.s == 0]
    y, h = np.repeat([1, 0], len(rows)), np.tile(rows.risk, 2)
    weights = np.append(rows.mean_true, 1 - rows.mean_true)
    table = model_of(SIMULATED, data, design=design).validation_table(
        0.8, estimator=estimator, threshold=0.3
    )
    assert list(table.results) == MEASURES
    for measure, results in table.results.items():
        assert_recovers(results, ordinary(measure, y, h, weights), most_se=0.025)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_auc_equals_the_sum_over_pairs_with_ties_as_a_half(pbc, estimator):
    pbc["risk"] = pbc.risk.round(1)
    results = model_of(PBC, pbc).fit(0.7, measure="auc", estimator=estimator)
    population = results._findings.contrasts[0].analysis.population
    cases, everyone = (mass[0] for mass in population.masses())
    h = population.study.prediction
    pairs = np.outer(cases, everyone - cases) * (1 - np.eye(len(h)))
    ahead = (np.sign(h[:, None] - h) + 1) / 2
    assert_allclose(results.params, np.sum(pairs * ahead) / pairs.sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "ppv"}, "needs a threshold"),
        ({"measure": "auc", "threshold": 0.2}, "has no threshold"),
        ({"measure": "ppv", "threshold": 20}, "not a percentage"),
        ({"measure": "ppv", "threshold": 0.99}, "Nobody in the source.*at or above"),
        ({"measure": "npv", "threshold": 0.001}, "Nobody in the source.*below"),
        ({"measure": "AUC"}, "Did you mean 'auc'"),
    ],
)
def test_bad_options(wilms, options, message):
    with pytest.raises(InputError, match=message):
        model_of(WILMS, wilms).fit(0, **options)


def test_measures_need_a_binary_outcome(nhefs):
    with pytest.raises(InputError, match="needs a binary outcome"):
        model_of(NHEFS, nhefs).fit(0, measure="auc")


def test_calibration_needs_a_logit(wilms):
    with pytest.raises(InputError, match="exactly 0 or 1"):
        model_of(WILMS, wilms.assign(risk=1 * (wilms.risk > 0.1))).fit(
            0, measure="calibration_slope"
        )


@pytest.mark.parametrize("measure", ["auc", "sensitivity", "specificity", "ppv", "npv"])
def test_a_score_has_the_measures_of_its_order(wilms, measure):
    score = model_of(WILMS, wilms, prediction=100 * wilms.risk - 10)
    found = score.fit([0, 1], **measure_options(measure, 0))
    expected = model_of(WILMS, wilms).fit([0, 1], **measure_options(measure, 0.1))
    assert_allclose(found.summary_frame(), expected.summary_frame())
    with pytest.raises(InputError, match="must lie from 0 to 1"):
        found.plot_calibration()


@quietly
def test_the_table_leaves_out_what_cannot_be_computed(wilms):
    table = model_of(WILMS, wilms.assign(risk=1 * (wilms.stage > 2))).validation_table(0)
    assert list(table.results) == ["risk", "scaled_brier", "auc", "observed_expected"]
    assert "leaves out calibration_intercept, calibration_slope" in str(table)
    score = model_of(WILMS, wilms, prediction=100 * wilms.risk).validation_table(0, threshold=10)
    assert list(score.results) == ["auc", "sensitivity", "specificity", "ppv", "npv"]


def test_net_benefit_below_every_risk_is_that_of_treating_all(wilms):
    results = model_of(WILMS, wilms).fit([0, 1], measure="net_benefit", threshold=0.01)
    assert_allclose(results.params, results.outcome_mean - (1 - results.outcome_mean) / 99)


def test_brier_by_name_whatever_the_loss(wilms):
    found = model_of(WILMS, wilms, loss="log").fit([0, 1], measure="brier")
    assert_allclose(found.summary_frame(), model_of(WILMS, wilms).fit([0, 1]).summary_frame())
