"""Another library's model gets its own types and levels, and is not read beyond what it knows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sksurv import preprocessing
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import as_concordance_index_ipcw_scorer
from sksurv.util import Surv
from statsmodels.duration.survfunc import SurvfuncRight
from support import SIMULATED, cohort, model_of, simulate

from tiltrisk import InputError, TiltRisk, TiltRiskWarning

TIMED, BINARY = "Surv(time, status) ~ x + arm + grade | s", "y ~ x + arm + grade | s"
AS_FACTOR = {"grade": "category"}


@pytest.fixture
def lifelines():
    return pytest.importorskip("lifelines")


def predictions(fitted, data, formula=TIMED, horizon=4):
    options = {"horizon": horizon} if formula == TIMED else {}
    return model_of(formula, data, prediction=fitted, **options)._sets[0].study.prediction


@pytest.mark.parametrize("fitter", ["CoxPHFitter", "WeibullAFTFitter", "LogNormalAFTFitter"])
@pytest.mark.parametrize(("then", "now"), [("category", "int64"), ("int64", "category")])
def test_lifelines_gets_the_type_that_it_was_fitted_on(lifelines, fitter, then, now):
    old, data = cohort(seed=1).astype({"grade": then}), cohort()
    fitted = getattr(lifelines, fitter)().fit(old, "time", "status", formula="x + grade")
    own = 1 - fitted.predict_survival_function(data.astype({"grade": then}), times=[4]).iloc[0]
    assert_allclose(predictions(fitted, data.astype({"grade": now})), own)


@pytest.mark.parametrize(
    "change",
    [lambda g: g.astype(float), lambda g: pd.Categorical(g, [4, 3, 2, 1]), lambda g: g.astype(str)],
)
def test_statsmodels_gets_its_own_levels(change):
    data = cohort()
    fitted = smf.logit("y ~ x + grade", cohort(seed=1).astype(AS_FACTOR)).fit(disp=0)
    found = predictions(fitted, data.assign(grade=change(data.grade)), "y ~ x + C(grade) | s")
    assert_allclose(found, fitted.predict(data))


def encoded(*steps):
    columns = make_column_transformer((make_pipeline(*steps), ["arm"]), ("passthrough", ["x"]))
    return make_pipeline(columns, LogisticRegression())


@pytest.mark.parametrize(
    "estimator",
    [
        encoded(OneHotEncoder(handle_unknown="ignore")),
        encoded(SimpleImputer(strategy="most_frequent"), OneHotEncoder(handle_unknown="ignore")),
        GridSearchCV(encoded(OneHotEncoder(handle_unknown="ignore")), {}, cv=2),
        HistGradientBoostingClassifier(max_iter=3, categorical_features=[False, True]),
    ],
)
def test_a_level_that_an_encoder_never_saw(estimator):
    old, data = cohort(seed=1), cohort()
    if isinstance(estimator, HistGradientBoostingClassifier):
        old, data = (d.assign(arm=d.arm.map({"a": 0, "b": 1})) for d in (old, data))
    fitted = estimator.fit(old[["x", "arm"]], old.y)
    own = fitted.predict_proba(data[["x", "arm"]])[:, 1]
    assert_allclose(predictions(fitted, data, BINARY), own)
    if hasattr(fitted, "_preprocessor") or data.arm.dtype.kind != "i":
        with pytest.raises(InputError, match="never saw the level .* of 'arm'"):
            predictions(fitted, data.assign(arm=data.arm.replace({"b": "B", 1: 2})), BINARY)


def test_a_step_may_recode_the_levels_before_the_encoder():
    lower = FunctionTransformer(lambda d: d.apply(lambda column: column.str.lower()))
    old, data = cohort(seed=1), cohort()
    fitted = encoded(lower, OneHotEncoder()).fit(old[["x", "arm"]], old.y)
    upper = data.assign(arm=data.arm.str.upper())
    assert_allclose(predictions(fitted, upper, BINARY), predictions(fitted, data, BINARY))


@pytest.mark.parametrize("options", [{"formula": "x + arm"}, {"formula": "x", "strata": "arm"}])
def test_a_level_that_lifelines_never_saw(lifelines, options):
    fitted = lifelines.CoxPHFitter().fit(cohort(seed=1), "time", "status", **options)
    with pytest.raises(InputError, match="CoxPHFitter .* never saw the level 'c' of 'arm'"):
        predictions(fitted, cohort().replace({"arm": {"b": "c"}}))


def test_each_stratum_in_use_must_reach_the_horizon(lifelines):
    old, data = cohort(seed=1), cohort()
    short = (old.arm == "b") & (old.grade == 3) & (old.time > 2)
    old.loc[short, ["time", "status"]] = 2, 0
    fitted = lifelines.CoxPHFitter().fit(
        old, "time", "status", formula="x", strata=["arm", "grade"]
    )
    with pytest.raises(InputError, match="up to 2 in the stratum .*'b'.*3"):
        predictions(fitted, data)
    kept = data[data.grade < 3].astype(AS_FACTOR)
    assert len(predictions(fitted, kept)) == len(kept)


def test_a_parametric_model_far_beyond_its_follow_up(lifelines):
    old = cohort(seed=1)
    old = old.assign(status=old.status * (old.time < 2), time=old.time.clip(upper=2))
    fitted = lifelines.WeibullAFTFitter().fit(old, "time", "status", formula="x")
    predictions(fitted, cohort(), horizon=2.5)
    with pytest.warns(TiltRiskWarning, match="up to 2, and is read far beyond them, at 4"):
        predictions(fitted, cohort())


def test_a_warning_while_predicting_becomes_ours():
    def risk(rows):
        warnings.warn("Some codes are unknown", stacklevel=1)
        warnings.warn("This will be renamed", DeprecationWarning, stacklevel=1)
        return rows["risk"]

    with pytest.warns(DeprecationWarning), pytest.warns(TiltRiskWarning, match="codes are unknown"):
        model = model_of(SIMULATED, simulate(500, 200), prediction=risk)
    assert ["unknown" in note for note in model.fit(0).notes] == [True]


@pytest.mark.parametrize(("shift", "side"), [(2.6, "above"), (-2.6, "below")])
@pytest.mark.parametrize(("formula", "options"), [(BINARY, {}), (TIMED, {"horizon": 4})])
def test_a_mean_prediction_far_from_the_risk(shift, side, formula, options):
    data = cohort()
    model_of(formula, data.assign(risk=expit(logit(data.risk) + shift / 3)), **options).fit(0)
    with pytest.warns(TiltRiskWarning, match=f"mean prediction .* far {side}"):
        model_of(formula, data.assign(risk=expit(logit(data.risk) + shift)), **options).fit(0)


@pytest.mark.parametrize("delayed", [False, True])
def test_phreg_counts_the_events_at_the_horizon(delayed):
    """Copies with opposite signs of x have a coefficient of 0, and the Nelson-Aalen hazard."""
    old = cohort(seed=1).assign(time=lambda d: np.ceil(d.time))
    old = pd.concat([old.assign(x=1.0), old.assign(x=-1.0)], ignore_index=True)
    entry = np.where(old.time > 3, 1.5, 0) * delayed
    fitted = smf.phreg("time ~ x", old, status=old.status.values, entry=entry).fit()
    curve = SurvfuncRight(old.time, old.status, entry=entry)
    hazard = (curve.n_events / curve.n_risk)[curve.surv_times <= 4].sum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TiltRiskWarning)
        assert_allclose(predictions(fitted, cohort()), 1 - np.exp(-hazard), rtol=1e-6)


def test_a_survival_model_inside_any_nesting():
    old, data, names = cohort(seed=1).astype(AS_FACTOR), cohort(), ["x", "grade"]
    scored = as_concordance_index_ipcw_scorer(CoxPHSurvivalAnalysis(), tau=6)
    steps = [("none", "passthrough"), ("code", preprocessing.OneHotEncoder())]
    steps += [("rest", make_pipeline(StandardScaler(), GridSearchCV(scored, {}, cv=2)))]
    outcome = Surv.from_arrays(old.status == 1, old.time)
    fitted = Pipeline(steps).fit(old[names], outcome)
    plain = make_pipeline(preprocessing.OneHotEncoder(), CoxPHSurvivalAnalysis())
    curves = plain.fit(old[names], outcome).predict_survival_function(data[names].astype(AS_FACTOR))
    model = model_of(TIMED, data, prediction=fitted, horizon=4)
    assert_allclose(model._sets[0].study.prediction, [1 - curve(4) for curve in curves], rtol=1e-6)
    assert "fitted CoxPHSurvivalAnalysis in a Pipeline" in str(model.fit(0).summary())


def test_scikit_survivals_outcome_as_endog():
    data = cohort()
    pair, record = data[["time", "status"]], Surv.from_arrays(data.status == 1, data.time)
    fits = [TiltRisk(y, data.x, data.s, expit(data.x), horizon=4).fit(0) for y in (pair, record)]
    assert_allclose(fits[0].params, fits[1].params)
