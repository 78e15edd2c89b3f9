"""The fused kernels against the plain equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import DESIGNS, ESTIMATORS, SIMULATED, model_of, quietly, simulate

from tiltrisk._estimation.binary import BinaryPopulation
from tiltrisk._estimation.kernels import FusedPopulation
from tiltrisk._measures.compression import Nodes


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
    monkeypatch.setattr(Nodes, "for_lines", lambda *_: None)
    assert_allclose(on_nodes, errors(), rtol=1e-8)
