"""Censored outcomes: how they are read, and the models that predict them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from support import (
    CENSORED,
    ESTIMATORS,
    GRID,
    SIMULATED,
    SURVEY,
    assert_recovers,
    assert_same,
    censor,
    cohort,
    model_of,
    quietly,
    simulate,
    true_risk,
)

from tiltrisk import InputError, TiltRisk, TiltRiskWarning, datasets, stack_samples

BREAST = "Surv(time, status) ~ age + tumour + log(nodes) | s"


@pytest.fixture
def data():
    return censor(simulate(500, 300))


@pytest.fixture
def breast():
    return datasets.load_breast()


def model_at_1(data, formula=CENSORED, **options):
    return model_of(formula, data, **{"horizon": 1, "event": 1} | options)


@quietly
@pytest.mark.parametrize("censoring_model", [None, "x"])
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_with_nobody_censored_early_it_is_the_binary_outcome(estimator, censoring_model):
    data = simulate(300, 200).assign(time=lambda d: 1 - 0.5 * d.y, status=lambda d: d.y)
    options = {"estimator": estimator, "cov_type": "bootstrap", "n_boot": 20}
    censored = model_at_1(data, censoring_model=censoring_model, **SURVEY).fit(GRID, **options)
    assert_same(censored, model_of(SIMULATED, data, **SURVEY).fit(GRID, **options), 1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_the_source_is_described_as_other_libraries_describe_it():
    data = censor(simulate(800, 300), decimals=1)
    source, model = data[data.s == 1], model_at_1(data)
    incidence, facts = CumIncidenceRight(source.time, source.status), model._sets[0].study.facts
    assert_allclose(facts.source_mean, incidence.cinc[0][incidence.times <= 1][-1], rtol=1e-10)
    assert facts.follow_up.median == pytest.approx(
        SurvfuncRight(source.time, source.status == 0).quantile(0.5), abs=0.11
    )
    early = (source.time < 1) & (source.status == 0)
    text = " ".join(str(model.fit(0).summary()).split())
    assert (
        f"{((source.status == 2) & (source.time <= 1)).sum()} competing events and {early.sum()} "
        "censored" in text
    )
    assert "risk by 1" in text and "prevalence" not in text


def test_the_cox_model_is_a_complementary_log_log_regression_on_the_steps():
    data = censor(simulate(500, 300), dependence=0.6, decimals=1)
    source = data[data.s == 1]
    fit = model_at_1(data, censoring_model="x + z")._sets[0].study.outcome.own_censoring
    steps = pd.concat(
        source.assign(step=time, lost=lost * 1)[(source.time > time) | lost]
        for time in fit.follow_up.step_times
        for lost in [(source.time == time) & (source.status == 0)]
    )
    family = sm.families.Binomial(sm.families.links.CLogLog())
    expected = sm.GLM.from_formula("lost ~ C(step) + x + z", steps, family=family).fit(tol=1e-12)
    coef = fit.follow_up.design.to_columns[1:, 1:] @ fit.coef[0]
    assert_allclose(coef, expected.params[["x", "z"]], rtol=1e-6)
    staying = (1 - expected.predict(steps)).groupby(level=0).prod()[source.time >= 1]
    assert_allclose(fit.factors[0][staying.index], 1 / staying, rtol=1e-6)


def test_dependent_censoring_is_warned_of_and_a_cox_model_repairs_it():
    data = censor(simulate(30_000, 10_000, 0.5), dependence=0.6)
    with pytest.warns(TiltRiskWarning, match="Censoring depends.*censoring_model='x"):
        naive = model_at_1(data).fit(0.5)
    assert abs(naive.params.iloc[0] - true_risk(data)) > 4 * naive.bse.iloc[0]
    assert_recovers(model_at_1(data, censoring_model="x").fit(0.5), true_risk(data), 0.003)


@quietly
@pytest.mark.parametrize("censoring_model", [None, "x"])
def test_a_replicate_is_an_ordinary_refit(data, censoring_model):
    results = model_at_1(data, censoring_model=censoring_model).fit(
        0.5, cov_type="bootstrap", n_boot=3
    )
    for counts, value in zip(
        results._findings.contrasts[0].analysis.plan.multipliers(0, 3),
        results._findings.contrasts[0].replicates,
        strict=True,
    ):
        drawn = data.loc[data.index.repeat(counts.astype(int))]
        assert_allclose(
            model_at_1(drawn, censoring_model=censoring_model).fit(0.5).params, value[0], rtol=1e-7
        )


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("Surv(time * 365.25, status == 1)", {"horizon": 5 * 365.25}),
        ("Surv(time, status + 1)", {}),
        ("survival::Surv(event = status, time = time, type = 'right')", {}),
        ("Surv(time, ifelse(status == 1, 'Yes', 'No'))", {}),
        ("Surv(time, ifelse(status == 1, 'relapse', 'censored'))", {"event": "relapse"}),
        ("Surv(time, 3 * status)", {}),
    ],
)
def test_spellings_of_one_outcome(breast, outcome, options):
    other = model_of(
        BREAST.replace("Surv(time, status)", outcome), breast, **{"horizon": 5} | options
    )
    assert_same(other, model_of(BREAST, breast, horizon=5))


def test_arrays_and_two_frames(data):
    expected, options = model_at_1(data), {"horizon": 1, "event": 1}
    assert_same(
        TiltRisk(data[["time", "status"]], data[["x", "z"]], data.s, data.risk, **options), expected
    )
    columns = ["x", "z", "risk"]
    stacked = stack_samples(
        data.loc[data.s == 1, ["time", "status", *columns]], data.loc[data.s == 0, columns]
    )
    assert_same(model_at_1(stacked), expected)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(time, status)", {"horizon": None}, "needs horizon="),
        ("Surv(time, status)", {"horizon": 99}, "beyond the source's follow-up"),
        ("Surv(time, status)", {"horizon": 1e-9}, "no event by"),
        ("Surv(time, status)", {"horizon": pd.Timedelta(days=9)}, "plain number"),
        ("Surv(time, status)", {"event": None}, "causes '1', '2'.*event="),
        ("Surv(time, status)", {"event": 0}, "0 means censored"),
        ("Surv(time, (status > 0) + 1)", {}, "ambiguous"),
        ("Surv(time - 0.5, status)", {}, "negative"),
        ("Surv(days, status)", {}, "dates or durations"),
        ("Surv(date, status)", {}, "dates or durations"),
        ("Surv(0 * time, time, status)", {}, "start-stop"),
        ("Surv(status, time)", {}, "time comes first"),
        ("Surv(time)", {}, "needs a time and a status"),
        ("Surv(time, ifelse(status > 0, 'dead', 'alive'))", {}, "not clear which means censored"),
        ("Surv(time, status)", {"censoring_model": "s(x)"}, "smooth"),
        ("Surv(time, status)", {"censoring_model": "time"}, "among the covariates"),
        ("y", {}, "horizon= is for a censored outcome"),
        ("y", {"horizon": None, "censoring_model": "x"}, "censoring_model= is for"),
    ],
)
def test_refusals(data, outcome, options, message):
    data["days"] = pd.to_timedelta(data.time.round(2), "D")
    data["date"] = pd.Timestamp("2020-01-01") + data.days
    with pytest.raises(InputError, match=message):
        model_at_1(data, f"{outcome} ~ x + z | s", **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (BREAST.replace("time", "12 * time"), {"horizon": 5}, "other units"),
        (BREAST, {"horizon": 5, "prediction": "1 - risk"}, "survival probability"),
        (BREAST, {"horizon": 15}, "weights are extreme"),
    ],
)
def test_warnings(breast, formula, options, message):
    with pytest.warns(TiltRiskWarning) as caught:
        model_of(formula, breast, **options).fit(0)
    assert any(message in str(warning.message) for warning in caught)


def assert_predicts(fitted, expected, breast):
    shuffled = breast.sample(frac=1, random_state=0).assign(unused=np.nan)
    model = model_of(BREAST, shuffled, prediction=fitted, horizon=5)
    assert_same(model, model_of(BREAST, breast, prediction=np.asarray(expected), horizon=5))


@quietly
@pytest.mark.parametrize("kind", ["formula", "columns"])
def test_phreg(breast, kind):
    source = breast[breast.s == 1]
    if kind == "formula":
        fitted = PHReg.from_formula(
            "time ~ age + tumour + np.log(nodes)", source, status=source.status
        ).fit()
        exog = breast
    else:
        fitted, exog = (
            PHReg(source.time, source[["age", "nodes"]], source.status).fit(),
            breast[["age", "nodes"]],
        )
    ratio = fitted.predict(exog=exog, pred_type="hr").predicted_values
    events = source.time[(source.status == 1) & (source.time <= 5)]
    breslow = sum(1 / ratio[breast.time >= time].sum() for time in events)
    assert_predicts(fitted, 1 - np.exp(-breslow * ratio), breast)


@quietly
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("CoxPHFitter", {"formula": "age + tumour + np.log(nodes)"}),
        ("CoxPHFitter", {"formula": "age + nodes", "strata": ["tumour"]}),
        ("CoxPHFitter", {}),
        ("WeibullAFTFitter", {"formula": "age + tumour"}),
    ],
)
def test_lifelines(breast, name, options):
    lifelines = pytest.importorskip("lifelines")
    source = breast.loc[
        breast.s == 1, ["time", "status", "age", "nodes"] + ["tumour"] * bool(options)
    ]
    fitted = getattr(lifelines, name)().fit(source, "time", "status", **options)
    own = fitted.predict_survival_function(breast, times=[5]).iloc[0].sort_index()
    assert_predicts(fitted, 1 - own, breast)


@quietly
@pytest.mark.parametrize("kind", ["cox", "pipeline", "forest"])
def test_scikit_survival(breast, kind):
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    source, columns = breast[breast.s == 1], ["age", "nodes"]
    fitted = {
        "cox": CoxPHSurvivalAnalysis(),
        "pipeline": make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()),
        "forest": RandomSurvivalForest(5, min_samples_leaf=30, random_state=0),
    }[kind].fit(source[columns], Surv.from_dataframe("status", "time", source))
    assert_predicts(
        fitted,
        [1 - curve(5) for curve in fitted.predict_survival_function(breast[columns])],
        breast,
    )


@pytest.mark.filterwarnings("ignore:The prediction was fitted to")
def test_what_a_survival_model_cannot_give(data):
    source = data[data.s == 1]
    fitted = PHReg(source.time, source[["x", "z"]], source.status == 1).fit()
    with pytest.warns(TiltRiskWarning, match="not the cumulative incidence"):
        model_at_1(data, prediction=fitted)
    with pytest.raises(InputError, match="needs Surv"):
        model_of(SIMULATED, data, prediction=fitted)
    with pytest.raises(InputError, match="same units"):
        model_at_1(data.assign(time=12 * data.time), prediction=fitted, horizon=12)


def test_predicted_times_are_not_called_a_survival_probability():
    data = cohort().assign(median=lambda d: np.log(0.5) * 4 / np.log1p(-d.risk))
    model = model_of(
        "Surv(time, status) ~ x + arm + C(grade) | s", data, prediction="median", horizon=4
    )
    with pytest.warns(TiltRiskWarning, match="may be a predicted time"):
        model.fit(0, measure="auc")


def with_two_censored(ranks):
    """Censor two people of the source at once, by their rank from the largest x."""
    data = cohort(300, 100).assign(time=lambda d: d.onset, status=1)
    by_x = data[data.s == 1].sort_values("x", ascending=False).index
    data.loc[by_x[ranks], ["time", "status"]] = 0.01, 0
    return data


def test_a_censoring_model_with_more_terms_than_the_censored_can_bear():
    data = with_two_censored([1, 3])
    # The fit is finite, but gives this early death no chance of having been followed.
    data.loc[0, ["x", "time"]] = 8, 0.005
    with pytest.warns(TiltRiskWarning, match="2 terms for 2 censored"):
        model_of("Surv(time, status) ~ x | s", data, horizon=4, censoring_model="x + grade")


@pytest.mark.filterwarnings("error::tiltrisk.TiltRiskWarning")
def test_a_censoring_model_that_separates_the_censored_never_passes_in_silence():
    # No finite fit exists, so rounding decides whether the solver settles or gives up.
    data = with_two_censored([0, 1])
    with pytest.raises((InputError, TiltRiskWarning), match="Use fewer terms in censoring_model"):
        model_of("Surv(time, status) ~ x | s", data, horizon=4, censoring_model="x + grade")
