"""Conditions follow R's three-valued logic, and a look-up is pandas' own."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import SIMULATED, cohort, hospital, model_of, own_model, quietly, simulate

from tiltrisk import FormulaError, TiltRisk, TiltRiskWarning, validate


@pytest.fixture(scope="module")
def records():
    """Every combination of true, false and missing, in three columns of three types."""
    rows = list(product([True, False, None], [10.0, 50.0, np.nan], ["heart", "other", None]))
    data = pd.DataFrame(rows * 4, columns=["dead", "days", "cause"])
    return data.assign(x=np.linspace(-1, 1, len(data)))


def kleene(data):
    """pandas' nullable booleans are the independent reference."""
    early = (data.days <= 30).astype("boolean").mask(data.days.isna())
    heart = (data.cause == "heart").astype("boolean").mask(data.cause.isna())
    return data.dead.astype("boolean"), early, heart


def mean_risk(equation, data, **options):
    model = TiltRisk.from_prediction(equation, data, eval_env=1, **options)
    return model.fit(0, measure="prevalence").params.item()


CONDITIONS = {
    "dead & (days <= 30)": lambda a, b, c: a & b,
    "dead | days <= 30": lambda a, b, c: a | b,
    "!(dead & days <= 30)": lambda a, b, c: ~(a & b),
    "(dead | cause == 'heart') & days <= 30": lambda a, b, c: (a | c) & b,
    "dead & days.between(0, 30)": lambda a, b, c: a & b,
    "dead & cause.isin(['heart'])": lambda a, b, c: a & c,
    "dead && cause %in% c('heart')": lambda a, b, c: a & c,
    "ifelse(dead & days <= 30, 1, 0)": lambda a, b, c: a & b,
    "np.where(dead | days <= 30, 1, 0)": lambda a, b, c: a | b,
    "dead.fillna(True) & days <= 30": lambda a, b, c: a.fillna(True) & b,
    "ifelse(dead, days <= 30, FALSE)": lambda a, b, c: (a & b).mask(a.isna()),
}


@quietly
@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_row_is_dropped_only_if_its_condition_is_undecided(records, condition):
    truth = CONDITIONS[condition](*kleene(records)).astype(float)
    found = mean_risk(f"expit(x + 2 * I({condition}))", records)
    assert found == pytest.approx(expit(records.x + 2 * truth).mean(), rel=1e-12)


def test_the_living_need_no_time_of_death():
    data = hospital(800, pilot=800)
    data["days"] = (60 * np.random.default_rng(0).random(800) * data.y).replace(0, np.nan)
    table = validate("I(y & days <= 30)", data, prediction="risk / 2", measures="prevalence")
    assert table.summary_frame().estimate.item() == pytest.approx((data.days <= 30).mean())
    pilot = own_model(data, "risk / 2", outcome="y & days <= 30").learn_eta()
    assert f"800 people with {(data.days <= 30).sum()} events" in pilot.origin


def test_an_undefined_value_is_refused_unless_the_other_side_decides():
    data = hospital(200)
    expected = expit(data.x - 1 + (data.x > 1)).mean()
    assert mean_risk("expit(x - 1 + (x > 0 & log(x) > 0))", data) == pytest.approx(expected)
    with pytest.raises(FormulaError, match="undefined"):
        mean_risk("expit(x + (z == 1 & log(x) > 0))", data)


@pytest.mark.parametrize(
    "term",
    [
        "ifelse(z == 0, 0, z.map(PART))",
        "(2 * z.map(PART)).fillna(0) / 2",
        "np.fmax(z.map(PART), 0)",
        "0.4 * (z == 1 & z.map(PART) > 0)",
    ],
)
def test_a_table_may_lack_what_the_result_does_not_need(term):
    data, PART = hospital(200), {1: 0.4}
    assert mean_risk(f"expit(x + {term})", data) == pytest.approx(
        expit(data.x + PART[1] * data.z).mean()
    )


@pytest.mark.parametrize(
    "term", ["z.map({1: 0.4})", "(z.map({1: 0.4}) > 0)", "ifelse(x > 0, 0, z.map({1: 0.4}))"]
)
def test_a_value_that_the_result_needs_is_named(term):
    data = hospital(200)
    n_rows = ((data.z == 0) & ((data.x <= 0) | ("ifelse" not in term))).sum()
    with pytest.raises(FormulaError, match=f"lacks 0, which is the value in {n_rows} rows"):
        mean_risk(f"expit(x + {term})", data)


@pytest.mark.parametrize("names", [("mild", "moderate", "critical"), ("mild", "grave", "grave")])
def test_a_look_up_keeps_a_factors_order(names):
    stages = ["I", "II", "III"]
    data = hospital(300).assign(stage=pd.Categorical(stages * 100, stages, ordered=True))
    look_up = f"stage.map({dict(zip(stages, names, strict=True))})"
    found = mean_risk(f"expit(x + ({look_up} >= {names[1]!r}))", data)
    assert found == pytest.approx(expit(data.x + (data.stage >= "II")).mean())
    assert list(own_model(data).fit(0, by=look_up)) == list(dict.fromkeys(names))


@pytest.mark.parametrize("container", [tuple, list])
def test_coefficients_may_be_ragged(container):
    data, b = hospital(200), container([-1.0, np.array([0.8, 0.5])])
    expected = expit(b[0] + 0.8 * data.x + 0.5 * data.z).mean()
    assert mean_risk("expit(b[0] + b[1][0]*x + b[1][1]*z)", data) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["binary", "continuous"])
@pytest.mark.parametrize("is_related", [False, True])
def test_dropped_rows_that_differ_in_their_outcome_are_told(kind, is_related):
    data = simulate(900, 300, kind=kind)
    is_blank = (data.index % 4 == 0) & ((data.y > 0.5) | (not is_related))
    with pytest.warns(TiltRiskWarning, match="Dropped") as caught:
        model_of(SIMULATED, data.assign(x=data.x.mask(is_blank)))
    assert ("differ clearly" in str(caught[0].message)) == is_related


@quietly
def test_blank_times_of_the_censored_are_named():
    data, outcome = cohort(600, 0), "Surv(time, status)"
    data["time"] = data.time.where(data.status == 1)
    pattern = "'status' is 0 in 100% of them.*last follow-up"
    with pytest.warns(TiltRiskWarning, match=pattern):
        own_model(data, outcome=outcome, horizon=4).learn_eta()
    with pytest.warns(TiltRiskWarning, match=pattern):
        validate(outcome, data, prediction="risk", horizon=4)
