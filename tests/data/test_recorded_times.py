"""Times and statuses as they are recorded, and follow-up that never reaches the horizon."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import assert_same, cohort, leaving_at, model_of, quietly

from tiltrisk import EstimationError, InputError, TiltRiskWarning

TERMS = "x + arm + C(grade) | s"


def timed(data, outcome="Surv(time, status)", terms=TERMS, **options):
    return model_of(f"{outcome} ~ {terms}", data, horizon=4, **options)


def ratio(model):
    return model.fit(0, measure="observed_expected")


@quietly
def test_a_covariate_without_effect_gives_the_weights_of_kaplan_and_meier():
    data = leaving_at(cohort(), np.resize([1, 2, 2, 9], 2_000))
    data = pd.concat([data.assign(side=0), data.assign(side=1)], ignore_index=True)
    assert_same(timed(data, censoring_model="side"), timed(data))


def test_yearly_visits_leave_no_bias():
    data, rng = cohort(40_000, 5_000), np.random.default_rng(1)
    leaves = np.ceil(rng.exponential(4 * np.exp(-0.6 * (data.arm == "b"))))
    found = ratio(timed(leaving_at(data, leaves), censoring_model="arm"))
    assert abs(found.params[0] - ratio(model_of(f"y ~ {TERMS}", data)).params[0]) < 0.015
    assert found.bse[0] < 0.015


@pytest.mark.parametrize("options", [{}, {"censoring_model": "x"}])
def test_times_that_tie_but_for_rounding(options):
    data = cohort().assign(time=lambda d: np.ceil(d.time), born=lambda d: (1950 + 9 * d.x).round(1))
    data = data.assign(start=data.born / 10, stop=(data.born / 10 + data.time).round(2))
    assert (data.stop - data.start != data.time).any()
    model = timed(data, "Surv(stop - start, status)", **options)
    assert_same(model, timed(data, **options))
    assert any("taken as tied" in note for note in model.fit(0).notes)


def test_many_exact_times_are_left_alone():
    assert not timed(cohort(100_000, 100).assign(y=np.nan))._sets[0].study.notes[1:]


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "os_cens", "alive"])
def test_a_status_named_like_a_censoring_flag(name):
    data = cohort().assign(**{name: lambda d: d.status})
    with pytest.warns(TiltRiskWarning, match=f"{name} == 0"):
        timed(data, f"Surv(time, {name})")
    assert_same(timed(data, f"Surv(time, {name} == 1)"), timed(data))


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "dead", "licensed"])
def test_other_names_pass(name):
    timed(cohort().rename(columns={"status": name}), f"Surv(time, {name})")


def test_a_status_factor_in_which_nobody_is_censored():
    data = leaving_at(cohort(), np.inf).assign(why=np.resize(["heart", "heart", "other"], 2_000))
    with pytest.raises(InputError, match="If nobody is censored"):
        timed(data, "Surv(time, why)", event="heart")
    data["why"] = pd.Categorical(data.why, ["censored", "heart", "other"])
    plain = model_of(f"I(time <= 4 & why == 'heart') ~ {TERMS}", data)
    assert_same(timed(data, "Surv(time, why)", event="heart"), plain)


@pytest.mark.parametrize("censoring_model", [None, "C(grade) + x"])
@pytest.mark.parametrize(("late", "kind"), [("grade == 1", "grade = 1"), ("x > 1", "x above")])
def test_a_kind_of_person_that_nobody_followed(late, kind, censoring_model):
    data = cohort()
    data = leaving_at(data, np.where(data.eval(late), 2.5, np.resize([3, 9, 9], len(data))))
    with pytest.warns(TiltRiskWarning) as caught:
        timed(data, censoring_model=censoring_model)
    assert any(f"Nobody with {kind}" in str(warning.message) for warning in caught)


@quietly
def test_a_subgroup_that_nobody_followed_has_no_estimate():
    data = cohort()
    data = leaving_at(data, np.where(data.grade == 1, 2.5, 9))
    groups = timed(data).fit(0, by="grade")
    assert list(groups) == [2, 3]
    assert any("grade = 1. Nobody in it was followed" in note for note in groups.notes)
    with pytest.raises(EstimationError, match="followed to the horizon"):
        timed(data).fit(0, by=np.where(data.grade == 1, 1, np.nan))


@quietly
def test_a_subgroup_whose_weights_do_not_add_up():
    data = cohort()
    data = leaving_at(data, np.where((data.grade == 1) & (data.index % 4 > 0), 2.5, 9))

    def warned(**options):
        return any("weights assume:" in n for n in timed(data, **options).fit(0, by="grade").notes)

    assert warned() and not warned(censoring_model="C(grade)")


@quietly
def test_a_site_with_a_level_of_its_own_is_left_out():
    data = cohort().assign(site=np.arange(2_000) % 5)
    data["urban"] = 1 * np.where(data.s == 1, data.site == 0, data.site < 2)
    sites = model_of("y ~ x + urban | s", data).benchmark_sites("site")
    assert_allclose(sites.eta.index, [1, 2, 3, 4])
    assert "site = 0 has levels of the covariates that no other" in sites.notes[0]
