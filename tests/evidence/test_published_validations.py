"""Published validations as tilts, from tables as reviewers keep them."""

import io

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from support import SIMULATED, model_of, simulate

from tiltrisk import InputError, TiltRisk, TiltRiskWarning

CLEAN = """study,n,events,auc,observed_expected,calibration_slope
Alder,1200,310,0.78,1.12,0.9
Birch,15400,3020,0.74,,
Cedar,480,96,,0.85,
"""


def table(text=CLEAN, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture(scope="module")
def model():
    log_odds = np.random.default_rng(0).normal(-1.4, 1.1, 3_000)
    return TiltRisk.from_prediction("risk", pd.DataFrame({"risk": expit(log_odds)}))


@pytest.mark.parametrize(("eta", "slope"), [(0.5, -0.3), (-0.8, 0.4), (0.0, -1.5)])
def test_a_known_tilt_is_found_again(model, eta, slope):
    rng = np.random.default_rng(1)
    log_odds = rng.normal(-2, 1.1, 400_000)
    y = rng.random(len(log_odds)) < expit(log_odds + eta + slope * (log_odds + 2))
    paper = {"n": len(y), "events": y.sum(), "auc": roc_auc_score(y, log_odds)}
    paper |= {"expected": expit(log_odds).sum()}
    for reported in [paper, paper | {"calibration_slope": 1 + slope}]:
        found = model.benchmark_studies(reported).summary_frame().iloc[0]
        assert_allclose(found[["eta", "slope"]], [eta, slope], atol=0.04)


def test_a_censored_study_is_worth_its_events_over_its_prevalence(model):
    censored = {"n": 5_000, "events": 200, "prevalence": 0.25, "auc": 0.8, "O/E": 1.2}
    whole = {"n": 800, "events": 200, "auc": 0.8, "O/E": 1.2}
    first, second = (model.benchmark_studies(p).summary_frame() for p in (censored, whole))
    assert_allclose(first.drop(columns="rows"), second.drop(columns="rows"))


MESSY = {
    "headers": table().set_axis(["Study ", "N", "EVENTS", "c-statistic", "O/E", "Slope"], axis=1),
    "not reported": table(CLEAN.replace("0.74,,", "0.74,NR,n.r.").replace("96,,", "96,-,")),
    "blank rows": table(CLEAN.replace("Birch", ",,,,,\nBirch") + ", ,,,,\n"),
    "blank column": table().assign(notes=np.nan),
    "thousands": table(CLEAN.replace("15400", '"15,400"').replace("3020", "3\u00a0020")),
    "decimal commas": table(CLEAN.replace(",", ";").replace(".", ","), sep=";"),
    "saved index": table(table().to_csv()),
    "names as index": table(index_col=0),
    "records": table().to_dict("records"),
    "columns": table().to_dict("list"),
    "nullable": table().convert_dtypes(),
    "float index": table().set_axis([0.5, 1.5, 2.5]),
    "polars": polars.read_csv(io.StringIO(CLEAN)),
    "footnotes": table(
        CLEAN.replace("1200", "1200²").replace("0.74", "0.74†").replace("96", "96ᵃ")
    ),
    "intervals": table()
    .assign(auc=["0.78 (0.75–0.81)", "0.74, 95% CI 0.70 to 0.78", "NR"])
    .assign(calibration_slope=["0.9 [-0.1, 1.9]", None, None])
    .rename(columns={"auc": "C-statistic (95% CI)"}),
    "interval apart": table().assign(**{"AUC 95% CI": ["0.75-0.81", "0.70-0.78", None]}),
    "percent header": table().assign(auc=[78, 74, None]).rename(columns={"auc": "AUC, %"}),
    "percent cells": table().assign(auc=["78%", "74 %", None], events=["25.83%", 3020, "20%"]),
    "counts and percentages": table()
    .assign(events=["310 (25.8)", "3,020 (19.6%)", "96 (20)"])
    .rename(columns={"events": "Deaths, n (%)", "n": "No. of patients"}),
    "descriptions": table().assign(
        **{"Year": 2020, "Author": "x", "Mean age": 61, "se.auc": 0.02, "Outcome": "death"},
        **{"Calibration intercept": 0.2, "Male (%)": 40, "Risk of bias": 1, "Brier": 0.2},
    ),
}


@pytest.mark.parametrize("name", MESSY)
def test_a_messy_table_is_read_as_the_clean_one(model, name):
    found, clean = (model.benchmark_studies(t).summary_frame() for t in (MESSY[name], table()))
    pd.testing.assert_frame_equal(found, clean)


def changed(column, value):
    frame = table().astype(object)
    frame.loc[1, column] = value
    return frame


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (changed("auc", 74), r"row 2 \(Birch\).*'auc' is '74'.*percentage"),
        (changed("auc", "0.70-0.78"), "Birch.*one number"),
        (changed("auc", "0.84 (0.70-0.78)"), "Birch.*outside its own interval"),
        (changed("n", "10³"), "Birch.*one number"),
        (changed("n", "15400½"), "Birch.*one number"),
        (table().assign(prevalence=[None, None, 0.2], n=[1200, 15400, 48000]), "Cedar.*0.20%"),
        (table().rename(columns={"observed_expected": "O−E"}), "minus sign"),
        (table().rename(columns={"calibration_slope": "-Slope"}), "minus sign"),
        (table().rename(columns={"observed_expected": "Pooled E:O ratio"}), "inverse"),
        (table().rename(columns={"observed_expected": "log(O/E)"}), "plain scale"),
        (table().rename(columns={"auc": "ACU"}), "may hold 'auc'"),
        (table().rename(columns={"auc": "1 - AUC"}), "may hold 'auc'"),
        (table().rename(columns={"calibration_slope": "Slpoe"}), "may hold 'calibration_slope'"),
        (table().assign(auroc_valid=[None, None, 0.7]), "may hold 'auc'"),
        (table(CLEAN.replace("Birch", "All,17080,3426,,,\nBirch")), "total of the others"),
        (changed("auc", 1), "Birch.*perfect"),
        (changed("events", 20_000), "Birch.*more events than its 15,400 people"),
        (changed("events", "NR"), "Birch.*'events' is blank"),
        (changed("n", 15.4), "Birch.*whole number.*thousands"),
        (changed("observed_expected", 112), "Birch.*implausible"),
        (changed("observed_expected", 0.1), "Birch.*may be E/O"),
        (table().assign(expected=[347, None, None]), "Alder.*may be E/O"),
        (table().rename(columns={"observed_expected": "E/O"}), "'E/O' is expected over observed"),
        (table().rename(columns={"observed_expected": "ratio"}), "'ratio' may be O/E or E/O"),
        (table().assign(C=0.7), "'auc' and 'C' both mean"),
        (table().drop(columns="n"), "no values of 'n'"),
        (table()[["n", "events"]], "No study gives a measure"),
        (table(CLEAN + "Total,17080,3426,,,"), "total of the others"),
        (table("Validations,,,,,\n" + CLEAN), "below a title"),
        (table(CLEAN.replace(",", ";")), "separator"),
        (pd.concat([table()] * 334), "1,002 rows"),
        ([], "0 rows"),
        ("validations.csv", "Read a file with pandas"),
    ],
)
def test_what_cannot_be_read_is_named(model, given, message):
    with pytest.raises(InputError, match=message):
        model.benchmark_studies(given)


