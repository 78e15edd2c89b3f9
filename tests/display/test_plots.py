"""What the figures draw, and the numbers behind the curves."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose
from support import DESIGNS, ESTIMATORS, GRID, NHEFS, PBC, WILMS, model_of, quietly

from tiltrisk import InputError, TiltRiskWarning

PLOTS = ["plot", "plot_overlap", "plot_roc", "plot_calibration", "plot_decision_curve"]


@pytest.fixture
def model(pbc):
    return model_of(PBC, pbc)


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_sensitivity_plot(model):
    results = model.fit()
    figure = results.plot()
    ax, lines = figure.axes[0], lines_of(figure)
    assert_allclose(lines["Estimate"].get_xydata(), np.column_stack([results.eta, results.params]))
    assert_allclose(lines["In the source"].get_ydata(), results.source_estimate)
    assert_allclose(lines[r"$\eta$ = 0 (usual assumption)"].get_xdata(), 0)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], results.sensitivity_interval())
    top = ax.child_axes[0]
    prevalences = [float(label.get_text()) for label in top.get_xticklabels()]
    assert_allclose(top.get_xticks(), model.fit(prevalence=prevalences).eta, atol=1e-4)


def test_prevalence_on_the_lower_axis(model):
    anchored, fixed = model.fit(prevalence=[0.2, 0.1, 0.15]), model.fit(GRID)
    assert_allclose(lines_of(anchored.plot())["Estimate"].get_xdata(), [0.1, 0.15, 0.2])
    assert_allclose(
        lines_of(fixed.plot(x="prevalence"))["Estimate"].get_xdata(), fixed.outcome_mean
    )
    with pytest.raises(InputError, match="Did you mean 'prevalence'"):
        fixed.plot(x="prevalance")


def test_tipping_point_and_benchmarks(model):
    results, benchmarks = model.fit(), model.benchmark_eta()
    tipping = results.tipping_point(0.1)
    figure = results.plot(tipping_point=tipping, benchmarks=benchmarks)
    [marker] = [line for name, line in lines_of(figure).items() if name.startswith("Tipping")]
    assert_allclose(marker.get_xydata(), [[tipping.eta[0], 0.1]])
    assert {text.get_text(): text.xy[0] for text in figure.axes[0].texts} == dict(benchmarks.eta)
    with pytest.warns(TiltRiskWarning, match="'far' lie outside the grid"):
        results.plot(benchmarks={"far": 9})


@quietly
@pytest.mark.parametrize("eta", [0.5, GRID])
@pytest.mark.parametrize("name", PLOTS)
def test_figures_render_in_grey_on_any_axes(model, name, eta):
    settings, figure = dict(matplotlib.rcParams), Figure(dpi=40)
    assert getattr(model.fit(eta), name)(ax=figure.subplots()) is figure
    figure.savefig(image := io.BytesIO(), format="png")
    image.seek(0)
    pixels = imread(image)[..., :3]
    assert np.ptp(pixels, axis=2).max() == 0 < np.ptp(pixels)
    assert dict(matplotlib.rcParams) == settings
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_curves_agree_with_the_measures(wilms, estimator, design):
    model = model_of(WILMS, wilms, design=design)
    measures = model.validation_table(0.7, estimator=estimator, threshold=0.1).results
    value, results = {name: r.params.iloc[0] for name, r in measures.items()}, measures["risk"]

    roc = results.roc_frame()
    at_threshold = roc[roc.threshold >= 0.1].iloc[-1]
    for name in ("sensitivity", "specificity"):
        assert at_threshold[name] == pytest.approx(value[name])
    area = -(roc.specificity.diff() * roc.sensitivity.rolling(2).mean()).sum()
    assert area == pytest.approx(value["auc"], abs=0.003)

    decision = results.decision_curve_frame(thresholds=[0.1]).iloc[0]
    prevalence = results.outcome_mean.iloc[0]
    assert decision.net_benefit == pytest.approx(value["net_benefit"])
    assert decision.treat_all == pytest.approx(prevalence - (1 - prevalence) / 9)

    groups = results.calibration_frame(bins=5)
    assert groups.share @ groups.observed == pytest.approx(prevalence)
    assert prevalence / (groups.share @ groups.predicted) == pytest.approx(
        value["observed_expected"]
    )
    assert_allclose(groups.share, 0.2, atol=0.02)


@quietly
def test_curves_take_a_few_values_of_eta(model):
    results = model.fit()
    assert list(results.roc_frame().eta.unique()) == [results.eta.min(), 0, results.eta.max()]
    assert list(results.calibration_frame([2, 3]).eta.unique()) == [2, 3]
    labels = " ".join(lines_of(results.plot_decision_curve()))
    assert "Treat all" in labels
    assert "Treat none" in labels


def test_curves_need_a_binary_outcome(nhefs):
    results = model_of(NHEFS, nhefs).fit()
    assert "mean of sbp" in results.plot(x="mean").axes[0].get_xlabel()
    with pytest.raises(InputError, match="binary outcome"):
        results.plot_roc()
