"""Forecasts at the edge of their data: empty levels, vanishing errors and flagged groups."""

import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import SIMULATED, hospital, model_of, own_model, quietly, simulate

from tiltrisk import EtaDistribution, TiltRiskWarning, validate

COUNT = {"events": 130, "n": 1_000}
PRIOR = EtaDistribution(sd=0.5, slope_sd=0.15)


def with_a_pure_level(outcome=0.0, pilot=0, seed=0):
    """Everyone in the source who is `rare` has the same outcome."""
    rng, n = np.random.default_rng(seed), 1_600
    data = pd.DataFrame({"s": 1 * (np.arange(n) < 1_000), "x": rng.normal(size=n)})
    data["rare"], data["w"] = 1 * (rng.random(n) < 0.03), rng.uniform(0.5, 3, n)
    data["risk"] = expit(-2.3 + 0.9 * data.x)
    data["y"] = np.where(data.rare, outcome, rng.random(n) < data.risk)
    return data.assign(y=data.y[: 1_000 + pilot])


@quietly
@pytest.mark.parametrize("outcome", [0.0, 1.0])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": np.arange(1_600) // 4}])
@pytest.mark.parametrize("pilot", [0, 60])
def test_a_known_prevalence_holds_beside_a_separated_level(outcome, options, pilot):
    data = with_a_pure_level(outcome, pilot)
    made, unseparated = (
        model.forecast(model.learn_eta(prevalence=COUNT), measures="prevalence")
        for model in (model_of(f"y ~ {terms} | s", data, **options) for terms in ("x + rare", "x"))
    )
    assert_allclose(made.summary_frame(), unseparated.summary_frame(), atol=0.005)
    assert "separation along 'rare'" in " ".join(made.notes)


def test_the_warning_of_separation_ends_only_when_the_pilot_has_events_in_the_level():
    data = with_a_pure_level(pilot=400)
    model = model_of("y ~ x + rare | s", data)
    with pytest.warns(TiltRiskWarning, match="separation along 'rare'"):
        model.forecast(model.learn_eta(PRIOR), measures="prevalence")
    data.loc[data.query("s == 0 and rare == 1").index[:2], "y"] = 1.0
    model = model_of("y ~ x + rare | s", data)
    groups = model.forecast(model.learn_eta(PRIOR), measures="prevalence", by="rare")
    assert groups[1].summary_frame().upper.item() > 0.05


@pytest.mark.parametrize("centre", [0.0, 1e-6, 1e-3, 0.1])
@pytest.mark.parametrize("n", [None, 500])
def test_one_group_is_everyone_wherever_the_prior_is_centred(centre, n):
    model, eta = own_model(hospital().assign(ward="A")), replace(PRIOR, eta=centre)
    alone, whole = model.forecast(eta, by="ward", n=n)["A"], model.forecast(eta, n=n)
    assert_allclose(alone.summary_frame().iloc[:, 1:], whole.summary_frame().iloc[:, 1:], rtol=0.02)


@quietly
@pytest.mark.parametrize("n", [None, 300])
@pytest.mark.parametrize("has_source", [False, True])
def test_a_group_that_is_wholly_flagged_or_not_cannot_beat_both_defaults(n, has_source):
    data = simulate(500, 500).assign(band=lambda d: np.digitize(d.risk, [0.2, 0.4]))
    model = model_of(SIMULATED, data) if has_source else own_model(data.drop(columns="y"))
    groups = model.forecast(PRIOR, threshold=0.3, by="band", measures="net_benefit", n=n)
    chances = [groups[band].probability("net_benefit_gain", above=0) for band in range(3)]
    assert chances[0] == chances[2] == 0 < chances[1]
    assert "everyone is flagged" in " ".join(groups.notes)
    assert groups[2].decision_curve_frame([0.3]).chance.item() == 0


def test_a_sensitivity_of_exactly_0_is_no_warning_of_the_report():
    data = hospital(600).assign(band=lambda d: np.where(d.risk < 0.15, "low", "high"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        own_model(data).report(PRIOR, threshold=0.2, by="band")
    assert not [each for each in caught if "ensitivity" in str(each.message)]


@quietly
@pytest.mark.parametrize("has_source", [False, True])
def test_memory_does_not_grow_as_rows_times_groups(has_source):
    data, peaks = simulate(4_000, 16_000), []
    for n_groups in (2, 20):
        grouped = data.assign(g=data.index % n_groups)
        model = model_of(SIMULATED, grouped) if has_source else own_model(grouped.drop(columns="y"))
        tracemalloc.start()
        model.validation_table([0.5], measures=["risk", "auc", "calibration_slope"], by="g")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]


def test_a_wald_limit_beyond_the_range_points_to_the_transformed_one():
    data = hospital(150, level=-3).assign(y=1 * np.isin(np.arange(150), [4, 50, 90]))
    table = validate("y", data, prediction="risk", measures="observed_expected")
    assert table.summary_frame().ci_lower.item() < 0
    assert "method='transformed'" in str(table)
    assert "beyond" not in str(table.summary(method="transformed"))
