"""An eta that varies: offsets, bounds, contours, subgroups and sites."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit
from statsmodels.stats.meta_analysis import combine_effects
from support import (
    CENSORED,
    DESIGNS,
    ESTIMATORS,
    GRID,
    MEASURES,
    SIMULATED,
    SURVEY,
    WILMS,
    assert_same,
    censor,
    measure_options,
    model_of,
    quietly,
    simulate,
)

from tiltrisk import EstimationError, InputError, TiltRiskWarning

REGRESSION = {"estimator": "conditional-loss"}


@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
def test_an_offset_adds_to_eta_and_a_slope_is_an_offset(estimator):
    data, options = simulate(600, 400), {"estimator": estimator}
    model = model_of(SIMULATED, data, tilt="log1p")
    assert_same(
        model_of(SIMULATED, data, tilt="log1p", eta_offset="0.3 + 0 * x").fit(0.2, **options),
        model.fit(0.5, **options),
    )
    offset = -0.3 * (logit(data.risk) - logit(data.risk)[data.s == 0].mean())
    assert_same(
        model_of(SIMULATED, data, tilt="log1p", eta_offset=offset).fit(GRID, **options),
        model.fit(GRID, eta_slope=-0.3, **options),
    )


@quietly
@pytest.mark.parametrize("anchor", [{"eta": 0.3}, {"prevalence": 0.4}], ids=str)
@pytest.mark.parametrize("measure", ["brier", *MEASURES])
def test_no_offset_within_the_spread_leaves_the_bounds(measure, anchor):
    data, options = simulate(200, 60, bend=0.4), measure_options(measure) | REGRESSION | anchor
    model = model_of(SIMULATED, data, weights="weight")
    bounds, plain = model.bounds([0, 0.6], **options), model.fit(**options)
    assert_allclose([bounds.lower[0], bounds.upper[0]], plain.params.iloc[0], rtol=1e-12)
    assert_allclose([bounds.bse_lower[0], bounds.bse_upper[0]], plain.bse.iloc[0], rtol=1e-12)

    # Near-steps are the offsets that come closest to the bounds.
    @settings(max_examples=15)
    @given(
        st.floats(0, 1),
        st.sampled_from([-50, -1, 0, 1, 50]),
        st.sampled_from([0, 0.3, 30]),
        st.integers(0, 99),
    )
    def check(cut, steepness, noise, seed):
        shape = steepness * 20 * (data.risk - cut) + np.random.default_rng(seed).normal(
            0, noise, len(data)
        )
        tilted = model_of(SIMULATED, data, weights="weight", eta_offset=0.6 * np.tanh(shape))
        assert (
            bounds.lower[0.6] - 1e-4
            <= tilted.fit(**options).params.iloc[0]
            <= bounds.upper[0.6] + 1e-4
        )

    check()


def test_a_users_own_loss_and_the_chosen_estimator():
    def wavy(y, h):
        return y * np.sin(9 * h)

    data = simulate(600, 400)
    bounds = model_of(SIMULATED, data, loss=wavy).bounds(0.5, estimator="targeted")
    worst = model_of(
        SIMULATED, data, loss=wavy, eta_offset="ifelse(np.sin(9 * risk) > 0, 0.5, -0.5)"
    ).fit(0, estimator="targeted")
    assert_allclose(
        [bounds.upper[0.5], bounds.bse_upper[0.5]], [worst.params[0], worst.bse[0]], rtol=1e-8
    )
    assert_allclose(bounds.conf_int().upper, worst.conf_int().upper, rtol=1e-8)


def test_the_robustness_value_and_its_sentence(wilms):
    model = model_of(WILMS, wilms)
    bounds = pickle.loads(pickle.dumps(model.bounds([0.25, 0.5], measure="auc")))
    value, with_error = bounds.robustness_value(0.7), bounds.robustness_value(0.6, 0.05)
    assert_allclose(model.bounds(value, measure="auc").lower, 0.7, atol=1e-5)
    assert_allclose(model.bounds(with_error, measure="auc").conf_int().lower, 0.6, atol=1e-5)
    assert (bounds.robustness_value(0.7, 0.05), bounds.robustness_value(-5)) == (0, np.inf)
    factor = np.floor(100 * np.exp(value)) / 100
    ending = "The AUC stays above 0.70 unless odds ratios vary by more than a factor of "
    ending += f"{factor:g} either way."
    assert " ".join(str(bounds.summary(limit=0.7)).split()).endswith(ending)
    assert "The Brier score stays below 0.11 " in model.bounds(0.5).sentence()
    drawn = [line.get_ydata()[-1] for line in bounds.plot(limit=0.7).axes[0].lines]
    assert_allclose(drawn[:2], [bounds.lower[0.5], bounds.upper[0.5]])


def test_only_a_constant_eta_gets_the_note(wilms):
    model = model_of(WILMS, wilms)
    fits = [
        model.fit(0, measure="auc"),
        model.fit(0, measure="calibration_slope"),
        model.fit(0),
        model.fit(0, measure="auc", eta_slope=0.1),
    ]
    assert ["bounds" in " ".join(fit.notes) for fit in fits] == [True, True, False, False]


def test_the_heavy_contour_lies_where_the_measure_meets_the_limit(wilms):
    model = model_of(WILMS, wilms)
    ax = model.plot_contour(measure="auc", limit=0.7).axes[0]
    [heavy] = [c for c in ax.collections if np.max(c.get_linewidth(), initial=0) > 2]
    for eta, slope in heavy.get_paths()[0].vertices[::9]:
        assert_allclose(model.fit(eta, eta_slope=slope, measure="auc").params, 0.7, atol=5e-4)
    with pytest.warns(TiltRiskWarning, match="not reached"):
        model.plot_contour(GRID, GRID, limit=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(eta_slope=0.3), "eta_slope needs a binary"),
        (lambda m: m.bounds(0.3), "bounds needs a binary"),
        (lambda m: m.plot_contour(), "needs a binary"),
        (lambda m: m.benchmark_sites("psu"), "needs a binary"),
        (lambda m: m.fit(by="x"), "Cut a measurement"),
        (lambda m: m.fit(by="sex"), "no column 'sex'"),
        (lambda m: m.fit(by=["z", "z"]), "each column once"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call(model_of(SIMULATED, simulate(200, 200, kind="continuous")))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ["augmented", "conditional-loss", "gmm"])
@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_the_groups_add_up_to_the_whole(kind, estimator, design):
    data = simulate(600, 400, kind=kind)
    model, rows = (
        model_of(SIMULATED, data, design=design),
        data if design == "nested" else data[data.s == 0],
    )
    groups, whole = (model.fit([-0.3, 0.3], estimator=estimator, by=by) for by in ("z", None))
    for name in ("params", "outcome_mean"):
        total = sum(
            (rows.z == level).mean() * getattr(results, name) for level, results in groups.items()
        )
        assert_allclose(total, getattr(whole, name), rtol=1e-10)


@quietly
def test_a_contrast_has_the_covariance_that_the_jackknife_finds():
    model = model_of(CENSORED, censor(simulate(900, 500)), horizon=1, event=1)
    groups = model.fit(prevalence=0.4, by="x > 0", cov_type="jackknife")
    contrast = groups[True].compare(groups[False])
    assert_allclose(contrast.params, groups[True].params - groups[False].params)
    assert_allclose(contrast.bse_sandwich, contrast.bse_jackknife, rtol=0.03)
    assert list(groups.summary_frame().columns[:2]) == ["x > 0", "prevalence"]
    assert "(x > 0: True) minus (x > 0: False)" in " ".join(str(contrast.summary()).split())
    assert [line.get_label() for line in groups.plot().axes[0].lines] == [
        "x > 0: False",
        "x > 0: True",
    ]


@quietly
def test_a_group_without_events_does_not_sink_the_others():
    data = simulate(600, 400)
    data["group"] = np.where((data.index % 40 == 0) & (data.y != 1), "rare", "common")
    model = model_of(SIMULATED, data)
    groups = model.fit(0, measure="auc", by="group", cov_type="bootstrap", n_boot=50)
    assert list(groups) == ["common"] and "no estimate (auc) for group = rare" in " ".join(
        groups.notes
    )
    tables = model.validation_table(0, by="group")
    assert "risk" in tables["rare"].results and "auc" not in tables["rare"].results
    assert "few events" in " ".join(tables.notes) and "not among the covariates" in " ".join(
        tables.notes
    )
    with pytest.raises(KeyError, match="left out"):
        groups["rare"]


@quietly
def test_a_groups_degrees_of_freedom_and_curves_are_its_own():
    data = simulate(900, 900)
    groups = model_of(SIMULATED, data, **SURVEY).fit(0, by="stratum < 1", estimator="targeted")
    assert [results.df.iloc[0] for results in groups.values()] == [12, 4]
    frame = groups[True].calibration_frame()
    assert_allclose(frame.share @ frame.observed, groups[True].outcome_mean)


def test_sites_against_statsmodels():
    data = simulate(2_400, 100).assign(site=lambda d: np.where(d.s, d.index % 6, np.nan))
    shift = np.random.default_rng(0).normal(0, 0.5, 6)[data.index % 6]
    data["y"] = (
        np.random.default_rng(1).random(len(data)) < expit(logit(data.mean_true) + shift)
    ) + 0 * data.y
    sites, source = model_of(SIMULATED, data).benchmark_sites("site"), data[data.s == 1]
    for site, own in source.groupby("site"):
        index = (
            smf.logit("y ~ x + z", source[source.site != site])
            .fit(disp=0)
            .predict(own, which="linear")
        )
        eta = brentq(lambda eta, i=index, y=own.y: (expit(i + eta) - y).mean(), -5, 5)
        joint = smf.logit("y ~ x + z + own", source.assign(own=1 * (source.site == site))).fit(
            disp=0
        )
        assert sites.eta[site] == pytest.approx(eta, abs=1e-7)
        assert sites.bse[site] == pytest.approx(joint.bse["own"], rel=0.05)
    pooled = combine_effects(sites.eta.to_numpy(), sites.bse.to_numpy() ** 2, method_re="pm")
    half = 2.776445 * (pooled.tau2 + pooled.sd_eff_w_re**2) ** 0.5
    assert_allclose(
        sites.prediction_interval(), pooled.mean_effect_re + np.array([-half, half]), atol=1e-4
    )
    assert "A new site" in str(sites)


@quietly
def test_clusters_may_be_the_sites_or_the_targets():
    data = simulate(900, 200).assign(site=lambda d: d.index % 4, pair=lambda d: d.index // 8)
    plain = model_of(SIMULATED, data).benchmark_sites("site")
    for cluster in (data.site, data.pair.where(data.s == 0)):
        assert_allclose(
            model_of(SIMULATED, data, cluster=cluster).benchmark_sites("site").bse, plain.bse
        )


@quietly
def test_sites_with_censoring_and_sites_that_cannot_be_used():
    data = censor(simulate(3_000, 100))
    censored = model_of(CENSORED, data, horizon=1, event=1).benchmark_sites("psu")
    whole = model_of(SIMULATED, data).benchmark_sites("psu")
    assert (abs(censored.eta - whole.eta) < 2 * censored.bse).all() and (
        censored.bse > whole.bse
    ).all()
    with pytest.raises(InputError, match="is a covariate"):
        model_of(SIMULATED, data).benchmark_sites("z")
    with pytest.raises(EstimationError, match="at least 2"):
        model_of(SIMULATED, data).benchmark_sites("psu > 9")
