"""A published model as its users have it: points, foreign spellings, stray values and classes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from support import SIMULATED, hospital, model_of, own_model, quietly, simulate

from tiltrisk import InputError, TiltRiskWarning, validate

RISKS = np.array([0.01, 0.04, 0.1, 0.3])


@pytest.fixture(scope="module")
def clinic():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(40, 80, 400), "points": rng.integers(0, 4, 400)})
    return data.assign(band=np.array(["a", "b", "c", "d"])[data.points])


def risks_of(model):
    return model._sets[0].study.prediction


@pytest.mark.parametrize(
    "equation",
    [
        "points.map({0: 0.01, 1: 0.04, 2: 0.1, 3: 0.3})",
        "(points - 2).map({-2: 1, -1: 4, 0: 10, 1: 30, 2: 50}) / 100",
        "pmin(points, 3).map({0:.01,1:.04,2:.1,3:.3})",
        "band.map({'a': 0.01, 'b': 0.04, 'c': 0.1, 'd': 0.3})",
        "points.map({0: 0.01, 1: 0.04, 2: 0.1}).fillna(0.3)",
        "points.map(table)",
    ],
)
def test_a_score_is_looked_up_in_its_table(clinic, equation):
    model = own_model(clinic, equation, eval_env={"table": dict(enumerate(RISKS))})
    assert_allclose(risks_of(model), RISKS[clinic.points])


def test_a_value_that_the_table_lacks_is_named_and_a_blank_is_missing(clinic):
    with pytest.raises(InputError, match=r"lacks 2, 3, which is the value in \d+ rows"):
        own_model(clinic, "points.map({0: 0.01, 1: 0.04})")
    blanked = clinic.assign(points=clinic.points[5:])
    with pytest.warns(TiltRiskWarning, match="Dropped 5"):
        own_model(blanked, "points.map({0: 0.01, 1: 0.04, 2: 0.1, 3: 0.3})")
    with pytest.raises(InputError, match=r"points\.map"):
        own_model(clinic, "points")


@pytest.mark.parametrize(
    "equation, advice",
    [
        ("inv_logit(age/100)", "Write expit"),
        ("LOGISTIC(age/100)", "Write expit"),
        ("cond(age > 60, 0.2, 0.1)", "Write ifelse"),
        ("IF(age > 60; 0.2; 0.1)", "Write ifelse"),
        ("if(age > 60, 0.2, 0.1)", "Write ifelse"),
        ("1/(1 + EXP(6 - age/20))", "Did you mean 'exp'"),
        ("LOG(age)/10", "base 10"),
        ("expti(age/100)", "Did you mean 'expit'"),
        ("POWER(age/100, 2)", r"x\^y"),
        ("VLOOKUP(points, 2)", r"\.map"),
        ("c(0.1, 0.2, 0.3, 0.4)[points + 1]", r"\.map"),
        ("1/{1 + exp(6 - age/20)}", "round brackets"),
        ("expit[-6 + age/20]", "round brackets"),
        ("expit(-6 + 0.05 age)", r"write \*"),
        ("expit(-6 + 0.05age)", r"write \*"),
        ("expit(-6 + 0.05 x age)", r"write \*"),
        ("expit(-6 + (0.05)(age))", r"write \*"),
        ("expit(-6 + age(0.05))", r"write \*"),
        ("=1/(1 + exp(-age/100))", "right-hand side"),
        ("p = expit(age/100)", "right-hand side"),
        ("0.1 + 0.1*(points = 1)", "write =="),
        ("0.1 + 0.1*(points <> 1)", "write !="),
        ("0.1 + 0.1*(age gt 60)", "comparisons"),
        ("ifelse(age > 60, 9.7%, 2%)", "as a share"),
        ("expit(-6 + 0.4*log(acr))", "typical value"),
    ],
)
def test_a_foreign_spelling_is_told_what_to_write(clinic, equation, advice):
    with pytest.raises(InputError, match=advice):
        own_model(clinic, equation)


@pytest.mark.parametrize(
    "name", ["dlogis", "log3", "exp2", "probit", "unlogit", "cummax", "rlogis"]
)
def test_no_other_meaning_is_offered(clinic, name):
    with pytest.raises(InputError, match="not known") as caught:
        own_model(clinic, f"{name}(age)")
    assert "Did you mean" not in str(caught.value)


def test_each_value_from_a_variable_is_printed(clinic):
    names = {"a": -6.5, "b": {"age": 0.05}, "acr": np.float64(30)}
    model = own_model(clinic, "expit(a + b['age']*age + acr/100)", eval_env=names)
    assert "a is -6.5; b is {'age': 0.05}; acr is 30." in " ".join(model.forecast().notes)


@pytest.mark.parametrize("missing, n_known", [("drop", 0), ("impute", 0), ("impute", 2)])
def test_an_unrecorded_predictor_gets_its_typical_value(clinic, missing, n_known):
    data = clinic.assign(acr=clinic.age[:n_known])
    with pytest.raises(InputError, match="typical value"):
        own_model(data, "expit(-6 + age/20 + 0.4*log(acr))", missing=missing)


@pytest.mark.parametrize("code", [-1, -99, 9, 999])
def test_a_code_among_risks_is_traced_to_its_rows(code):
    data = hospital(400, pilot=400)
    data.loc[[7, 30], "risk"] = code
    where = rf"{code} in 2 rows \(index 7, 30\).*missing"
    with pytest.warns(TiltRiskWarning, match=where):
        validate("y", data, prediction="risk", measures="auc")
    with pytest.raises(InputError, match=where):
        own_model(data)


@quietly
@pytest.mark.parametrize("has_source", [False, True])
def test_an_absurd_risk_is_traced_and_blocks_no_forecast(has_source):
    data, equation = simulate(300, 300), "expit(0.9*x + 0.3*z - 1.1)"

    def build(rows):
        if has_source:
            return model_of(SIMULATED, rows, prediction=equation)
        return own_model(rows[rows.s == 0], equation)

    with pytest.warns(TiltRiskWarning) as caught:
        model = build(data.assign(x=data.x.mask(data.index == 412, -70)))
    assert any("(index 412)" in str(w.message) and "-70 of 'x'" in str(w.message) for w in caught)
    found, clean = (m.forecast(measures="auc").summary_frame() for m in (model, build(data)))
    assert found.estimate.item() == pytest.approx(clean.estimate.item(), abs=0.02)


@pytest.mark.parametrize("n_pilot", [0, 4, 300])
@pytest.mark.parametrize(
    "outcome, event", [("alive == 0", None), ("1 - alive", None), ("alive", 0)]
)
def test_a_models_class_is_chosen_as_with_a_source(outcome, event, n_pilot):
    data = hospital(1_500, level=1).rename(columns={"truth": "alive"}).drop(columns="y")
    here = data[1_000:].assign(alive=data.alive[1_000 : 1_000 + n_pilot])
    for fitted in (
        smf.logit("alive ~ x", data[:1_000]).fit(disp=0),
        LogisticRegression().fit(data[["x"]][:1_000], data.alive[:1_000]),
    ):
        if n_pilot < 300 and event is None and hasattr(fitted, "classes_"):
            with pytest.warns(TiltRiskWarning, match="no outcomes bear that out"):
                own_model(here, fitted, outcome=outcome)
            continue
        found = risks_of(own_model(here, fitted, outcome=outcome, event=event))
        assert_allclose(found, 1 - expit(1 + here.x), atol=0.06)


def test_a_recalibration_keeps_labels_and_takes_any_column_of_numbers(clinic):
    data = clinic.assign(band=clinic.band.replace("a", "a  \ta"))
    model = own_model(data, "expit(-2  +\n 1.5*(band == 'a  \ta'))")
    new = model.recalibrate(0.5)
    assert_allclose(risks_of(own_model(data, new.equation)), new(risks_of(model)), rtol=1e-6)
    for dtype in (object, "Float64"):
        found = new(pd.Series([0.1, None], [4, 9], dtype))
        pd.testing.assert_series_equal(found, pd.Series([new(0.1), np.nan], [4, 9]))
