import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    DESIGNS,
    ESTIMATORS,
    GRID,
    PBC,
    SIMULATED,
    WILMS,
    measure_options,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import InputError, TiltRiskWarning
from tiltrisk.datasets import CASS_FORMULA, simulate_cass

PAPER_GRID = np.linspace(-0.95, 1.25, 45)


def assert_replicates_are_refits(data, design, replicates, n_boot=1000, **options):
    results = model_of(SIMULATED, data, design=design).fit(n_boot=n_boot, **options)
    plan, options["cov_type"] = results._findings.contrasts[0].analysis.plan, "sandwich"
    for replicate in replicates:
        counts = plan.multipliers(replicate, replicate + 1)[0].astype(int)
        refit = model_of(SIMULATED, data.loc[data.index.repeat(counts)], design=design)
        refit = refit.fit(**options)
        expected = [*refit.params, refit.source_estimate]
        gap = np.abs(results._findings.contrasts[0].replicates[replicate] - expected)
        assert gap.max() < 2e-8 * np.abs(expected).max()


@quietly
@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("kind", "grid"),
    [
        ("binary", {"eta": GRID}),
        ("binary", {"eta": PAPER_GRID}),
        ("binary", {"prevalence": [0.3, 0.45]}),
        ("count", {"eta": np.linspace(-0.2, 0.2, 25)}),
        ("continuous", {"mean": [0.3, 0.6]}),
    ],
    ids=["short", "long", "prevalence", "count", "mean"],
)
def test_a_replicate_equals_an_ordinary_refit(kind, grid, estimator, design, cov_type):
    data = simulate(170, 110, kind=kind)
    options = {"estimator": estimator, "cov_type": cov_type, **grid}
    assert_replicates_are_refits(data, design, [3, 265], n_boot=270, **options)


@quietly
@pytest.mark.parametrize("measure", ["ppv", "scaled_brier", "calibration_slope"])
def test_a_replicate_of_a_measure_equals_a_refit(measure):
    options = {"eta": PAPER_GRID, "cov_type": "bootstrap", **measure_options(measure)}
    assert_replicates_are_refits(simulate(170, 110), "nested", [0, 9], n_boot=10, **options)


def test_the_bootstrap_resamples_each_sample_or_the_cohort(pbc):
    def source_sizes(design):
        results = model_of(PBC, pbc, design=design).fit(0, cov_type="bootstrap", n_boot=200)
        counts = results._findings.contrasts[0].analysis.plan.multipliers(0, 200)
        assert (counts.sum(axis=1) == 415).all()
        return counts[:, :311].sum(axis=1)

    assert (source_sizes("non-nested") == 311).all()
    assert source_sizes("nested").std() == pytest.approx((311 * 104 / 415) ** 0.5, rel=0.15)


@quietly
@pytest.mark.parametrize("design", DESIGNS)
def test_jackknife_variance_and_bias_from_refits(design):
    data = simulate(45, 15)
    left_out = np.array(
        [model_of(SIMULATED, data.drop(i), design=design).fit(GRID).params for i in data.index]
    )
    plain = model_of(SIMULATED, data, design=design).fit(GRID).params
    parts = [left_out] if design == "nested" else [left_out[:45], left_out[45:]]
    model = model_of(SIMULATED, data, design=design)
    results = model.fit(GRID, cov_type="jackknife", bias_correction=True)
    covariance = sum((len(p) - 1) * np.cov(p.T, ddof=0) for p in parts)
    assert_allclose(results.cov_params(), covariance, rtol=1e-6)
    bias = sum((len(p) - 1) * (p.mean(axis=0) - plain) for p in parts)
    assert_allclose(results.params, plain - bias, rtol=1e-6)


def test_bootstrap_errors_intervals_and_bias_come_from_the_replicates(pbc):
    model = model_of(PBC, pbc)
    results = model.fit(GRID, cov_type="bootstrap")
    draws = results._findings.contrasts[0].replicates[:, :-1]
    assert_allclose(results.cov_params(), np.cov(draws.T))
    assert_allclose(results.conf_int(0.1, "percentile"), np.quantile(draws, [0.05, 0.95], axis=0).T)
    corrected = model.fit(GRID, cov_type="bootstrap", bias_correction=True)
    assert_allclose(corrected.params, 2 * results.params - draws.mean(axis=0))
    assert "bias-corrected" in str(corrected.summary())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_resampling_agrees_with_the_sandwich(wilms, design, cov_type):
    model = model_of(WILMS, wilms, design=design)
    results = model.fit(GRID, cov_type=cov_type)
    assert_allclose(results.cov_params(), model.fit(GRID).cov_params(), rtol=0.15)
    assert_array_equal(results.bse, getattr(results, f"bse_{cov_type}"))
    assert_array_equal(results.bse_sandwich, model.fit(GRID).bse)


def test_a_large_jackknife_deletes_groups_and_says_so():
    results = model_of(SIMULATED, simulate(4_000, 4_000)).fit(GRID, cov_type="jackknife")
    assert "deletes 1,000 random groups" in " ".join(results.notes)
    assert_allclose(results.bse, results.bse_sandwich, rtol=0.1)


def test_the_seed_decides_the_replicates(pbc):
    def errors(rng):
        return model_of(PBC, pbc).fit(0, cov_type="bootstrap", n_boot=50, rng=rng).bse.iloc[0]

    assert errors(7) == errors(7) != errors(8)
    assert errors(np.random.default_rng(7)) == errors(np.random.default_rng(7))


@pytest.mark.parametrize("seed", range(20))
def test_the_papers_workload_keeps_every_replicate(seed):
    data = simulate_cass(215, 337, rng=seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model_of(CASS_FORMULA, data).fit(PAPER_GRID, cov_type="bootstrap", rng=seed)
    assert np.isfinite(results.summary_frame().to_numpy()).all()
    assert (results.bse > 0).all()
    assert "1,000 replicates (0 failed)" in str(results.summary())
    assert len(caught) <= 3
    assert {warning.category for warning in caught} <= {TiltRiskWarning}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias_correction": True}, "needs replicates"),
        ({"cov_type": "bootstap"}, "Did you mean 'bootstrap'"),
        ({"cov_type": "bootstrap", "n_boot": 1}, "n_boot must be a whole number"),
        ({"cov_type": "bootstrap", "rng": -1}, "rng must be"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
    ],
)
def test_bad_options(pbc, options, message):
    with pytest.raises(InputError, match=message):
        model_of(PBC, pbc).fit(0, **options)
