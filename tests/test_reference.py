"""The stored results of a separate implementation; see reference/README.md."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE

import tiltrisk

CASES = json.loads((REFERENCE / "expected.json").read_text())


def test_no_case_is_lost():
    assert len(CASES) == 49


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_reference_case(case, engine):
    data = getattr(tiltrisk.datasets, "load_" + case["data"].removesuffix(".csv"))()
    model = tiltrisk.TiltRisk.from_formula(case["formula"], data, engine=engine, **case["model"])
    results, tolerance = model.fit(**case["fit"]), case.get("tolerance", "")
    if "0.1 standard errors" in tolerance:
        assert np.all(np.abs(results.params - case["params"]) < 0.1 * results.bse)
        return
    assert_allclose(results.params, case["params"], rtol=1e-6)
    assert_allclose(results.bse, case["bse"], rtol=0.01 if "bse 1%" in tolerance else 1e-4)
    if "eta" in case:
        assert_allclose(results.eta, case["eta"], rtol=1e-6)
