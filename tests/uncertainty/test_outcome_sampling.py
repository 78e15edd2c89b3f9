"""The errors of "auto" in a source that was sampled by its outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import DESIGNS, SIMULATED, model_of, quietly, simulate

from tiltrisk import validate


def sampled(of_cases=1.0, of_others=0.1, by_stratum=1.0, n=6_000, seed=0):
    """Keep shares of a cohort's cases and non-cases, with weights that undo that."""
    rng, s = np.random.default_rng(seed), np.repeat([1, 0], [n, 1_000])
    data = pd.DataFrame({"s": s, "x": rng.normal(0.3 * (1 - s)), "z": rng.integers(0, 2, len(s))})
    data["risk"] = expit(-3.2 + 0.9 * data.x + 0.4 * data.z)
    data["y"] = np.where(s, rng.random(len(s)) < data.risk, np.nan)
    chance = np.select([s == 0, data.y == 1], [1, of_cases], of_others * by_stratum**data.z)
    return data.assign(w=1 / chance)[rng.random(len(s)) < chance]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shares", [{}, {"of_cases": 0.6, "of_others": 0.05}, {"by_stratum": 3}])
def test_auto_agrees_with_the_sandwich_which_is_right(design, shares):
    model = model_of(SIMULATED, sampled(**shares), weights="w", design=design)
    for results in model.validation_table(
        [0, 1], measures=["auc", "brier"], cov_type="auto"
    ).results.values():
        assert (results.bse / results.bse_sandwich).max() < 1.25
        assert "depend on the outcome" in " ".join(results.notes)
    assert not model.fit(0).notes


def test_a_validation_with_few_cases_allows_for_it():
    data = sampled(n=600, of_others=0.15).query("s == 1")
    auto, sandwich = (
        validate("y", data, prediction="risk", weights="w", measures="auc", cov_type=kind)
        for kind in ("auto", "sandwich")
    )
    assert data.y.sum() < 50
    assert auto.results["auc"].bse.item() < 1.4 * sandwich.results["auc"].bse.item()


@quietly
@pytest.mark.parametrize("weights", ["weight", "1 + 49 * (x > 1)", "exp(x + z)", "1 + 1 / risk"])
def test_weights_that_depend_on_the_covariates_alone_keep_their_errors(weights):
    data = simulate(20_000, 500)
    given = data.eval(weights)
    notes = model_of(SIMULATED, data, weights=given).fit(0, cov_type="auto").notes
    assert "depend on the outcome" not in " ".join(notes)
