"""The fused kernels against the plain equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DESIGNS, ESTIMATORS, SIMULATED, model_of, quietly, simulate

from tiltrisk._estimation.binary import BinaryPopulation
from tiltrisk._estimation.kernels import FusedPopulation


@quietly
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_fused_masses_equal_the_equations(estimator, design):
    model = model_of(SIMULATED, simulate(300, 200), design=design, weights="weight", tilt="log1p")
    analysis = model.fit([-6, 0, 0.7, 9], estimator=estimator)._contrast.analysis
    arguments = analysis.models, analysis.estimator, analysis.eta
    plain, fused = BinaryPopulation(*arguments), FusedPopulation(*arguments)
    fused.gmm = plain.gmm = analysis.population.gmm if estimator == "gmm" else None
    rows = analysis.study.source_rows
    assert type(analysis.population) is BinaryPopulation
    assert_allclose(fused.masses(), plain.masses(), rtol=1e-10, atol=1e-14)
    assert_allclose(fused.tilted_probability(rows), plain.tilted_probability(rows), rtol=1e-12)
    assert_allclose(*(np.divide(*p.tilt_and_normaliser(rows)) for p in (fused, plain)), rtol=1e-12)
