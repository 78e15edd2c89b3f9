"""Simulated samples that overlap poorly: the warnings, the curves and the intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from statsmodels.api import families
from support import GRID, PBC, SIMULATED, WILMS, model_of, quietly, simulate, simulate_apart

from tiltrisk import EstimationError, InputError, TiltRiskWarning

pytestmark = quietly

APART = "y ~ age + x | s"


@pytest.fixture
def model():
    return model_of(APART, simulate_apart())


def warning_about(results, words):
    return next((note for note in results.notes if words in note), None)


def test_the_warning_names_the_covariate_and_its_advice_works(model):
    data, note = simulate_apart(), warning_about(model.fit(0), "overlap poorly")
    assert "'age' runs from 45 to 79" in note
    assert f"{(data.age[data.s == 0] < 45).mean():.0%} of the target lies beyond" in note
    narrowed = model_of(APART, data, subset=note.split('"')[1])._sets[0].study.facts
    assert (narrowed.n_source, narrowed.n_target) == (270, ((data.s == 0) & (data.age >= 45)).sum())


@pytest.mark.parametrize(("copies", "is_warned"), [(1, True), (10, False)])
def test_a_seventh_of_the_source_is_too_little_only_if_the_source_is_small(copies, is_warned):
    # Half of the target has x = 1, against 12 in 300 of the source.
    cells = pd.DataFrame({"s": [1, 1, 1, 1, 0, 0], "x": [0, 0, 1, 1, 0, 1], "y": [0, 1] * 3})
    data = cells.loc[cells.index.repeat(copies * np.array([216, 72, 6, 6, 200, 200]))]
    results = model_of("y ~ x | s", data.assign(y=data.y.where(data.s == 1), risk=0.3)).fit(0)
    size = results.diagnostics().weights["effective_sample_size"].iloc[0]
    assert size == pytest.approx(copies / (0.25 / 288 + 0.25 / 12))
    assert bool(warning_about(results, "overlap poorly")) == is_warned
    assert bool(warning_about(results, "Little is extrapolated")) == is_warned
    assert not warning_about(results, "subset=")


def test_no_subset_is_advised_where_it_would_not_run():
    data = simulate_apart()
    note = warning_about(
        model_of(APART, data.assign(age=data.age.mask(data.index == 5))).fit(0), "overlap poorly"
    )
    assert "leans on extrapolation" in note and "subset=" not in note


def test_estimates_that_disagree_are_quoted():
    model = model_of(
        SIMULATED, simulate(5_000, 5_000, bend=0.8, squeeze=0.5), selection_model="x + I(x^2) + z"
    )
    quoted = [
        model.fit(0, estimator=name).params.iloc[0] for name in ("conditional-loss", "augmented")
    ]
    assert "{:.3g} against {:.3g}".format(*quoted) in warning_about(
        model.fit(0), "more than chance"
    )
    assert not warning_about(model_of(SIMULATED, simulate(5_000, 5_000)).fit(0), "Warning")


def test_balance_that_weighting_makes_worse():
    data = simulate(3_000, 3_000)
    # w is balanced as it stands, but in the source alone it goes with a skewed x.
    data["x"] = np.where(data.s, np.exp(data.x), data.x + 3.5)
    data["w"] = np.where(data.s, data.x - data.x[data.s == 1].mean(), 0) + np.random.default_rng(
        5
    ).normal(size=6_000)
    model = model_of("y ~ x + w | s", data)
    results = model.fit(0)
    before, after = results.diagnostics().balance.loc["w"]
    assert abs(after) > abs(before) + 0.25
    assert "'w'" in warning_about(results, "makes the balance")


@pytest.mark.parametrize("curve", ["roc_frame", "calibration_frame", "decision_curve_frame"])
def test_impossible_curves_give_way_to_the_targeted_ones(model, curve):
    with pytest.warns(TiltRiskWarning, match="uses the targeted"):
        frame = getattr(model.fit([-2, 0, 2]), curve)()
    expected = getattr(model.fit([-2, 0, 2], estimator="targeted"), curve)()
    assert_allclose(frame, expected, atol=1e-9)
    for name in {"sensitivity", "specificity", "observed"} & set(frame):
        assert frame[name].between(-1e-12, 1 + 1e-12).all()
    if curve == "roc_frame":
        assert (frame.groupby("eta").sensitivity.diff().dropna() >= -1e-12).all()
    figure = getattr(model.fit([-2, 0, 2]), "plot_" + curve.removesuffix("_frame"))()
    assert "targeted" in figure.axes[0].get_legend().get_title().get_text()


def test_a_measure_without_an_estimate_does_not_sink_the_table_or_the_report(model):
    # At this eta the augmented prevalence is above 1, which no intercept can give.
    grid = [0, 3.2]
    with pytest.raises(EstimationError, match="estimator='targeted'"):
        model.fit(grid, measure="calibration_intercept")
    with pytest.warns(TiltRiskWarning, match="leaves out calibration_intercept.*eta = 3.2"):
        table = model.validation_table(grid)
    assert "calibration_intercept" not in table.results
    assert_allclose(table.results["auc"].bse, model.fit(grid, measure="auc").bse)
    assert "leaves out calibration intercept" in model.report(grid, by="age > 55").html
    assert "calibration_intercept" in model.validation_table(grid, estimator="targeted").results


def test_targeted_estimates_solve_their_own_equations():
    data = simulate(400, 300, bend=0.5).assign(l=lambda d: logit(d.risk))
    source, target = data[data.s == 1], data[data.s == 0]
    index = smf.logit("y ~ x + z", source).fit(disp=0).predict(data, which="linear")
    p, g = smf.logit("s ~ x + z", data).fit(disp=0).predict(source), expit(index[data.s == 1])
    w = (1 - p) / p * np.exp(0.7 * source.y) / (g * np.exp(0.7) + 1 - g)
    update = smf.glm(
        "y ~ risk + l",
        source,
        family=families.Binomial(),
        var_weights=w,
        offset=index[data.s == 1] + 0.7,
    ).fit()
    risk = update.predict(target, offset=index[data.s == 0] + 0.7)
    expected = np.mean(risk * (1 - target.risk) ** 2 + (1 - risk) * target.risk**2)
    assert_allclose(
        model_of(SIMULATED, data).fit(0.7, estimator="targeted").params, expected, rtol=1e-7
    )


@pytest.mark.parametrize("risk", ["1.0 * (x > 0)", "0.2 + 0.3 * z", "3 * x"])
def test_targeting_drops_columns_that_are_infinite_or_aliased(risk):
    model = model_of(SIMULATED, simulate(2_000, 2_000), prediction=risk)
    targeted, augmented = (
        model.fit(0.5, estimator=e, measure="auc") for e in ("targeted", "augmented")
    )
    assert abs(targeted.params - augmented.params).iloc[0] < 0.5 * augmented.bse.iloc[0]


def test_targeting_needs_a_binary_outcome():
    with pytest.raises(InputError, match="targeted.*binary"):
        model_of(SIMULATED, simulate(99, 99, kind="continuous")).fit(estimator="targeted")


def test_the_default_grid_has_both_sides(model):
    eta = model.fit().eta.to_numpy()
    assert eta[0] == -0.5 and eta[-1] > 2
    assert np.ptp(np.diff(eta)) < 1e-9


@pytest.mark.parametrize("estimator", ["augmented", "targeted", "weighting", "gmm"])
def test_eta_for_solves_with_the_named_estimator(estimator, wilms):
    model = model_of(WILMS, wilms)
    eta = model.eta_for(prevalence=0.15, estimator=estimator, eta_slope=0.2)
    assert_allclose(
        model.fit(eta, estimator=estimator, eta_slope=0.2).outcome_mean, 0.15, rtol=1e-7
    )


@pytest.mark.parametrize(
    ("measure", "forward", "slope"),
    [
        ("auc", logit, lambda x: 1 / (x * (1 - x))),
        ("risk", logit, lambda x: 1 / (x * (1 - x))),
        ("observed_expected", np.log, lambda x: 1 / x),
        ("scaled_brier", lambda x: -np.log(1 - x), lambda x: 1 / (1 - x)),
        ("calibration_slope", lambda x: x, lambda x: 1),
    ],
)
def test_transformed_intervals(model, measure, forward, slope):
    table = model.validation_table(
        GRID, measures=[measure], estimator="targeted", method="transformed"
    )
    frame = table.summary_frame()
    half = 1.959964 * frame.se * slope(frame.estimate)
    assert_allclose(forward(frame.ci_lower), forward(frame.estimate) - half, rtol=1e-5)
    assert_allclose(forward(frame.ci_upper), forward(frame.estimate) + half, rtol=1e-5)
    assert_allclose(table.results[measure].conf_int(method="transformed"), frame.iloc[1:, -2:])


def test_an_estimate_out_of_range_has_no_transformed_interval(pbc):
    results = model_of(PBC, pbc).fit([-1, 0], measure="npv", threshold=0.01)
    outside = ~results.params.between(0, 1)
    assert outside.any()
    with pytest.warns(TiltRiskWarning, match="no transformed interval"):
        assert results.conf_int(method="transformed")[outside].isna().all(axis=None)
    assert "none" in str(results.summary(method="transformed"))
    with pytest.raises(InputError, match="no transformed interval"):
        results.sensitivity_interval(method="transformed")


def test_smooth_calibration_is_a_spline_regression_with_a_robust_band():
    # Without covariates the weights are equal, and the population is the source itself.
    data = simulate(1_500, 50, bend=0.5)
    frame = model_of("y ~ 1 | s", data).fit(0, estimator="weighting").calibration_frame(smooth=True)
    source = data[data.s == 1].assign(l=lambda d: logit(d.risk))
    knots = list(np.quantile(source.l, [1 / 3, 2 / 3], method="inverted_cdf"))
    ends = f"lower_bound={source.l.min()}, upper_bound={source.l.max()}"
    spline = f"cr(l, knots={list(map(float, knots))}, {ends})"
    fit = smf.glm(f"y ~ {spline} - 1", source, family=families.Binomial()).fit(cov_type="HC0")
    expected = fit.get_prediction(frame.assign(l=logit(frame.predicted))).summary_frame()
    assert_allclose(
        frame[["observed", "ci_lower", "ci_upper"]], expected.iloc[:, [0, 2, 3]], atol=2e-4
    )
    assert_allclose(frame.ici, np.abs(fit.fittedvalues - source.risk).mean(), atol=1e-5)
    assert frame.share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "name", ["plot", "plot_roc", "plot_calibration", "plot_decision_curve", "plot_overlap"]
)
def test_legends_cover_nothing_and_only_eta_0_is_solid(model, name):
    figure = getattr(model.fit([0, 1, 2], measure="auc"), name)()
    figure.canvas.draw()
    ax = figure.axes[0]
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.get_window_extent())
    assert legend.x0 >= 0 and legend.x1 <= figure.bbox.x1 and legend.y0 >= 0
    assert name == "plot_overlap" or ax.get_ylim()[1] <= 1
    for line in ax.lines:
        if "prevalence" in line.get_label():
            assert (line.get_linestyle() == "-") == ("= 0," in line.get_label())


def test_long_formulas_break_between_terms():
    terms = [f"I(pmax(x - {k / 10}, 0) + 0)" for k in range(8)]
    text = str(model_of(f"y ~ {' + '.join(terms)} | s", simulate(900, 300)).fit(0).summary())
    assert all(term in text for term in terms)
