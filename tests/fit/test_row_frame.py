"""A fit's rows and replicates rebuild its numbers, and its habits are those of statsmodels."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    CENSORED,
    DESIGNS,
    ESTIMATORS,
    GRID,
    SIMULATED,
    SURVEY,
    censor,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import InputError, NotAvailableError, TargetSummary, load_results

pytestmark = quietly


def rebuilt(rows, is_nested=False):
    """The docstring's formula."""
    v = rows.get("sampling_weight", 1) * rows.get("censoring_weight", 1) * np.ones(len(rows))
    w, b = rows.get("weight", 0), rows.get("conditional_loss", 0)
    above = (v * b * ~rows.source).sum() + (v * w * (rows.loss - b)).sum()
    below = (v * ~rows.source).sum() if "conditional_loss" in rows else (v * w).sum()
    return (above + is_nested * (v * rows.loss).sum()) / (
        below + is_nested * (v * rows.source).sum()
    )


@pytest.mark.parametrize("kind", ["binary", "censored", "continuous"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_the_rows_rebuild_the_estimate_and_its_sandwich(estimator, design, kind):
    options = {"design": design, "weights": "weight"}
    if kind == "censored":
        model = model_of(CENSORED, censor(simulate(300, 200)), horizon=1, event=1, **options)
    else:
        model = model_of(SIMULATED, simulate(300, 200, kind=kind), **options)
    if (kind, estimator) == ("continuous", "targeted"):
        estimator = "augmented"
    results = model.fit([-0.3, 0.5], estimator=estimator)
    rows = results.row_frame(0.5)
    assert rebuilt(rows, design == "nested") == pytest.approx(results.params[0.5], rel=1e-8)
    assert (rows.influence**2).sum() == pytest.approx(results.bse[0.5] ** 2, rel=1e-7)


def test_the_influence_is_that_of_the_measure_the_anchor_the_group_and_the_design():
    data = simulate(300, 200)
    anchored = model_of(SIMULATED, data).fit(prevalence=[0.3, 0.4], measure="auc", by="z")[1]
    rows = anchored.row_frame(anchored.eta[0.3])
    assert (rows.influence**2).sum() == pytest.approx(anchored.bse[0.3] ** 2, rel=1e-6)
    assert rows.in_group.equals(data.z == 1)
    results = model_of(SIMULATED, data, design="nested", **SURVEY).fit(0)
    sums = results.row_frame().groupby(["stratum", "cluster"]).influence.sum().groupby("stratum")
    assert (sums.var() * sums.size()).sum() == pytest.approx(results.bse[0] ** 2)


@pytest.mark.parametrize("index", [np.arange(500)[::-1] * 3, [f"k{k % 7}" for k in range(500)]])
def test_the_rows_line_up_with_the_users_after_some_were_dropped(index):
    data = with_gaps(simulate(300, 200)).sample(frac=1, random_state=0).set_axis(index)
    kept, rows = data.dropna(subset="x"), model_of(SIMULATED, data).fit(0).row_frame()
    assert rows.index.equals(kept.index)
    assert_allclose(
        rows[["source", "outcome", "prediction"]].astype(float), kept[["s", "y", "risk"]]
    )
    source, target = (data[data.s == s].drop(columns="s") for s in (1, 0))
    apart = model_of("y ~ x + z", source, target=target).fit(0).row_frame()
    pd.testing.assert_frame_equal(apart, pd.concat([rows[rows.source], rows[~rows.source]]))


def test_imputed_data_give_a_long_frame_and_a_table_has_no_rows():
    data = with_gaps(simulate(300, 200))
    model = model_of(SIMULATED, data, missing="impute", n_imputations=3)
    results = model.fit(1, cov_type="bootstrap", n_boot=5)
    each = [rebuilt(rows) for _, rows in results.row_frame().groupby("imputation")]
    assert len(each) == 3 and np.mean(each) == pytest.approx(results.params[1])
    assert results.replicates.index.names == ["imputation", "replicate"]
    table = TargetSummary(n=200, means={"x": 0.4})
    results = model_of("y ~ x", simulate(300, 1).query("s == 1"), target=table).fit(1)
    assert len(results.row_frame()) == results.nobs == 300
    assert rebuilt(results.row_frame()) == pytest.approx(results.params[1])


def test_replicates(tmp_path):
    model = model_of(SIMULATED, simulate(120, 80))
    assert model.fit(GRID).replicates is None
    boot = model.fit(GRID, cov_type="bootstrap", n_boot=40)
    assert_allclose(boot.replicates.std(), boot.bse)
    jack = model.fit(GRID, cov_type="jackknife")
    assert jack.replicates.shape == (200, 3) and list(jack.replicates) == GRID
    refit = model_of(SIMULATED, simulate(120, 80)[1:]).fit(GRID)
    assert_allclose(jack.replicates.iloc[0], refit.params, rtol=1e-6)
    boot.save(tmp_path / "boot.json")
    loaded = load_results(tmp_path / "boot.json")
    assert loaded.replicates.equals(boot.replicates) and loaded.nobs == 200
    jack.save(tmp_path / "jack.json")
    for ask in (
        loaded.row_frame,
        loaded.working_models,
        lambda: loaded.model,
        lambda: load_results(tmp_path / "jack.json").replicates,
    ):
        with pytest.raises(NotAvailableError, match="saved results"):
            ask()


def test_a_pickle_opens_too_unless_a_column_cannot_be_pickled():
    data = simulate(120, 80)
    results = model_of(SIMULATED, data).fit(0)
    again = pickle.loads(pickle.dumps(results))
    assert again.row_frame().equals(results.row_frame()) and again.model.formula == SIMULATED
    again = pickle.loads(
        pickle.dumps(model_of(SIMULATED, data.assign(lock=threading.Lock())).fit(0))
    )
    assert again.params.equals(results.params)
    with pytest.raises(NotAvailableError, match="pickle could not hold"):
        again.row_frame()


def test_the_names_of_statsmodels():
    model = model_of(SIMULATED, with_gaps(data := simulate(300, 200)))
    assert (model.formula, model.endog_names) == (SIMULATED, "y")
    assert model.exog_names == ["Intercept", "x", "z"]
    assert model.fit(0).model is model
    assert model.nobs == model.fit(0).nobs == with_gaps(data).x.count()


@pytest.mark.parametrize("options", [{}, SURVEY, {"missing": "impute", "n_imputations": 3}])
def test_t_test(options):
    results = model_of(SIMULATED, with_gaps(simulate(300, 200)), **options).fit(GRID)
    assert_allclose(results.t_test().conf_int(), results.conf_int())
    test, weights = results.t_test([-1, 0, 1], value=0.01), np.array([-1, 0, 1])
    z = (weights @ results.params - 0.01) / np.sqrt(weights @ results.cov_params() @ weights)
    assert_allclose(test.pvalue, 2 * stats.t.sf(abs(z), min(results.df[[-1.0, 1.0]].min(), 1e12)))
    assert "Test for Constraints" in str(test) and len(test.summary_frame()) == 1


@pytest.mark.parametrize("matrix", [[1, -1], "a = b", [0, 0, 0], [1, np.nan, 0]])
def test_a_contrast_that_cannot_be_tested(matrix):
    with pytest.raises(InputError, match="r_matrix must hold|no sampling error"):
        model_of(SIMULATED, simulate(120, 80)).fit(GRID).t_test(matrix)
