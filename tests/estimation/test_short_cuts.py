"""Small data run through equations.py, and each short cut gives what those equations give."""

import inspect
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import CENSORED, DESIGNS, ESTIMATORS, SIMULATED, censor, model_of, quietly, simulate

from tiltrisk._estimation import equations, fitted
from tiltrisk._estimation.binary import BinaryPopulation
from tiltrisk._estimation.kernels import FusedPopulation
from tiltrisk._measures.catalogue import OF_EVENTS
from tiltrisk._measures.compression import BinnedNodes, GlobalNodes


@quietly
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("slope", [0, -0.4])
def test_fused_masses_equal_the_equations(estimator, design, slope):
    model = model_of(SIMULATED, simulate(300, 200), design=design, weights="weight", tilt="log1p")
    analysis = (
        model.fit([-6, 0, 0.7, 9], estimator=estimator, eta_slope=slope)
        ._findings.contrasts[0]
        .analysis
    )
    arguments = analysis.models, analysis.estimator, analysis.eta
    plain, fused = BinaryPopulation(*arguments), FusedPopulation(*arguments)
    fused.gmm = plain.gmm = analysis.population.gmm if estimator == "gmm" else None
    rows = analysis.study.source_rows
    assert type(analysis.population) is BinaryPopulation
    assert_allclose(fused.masses(), plain.masses(), rtol=1e-10, atol=1e-14)
    assert_allclose(fused.tilted_probability(rows), plain.tilted_probability(rows), rtol=1e-12)
    assert_allclose(*(np.divide(*p.tilt_and_normaliser(rows)) for p in (fused, plain)), rtol=1e-12)


@quietly
@pytest.mark.parametrize("estimator", ["augmented", "weighting"])
@pytest.mark.parametrize("flatten", [1, 4])
def test_calibration_on_nodes_equals_that_on_the_rows(estimator, flatten, monkeypatch):
    data = simulate(900, 900)
    data["risk"] = expit(logit(data["risk"]) / flatten)  # a slope near 4 is too steep for the nodes

    def errors():
        measures = ["calibration_intercept", "calibration_slope"]
        table = model_of(SIMULATED, data).validation_table(
            [-1, 1], estimator=estimator, measures=measures, cov_type="bootstrap", n_boot=30, by="z"
        )
        return table.summary_frame()["se"]

    on_nodes = errors()
    monkeypatch.setattr(GlobalNodes, "of", lambda *_: None)
    assert_allclose(on_nodes, errors(), rtol=1e-8)


@quietly
@pytest.mark.parametrize(("estimator", "flatten"), [("augmented", 1), ("weighting", 2), ("gmm", 4)])
def test_calibration_in_bins_equals_that_on_the_rows(estimator, flatten, monkeypatch):
    data = simulate(12_000, 12_000)
    data["risk"] = expit(logit(data["risk"]) / flatten)
    assert BinnedNodes.of(logit(data["risk"].to_numpy()), np.ones((len(data), 1))) is not None

    def numbers():
        measures = ["calibration_intercept", "calibration_slope"]
        model = model_of(SIMULATED, data, weights="weight")
        table = model.validation_table([-1, 1], estimator=estimator, measures=measures, by="z")
        return table.summary_frame()[["estimate", "se"]]

    in_bins = numbers()
    monkeypatch.setattr(BinnedNodes, "of", lambda *_: None)
    assert_allclose(in_bins, numbers(), rtol=1e-8)


@quietly
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "targeted"])
@pytest.mark.parametrize("is_censored", [False, True])
def test_short_cuts_give_every_measure_of_the_plain_equations(
    estimator, design, is_censored, monkeypatch
):
    data, options = simulate(400, 300), {"design": design, "weights": "weight"}
    model = model_of(SIMULATED, data, eta_offset="0.3 * z", **options)
    if is_censored:
        model = model_of(CENSORED, censor(data), horizon=1, event=1, **options)

    def numbers():
        table = model.validation_table(
            [-1, 2], estimator=estimator, measures=OF_EVENTS, threshold=0.3
        )
        return table.summary_frame()[["estimate", "se"]]

    plain = numbers()
    monkeypatch.setattr(fitted, "_MANY_ROWS", 0)
    assert_allclose(numbers(), plain, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_the_fused_moment_has_the_root_of_the_plain_one(kind, monkeypatch):
    model = model_of(SIMULATED, simulate(400, 300, kind=kind), weights="weight")
    plain = model.fit([-0.5, 0.5], estimator="gmm").gmm
    monkeypatch.setattr(fitted, "_MANY_ROWS", 0)
    assert_allclose(model.fit([-0.5, 0.5], estimator="gmm").gmm.params, plain.params, rtol=1e-8)


# For each equation, the estimators whose estimate must depend on it.
READERS = {
    "log_tilt": ["gmm"],
    "tilted_probability": ["augmented", "conditional-loss", "gmm"],
    "conditional_loss": ["augmented", "conditional-loss", "gmm", "targeted"],
    "normaliser": ["augmented", "weighting", "targeted"],
    "inverse_odds": ["augmented", "weighting", "targeted"],
    "augmented_weight": ["augmented", "weighting", "targeted"],
    "correction": ["augmented", "gmm", "targeted"],
    "conditional_loss_total": ["augmented", "conditional-loss", "gmm", "targeted"],
    "augmented_total": ["augmented", "gmm"],
    "weighting_total": ["weighting"],
    "nested_total": [*ESTIMATORS, "targeted"],
    "gmm_weight": ["gmm"],
    "gmm_moment": ["gmm"],
    "targeted_probability": ["targeted"],
    "targeted_score": ["targeted"],
}


def test_every_equation_has_its_section_and_its_readers():
    own = {
        name: value
        for name, value in inspect.getmembers(equations, inspect.isfunction)
        if value.__module__ == equations.__name__
    }
    assert own.keys() == READERS.keys()
    assert all(re.search(r"sections? \d\.\d", value.__doc__) for value in own.values())


@quietly
@pytest.mark.parametrize("name", READERS)
def test_a_small_fit_runs_through_each_equation(name, monkeypatch):
    model, right = (
        model_of(SIMULATED, simulate(300, 200), design="nested"),
        getattr(equations, name),
    )

    def estimates():
        return np.array([model.fit(0.7, estimator=each).params.iloc[0] for each in READERS[name]])

    before = estimates()
    monkeypatch.setattr(equations, name, lambda *given: right(*given) * 0.9 + 0.05)
    assert (np.abs(estimates() / before - 1) > 1e-6).all()
