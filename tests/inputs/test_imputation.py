"""Equations as the prediction, imputation, and sets that were imputed elsewhere."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression
from support import (
    CENSORED,
    EQUATION,
    GRID,
    REFERENCE,
    SIMULATED,
    SURVEY,
    assert_recovers,
    assert_same,
    censor,
    model_of,
    quietly,
    simulate,
    true_risk,
    with_gaps,
)

from tiltrisk import InputError, TiltRisk, TiltRiskWarning, datasets


@pytest.fixture
def data():
    return with_gaps(simulate(500, 400))


def imputed(data, formula=SIMULATED, **options):
    return model_of(
        formula, data, **{"prediction": EQUATION, "missing": "impute", "n_imputations": 4} | options
    )


def frames_of(model):
    return [records.table.frame for _, records in model._sets]


def test_an_equation_is_its_column():
    data = simulate(300, 200)
    model = model_of(SIMULATED, data, prediction=EQUATION)
    assert_same(model, model_of(SIMULATED, data))
    assert EQUATION in str(model.fit(0).summary())
    assert_same(model_of(SIMULATED, data.assign(**{"x/z": data.risk}), prediction="x/z"), model)
    assert_same(
        model_of(SIMULATED, data, prediction="1 - 0.9^exp(x)"),
        model_of(SIMULATED, data, prediction=1 - 0.9 ** np.exp(data.x)),
    )
    with pytest.warns(TiltRiskWarning, match="reads 'z', which the formula's covariates lack"):
        model_of("y ~ x | s", data, prediction=EQUATION)
    for equation, message in [
        ("expit(log(x))", "not finite"),
        ("expit(xx)", "no column 'xx'"),
        ("my risk", "no column 'my risk'"),
    ]:
        with pytest.raises(InputError, match=message):
            model_of(SIMULATED, data, prediction=equation)


def test_without_gaps_nothing_changes():
    data = simulate(300, 200)
    assert str(imputed(data).fit().summary()) == str(
        model_of(SIMULATED, data, prediction=EQUATION).fit().summary()
    )


@quietly
def test_imputation_recovers_what_complete_cases_miss():
    whole = simulate(12_000, 12_000, 0.7)
    assert_recovers(imputed(with_gaps(whole), n_imputations=20).fit(0.7), true_risk(whole), 0.004)
    with pytest.warns(TiltRiskWarning, match="missing='impute'"):
        dropped = model_of(SIMULATED, with_gaps(whole), prediction=EQUATION).fit(0.7, measure="auc")
    auc = model_of(SIMULATED, whole).fit(0.7, measure="auc").params
    assert (
        abs(imputed(with_gaps(whole)).fit(0.7, measure="auc").params - auc).iloc[0]
        < dropped.bse.iloc[0]
    )


@quietly
def test_imputations_are_distributed_as_those_of_mice():
    data = datasets.load_mgus().assign(y=lambda d: d.id % 2 + 0 * d.time)
    target = data.s == 0
    data["hgb"] = data.hgb.mask(target & (data.id % 2 == 0) & (data.age > 65))
    data["sex"] = data.sex.mask(target & (data.id % 5 == 0))
    model = imputed(
        data, "y ~ age + sex + hgb + creat | s", prediction="age / 200", n_imputations=100
    )
    found = [
        [
            d.hgb.mean(),
            d.hgb.std(),
            d.hgb.corr(d.age),
            (d.sex == "M").mean(),
            d.hgb.corr(d.sex == "M"),
        ]
        for d in (frame[target] for frame in frames_of(model))
    ]
    mice = json.loads((REFERENCE / "from_mice.json").read_text())
    assert (np.abs(np.mean(found, axis=0) - mice["mean"]) < 0.5 * np.array(mice["sd"])).all()
    assert_allclose(np.std(found, axis=0), mice["sd"], rtol=0.3)


@quietly
def test_each_sample_is_imputed_from_itself_and_factors_keep_their_levels(data):
    data["x"] += 100 * data.s
    data["f"] = pd.Categorical(
        np.where(data.index % 7 == 0, None, np.array(list("cab"))[data.psu % 3]), list("cba")
    )
    before, state = data.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    for frame in frames_of(
        imputed(
            data, "y ~ I(x - 100 * (x > 50)) + z + f | s", prediction="0.2 + z / 9", auxiliary="psu"
        )
    ):
        assert ((frame.x > 50) == (frame.s == 1)).all()
        assert frame.f.dtype == data.f.dtype and frame.f.notna().all()
        assert_frame_equal(frame.where(data.notna())[["x", "f"]], data[["x", "f"]])
    assert_frame_equal(data, before)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@quietly
def test_a_factor_is_imputed_from_what_predicts_it():
    data = simulate(600, 600)
    truth = pd.cut(data.x, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"]).astype(object)
    gaps = data.index % 4 == 0
    frame = frames_of(imputed(data.assign(f=truth.mask(gaps)), "y ~ x + z + f | s"))[0]
    assert (frame.f == truth)[gaps].mean() > 0.9


@quietly
def test_the_seed_decides_and_the_workers_and_the_targets_outcomes_do_not(data):
    expected = imputed(data, rng=5)
    assert_same(imputed(data, rng=5, n_jobs=2), expected, 1e-12)
    assert_same(imputed(data.assign(y=data.y_true), rng=5), expected, 1e-12)
    assert_same(imputed(pl.from_pandas(data), rng=5), expected, 1e-12)
    assert imputed(data, rng=6).fit(0).params[0] != expected.fit(0).params[0]


@quietly
def test_a_fitted_model_and_a_function_are_asked_again_in_each_set(data):
    known = data.dropna(subset=["x", "y"])
    fitted = LogisticRegression().fit(known[["x", "z"]], known.y)
    assert_same(
        imputed(data, prediction=fitted),
        imputed(data, prediction=lambda d: fitted.predict_proba(d[["x", "z"]])[:, 1]),
    )


@quietly
@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap", "jackknife"])
def test_rubins_rules_by_hand(data, cov_type):
    model, options = imputed(data, **SURVEY), {"cov_type": cov_type, "n_boot": 40}
    fits = [
        model_of(SIMULATED, frame, prediction=EQUATION, **SURVEY).fit(GRID, **options)
        for frame in frames_of(model)
    ]
    pooled, estimates = model.fit(GRID, **options), np.array([fit.params for fit in fits])
    total = np.mean([fit.cov_params() for fit in fits], axis=0) + 1.25 * np.cov(estimates.T)
    share = 1.25 * estimates.var(axis=0, ddof=1) / total.diagonal()
    assert_allclose(pooled.params, estimates.mean(axis=0))
    assert_allclose(pooled.cov_params(), total, rtol=1e-7)
    assert_allclose(1 / pooled.df, share**2 / 3 + 1 / (17 / 19 * 16 * (1 - share)), rtol=1e-6)
    assert_allclose(pooled.source_estimate, np.mean([fit.source_estimate for fit in fits]))


@quietly
def test_pooled_results_do_all_that_others_do():
    data = with_gaps(censor(simulate(500, 400)))
    model = imputed(data, CENSORED, horizon=1, event=1)
    results = model.fit(GRID, estimator="targeted", cov_type="bootstrap", n_boot=200)
    text = " ".join(str(results.summary()).split())
    shares = data.x.isna().groupby(data.s).mean()
    assert (
        f"m = 4 (seed 0); x imputed, in {shares[1]:.1%} of the source and {shares[0]:.1%} of"
        in text
    )
    assert (
        f"missing information {results.fmi.max():.3f}" in text and "imputations are too few" in text
    )
    normal = results.params.to_numpy()[:, None] + np.outer(results.bse, [-1.96, 1.96])
    assert_allclose(results.conf_int(method="percentile"), normal, atol=0.02)
    assert (results.conf_int(simultaneous=True).upper > results.conf_int().upper).all()
    groups = results.calibration_frame(0)
    assert_allclose(groups.share @ groups.observed, results.outcome_mean[0])
    assert results.calibration_frame(0, smooth=True).notna().all(axis=None)
    rival = imputed(data, CENSORED, horizon=1, event=1, prediction="expit(x - 1)").fit(GRID)
    assert_allclose(model.fit(GRID).compare(rival).params, model.fit(GRID).params - rival.params)
    bounds = model.bounds([0, 0.3], measure="auc")
    assert bounds.lower[0.3] < bounds.lower[0] == model.fit(0, measure="auc").params[0]
    assert_allclose(
        model.fit(prevalence=0.4).eta, model.eta_for(prevalence=0.4, estimator="augmented")
    )
    assert results.diagnostics().balance.after.abs().max() < 0.1
    assert model.fit(0, estimator="gmm").gmm.bse.gt(0).all(axis=None)
    with pytest.raises(InputError, match="same formula and rng"):
        rival.compare(imputed(data, CENSORED, horizon=1, event=1, rng=1).fit(GRID))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(x=d.x.where(d.s == 1)), {}, "'x' is blank throughout the target"),
        (
            lambda d: d.assign(risk=d.risk + 0 * d.x),
            {"prediction": "risk"},
            "fitted model, or its equation",
        ),
        (lambda d: d.assign(w=d.x), {"prediction": lambda d: 0.2 + 0 * d.w}, "auxiliary="),
        (lambda d: d.assign(x=d.x.astype(object).mask(d.index == 0, "<5")), {}, "'<5'"),
        (lambda d: d, {"auxiliary": ["y"]}, "holds the outcome"),
        (lambda d: d, {"n_imputations": 1}, "n_imputations"),
        (lambda d: d, {"missing": "drop"}, "for missing='impute'"),
    ],
)
def test_what_cannot_be_imputed(data, change, options, message):
    with pytest.raises(InputError, match=message):
        imputed(change(data), **options)


@pytest.fixture
def long(data):
    frames = [data, *frames_of(imputed(data))]
    return pd.concat(
        [f.assign(_mi_m=k, _mi_id=f.index) for k, f in enumerate(frames)], ignore_index=True
    )


@quietly
def test_a_long_frame_in_any_order_and_two_frames(data, long):
    options = {"prediction": EQUATION, "imputation": "_mi_m"}
    assert_same(model_of(SIMULATED, long.sample(frac=1, random_state=0), **options), imputed(data))
    assert_same(
        model_of("y ~ x + z", long[long.s == 1], target=long[long.s == 0], **options), imputed(data)
    )
    with pytest.warns(TiltRiskWarning, match="too small. Pass imputation='_mi_m'"):
        model_of(SIMULATED, long[long._mi_m > 0], prediction=EQUATION)
    with pytest.raises(InputError, match="flong"):
        model_of(SIMULATED, long[(long._mi_m == 0) | (long._mi_id < 700)], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.iloc[1:], "same rows"),
        (lambda d: d.assign(s=d.s.mask(d.index == 0, 0)), "source indicator"),
        (lambda d: d.assign(y=1 - d.y), "outcomes"),
        (lambda d: pd.concat([d[d.s == 1], d[d.s == 0].iloc[::-1]]), "same order"),
    ],
)
def test_sets_that_differ(data, change, message):
    first, second, *_ = frames_of(imputed(data))
    with pytest.raises(InputError, match=message):
        TiltRisk.from_formula(SIMULATED, [first, change(second)], prediction=EQUATION)
