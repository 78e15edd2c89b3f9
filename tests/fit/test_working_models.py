"""The working models' coefficients and errors, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from support import CENSORED, SIMULATED, censor, model_of, quietly, simulate, with_gaps

from tiltrisk import InputError, NotAvailableError, TiltRisk

BINOMIAL = sm.families.Binomial()
SIDE = "C(grade) * z + bs(x, df=4) + older"


def rich(**options):
    data = simulate(700, 500, **options).sample(frac=1, random_state=0)
    rng = np.random.default_rng(1)
    data = data.assign(grade=rng.choice(list("abc"), 1_200), older=rng.random(1_200) < 0.3)
    return data.assign(twice=2 * data.z, unit=data.index // 6)


def design(data):
    import patsy

    return patsy.dmatrix(SIDE, data, return_type="dataframe")


def assert_matches(ours, theirs, factor=1.0):
    assert set(ours.params.index) == set(theirs.params.index)
    names = ours.params.index
    assert_allclose(ours.params, theirs.params[names], rtol=1e-6, atol=1e-8)
    assert_allclose(ours.cov_params(), factor * theirs.cov_params().loc[names, names], atol=1e-7)
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-6)
    assert ours.fittedvalues.index.equals(theirs.fittedvalues.index) and ours.nobs == theirs.nobs


@quietly
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_g_and_p_are_statsmodels_with_factors_splines_and_an_aliased_column(engine):
    data = rich()
    fits = model_of(f"y ~ {SIDE} + twice | s", data, engine=engine).fit(0).working_models()
    x, source = design(data), data.s == 1
    assert list(fits) == ["outcome", "selection"]
    g = sm.GLM(data.y[source], x[source], BINOMIAL).fit(cov_type="HC0", tol=1e-12)
    assert_matches(fits["outcome"], g)
    assert_matches(fits["selection"], sm.GLM(data.s, x, BINOMIAL).fit(cov_type="HC0", tol=1e-12))
    assert_allclose(fits["outcome"].pvalues, g.pvalues[fits["outcome"].params.index], rtol=1e-5)
    assert_allclose(fits["outcome"].conf_int(0.1).loc["z"], g.conf_int(0.1).loc["z"], rtol=1e-6)
    assert "'twice'" in fits["outcome"].notes[0]


@quietly
def test_clusters():
    data = rich().assign(unit=lambda d: d.unit + 1_000 * d.s)
    fit = model_of(f"y ~ {SIDE} | s", data, cluster="unit").fit(0).working_models()["outcome"]
    source = data.s == 1
    options = {"groups": data.unit[source], "use_correction": False}
    glm = sm.GLM(data.y[source], design(data)[source], BINOMIAL)
    n = data.unit[source].nunique()
    assert_matches(fit, glm.fit(cov_type="cluster", cov_kwds=options, tol=1e-12), n / (n - 1))


@quietly
def test_b_and_c_of_a_measurement():
    data = rich(kind="continuous")
    fits = model_of(f"y ~ {SIDE} | s", data).fit([0, 0.3]).working_models(0.3)
    assert list(fits) == ["conditional_loss", "normaliser", "selection"]
    source = data[data.s == 1]
    x, tilt = design(data).loc[source.index], np.exp(0.3 * source.y)
    b = sm.WLS((source.y - source.risk) ** 2, x, tilt).fit(cov_type="HC0")
    gamma = sm.GLM(tilt, x, sm.families.Gamma(sm.families.links.Log()))
    assert_matches(fits["conditional_loss"], b)
    c = gamma.fit(tol=1e-13, maxiter=500)
    bread, scores = np.linalg.inv(gamma.hessian(c.params, 1, True)), gamma.score_obs(c.params, 1)
    names = fits["normaliser"].params.index
    assert_allclose(fits["normaliser"].params, c.params[names], atol=1e-6)
    errors = pd.Series(np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), x.columns)
    assert_allclose(fits["normaliser"].bse, errors[names], rtol=1e-5)
    assert_allclose(fits["normaliser"].fittedvalues, c.fittedvalues, rtol=1e-6)


@quietly
@pytest.mark.parametrize("options", [{}, {"instruments": "I(x^2)"}, {"missing": "impute"}])
def test_theta_is_the_same_by_both_routes(options):
    data = with_gaps(simulate(400, 300)) if "missing" in options else simulate(400, 300)
    results = model_of(SIMULATED, data, **options).fit([-1, 1], estimator="gmm")
    fit, frame = results.working_models(1)["gmm"], results.gmm.summary_frame()
    assert_allclose(fit.conf_int(), results.gmm.conf_int().loc[1.0], rtol=1e-6)
    assert_allclose(frame[frame.eta == 1][["estimate", "se"]], np.c_[fit.params, fit.bse], 1e-6)
    if not options:
        assert_allclose(fit.fittedvalues, np.c_[np.ones(700), data.x, data.z] @ fit.params)


@quietly
def test_censoring_enters_the_errors_as_finite_differences_say():
    data = censor(simulate(120, 40), dependence=0.4, decimals=1).assign(weight=1.0)

    def fits(data):
        options = {"weights": "weight", "censoring_model": "x + z", "horizon": 1, "event": 1}
        return model_of(CENSORED, data, **options).fit(0, estimator="conditional-loss")

    def coefficients(row, factor):
        weights = np.where(data.index == row, factor, 1.0)
        found = fits(data.assign(weight=weights)).working_models()
        return np.append(found["outcome"].params, found["censoring"].params)

    at_one = coefficients(0, 1)
    influence = np.array([coefficients(row, 1.001) - at_one for row in range(120)]) / 0.001
    found = fits(data).working_models()
    errors = np.append(found["outcome"].bse, found["censoring"].bse)
    assert_allclose(errors, np.sqrt((influence**2).sum(axis=0)), rtol=1e-3)
    assert list(found["censoring"].params.index) == ["x", "z"]


@quietly
def test_imputed_coefficients_follow_rubins_rules():
    data, rng = simulate(300, 200), np.random.default_rng(0)
    sets = [data.assign(x=data.x.mask(data.index % 5 == 0, rng.normal(size=500))) for _ in "abcd"]
    pooled = (
        TiltRisk.from_formula(SIMULATED, sets, prediction="risk").fit(0).working_models()["outcome"]
    )
    each = [smf.glm("y ~ x + z", d[d.s == 1], family=BINOMIAL).fit(cov_type="HC0") for d in sets]
    params = np.array([fit.params for fit in each])
    variance = np.mean([fit.bse**2 for fit in each], axis=0) + 1.25 * params.var(axis=0, ddof=1)
    assert_allclose(pooled.params, params.mean(axis=0), rtol=1e-6)
    assert_allclose(pooled.bse**2, variance, rtol=1e-5)


@quietly
def test_the_split_publishes_the_model_that_was_evaluated():
    data = rich()
    model = model_of(f"y ~ {SIDE} | s", data, prediction=None)
    results = model.fit(0)
    fit, rows = results.working_models()["prediction"], results.row_frame()
    training = fit.fittedvalues.index
    assert not training.isin(rows.index).any() and len(training) + model.nobs == len(data)
    glm = sm.GLM(data.y[training], design(data).loc[training], BINOMIAL)
    assert_matches(fit, glm.fit(cov_type="HC0", tol=1e-12))
    assert_allclose(model.predict(data.loc[rows.index[:7]]), rows.prediction[:7])
    assert (
        "prediction"
        not in model.compare({"old": "risk"}, 0).tables["old"].results["auc"].working_models()
    )


@quietly
def test_a_smooth_a_learner_and_a_separated_level():
    data = rich().assign(y=lambda d: d.y.mask((d.grade == "c") & (d.s == 1), 0))
    model = model_of("y ~ s(x) + grade | s", data, selection_model=LogisticRegression())
    g, p = model.fit(0).working_models().values()
    assert 1 <= g.edf["s(x)"] < 9 and list(g.params.index) == [
        "Intercept",
        "grade[T.b]",
        "grade[T.c]",
    ]
    assert g.bse.isna().tolist() == [False, False, True] and "separated" in str(g)
    assert p.fittedvalues.between(0, 1).all() and "LogisticRegression" in str(p)
    with pytest.raises(NotAvailableError, match="only fittedvalues"):
        p.summary_frame()


def test_eta_must_be_on_the_grid():
    model = model_of(SIMULATED, simulate(300, 200))
    with pytest.raises(InputError, match="not on the fit's grid"):
        model.fit([0, 1]).working_models(0.5)
    anchored = model.fit(prevalence=[0.3, 0.4], estimator="gmm")
    by_eta, by_anchor = (anchored.working_models(at)["gmm"] for at in (anchored.eta[0.3], 0.3))
    assert_allclose(by_eta.params, by_anchor.params)
    assert_allclose(by_eta.params, anchored.gmm.params.loc[0.3])