def test_a_name_may_repeat_but_a_repeated_row_is_doubted(model):
    assert list(model.benchmark_studies(changed("study", "Alder")).eta.index)[1] == "Alder (2)"
    with pytest.warns(TiltRiskWarning, match=r"Alder \(2\) has the same numbers as Alder"):
        model.benchmark_studies(table().iloc[[0, 1, 0]])


def test_it_says_what_each_study_could_not_inform(model):
    given = table()
    studies = model.benchmark_studies(given)
    text = " ".join(str(studies).split())
    assert "nothing is learned of eta from 'Birch'" in text
    assert "nothing is learned of the slope from 'Cedar'" in text
    assert "by assumption, and not by evidence" in text
    assert "source" not in text
    assert len(studies.plot().axes) == 2
    pd.testing.assert_frame_equal(given, table())


def test_a_part_on_which_no_study_speaks_keeps_the_assumed_range(model):
    eta = model.benchmark_studies(table()[1:2]).new_site()
    assert (eta.eta, eta.sd) == (0, 1)
    eta = model.benchmark_studies(table()[2:]).new_site()
    assert (eta.slope, eta.slope_sd) == (-0.15, 0.35)


def test_a_study_without_events_counts_half_of_one(model):
    studies = model.benchmark_studies({"n": 40, "events": 0, "expected": 6})
    assert studies.eta.item() < -2
    assert "Half a person" in " ".join(studies.notes)


def test_risks_in_other_units_are_doubted():
    patients = pd.DataFrame({"creatinine": np.random.default_rng(0).normal(1.1, 0.2, 300)})
    right, wrong = "expit(-2.5 + creatinine)", "expit(-2.5 + 0.05 * 88.4 * creatinine)"
    TiltRisk.from_prediction(right, patients).benchmark_studies(table())
    with pytest.warns(TiltRiskWarning, match="implausible for the published studies"):
        TiltRisk.from_prediction(wrong, patients).benchmark_studies(table())


def test_a_model_with_a_source_is_refused():
    with pytest.raises(InputError, match="from_prediction"):
        model_of(SIMULATED, simulate(300, 300)).benchmark_studies(table())


def test_descriptive_columns_get_one_note(model):
    notes = model.benchmark_studies(table().assign(Year=2020, Country="x")).notes
    assert [note for note in notes if "Year" in note] == [
        "These columns of the table of studies are not used: 'Year', 'Country'."
    ]


def test_a_prevalence_at_odds_with_its_counts_is_doubted(model):
    with pytest.warns(TiltRiskWarning, match="prevalence of Alder, 0.02, is at odds"):
        model.benchmark_studies(table().assign(prevalence=[0.02, None, None]))
