"""The working models, held to statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from support import NHEFS, PBC, SIMULATED, model_of, simulate

from tiltrisk._common.workers import computing
from tiltrisk._formula.matrix import ColumnInfo
from tiltrisk._working_models.design import Design
from tiltrisk._working_models.regressions import LogisticFit
from tiltrisk._working_models.smoothing import fit_glm

EVERY_ROW = slice(None)


def design_of(x):
    return Design.from_matrix(
        x.copy(), tuple(ColumnInfo(str(j)) for j in range(x.shape[1])), len(x)
    )


def logistic(y, x, weights=None):
    return sm.GLM(y, x, sm.families.Binomial(), var_weights=weights).fit(tol=1e-13).params


def test_outcome_and_selection_models(pbc):
    pbc = pbc.sort_values("s", ascending=False, kind="stable")
    x = np.column_stack([np.ones(415), pbc.age, np.log(pbc.bili), pbc.albumin, pbc.edema])
    models = model_of(PBC, pbc).fit(0)._findings.contrasts[0].analysis.models
    outcome = logistic(pbc.death[:311].to_numpy(), x[:311])
    assert_allclose(models.outcome.index(EVERY_ROW)[0], x @ outcome, atol=1e-8)
    assert_allclose(models.selection.index(EVERY_ROW)[0], x @ logistic(pbc.s, x), atol=1e-8)


def test_large_sample_started_from_a_part_of_it():
    data = simulate(60_000, 60_000)
    x = sm.add_constant(data[["x", "z"]].to_numpy())
    fit = model_of(SIMULATED, data).fit(0)._findings.contrasts[0].analysis.models.selection
    assert_allclose(fit.index(EVERY_ROW)[0], x @ logistic(data.s, x), atol=1e-8)


def test_tilted_regressions_of_a_continuous_outcome(nhefs):
    source, eta = nhefs[nhefs.s == 1], 0.02
    x = sm.add_constant(source[["age", "sex", "wt71", "smokeyrs"]].to_numpy())
    tilt = np.exp(eta * (source.sbp - 130)).to_numpy()
    population = model_of(NHEFS, nhefs).fit(eta)._findings.contrasts[0].analysis.population
    rows = population.study.source_rows
    b = sm.WLS((source.sbp - source.predicted) ** 2, x, weights=tilt).fit().fittedvalues
    assert_allclose(population.regression(population.study.loss).index(rows)[0], b, rtol=1e-8)
    gamma = sm.GLM(tilt, x, sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-14)
    assert_allclose(
        np.divide(*population.tilt_and_normaliser(rows))[0], tilt / gamma.fittedvalues, rtol=1e-6
    )


@pytest.mark.parametrize("width", [1, 2, 7])
def test_a_batch_equals_its_members_fitted_alone(width):
    rng = np.random.default_rng(width)
    x = np.column_stack([np.ones(300), rng.normal(size=(300, width - 1))])
    y, weights = (rng.random(300) < expit(x.sum(axis=1) - 1)) * 1.0, rng.gamma(1, size=(6, 300))
    weights[2, 0] = np.nan
    with computing():
        index = LogisticFit(design_of(x), y, weights).index(EVERY_ROW)
    assert np.isnan(index[2]).all()
    for member in (0, 1, 3, 4, 5):
        assert_allclose(index[member], x @ logistic(y, x, weights[member]), atol=1e-7)


def test_poisson_regression(visits):
    source = visits[visits.s == 1]
    x, y = sm.add_constant(source[["physlm", "disea"]].to_numpy()), source.mdvis.to_numpy()
    design = design_of(x)
    coef, _ = fit_glm(design, "Poisson", y, np.ones(len(y)), None)
    assert_allclose(design.to_columns @ coef, sm.Poisson(y, x).fit(disp=0).params, rtol=1e-7)


def test_separation_gives_the_limit_of_the_fitted_probabilities():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200), np.arange(200) < 6])
    y = np.where(x[:, 2] == 1, 0.0, rng.random(200) < expit(x[:, 1] - 1))
    with computing():
        fit = LogisticFit(design_of(x), y, np.ones((1, 200)))
    limit = np.append(np.zeros(6), expit(x[6:, :2] @ logistic(y[6:], x[6:, :2])))
    assert_allclose(expit(fit.index(EVERY_ROW)[0]), limit, atol=1e-8)
    assert fit.separated_columns() == ["2"]


def test_complete_separation():
    x = np.column_stack([np.ones(50), np.linspace(-1, 1, 50)])
    y = (x[:, 1] > 0.3) * 1.0
    with computing():
        fit = LogisticFit(design_of(x), y, np.ones((1, 50)))
    assert_allclose(expit(fit.index(EVERY_ROW)[0]), y, atol=1e-8)
