"""`predict` gives a row the same value, whatever other rows come with it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from support import EQUATION, SIMULATED, model_of, quietly, simulate, with_gaps

from tiltrisk import InputError, NotAvailableError, TiltRisk

pytestmark = quietly


def patients():
    data = simulate(400, 200)
    grade = pd.Categorical(np.array(list("cab"))[data.psu % 3], list("cab"))
    return data.assign(grade=grade, old=data.weight > 1.5).set_axis(np.arange(600)[::-1])


@pytest.mark.parametrize(
    "side",
    [
        "bs(x, df=5) + grade",
        "ns(x, 3) * old",
        "poly(x, 3) + C(psu)",
        "s(x) + relevel(grade, 'b')",
        "scale(x) + center(weight) + standardize(psu)",
        "cr(x, df=3, constraints='center')",
        "cut(x, 3) + I(weight - mean(weight)) + I(z / sd(z)) + I(psu / max(psu))",
        "C(grade, Sum)",
        "1",
    ],
)
def test_a_few_rows_get_what_they_got_among_all(side):
    data = patients()
    model = model_of(f"y ~ {side} | s", data, prediction=None)
    used = model.fit(0, estimator="conditional-loss").row_frame().prediction
    few = data.loc[used.index[[5, 300, 9]]].drop(columns=["y", "s"])
    assert_allclose(model.predict(few), used[few.index], rtol=1e-8)
    typed = few.astype({"grade": str, "old": int, "psu": float})
    assert model.predict(typed).equals(model.predict(few))


def test_new_values_follow_statsmodels_on_the_training_rows():
    data = patients()
    model = model_of("y ~ x * grade + old | s", data, prediction=None)
    training = model.fit(0).working_models()["prediction"].fittedvalues.index
    theirs = smf.logit("y ~ x * grade + old", data.loc[training]).fit(disp=0)
    new = data[:20].assign(x=np.linspace(-9, 9, 20))
    assert_allclose(model.predict(new), theirs.predict(new), rtol=1e-6)


def test_equations_models_and_functions():
    data, source = patients(), patients().query("s == 1")
    new = data[:6].assign(x=[0, 1, np.nan, 3, 4, 5])
    logit = smf.logit("y ~ x + grade", source).fit(disp=0)
    learner = LogisticRegression().fit(source[["x", "z"]], source.y)
    right = {
        EQUATION: expit(0.9 * new.x + 0.3 * new.z - 1.1),
        "expit(scale(x))": expit((new.x - data.x.mean()) / data.x.std()),
        logit: logit.predict(new),
        learner: expit(new[["x", "z"]] @ learner.coef_[0] + learner.intercept_),
        (lambda rows: expit(rows.x)): expit(new.x),
    }
    for prediction, expected in right.items():
        for model in (
            model_of(SIMULATED, data, prediction=prediction),
            TiltRisk.from_prediction(prediction, data),
        ):
            found = model.predict(new)
            assert found.index.equals(new.index)
            assert_allclose(found, expected)


def test_arrays_imputations_and_another_model():
    data = patients()
    model = TiltRisk(data.y.to_numpy(), data[["x", "z"]].to_numpy(), data.s.to_numpy())
    same = model_of(SIMULATED, data, prediction=None)
    assert_allclose(model.predict(data[["x", "z"]].to_numpy()), same.predict(data))
    own = TiltRisk.from_prediction(same.predict, data[400:])
    assert_allclose(own.fit(0).row_frame().prediction, same.predict(data[400:]))
    imputed = model_of(
        SIMULATED, with_gaps(data), prediction=None, missing="impute", n_imputations=3
    )
    b = imputed.fit(0).working_models()["prediction"].params
    assert_allclose(imputed.predict(data), expit(b.Intercept + b.x * data.x + b.z * data.z))


@pytest.mark.parametrize(
    "side, change, message",
    [
        ("grade", {"grade": "d"}, "never saw, among 'd'"),
        ("C(psu)", {"psu": 9}, "never saw, among '9'"),
        ("I(x - x.mean())", {"x": 3.0}, "depends on all the rows"),
        ("x", {"x": "high"}, "must be numbers"),
        ("old", {"old": 2}, "True or False"),
    ],
)
def test_rows_that_cannot_be_predicted(side, change, message):
    model = model_of(f"y ~ {side} | s", patients(), prediction=None)
    with pytest.raises(InputError, match=message):
        model.predict(patients()[:5].assign(**change))
    with pytest.raises(InputError, match="There is no column"):
        model.predict(patients()[["y"]])


def test_a_column_says_nothing_of_new_rows():
    with pytest.raises(NotAvailableError, match="column of values"):
        model_of(SIMULATED, patients()).predict(patients())
