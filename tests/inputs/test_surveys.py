"""Weights, strata, clusters and domains."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    COV_TYPES,
    DESIGNS,
    ESTIMATORS,
    GRID,
    MEASURES,
    NHANES,
    PBC,
    SIMULATED,
    SURVEY,
    assert_same,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import InputError, TiltRiskWarning


@quietly
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_integer_weights_equal_repeated_rows_in_a_nested_design(kind, estimator):
    data = simulate(300, 200, kind=kind).assign(weight=lambda d: d.psu % 4)
    weighted = model_of(SIMULATED, data, design="nested", weights="weight")
    repeated = model_of(SIMULATED, data.loc[data.index.repeat(data.weight)], design="nested")
    anchor = {"prevalence": 0.4} if kind == "binary" else {"mean": 0.5}
    assert weighted.eta_for(**anchor) == pytest.approx(repeated.eta_for(**anchor))
    assert_allclose(weighted.benchmark_eta(), repeated.benchmark_eta(), rtol=1e-6)
    options = {"estimator": estimator, "threshold": 0.3 if kind == "binary" else None}
    tables = [model.validation_table([-0.3, 0.3], **options) for model in (weighted, repeated)]
    for measure in MEASURES if kind == "binary" else ["risk"]:
        mine, theirs = (table.results[measure] for table in tables)
        # The AUC leaves out a row paired with itself, but not with its copy.
        assert_allclose(mine.params, theirs.params, rtol=0.005 if measure == "auc" else 1e-7)
    assert_allclose(mine.diagnostics().balance, theirs.diagnostics().balance, atol=1e-7)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("sample", [0, 1])
def test_the_scale_of_one_samples_weights_does_not_matter(sample, estimator, cov_type):
    data = simulate(300, 200)
    scaled = data.assign(weight=data.weight * np.where(data.s == sample, 10_000, 1))
    options = {"estimator": estimator, "cov_type": cov_type, "measure": "auc"}
    assert_same(*(model_of(SIMULATED, d, **SURVEY).fit(GRID, **options) for d in (data, scaled)))


def mean_loss_of(data, **options):
    """A fit whose estimate at a huge eta is the target's weighted mean of (1 - h)^2."""
    model = model_of(SIMULATED, data, **SURVEY, **options)
    return model, {"eta": 60, "estimator": "conditional-loss"}


def textbook_variance(target, inside):
    """The linearised variance of a domain mean, in a stratified cluster sample."""
    loss, weight = (1 - target.risk) ** 2, target.weight * inside
    z = weight * (loss - np.average(loss, weights=weight)) / weight.sum()
    sums = z.groupby([target.stratum, target.psu]).sum().groupby("stratum")
    return (sums.size() * sums.var()).sum()


def test_design_based_sandwich_is_the_textbook_formula():
    data = simulate(300, 400)
    model, options = mean_loss_of(data)
    assert_allclose(model.fit(**options).bse ** 2, textbook_variance(data[data.s == 0], True))


def test_subset_is_a_domain_analysis():
    data = simulate(600, 400)
    data["inside"] = (data.psu > 0) & (data.weight > 0.7)
    target = data[data.s == 0]
    model, options = mean_loss_of(data, subset="inside")
    domain = model.fit(**options)
    assert_allclose(domain.bse**2, textbook_variance(target, target.inside))
    cut = mean_loss_of(data[data.inside])[0].fit(**options)
    assert_allclose(cut.params, domain.params)
    assert not np.allclose(cut.bse, domain.bse, rtol=0.01)
    assert_same(mean_loss_of(data.assign(weight=data.weight * data.inside))[0], model)


@quietly
def test_cluster_jackknife_equals_refits():
    data = simulate(300, 200)
    results, variance = model_of(SIMULATED, data, design="nested", **SURVEY), 0
    for stratum in range(4):
        inside, refits = data.stratum == stratum, []
        for psu in range(5):
            weight = data.weight * np.where(inside, (data.psu != psu) * 5 / 4, 1)
            refits.append(
                model_of(SIMULATED, data, design="nested", weights=weight).fit(GRID).params
            )
        variance += 4 * np.var(refits, axis=0)
    assert_allclose(results.fit(GRID, cov_type="jackknife").bse ** 2, variance, rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_resampling_is_right_with_two_clusters_in_a_stratum(nhanes, cov_type):
    model = model_of(NHANES, nhanes, **SURVEY)
    results = model.fit([0, 60], cov_type=cov_type, estimator="conditional-loss")
    assert_allclose(results.bse, results.bse_sandwich, rtol=0.08)


def test_intervals_use_the_designs_degrees_of_freedom(nhanes):
    target = nhanes[nhanes.s == 0]
    df = target.groupby(["stratum", "psu"]).ngroups - target.stratum.nunique()
    results = model_of(NHANES, nhanes, **SURVEY).fit(GRID)
    assert_allclose(results.conf_int().upper, results.params + stats.t(df).ppf(0.975) * results.bse)
    assert f"{df} degrees of freedom" in " ".join(str(results.summary()).split())


def test_cluster_ids_are_read_within_strata_and_samples():
    data = simulate(300, 200)
    unique = data.assign(psu=[f"{s}-{h}-{c}" for s, h, c in data[["s", "stratum", "psu"]].values])
    assert_same(model_of(SIMULATED, data, **SURVEY), model_of(SIMULATED, unique, **SURVEY))


def test_copies_of_a_row_in_one_cluster_add_no_information(pbc):
    doubled = model_of(PBC, pd.concat([pbc, pbc]), design="nested", cluster="id").fit(GRID)
    plain = model_of(PBC, pbc, design="nested").fit(GRID)
    assert_allclose(doubled.bse, plain.bse * (415 / 414) ** 0.5)


@pytest.mark.parametrize("design", DESIGNS)
def test_zero_weights_equal_dropped_rows(pbc, design):
    keep = pbc.id % 5 > 0
    weighted = model_of(PBC, pbc, design=design, weights=keep.astype(float))
    assert_same(weighted, model_of(PBC, pbc[keep], design=design))


@pytest.mark.parametrize(
    "form",
    ["age > 40", lambda d: d.age > 40, lambda d: d.index[d.age > 40], lambda d: list(d.age > 40)],
)
def test_forms_of_subset(pbc, form):
    model = model_of(PBC, pbc, subset=form if isinstance(form, str) else form(pbc))
    assert_same(model, model_of(PBC, pbc[pbc.age > 40]))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("weight", -1, "negative in 1 row.*use 0"),
        ("weight", np.nan, "missing in 1 of the target's 2,848 rows"),
        ("weight", np.inf, "not finite"),
        ("psu", np.nan, "cluster='psu' is missing in 1"),
        ("stratum", 999, "only one cluster in stratum '999' of the target.*Merge"),
    ],
)
def test_bad_designs(nhanes, column, value, message):
    nhanes.loc[nhanes.index[nhanes.s == 0][0], column] = value
    with pytest.raises(InputError, match=message):
        model_of(NHANES, nhanes, **SURVEY)


def test_weights_in_one_sample_of_a_nested_design(nhanes):
    with pytest.warns(TiltRiskWarning, match="Only the target has weights"):
        model_of(NHANES, nhanes, design="nested", weights="weight")


def test_a_domain_has_the_degrees_of_freedom_of_the_clusters_that_hold_it():
    """R's degf(): 4 strata with 3 of their 5 clusters in the domain leave 12 - 4."""
    results = model_of(SIMULATED, simulate(900, 900), **SURVEY, subset="psu < 3").fit(0)
    assert_allclose(results.conf_int().upper, results.params + stats.t(8).ppf(0.975) * results.bse)
