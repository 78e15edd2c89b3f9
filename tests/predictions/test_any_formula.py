"""If another library's model predicts from the user's frame, tiltrisk agrees with it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import cohort, model_of, quietly

pytestmark = [quietly, pytest.mark.filterwarnings("ignore")]

TYPES = {
    "k": ["int64", "int32", "float64", "Int64", "category", pd.CategoricalDtype([3, 1, 2], True)],
    "w": ["float64", "float32"],
    "b": ["bool", "int64", "float64", "category"],
    "arm": ["object", "string", "category", pd.CategoricalDtype(["b", "a"], True)],
}
FACTORS = [
    *["k", "C(k)", "I(k > 1)", "I(k == 2)", "np.log(k)", "I(k ** 2)", "C(k // 2)"],
    *["b", "C(b)", "I(x * b)", "I(1 - b)", "arm", "C(arm)", "I(arm == 'a')", "I(arm > 'b')"],
    *["I(k.cat.codes)", "I(arm.cat.codes)", "I(arm.str.len())", "I(arm < 'b')", "I(k >= 2)"],
    *["C(arm, levels=['a', 'b'])", "C(k, levels=[2, 3, 1])", "I(w > 0.1)", "I(k.astype(float))"],
    "DOTTED",
]
terms = st.lists(
    st.tuples(st.sampled_from(["", "x:", "w:"]), st.sampled_from(FACTORS)).map("".join),
    min_size=1,
    max_size=3,
    unique=True,
)
types = st.fixed_dictionaries({name: st.sampled_from(kinds) for name, kinds in TYPES.items()})


def people(kinds):
    data, rng = cohort(260, 60), np.random.default_rng(1)
    extra = {"b": rng.random(len(data)) < 0.5, "w": rng.normal(size=len(data))}
    extra["ph.ecog"] = rng.integers(0, 3, len(data))
    return data.rename(columns={"grade": "k"}).assign(**extra).astype(kinds)


def assert_agrees(fit_and_predict, formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fitted, own = fit_and_predict()
        except Exception:
            assume(False)
    assume(np.isfinite(own).all())
    model = model_of(formula, data, prediction=fitted, **options)
    assert_allclose(model._sets[0].study.prediction, own, rtol=1e-9)


@settings(max_examples=120)
@given(terms, types)
def test_statsmodels(terms, kinds):
    data, side = people(kinds), " + ".join(terms).replace("DOTTED", "Q('ph.ecog')")

    def fit_and_predict():
        fitted = smf.ols(f"onset ~ {side}", data[data.s == 1]).fit()
        return fitted, fitted.predict(data).to_numpy()

    assert_agrees(fit_and_predict, "onset ~ x | s", data)


@settings(max_examples=25)
@given(terms, types, st.sampled_from(["CoxPHFitter", "WeibullAFTFitter"]))
def test_lifelines(terms, kinds, fitter):
    lifelines = pytest.importorskip("lifelines")
    data, side = people(kinds), " + ".join(terms).replace("DOTTED", "ph.ecog")

    def fit_and_predict():
        fitted = getattr(lifelines, fitter)(penalizer=0.1)
        fitted.fit(data[data.s == 1], "time", "status", formula=side)
        return fitted, 1 - fitted.predict_survival_function(data, times=[4]).iloc[0].to_numpy()

    assert_agrees(fit_and_predict, "Surv(time, status) ~ x | s", data, horizon=4)


@pytest.mark.parametrize("side", ["C(k) + x:k", "b + I(x * b)", "C(k) + x:I(k > 1)"])
def test_a_column_as_a_factor_and_as_a_number_keeps_the_guard_on_its_levels(side):
    data = people({})
    fitted = smf.logit(f"y ~ {side}", data[data.s == 1]).fit(disp=0)
    found = model_of("y ~ x | s", data, prediction=fitted)._sets[0].study.prediction
    assert_allclose(found, fitted.predict(data))
    if "k" in side:
        with pytest.raises(ValueError, match="never saw the level 4"):
            model_of("y ~ x | s", data.assign(k=data.k + 1), prediction=fitted)


def test_a_dot_leaves_out_the_column_that_numbers_the_sets():
    data = people({})[["y", "x", "w", "s"]]
    long = pd.concat([data.assign(x=data.x + k * (data.index < 9), copy=k) for k in (1, 2, 3)])
    model = model_of("y ~ . | s", long, imputation="copy", prediction="expit(x - 1)")
    assert set(model.table_one().index.get_level_values(0)) == {"people", "x", "w"}
