from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from support import NHEFS, PBC, model_of

from tiltrisk import InputError, TiltRiskResults


def test_a_known_tipping_point(pbc):
    """With a constant prediction of 0.2 the Brier score is 0.04 + 0.6 times the prevalence."""
    results = model_of("death ~ 1 | s", pbc.assign(risk=0.2)).fit()
    found = results.tipping_point(0.13).crossings.set_index("curve").loc["estimate"]
    eta = logit(0.15) - logit(pbc.death.mean())
    assert_allclose(
        found[["eta", "odds_ratio", "outcome_mean"]].astype(float),
        [eta, np.exp(eta), 0.15],
        rtol=1e-5,
    )
    assert f"rises above 0.13 at eta = {eta:.3g} (odds ratio 1.49, prevalence 15.0%)" in str(
        results.tipping_point(0.13)
    )


@pytest.mark.parametrize(
    "grid", [{"eta": np.arange(-1, 2, 0.1)}, {"prevalence": np.arange(0.3, 0.04, -0.01)}]
)
def test_each_curve_meets_the_limit_where_it_is_said_to(pbc, grid):
    model = model_of(PBC, pbc)
    crossings = model.fit(**grid).tipping_point(0.1).crossings
    assert list(crossings.curve) == ["estimate", "lower", "upper"]
    for row, column in zip(
        crossings.itertuples(), ["estimate", "ci_lower", "ci_upper"], strict=True
    ):
        at = {"eta": row.eta} if "eta" in grid else {"prevalence": row.outcome_mean}
        assert model.fit(**at).summary_frame()[column].iloc[0] == pytest.approx(0.1, rel=1e-4)


def test_every_crossing_is_reported(nhefs):
    results = model_of(NHEFS, nhefs).fit(np.arange(-0.05, 0.021, 0.002))
    tipping = results.tipping_point(results.params.min() + 3)
    estimate = tipping.crossings[tipping.crossings.curve == "estimate"]
    assert list(estimate.direction) == ["falling", "rising"]
    assert "falls below" in str(tipping)
    assert "and rises above" in str(tipping)


@pytest.mark.parametrize(
    ("values", "expected"),
    [([-1, 0, 1], [1]), ([1, 0, 1], []), ([0, 1, 2], [0]), ([2, 1, 0], [2]), ([0, 0, 0], [])],
)
def test_a_limit_met_exactly_on_the_grid(pbc, values, expected):
    findings = model_of(PBC, pbc).fit([0, 1, 2])._findings
    estimates = replace(findings.estimates, estimate=np.array(values, dtype=float))
    assert (
        list(TiltRiskResults(replace(findings, estimates=estimates)).tipping_point(0).eta)
        == expected
    )


def test_no_crossing_on_the_grid(pbc):
    tipping = model_of(PBC, pbc).fit([-1, 0, 1]).tipping_point(0.5)
    assert tipping.crossings.empty
    assert "does not cross 0.5 on the grid: it stays below it for eta from -1 to 1" in str(tipping)


def test_a_single_eta(pbc):
    with pytest.raises(InputError, match="at least two"):
        model_of(PBC, pbc).fit(0).tipping_point(0.1)
