"""Completed sets that are built on demand give the numbers of sets that are all held."""

import gc
import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

from tiltrisk import EtaDistribution, TiltRisk, datasets
from tiltrisk._common.lazy import Lazy
from tiltrisk._inputs import chains, data_sets

pytestmark = pytest.mark.filterwarnings("ignore::tiltrisk.TiltRiskWarning")

FORMULA = "y ~ age + ef + log(sbp) + female + job | s"
SCORE = "expit(0.05 * (age - 75) - ef / 100)"


def records(n=400):
    data, rng = datasets.simulate_cass(n, n), np.random.default_rng(0)
    return data.assign(**{c: data[c].where(rng.random(2 * n) > 0.15) for c in ("age", "ef", "job")})


def build(data, formula=FORMULA, **options):
    options = {"prediction": SCORE, "missing": "impute", "n_imputations": 4} | options
    return TiltRisk.from_formula(formula, data, **options)


def on_demand(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(data_sets, "MOST_HELD", 0)
        return build(*arguments, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.validation_table(threshold=0.2).summary_frame(),
        lambda m: m.fit(prevalence=0.2, cov_type="bootstrap", n_boot=20).summary_frame(),
        lambda m: m.fit([0, 1], by="age > 52", estimator="gmm").summary_frame(),
        lambda m: m.fit(1).compare(m.fit(1, estimator="weighting")).summary_frame(),
        lambda m: m.fit(1).diagnostics().balance,
        lambda m: m.forecast(EtaDistribution(sd=0.3, slope_sd=0.1), n=200).summary_frame(),
        lambda m: m.bounds(0.5).summary_frame(),
        lambda m: pickle.loads(pickle.dumps(m)).fit(1).summary_frame(),
    ],
    ids=["table", "replicates", "groups", "pair", "diagnostics", "forecast", "bounds", "pickle"],
)
def test_sets_built_on_demand_give_the_same_numbers(monkeypatch, call):
    held, lazy = build(records()), on_demand(monkeypatch, records())
    assert isinstance(lazy._sets, Lazy)
    assert not isinstance(held._sets, Lazy)
    assert_frame_equal(call(lazy), call(held), rtol=1e-10)


def test_later_changes_to_the_data_a_variable_or_a_fitted_model_do_not_reach_the_sets(monkeypatch):
    data, knot = records(), np.array(50.0)
    known = data.dropna(subset=["age", "ef", "y"])
    fitted = LogisticRegression().fit(known[["age", "ef"]], known["y"])
    formula, options = "y ~ age + I(age > knot) + ef | s", {"missing": "impute", "n_imputations": 3}
    expected = TiltRisk.from_formula(formula, data, prediction=fitted, **options).fit(1).params
    monkeypatch.setattr(data_sets, "MOST_HELD", 0)
    model = TiltRisk.from_formula(formula, data, prediction=fitted, **options)
    assert isinstance(model._sets, Lazy)
    fitted.fit(known[["sbp"]], 1 - known["y"])
    knot += 10
    data.loc[:, "ef"] = 1.0
    assert_array_equal(model.fit(1).params, expected)


def test_a_formula_that_calls_the_users_function_has_all_its_sets_built_at_once(monkeypatch):
    knot = [50]

    def hinge(x):
        return np.maximum(x - knot[0], 0)

    monkeypatch.setattr(data_sets, "MOST_HELD", 0)
    options = {"prediction": SCORE, "missing": "impute", "n_imputations": 4}
    model = TiltRisk.from_formula("y ~ age + hinge(age) + ef | s", records(), **options)
    before, knot[0] = model.fit(1).params, 60
    assert_array_equal(model.fit(1).params, before)


def test_memory_does_not_grow_with_the_sets(monkeypatch):
    data, peaks = records(5_000), []
    for n_imputations in (4, 16):
        gc.collect()
        tracemalloc.start()
        on_demand(monkeypatch, data, n_imputations=n_imputations).fit(0, n_jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    imputed = 8 * data[["age", "ef", "job"]].isna().to_numpy().sum()
    assert peaks[1] - peaks[0] < 12 * imputed


def test_the_numbers_do_not_depend_on_the_workers(monkeypatch):
    data = records()
    one = on_demand(monkeypatch, data, n_jobs=1).fit(1, n_jobs=1)
    two = on_demand(monkeypatch, data, n_jobs=2)
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        configured = two.fit(1)
    for other in (two.fit(1), configured):
        assert_frame_equal(other.summary_frame(), one.summary_frame(), check_exact=True)


def test_each_of_the_five_nearest_donors_is_as_likely():
    rng = np.random.default_rng(0)
    known, wanted = rng.normal(size=(1, 300)), 1.5 * rng.normal(size=(1, 20_000))
    distances = np.abs(known - wanted.T)
    chosen = distances[np.arange(20_000), chains._match(known, wanted, rng)]
    assert_allclose(np.bincount((distances < chosen[:, None]).sum(axis=1)), [4_000] * 5, rtol=0.06)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_small_integers_are_multiplied_as_numbers(engine):
    data = datasets.simulate_cass(300, 300).round({"age": 0, "ef": 0})
    narrow = data.astype({"age": "int8", "ef": "uint8"})
    fits = [
        TiltRisk.from_formula(
            "y ~ age * ef + I(age * age) | s", frame, prediction="risk", engine=engine
        ).fit(1)
        for frame in (data, narrow)
    ]
    assert_frame_equal(*(fit.summary_frame() for fit in fits))
