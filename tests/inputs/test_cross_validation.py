"""A prediction that is built in the source: cross-validation, and unfitted estimators."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import CENSORED, DESIGNS, SIMULATED, SURVEY, censor, quietly, simulate, with_gaps

from tiltrisk import EtaDistribution, InputError, TargetSummary, TiltRisk, validate

FAMILIES = {
    "binary": sm.families.Binomial(),
    "count": sm.families.Poisson(),
    "continuous": sm.families.Gaussian(),
}


def built(data, formula=SIMULATED, **options):
    return TiltRisk.from_formula(formula, data, **{"cv": 5} | options)


def predictions(model):
    return model.fit(0).row_frame().prediction


def folds_of(data, **options):
    """A model of the mean predicts one value in each fold, if no two folds have the same mean."""
    model = built(data.assign(y=data.y + data.x), prediction=DummyRegressor(), **options)
    return model.fit(0).row_frame().prediction.factorize()[0]


@quietly
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", ["count", "continuous"])
def test_each_row_gets_the_model_that_did_not_see_its_fold(kind, design):
    data, options = simulate(200, 100, kind=kind), {"design": design, "weights": "weight"}
    folds, found = folds_of(data, **options), predictions(built(data, **options))
    assert np.bincount(folds).tolist() == [60] * 5
    for fold in range(5):
        kept = data[(data.s == 1) & (folds != fold)]
        glm = smf.glm("y ~ x + z", kept, family=FAMILIES[kind], var_weights=kept.weight).fit()
        assert_allclose(found[folds == fold], glm.predict(data[folds == fold]), rtol=1e-6)


@quietly
def test_events_are_spread_evenly_over_the_folds():
    data = simulate(200, 100)
    data["y"] = np.where(data.s == 1, data.index < 20, np.nan)
    assert_allclose(predictions(built(data, prediction=DummyRegressor())), 0.1)


@quietly
@pytest.mark.parametrize("design", DESIGNS)
def test_a_cluster_stays_in_one_fold(design):
    data = simulate(300, 200, kind="continuous").assign(ward=lambda d: d.index % 30)
    data["fold"] = folds_of(data, cluster="ward", design=design)
    within = ["ward"] if design == "nested" else ["ward", "s"]
    assert (data.groupby(within).fold.nunique() == 1).all() and data.fold.nunique() == 5


@pytest.mark.parametrize("kind", FAMILIES)
def test_the_model_to_publish_is_that_of_the_whole_source(kind):
    data = simulate(400, 300, kind=kind)
    model = built(data)
    glm = smf.glm("y ~ x + z", data[data.s == 1], family=FAMILIES[kind]).fit(cov_type="HC0")
    published = model.fit(0).working_models()["prediction"]
    assert_allclose([published.params, published.bse], [glm.params, glm.bse], rtol=1e-6)
    assert_allclose(model.predict(data), glm.predict(data), rtol=1e-6)
    assert model.nobs == 700
    assert "5-fold cross-validation" in " ".join(str(model.fit(0)).split())


@pytest.mark.parametrize("cv", [None, 5])
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_an_unfitted_estimator_is_fitted_as_the_glm_is(kind, cv):
    last = LogisticRegression(C=1e12, tol=1e-10) if kind == "binary" else LinearRegression()
    data, estimator = simulate(400, 300, kind=kind), make_pipeline(StandardScaler(), last)
    model, glm = (built(data, cv=cv, prediction=p, weights="weight") for p in (estimator, None))
    assert_allclose(predictions(model), predictions(glm), atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(data), glm.predict(data), atol=1e-5)
    fitted = [each.fit(0).working_models()["prediction"].fittedvalues for each in (model, glm)]
    assert_allclose(*fitted, atol=1e-5)
    assert not hasattr(last, "coef_")


@quietly
def test_a_forest_loses_its_optimism():
    data = simulate(500, 2_000)
    forest = RandomForestClassifier(30)
    model = built(data, prediction=forest)
    target = data[data.s == 0].assign(h=model.predict)
    truth = (
        validate("y_true", target, prediction="h", measures="auc").results["auc"].source_estimate
    )
    found = model.fit(0, measure="auc")
    assert abs(found.params[0] - truth) < 3 * found.bse[0] < 0.1
    assert (
        validate("y", data[data.s == 1], prediction=model.predict).results["auc"].params[0] > 0.95
    )
    assert predictions(built(data, prediction=forest)).equals(predictions(model))


def test_the_array_constructor_takes_cv():
    data = simulate(300, 200)
    model = TiltRisk(data.y, data[["x", "z"]], data.s, cv=5)
    assert_allclose(predictions(model), predictions(built(data)))


@quietly
def test_every_default_works():
    data = with_gaps(censor(simulate(500, 300)))
    options = {"horizon": 1, "event": 1, "missing": "impute", "n_imputations": 2, **SURVEY}
    model = built(data, CENSORED, **options)
    assert abs(model.eta_for(prevalence=0.4)) < 1 and len(model.benchmark_eta()) == 2
    assert (model.bounds(0.3, measure="auc").lower > 0.5).all()
    assert model.plot_contour(eta_slope=[0, 0.2]).axes and len(model.table_one())
    methods = model.report(threshold=0.3, by="z", rivals={"old": "risk"}).methods
    assert "5-fold cross-validation" in methods and "cluster stayed in one fold" in methods
    table = TargetSummary(200, means={"x": 0.3, "z": 0.5})
    assert built(simulate(300, 2)[:300], "y ~ x + z", target=table).fit(0).params[0] < 0.25


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.forecast(),
        lambda m: m.recalibrate(),
        lambda m: m.learn_eta(prevalence=0.3),
        lambda m: m.sample_size({"auc": 0.1}),
        lambda m: m.benchmark_sites("psu"),
        lambda m: m.backtest("psu"),
        lambda m: m.report(EtaDistribution(sd=1)),
    ],
)
def test_forecasts_are_refused_with_a_way_that_works(call):
    data = simulate(300, 200)
    model = built(data)
    with pytest.raises(InputError, match=r"optimistic.*from_prediction\(model.predict, patients"):
        call(model)
    assert TiltRisk.from_prediction(model.predict, data[data.s == 0]).nobs == 200


def test_the_conditional_loss_estimator_is_refused():
    model = built(simulate(300, 200))
    for call in (model.fit, model.validation_table, model.report):
        with pytest.raises(InputError, match="optimistic.*'augmented'"):
            call(0, estimator="conditional-loss")


@quietly
@pytest.mark.parametrize(
    "options, message",
    [
        ({"prediction": "risk"}, "already fixed"),
        ({"prediction": LogisticRegression().fit([[0], [1]], [0, 1])}, "already fixed"),
        ({"train_size": 0.7}, "only one of them"),
        ({"cv": True}, "whole number"),
        ({"cv": 1}, "whole number"),
        ({"cv": 10, "cluster": "psu"}, "has 5. A cluster stays"),
        ({"formula": "y ~ x + rare | s"}, "without fold . of 5.*nothing of 'rare'"),
        ({"formula": "rare ~ x | s"}, "without fold . of 5.*too few events"),
        ({"prediction": KNeighborsClassifier(), "weights": "weight"}, "no sample_weight"),
    ],
)
def test_refusals(options, message):
    data = simulate(300, 200).assign(rare=lambda d: 1 * (d.index == 7))
    with pytest.raises(InputError, match=message):
        built(data, **options)


def test_an_unfitted_estimator_is_refused_where_nothing_could_train_it():
    with pytest.raises(InputError, match="has not been fitted"):
        validate("y_true", simulate(100, 100), prediction=LogisticRegression())


def test_the_advice_on_a_pilot_can_be_followed():
    data = simulate(400, 300)
    data["y"] = data.y_true[:600]
    model = TiltRisk.from_formula(SIMULATED, data, cv=5)
    [note] = [note for note in model.fit(0).notes if "are ignored" in note]
    assert "from_prediction(outcome=)" in note and "learn_eta" not in note
    own = TiltRisk.from_prediction(model.predict, data[data.s == 0], outcome="y")
    assert "pilot of 200" in own.learn_eta(own.new_study()).origin
