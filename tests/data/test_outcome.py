"""The outcome's coding, and the source indicator."""

import numpy as np
import pandas as pd
import pytest
from support import GRID, PBC, assert_same, model_of, quietly

from tiltrisk import InputError


def recoded(pbc, no, yes):
    return pbc.assign(death=pbc.death.map({0: no, 1: yes}))


@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [
        (False, True, None),
        ("No", "Yes", None),
        ("NO", "yes ", None),
        ("FALSE", "TRUE", None),
        ("alive", "dead", "dead"),
        ("survived", "died", "died"),
        (1, 2, 2),
        (2, 1, 1),
        (1, 0, 0),
        ("Yes", "No", "No"),
        ("0", "1", 1),
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_codings_of_a_binary_outcome(pbc, no, yes, event, kind):
    data = recoded(pbc, no, yes).astype({"death": kind})
    assert_same(model_of(PBC, data, event=event), model_of(PBC, pbc))


def test_yes_and_no_in_mixed_case(pbc):
    data = recoded(pbc, "No", "Yes")
    data.loc[::2, "death"] = data.death[::2].str.lower()
    assert_same(model_of(PBC, data), model_of(PBC, pbc))


def test_the_summary_names_the_event(pbc):
    results = model_of(PBC, recoded(pbc, "alive", "dead"), event="dead").fit(0)
    assert "33 events (death = dead;" in str(results.summary())


@pytest.mark.parametrize(
    ("no", "yes", "options", "message"),
    [
        ("alive", "dead", {}, "'alive', 'dead'.*event="),
        (1, 2, {}, "two values 1, 2.*event=2.*loss='squared'"),
        (1, 2, {"loss": "brier"}, "event=2"),
        ("alive", "dead", {"event": "died"}, "not a value of the outcome"),
        (0, 0, {}, "never varies"),
        ("No", "no", {}, "never varies"),
        ("0", "1", {}, "stored as text"),
        (0, np.inf, {}, "not finite"),
        (pd.Timestamp("2020"), pd.Timestamp("2021"), {}, "dates"),
    ],
)
def test_a_direction_is_never_guessed(pbc, no, yes, options, message):
    with pytest.raises(InputError, match=message):
        model_of(PBC, recoded(pbc, no, yes), **options)


def test_a_third_label(pbc):
    data = recoded(pbc, "No", "Yes")
    data.loc[0, "death"] = "Unknown"
    with pytest.raises(InputError, match="has 3 in the source.*unknown"):
        model_of(PBC, data)


def test_a_missing_value_code_in_a_binary_outcome(pbc):
    pbc.loc[:2, "death"] = 9
    with pytest.raises(InputError, match="looks binary, but also holds 9.*NaN"):
        model_of(PBC, pbc)


@quietly
def test_two_numbers_with_an_explicit_loss_are_numbers(pbc):
    data = recoded(pbc, 1, 2).assign(risk=pbc.risk + 1)
    results = model_of(PBC, data, loss="squared").fit(0)
    assert results.source_estimate == pytest.approx(model_of(PBC, pbc).fit(0).source_estimate)
    assert "mean outcome 1.106" in str(results.summary())


def test_outcomes_in_the_target_are_ignored(pbc):
    results = model_of(PBC, pbc.assign(death=pbc.death.fillna(99))).fit(GRID)
    assert_same(results, model_of(PBC, pbc))
    assert "present in 104 target rows, and are ignored" in str(results.summary())


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: d.s + 1, r"must be 1 \(or True\).*holds 2, 1"),
        (lambda d: d.s.map({1: "trial", 0: "clinic"}), r"'trial', 'clinic'.*\| s == "),
        (1, "target sample is empty"),
        (0, "source sample is empty"),
        (lambda d: 1 - d.s, "source sample is empty.*'death' is missing"),
    ],
)
def test_bad_indicators(pbc, values, message):
    with pytest.raises(InputError, match=message):
        model_of(PBC, pbc.assign(s=values))


def test_a_condition_as_the_indicator(pbc):
    pbc["study"] = pbc.s.map({1: "trial", 0: "clinic"})
    assert_same(model_of(PBC.replace("| s", "| study == 'trial'"), pbc), model_of(PBC, pbc))
