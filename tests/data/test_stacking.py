import pandas as pd
import polars as pl
import pytest
from support import WILMS, assert_same, model_of

from tiltrisk import InputError, TiltRiskWarning, stack_samples


@pytest.fixture
def samples(wilms):
    parts = [wilms[wilms.s == s].drop(columns="s").reset_index(drop=True) for s in (1, 0)]
    return parts[0], parts[1].drop(columns="relapse")


@pytest.mark.parametrize(
    "form",
    [
        lambda d: d,
        lambda d: d.convert_dtypes(),
        lambda d: d.astype({"histology": "category", "stage": "category"}),
        pl.from_pandas,
    ],
)
def test_stacked_samples_give_the_same_numbers(wilms, samples, form):
    assert_same(model_of(WILMS, stack_samples(*map(form, samples))), model_of(WILMS, wilms))


def test_a_boolean_outcome_and_another_indicator(wilms, samples):
    stacked = stack_samples(samples[0].astype({"relapse": bool}), samples[1], indicator="trial")
    assert_same(model_of(WILMS.replace("| s", "| trial"), stacked), model_of(WILMS, wilms))


def test_absent_columns_are_named(samples):
    with pytest.warns(TiltRiskWarning, match="source has 'relapse', 'age'.*target has 'Age'"):
        stack_samples(samples[0], samples[1].rename(columns={"age": "Age"}))


@pytest.mark.parametrize(("kind", "word"), [(str, "text"), ("category", "categories")])
def test_columns_of_another_type_are_named(samples, kind, word):
    with pytest.raises(
        InputError, match=f"'stage' holds numbers in the source.*{word} in the target"
    ):
        stack_samples(samples[0], samples[1].astype({"stage": kind}))


def test_factors_with_different_levels_stay_factors():
    stacked = stack_samples(*(pd.DataFrame({"g": pd.Categorical(v)}) for v in ([1, 2], [2, 3])))
    assert stacked.g.cat.categories.tolist() == [1, 2, 3]


def test_bad_samples(wilms, samples):
    with pytest.raises(InputError, match="already has a column 's'"):
        stack_samples(wilms, samples[1])
    with pytest.raises(InputError, match="target has no rows"):
        stack_samples(samples[0], samples[1].iloc[:0])
