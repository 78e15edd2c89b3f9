"""Every form of prediction, and the split-and-fit for none."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import NHEFS, PBC, SIMULATED, assert_same, model_of, quietly, simulate

from tiltrisk import InputError, TiltRisk
from tiltrisk._inputs.training import choose_training

INPUTS = ["age", "albumin"]


@pytest.mark.parametrize(
    "form",
    [
        lambda d: d.risk,
        lambda d: d.risk.to_numpy(),
        lambda d: d.risk.tolist(),
        lambda d: d[["risk"]],
        lambda d: lambda frame: frame["risk"],
        lambda d: lambda frame: frame["risk"].to_numpy(),
    ],
)
def test_values_and_functions(pbc, form):
    assert_same(model_of(PBC, pbc, prediction=form(pbc)), model_of(PBC, pbc))


@pytest.mark.parametrize("nullable", [False, True])
@pytest.mark.filterwarnings("ignore:The prediction was fitted to")
def test_fitted_statsmodels_models(pbc, nullable):
    source = pbc[pbc.s == 1]
    fits = [
        smf.logit("death ~ age + albumin", source).fit(disp=0),
        smf.glm("death ~ age + albumin", source, family=sm.families.Binomial()).fit(tol=1e-12),
        sm.Logit(source.death, sm.add_constant(source[INPUTS])).fit(disp=0),
    ]
    expected = model_of(PBC, pbc, prediction=fits[0].predict(pbc))
    data = (pbc.convert_dtypes() if nullable else pbc).sample(frac=1, random_state=0)
    for fit in fits:
        assert_same(model_of(PBC, data, prediction=fit), expected)


@pytest.mark.parametrize(("no", "yes"), [(0, 1), ("survived", "died"), (False, True)])
def test_a_classifier_gives_the_probability_of_the_event(pbc, no, yes):
    data = pbc.assign(death=pbc.death.map({0: no, 1: yes}))
    source = data[data.s == 1]
    fit = LogisticRegression().fit(source[INPUTS], source.death.tolist())
    risk = fit.predict_proba(pbc[INPUTS])[:, list(fit.classes_).index(yes)]
    assert_same(model_of(PBC, data, prediction=fit, event=yes), model_of(PBC, pbc, prediction=risk))


def test_a_regressor(nhefs):
    source = nhefs[nhefs.s == 1]
    fit = LinearRegression().fit(source[["wt71", "age"]], source.sbp)
    values = fit.predict(nhefs[["wt71", "age"]])
    assert_same(*(model_of(NHEFS, nhefs, prediction=form).fit(0.01) for form in (fit, values)))


@pytest.mark.filterwarnings("ignore:The prediction was fitted to")
def test_a_model_without_column_names_needs_the_array_constructor(pbc):
    x, source = pbc[INPUTS].to_numpy(), pbc.s == 1
    fits = {
        LogisticRegression().fit(x[source], pbc.death[source]): lambda f: f.predict_proba(x)[:, 1],
        sm.Logit(pbc.death[source].to_numpy(), sm.add_constant(x[source])).fit(disp=0): (
            lambda f: f.predict(sm.add_constant(x))
        ),
    }
    for fit, predict in fits.items():
        with pytest.raises(InputError, match="without column names"):
            model_of(PBC, pbc, prediction=fit)
        given, computed = (TiltRisk(pbc.death, x, pbc.s, form) for form in (fit, predict(fit)))
        assert_allclose(given._sets[0].study.prediction, computed._sets[0].study.prediction)


def test_statsmodels_with_labels_as_outcome_is_refused(pbc):
    source = pbc[pbc.s == 1].assign(state=pbc.death.map({0: "alive", 1: "dead"}).astype(object))
    fit = smf.glm("state ~ age", source, family=sm.families.Binomial()).fit()
    with pytest.raises(InputError, match="first label as the event"):
        model_of(PBC, pbc, prediction=fit)


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        (lambda d: 100 * d.risk, {}, "percentages: divide them by 100"),
        (lambda d: d.risk - 0.5, {}, "must lie from 0 to 1.*linear predictor"),
        (lambda d: d.risk.round(1), {"loss": "log"}, "exactly 0 or 1"),
        (lambda d: d.risk.where(d.id != 3, np.inf), {}, "not finite in 1 row"),
        (lambda d: d.risk.where(d.s == 1), {}, "target sample is empty"),
        (lambda d: (100 * d.risk).round().astype(str) + "%", {}, "stored as text"),
        (lambda d: "risks", {}, "Did you mean 'risk'"),
        (lambda d: LogisticRegression, {}, "not the class"),
        (lambda d: lambda frame: frame["nothing"], {}, "failed on the data: KeyError"),
    ],
)
def test_bad_predictions(pbc, form, options, message):
    with pytest.raises(InputError, match=message):
        model_of(PBC, pbc, prediction=form(pbc), **options).fit(0)


@quietly
@pytest.mark.parametrize(
    ("kind", "family", "word"),
    [
        ("binary", sm.families.Binomial(), "logistic"),
        ("count", sm.families.Poisson(), "Poisson"),
        ("continuous", sm.families.Gaussian(), "linear"),
    ],
)
def test_without_a_prediction_a_glm_is_fitted_to_part_of_the_source(kind, family, word):
    data = simulate(500, 300, kind=kind)
    results = TiltRisk.from_formula(SIMULATED, data, train_size=0.4, rng=3).fit([0, 0.2])
    training = np.flatnonzero(choose_training(np.arange(500), 0.4, 3))
    fit = smf.glm("y ~ x + z", data.iloc[training], family=family).fit(tol=1e-12)
    assert_same(results, model_of(SIMULATED, data.drop(training), prediction=fit).fit([0, 0.2]))
    assert f"{word} regression fitted to a random 200 source rows" in str(results.summary())


def test_the_split_keeps_the_sources_share_of_a_nested_cohort():
    data = simulate(20_000, 20_000, 1.5)
    results = TiltRisk.from_formula(SIMULATED, data, design="nested").fit(1.5)
    assert results.outcome_mean.iloc[0] == pytest.approx(data.mean_true.mean(), abs=0.012)
    assert "weighted up by 2" in " ".join(results.notes)


def test_the_split_keeps_clusters_whole():
    data = simulate(600, 300)
    data["psu"] = np.arange(900) // 30
    sampling = TiltRisk.from_formula(SIMULATED, data, cluster="psu")._sets[0].study.sampling
    assert np.bincount(sampling.unit).tolist() == [30] * 20


def test_formula_loss_and_design_alone_give_a_full_analysis(wilms):
    formula = "relapse ~ age + C(stage) + histology | s"
    results = TiltRisk.from_formula(formula, wilms, loss="brier", design="nested").fit()
    assert len(results.params) > 20
    assert np.isfinite(results.summary_frame().to_numpy()).all()
