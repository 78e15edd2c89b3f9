"""Data frames in the types and states in which users hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from support import GRID, PBC, WILMS, assert_same, model_of, quietly

from tiltrisk import InputError, PositivityError, TiltRiskWarning

ENGINES = pytest.mark.parametrize("engine", ["patsy", "formulaic"])

FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    "boolean": lambda d: d.astype({"relapse": "boolean", "s": "boolean"}),
    "bool indicator": lambda d: d.astype({"s": bool}),
    "objects": lambda d: d.astype(object),
    "small integers": lambda d: d.astype({"stage": "uint8", "s": "int8", "relapse": "float32"}),
    "categories": lambda d: d.astype(
        dict.fromkeys(["stage", "histology", "relapse", "s"], "category")
    ),
    "unused categories": lambda d: d.assign(
        histology=pd.Categorical(d.histology, ["none", *d.histology.unique(), "other"])
    ),
    "repeated index": lambda d: d.set_axis(np.arange(len(d)) % 7),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "multi-index": lambda d: d.set_index(["id", "stage"], drop=False),
    "polars": lambda d: pl.from_arrow(pa.Table.from_pandas(d)),
    "polars categories": lambda d: pl.from_pandas(d).with_columns(
        pl.col("histology").cast(pl.Categorical), pl.col("relapse", "s").cast(pl.Boolean)
    ),
    "age in seconds": lambda d: d.assign(age=d.age * 31_557_600),
    "unused junk": lambda d: d.assign(note=np.nan, when=pd.Timestamp("2020-01-01")),
}


@ENGINES
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(wilms, form, engine):
    assert_same(model_of(WILMS, FORMS[form](wilms), engine=engine), model_of(WILMS, wilms))


def test_small_integers_do_not_overflow(wilms):
    formula = "relapse ~ age + I(stage^4) + histology | s"
    small = model_of(formula, wilms.astype({"stage": "int8"}))._sets[0].study.outcome_model.design
    assert small.values(small.names.index("I(stage^4)")).max() == pytest.approx(256)


@ENGINES
@pytest.mark.parametrize("form", ["nullable", "arrow", "objects", "polars", "categories"])
def test_missing_values_are_dropped_and_counted_by_sample(wilms, form, engine):
    source, target = wilms.index[wilms.s == 1], wilms.index[wilms.s == 0]
    messy = wilms.astype({"stage": float})
    lost = {
        "relapse": source[:1],
        "stage": source[1:3],
        "histology": target[:4],
        "risk": target[9:10],
    }
    for column, rows in lost.items():
        messy.loc[rows, column] = np.nan
    with pytest.warns(TiltRiskWarning, match="3 source rows and 5 target rows") as caught:
        results = model_of(WILMS, FORMS[form](messy), engine=engine).fit(GRID)
    assert len(caught) == 1
    assert caught[0].filename.endswith("support.py")
    assert_same(results, model_of(WILMS, wilms.drop(np.concatenate(list(lost.values())))))
    assert "3 dropped" in str(results.summary())
    assert "2,076 rows, 5 dropped" in str(results.summary())
    with pytest.raises(InputError, match="'relapse' is missing in 1 row of the source"):
        model_of(WILMS, messy, missing="raise")


def test_blank_rows(wilms):
    with pytest.warns(TiltRiskWarning, match="3 rows with no value of the indicator"):
        model = model_of(WILMS, wilms.reindex(range(-1, len(wilms) + 2)))
    assert_same(model, model_of(WILMS, wilms))


@quietly
@pytest.mark.parametrize("form", ["objects", "unused categories", "nullable", "repeated index"])
def test_the_callers_frame_is_never_changed(wilms, form):
    def careless(frame):
        risk = frame["risk"].to_numpy(dtype=float, copy=True)
        frame["age"] = 0
        return risk

    def in_place(values):
        values *= 2
        return values

    data = FORMS[form](wilms)
    before = data.copy(deep=True)
    formula = "relapse ~ in_place(age) + C(stage) + histology | s"
    model_of(formula, data, prediction=careless).fit(0, cov_type="bootstrap", n_boot=5)
    assert_frame_equal(data, before)


def test_changing_the_frame_afterwards_does_not_change_the_model(wilms):
    model, before = model_of(WILMS, wilms), model_of(WILMS, wilms.copy())
    wilms.loc[:, ["age", "risk", "relapse"]] = 0.5
    assert_same(model, before)


def test_a_series_lines_up_by_index_or_is_refused(pbc):
    shuffled = pbc.risk.sample(frac=1, random_state=0)
    assert_same(model_of(PBC, pbc, prediction=shuffled), model_of(PBC, pbc))
    for option in ("prediction", "weights", "cluster"):
        with pytest.raises(InputError, match=f"{option} is a Series whose index does not line up"):
            model_of(PBC, pbc, **{option: pbc.risk.set_axis(pbc.index + 1)})
    with pytest.raises(InputError, match="one value for each of the 415 rows"):
        model_of(PBC, pbc, prediction=pbc.risk.to_numpy()[:311])


@ENGINES
@pytest.mark.parametrize(
    ("spoil", "shown"),
    [
        (lambda v: v.astype(str).str.replace(".", ",", regex=False), "'1,96'"),
        (lambda v: v.astype(str).where(v > 2.1, "."), r"'\.'"),
        (lambda v: v.astype(object).where(v > 2.1, "NA"), "'NA'"),
        (lambda v: v.astype(object).where(v > 2.1, "<2.1"), "'<2.1'"),
        (lambda v: v.astype(str), "'1.96'"),
        (lambda v: v.round().astype(int).astype(str).where(v > 2.1, "."), r"'\.'"),
    ],
)
def test_numbers_that_arrived_as_text_are_refused(pbc, spoil, shown, engine):
    for term in ("albumin", "log(albumin)"):
        with pytest.raises(InputError, match=f"'albumin' looks numeric.*{shown}.*to_numeric"):
            model_of(f"death ~ {term} | s", pbc.assign(albumin=spoil(pbc.albumin)), engine=engine)


@ENGINES
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda d: "P" + d.id.astype(str), "looks like an id"),
        (lambda d: np.arange(len(d)), "looks like an id"),
        (lambda d: pd.to_datetime(d.id, unit="D"), "holds dates"),
        (lambda d: pd.to_datetime(d.id % 9, unit="D").dt.strftime("%d/%m/%Y"), "holds dates"),
        (lambda d: pd.to_datetime(d.id % 9, unit="D").dt.strftime("%d%b%Y"), "holds dates"),
        (lambda d: pd.to_datetime(d.id, unit="D").dt.date, "holds dates"),
        (lambda d: np.where(d.id == 5, np.inf, d.age), "not finite in 1 row"),
        (lambda d: np.where(d.id % 2, "yes", "."), "may mean a missing value"),
    ],
)
def test_columns_that_cannot_be_covariates(pbc, values, message, engine):
    with pytest.raises(InputError, match=f"extra.*{message}"):
        model_of("death ~ age + extra | s", pbc.assign(extra=values), engine=engine)


def test_a_column_named_as_an_id(pbc):
    with pytest.raises(InputError, match="'id' looks like an id"):
        model_of("death ~ . - death_true | s", pbc)


@ENGINES
def test_levels_that_differ_in_case_or_spaces(pbc, engine):
    pbc["sex"] = np.array(["Male", "male ", "female"])[pbc.id % 3]
    with pytest.warns(TiltRiskWarning, match="'sex'.*only in case or spaces.*'Male', 'male '"):
        model_of("death ~ sex | s", pbc, engine=engine)


@pytest.mark.parametrize("twin", ["ma\u0308nnlich", "männlich\u200b", "männlich\xa0"])
def test_levels_that_look_the_same(pbc, twin):
    pbc["sex"] = np.array(["männlich", twin, "weiblich"])[pbc.id % 3]
    with pytest.warns(TiltRiskWarning, match="'sex'.*being kept apart"):
        model_of("death ~ sex | s", pbc)


@ENGINES
def test_aliased_columns_are_dropped_and_named(pbc, engine):
    pbc["months"], pbc["unit"] = 12 * pbc.age + 1, 7.0
    with pytest.warns(TiltRiskWarning, match="aliased columns 'months', 'unit'"):
        model = model_of(PBC.replace("| s", "+ months + unit | s"), pbc, engine=engine)
    assert_same(model, model_of(PBC, pbc))


@ENGINES
def test_positivity(pbc, engine):
    pbc["ward"] = np.where((pbc.s == 0) & (pbc.age > 60), "C", np.where(pbc.id % 2, "A", "B"))
    with pytest.raises(PositivityError, match="level 'C' of ward"):
        model_of("death ~ age + ward | s", pbc, engine=engine)
    pbc["dose"] = (1 - pbc.s) * pbc.albumin
    with pytest.raises(PositivityError, match="'dose' is constant in the source"):
        model_of("death ~ age + dose | s", pbc, engine=engine)


def test_things_that_are_not_frames(pbc):
    from tiltrisk import TiltRisk

    with pytest.raises(InputError, match="pandas or polars"):
        TiltRisk.from_formula(PBC, pbc.to_numpy())
    with pytest.raises(InputError, match=r"\.collect\(\)"):
        TiltRisk.from_formula(PBC, pl.from_pandas(pbc).lazy())
    with pytest.raises(InputError, match="2 columns named 'age'"):
        model_of(PBC, pd.concat([pbc, pbc.age], axis=1))
