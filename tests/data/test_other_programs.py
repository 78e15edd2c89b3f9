"""Data as pandas and pyreadstat read them from Stata, SAS and SPSS."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from support import NHEFS, WILMS, assert_same, model_of, quietly, simulate

from tiltrisk import InputError, TiltRiskWarning, stack_samples
from tiltrisk._common.decimals import as_typed

FORMULA = "I(lab >= 5.7) ~ x + cut(dose, c(-1, 0, 0.3, 9)) + I(dose == 0.1) + arm | s"
OPTIONS = {"subset": "z > 0 | arm != 'old'"}
FIT = {"eta": [0, 1], "measure": "sensitivity", "threshold": 0.3}


@pytest.fixture
def typed():
    data, rng = simulate(900, 600), np.random.default_rng(1)
    data["lab"] = (5.5 + 0.3 * data.x + rng.normal(0, 0.3, 1500)).round(1).where(data.s == 1)
    data["dose"] = rng.integers(0, 8, 1500) / 10
    data["arm"] = rng.choice(["old", "new", "neue Größe"], 1500)
    return data[["lab", "x", "dose", "arm", "z", "s", "risk"]].round({"x": 3, "risk": 1})


def single(data):
    return data.astype(dict.fromkeys(["lab", "x", "dose", "risk"], "float32"))


def stata(data, path):
    single(data).to_stata(path, write_index=False, version=118)
    return path


def xpt(data, path):
    pyreadstat.write_xport(data, str(path), file_format_version=5)
    return path


def sav(data, path):
    pyreadstat.write_sav(data, str(path))
    return path


ROUND_TRIPS = {
    "dta, pandas": lambda d, path: pd.read_stata(stata(d, path)),
    "dta, missing objects": lambda d, path: pd.read_stata(stata(d, path), convert_missing=True),
    "dta, pyreadstat": lambda d, path: pyreadstat.read_dta(str(stata(d, path)))[0],
    "xpt, pandas": lambda d, path: pd.read_sas(xpt(d, path), format="xport"),
    "xpt, pyreadstat": lambda d, path: pyreadstat.read_xport(str(xpt(d, path)))[0],
    "sav, pandas": lambda d, path: pd.read_spss(sav(d, path)),
    "nullable": lambda d, _: single(d).convert_dtypes(),
    "arrow": lambda d, _: single(d).convert_dtypes(dtype_backend="pyarrow"),
    "joined": lambda d, _: pd.concat([single(d[:900]), d[900:]]),
    "categories of bytes": lambda d, _: d.assign(arm=d.arm.map(str.encode).astype("category")),
}


@quietly
@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_round_trips_give_the_numbers_that_were_typed(typed, name, tmp_path):
    read = ROUND_TRIPS[name](typed, tmp_path / "file")
    assert_same(*(model_of(FORMULA, data, **OPTIONS).fit(**FIT) for data in (read, typed)))


@quietly
def test_float32_options_and_constants(typed):
    cut = np.float32(5.7)  # noqa: F841
    found = model_of("I(lab > cut) ~ x | s", typed).fit(**FIT | {"threshold": np.float32(0.3)})
    assert_same(found, model_of("I(lab > 5.7) ~ x | s", typed).fit(**FIT))


@pytest.mark.parametrize("decimals", range(1, 12))
def test_every_decimal_of_six_digits_comes_back(decimals):
    numbers = np.arange(-999_999, 999_999, 7) / 10.0**decimals
    assert_array_equal(as_typed(numbers.astype(np.float32).astype(float)), numbers)


def test_doubles_are_left_alone():
    numbers = np.append(np.random.default_rng(0).normal(size=1000), [0, 1e300, np.inf, 2.0**40])
    assert as_typed(numbers) is numbers


def test_blank_bytes_are_missing(wilms):
    blanked = wilms.assign(histology=wilms.histology.map(str.encode).mask(wilms.index < 5, b"  "))
    with pytest.warns(TiltRiskWarning, match="missing values in 'histology'"):
        assert_same(model_of(WILMS, blanked), model_of(WILMS, wilms[5:]))


def test_bytes_in_one_sample_and_text_in_the_other(wilms):
    source, target = (wilms[wilms.s == s].drop(columns="s") for s in (1, 0))
    stacked = stack_samples(source.assign(histology=source.histology.map(str.encode)), target)
    assert_same(model_of(WILMS, stacked), model_of(WILMS, wilms))


def test_a_measurement_that_a_value_label_made_categorical(nhefs):
    data = nhefs.assign(age=nhefs.age.clip(26, 60).astype("category"))
    with pytest.warns(TiltRiskWarning, match="'age' is categorical.*convert_categoricals"):
        model_of(NHEFS, data)
    assert "1,076" not in repr(model_of(NHEFS.replace("age", "C(age)"), data))


@pytest.mark.parametrize(
    "condition",
    ["histology != 'favorable'", "'favorable' != histology", "!(histology %in% c('favorable'))"],
)
def test_a_label_that_no_row_has(wilms, condition):
    with pytest.warns(TiltRiskWarning, match="'favorable', which no row has.*'favourable'"):
        model_of(WILMS, wilms, subset=condition)


def test_a_label_that_only_the_subset_lacks_is_not_a_misspelling(wilms):
    data = wilms.assign(kind=wilms.histology.mask(wilms.index < 9, "rare"))
    formula = "relapse ~ age + stage + I(kind %in% c('rare', 'unfavourable')) | s"
    assert not any(
        "no row" in n for n in model_of(formula, data, subset="kind != 'rare'").fit(0).notes
    )


def test_a_status_of_several_causes_against_a_probability(wilms):
    data = wilms.assign(relapse=wilms.relapse.mask((wilms.stage == 4) & (wilms.s == 1), 2))
    with pytest.warns(TiltRiskWarning, match=r"0, 1, 2 and is scored as a number"):
        model_of(WILMS, data)


@pytest.mark.parametrize(
    "work",
    [
        lambda d: model_of("relapse ~ " + "age + " * 5000 + " | ", d),
        lambda d: model_of(f"relapse ~ {'x' * 5000} | s", d),
        lambda d: model_of(WILMS, d.assign(risk="z" * 5000)),
        lambda d: model_of(WILMS, d, design=list(range(5000))),
        lambda d: model_of(WILMS, d).fit(["a" * 50] * 500),
    ],
)
def test_errors_quote_little_of_the_input(wilms, work):
    with pytest.raises(InputError) as caught:
        work(wilms)
    assert len(str(caught.value)) < 400


def test_rs_integer_na_is_missing(wilms):
    gaps = wilms.index % 50 == 0
    from_r = wilms.assign(stage=wilms["stage"].mask(gaps, -(2**31)))
    with pytest.warns(TiltRiskWarning, match="missing values in 'stage'"):
        assert_same(model_of(WILMS, from_r), model_of(WILMS, wilms[~gaps]))
    assert from_r["stage"].min() == -(2**31)
