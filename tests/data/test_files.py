"""The bundled data, saved as people save them and read back with pandas."""

import warnings

import pandas as pd
import pytest
from support import GRID, PBC, WILMS, assert_same, model_of

from tiltrisk import InputError, TiltRiskWarning, datasets


@pytest.fixture(params=["wilms", "pbc"])
def study(request):
    data = getattr(datasets, f"load_{request.param}")()
    if request.param == "pbc":
        return PBC, data
    return WILMS, data.assign(histology=data.histology.str.replace("a", "ä"))


def assert_unchanged(study, frame, **options):
    formula, clean = study
    assert_same(model_of(formula, frame, **options), model_of(formula, clean))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(study, tmp_path, encoding):
    study[1].to_csv(tmp_path / "a.csv", index=False, encoding=encoding, lineterminator="\r\n")
    assert_unchanged(study, pd.read_csv(tmp_path / "a.csv", encoding=encoding))


def test_the_wrong_encoding_only_renames_levels(study, tmp_path):
    study[1].to_csv(tmp_path / "a.csv", index=False, encoding="utf-8")
    assert_unchanged(study, pd.read_csv(tmp_path / "a.csv", encoding="cp1252"))


def test_semicolons_with_decimal_commas(study, tmp_path):
    formula, clean = study
    clean.to_csv(path := tmp_path / "a.csv", index=False, sep=";", decimal=",")
    assert_unchanged(study, pd.read_csv(path, sep=";", decimal=","))
    with pytest.raises(InputError, match="stored as text.*decimal=','"):
        model_of(formula, pd.read_csv(path, sep=";"))
    with pytest.raises(InputError, match="single column.*sep=';'"):
        model_of(formula, pd.read_csv(path, sep="\t"))


def test_stray_spaces(study, tmp_path):
    formula, clean = study
    (path := tmp_path / "a.csv").write_text(clean.to_csv(index=False).replace(",", ", "), "utf-8")
    assert_unchanged(study, pd.read_csv(path, skipinitialspace=True))
    with pytest.raises(InputError, match="Did you mean ' (death|relapse)'"):
        model_of(formula, pd.read_csv(path))
    with pytest.raises(InputError, match="stored as text"):
        model_of(formula, pd.read_csv(path).rename(columns=str.strip))


def test_spaces_in_some_labels_are_not_silent(wilms):
    wilms.loc[::5, "histology"] += " "
    with pytest.warns(TiltRiskWarning, match="only in case or spaces"):
        model_of(WILMS, wilms)


def test_empty_rows(study, tmp_path):
    lines = study[1].to_csv(index=False).splitlines()
    lines[50:50] = ["", "," * lines[0].count(",")]
    (tmp_path / "a.csv").write_text("\n".join([*lines, lines[51], ""]), "utf-8")
    with pytest.warns(TiltRiskWarning, match="2 rows with no value of the indicator"):
        assert_unchanged(study, pd.read_csv(tmp_path / "a.csv"))


def test_dots_for_missing_outcomes(study, tmp_path):
    study[1].to_csv(tmp_path / "a.csv", index=False, na_rep=".")
    assert_unchanged(study, pd.read_csv(tmp_path / "a.csv", na_values="."))
    with pytest.raises(InputError, match="stored as text"):
        model_of(study[0], pd.read_csv(tmp_path / "a.csv"))


def test_excel(study, tmp_path):
    study[1].to_excel(tmp_path / "a.xlsx", index=False)
    assert_unchanged(study, pd.read_excel(tmp_path / "a.xlsx"))


def test_stata_with_value_labels(study, tmp_path):
    formula, clean = study
    labels = {formula.split()[0]: {0: "None", 1: "Event"}, "s": {0: "Target", 1: "Source"}}
    labels |= {"stage": {1: "I", 2: "II", 3: "III", 4: "IV"}} if "stage" in clean else {}
    clean.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=labels, version=118)
    assert_unchanged(study, pd.read_stata(path, convert_categoricals=False))
    labelled = pd.read_stata(path)
    with pytest.raises(InputError, match="indicator 's' must be 1"):
        model_of(formula, labelled, event="Event")
    with pytest.raises(InputError, match="event="):
        model_of(f"{formula} == 'Source'", labelled)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = model_of(f"{formula} == 'Source'", labelled, event="Event").fit(GRID)
    assert_same(results, model_of(formula, clean))
