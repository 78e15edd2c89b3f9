"""A pilot's outcomes get the source's checks, and are then held against the source."""

import warnings

import numpy as np
import pytest
from support import CENSORED, SIMULATED, cohort, model_of, quietly, simulate

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning

PRIOR = EtaDistribution(sd=0.5, slope_sd=0.15)
TIMED = "Surv(time, status) ~ x + arm | s"


def piloted(size=200, seed=0):
    data = simulate(1_500, 600, seed=seed)
    return data.assign(y=data.y_true.where(data.index < 1_500 + size))


def followed():
    data = cohort(1_500, 600).astype({"status": float})
    data.loc[1_800:, ["time", "status"]] = np.nan
    return data, (data.s == 0) & data.time.notna()


@pytest.mark.parametrize(
    ("outcome", "codes", "blank"),
    [("I(y == 'dead')", {0: "alive", 1: "dead"}, "to do"), ("I(y == 1)", {0: 0, 1: 1}, 9)],
)
def test_a_word_or_code_for_no_outcome_is_named(outcome, codes, blank):
    data = piloted()
    model = model_of(f"{outcome} ~ x + z | s", data.assign(y=data.y.map(codes).fillna(blank)))
    with pytest.warns(TiltRiskWarning) as caught:
        eta = model.learn_eta()
    assert f"holds {blank!r} in 400 rows" in str(caught[0].message)
    assert "400 rows" in " ".join(str(eta).split())


def test_a_third_label_is_blamed_on_the_pilot():
    data = piloted()
    data["y"] = data.y.map({0: "No", 1: "Yes"}).fillna("Unknown")
    with pytest.raises(InputError, match="pilot's 'y' holds 'Unknown' in 400 rows"):
        model_of(SIMULATED, data).learn_eta()


@quietly
@pytest.mark.parametrize(
    ("in_source", "in_pilot", "event"), [(0, 1, 1), (0, 1, None), (1, 0, None)]
)
def test_a_status_in_another_coding_is_refused(in_source, in_pilot, event):
    data, _ = followed()
    data["status"] += np.where(data.s == 1, in_source, in_pilot)
    with pytest.raises(InputError, match="coded unlike the source's"):
        model_of(TIMED, data, horizon=4, event=event).learn_eta()


def test_a_pilots_own_word_for_censored():
    data, pilot = followed()
    data["status"] = data.status.map({0: "censored", 1: "dead"})
    data.loc[pilot & (data.status == "censored"), "status"] = "well"
    with pytest.warns(TiltRiskWarning, match="holds 'well'"):
        model_of(TIMED, data, horizon=4, event="dead").learn_eta()


@pytest.mark.parametrize("column", ["time", "status"])
def test_half_an_outcome_is_counted_and_named(column):
    data, _ = followed()
    data.loc[1_500:1_511, column] = np.nan
    with pytest.warns(TiltRiskWarning, match=f"12 rows with half an outcome: '{column}'"):
        model_of(TIMED, data, horizon=4).learn_eta()


@quietly
@pytest.mark.parametrize("factor", [7, 12, 365.25, 1 / 12])
def test_times_in_other_units(factor):
    data, pilot = followed()
    model = model_of(TIMED, data.assign(time=data.time.mask(pilot, factor * data.time)), horizon=4)
    try:
        said = str(model.learn_eta(PRIOR))
    except InputError as error:
        said = str(error)
    assert "units" in said


def test_a_pilot_that_was_only_followed_for_longer_gets_no_warning():
    data, _ = followed()
    cut = (data.s == 1) & (data.time > 4)
    data = data.assign(time=data.time.mask(cut, 4), status=data.status.mask(cut, 0))
    assert "units" not in str(model_of(TIMED, data, horizon=4).learn_eta())


def test_the_checks_of_a_source_reach_the_pilot():
    data = piloted(400)
    flipped = data.assign(y=data.y.where(data.s == 1, 1 - data.y))
    with pytest.warns(TiltRiskWarning, match="lower for events than for non-events in the pilot"):
        model_of(SIMULATED, flipped).learn_eta()
    timed = data.assign(time=np.where(data.s, 2.0, -1.0) - 1.5 * data.s * data.y, status=data.y)
    with pytest.raises(InputError, match="pilot cannot be read.*negative"):
        model_of(CENSORED, timed, horizon=1).learn_eta()


@quietly
def test_blanks_that_became_zeros():
    model = model_of(SIMULATED, piloted(0).fillna({"y": 0}))
    with pytest.raises(InputError, match="Blanks may have become 0"):
        model.learn_eta()
    with pytest.warns(TiltRiskWarning, match="must be blank, and not 0"):
        model.learn_eta(PRIOR)
    with pytest.warns(TiltRiskWarning, match="must be blank, and not 0"):
        model_of(SIMULATED, piloted(150).fillna({"y": 0})).learn_eta()


@pytest.mark.parametrize("weight", [0.1, 0.7, 12.3])
def test_equal_weights_change_nothing(weight):
    data = piloted(80)
    weighted = model_of(SIMULATED, data.assign(w=weight), weights="w").learn_eta()
    assert weighted.slope_sd == pytest.approx(model_of(SIMULATED, data).learn_eta().slope_sd)


def test_a_pilots_error_has_its_clusters_degrees_of_freedom():
    data = piloted(240)

    def learned(n_clusters):
        ward = np.where(data.y.isna(), 99, data.index % n_clusters)
        ward = np.where(data.s == 1, np.nan, ward)
        return model_of(SIMULATED, data.assign(ward=ward), cluster="ward").learn_eta()

    assert learned(12).df == 11
    with pytest.warns(TiltRiskWarning, match="lies in 3 clusters"):
        assert learned(3).df == 2
    with pytest.warns(TiltRiskWarning, match="lies in 1 cluster.*count as apart"):
        assert learned(1).df is None


@quietly
def test_a_pilots_error_respects_the_sources_clusters():
    data = piloted(600).assign(person=lambda d: d.index.where(d.s == 1))
    many = data.loc[np.r_[np.tile(np.arange(200), 6), 1_500:2_100]]
    once = model_of(SIMULATED, data.loc[np.r_[:200, 1_500:2_100]]).learn_eta()
    assert model_of(SIMULATED, many, cluster="person").learn_eta().sd == pytest.approx(
        once.sd, rel=0.08
    )


def test_a_clustered_pilot_that_agrees_with_its_prior_is_seldom_said_to_conflict():
    """The tilt is drawn from the prior, and each of the pilot's 60 people has six rows."""
    rng, n_conflicts = np.random.default_rng(0), 0
    for seed in range(100):
        data = simulate(600, 300, eta=rng.normal(0, 0.5), seed=seed)
        data = data.assign(y=data.y_true.where(data.index < 660), person=data.index)
        many = data.loc[np.r_[:600, np.tile(np.arange(600, 660), 6), 660:900]]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model_of(SIMULATED, many, cluster="person").learn_eta(PRIOR)
        n_conflicts += any("conflicts" in str(one.message) for one in caught)
    assert n_conflicts <= 4  # at the test's level of 1%, more has a chance of 0.003
