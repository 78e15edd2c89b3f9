"""A registry's table of counts, as people export it."""

import io

import numpy as np
import pandas as pd
import polars
import pytest
from support import hospital, own_model

from tiltrisk import InputError

CLEAN = """band,z,events,n
18-39,0,110,1200
18-39,1,95,900
40+,0,1410,4100
40+,1,350,1000
"""


def table(text=CLEAN, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture(scope="module")
def model():
    data = hospital(500)
    return own_model(data.assign(band=np.where(data.x > 0, "40+", "18-39")))


MESSY = {
    "dashes and spaces": table(CLEAN.replace("18-39", " 18 – 39").replace("40+", "40 +")),
    "words": table(CLEAN.replace("18-39", "18 to 39")),
    "floats": table().astype({"z": float, "n": float}),
    "text": table(dtype=str),
    "booleans": table().astype({"z": bool}),
    "headers": table().set_axis(["Band ", "Z", "Cases", "Population"], axis=1),
    "thousands": table(CLEAN.replace("4100", '"4,100"').replace("110,", "110¹,")),
    "index": table().set_index(["band", "z"]),
    "saved index": table(table().to_csv()),
    "polars": polars.read_csv(io.StringIO(CLEAN)),
    "records": table().to_dict("records")[::-1],
    "a rate beside": table().assign(**{"Rate per 100,000": lambda d: 1e5 * d.events / d.n}),
    "a constant": table().assign(Year=2025),
    "an unused group": table(CLEAN + "0-17,0,<5,800\n"),
}


@pytest.mark.parametrize("name", MESSY)
def test_a_messy_table_is_read_as_the_clean_one(model, name):
    found, clean = (model.learn_eta(prevalence=each) for each in (MESSY[name], table()))
    assert [found.eta, found.sd] == pytest.approx([clean.eta, clean.sd])


def test_a_group_without_patients_is_only_noted(model):
    assert "in '0-17, 0', so" in model.learn_eta(prevalence=MESSY["an unused group"]).origin


@pytest.mark.parametrize(
    "given, message",
    [
        (table(CLEAN + "Total,,1965,7200"), r"Row 5.*\(Total.*is a total"),
        (table(CLEAN + "All ages,0,1520,5300"), "All ages.*is a total"),
        (table(CLEAN + "England,,1965,7200"), "England.*is a total"),
        (table(CLEAN + "18–39,1.0,5,90"), "given twice, in rows 2 and 5"),
        (table(CLEAN.replace("95", "<5")), r"row 2 \(18-39, 1\).*'<5'.*suppressed"),
        (table(CLEAN.replace("95", "*")), "row 2.*suppressed"),
        (table(CLEAN.replace("95", "-1")), "row 2.*suppressed"),
        (table()[:3], r"lacks 1 group.*'40\+, 1'"),
        (table(CLEAN.replace("40+", "40-99")), "lacks 2 groups.*'40-99, 0'"),
        (table(CLEAN.replace("95", "10.5%")), r"row 2.*percentage \* n / 100"),
        (table(CLEAN.replace("95", "10.5")), "row 2.*whole number"),
        (table().rename(columns={"events": "Events (%)"}), r"Events \(%\).*percentage"),
        (table().rename(columns={"events": "Cases per 100,000"}), r"rate \* n / 100,000"),
        (table().rename(columns={"n": "person_years"}), r"person-years.*1 - exp"),
        (table().assign(prevalence=[9, 11, 34, 35]), "row 1.*Divide a percentage"),
        (table(CLEAN.replace("95", "950")), "row 2.*more events than its 900 people"),
        (table().rename(columns={"band": "bands"}), "'bands', which the patients lack.*'band'"),
        (table()[["events", "n"]], "no column that says which group"),
        (table().drop(columns="n"), "no values of 'n'"),
        (table(CLEAN.replace(",", ";")), "separator"),
        (table("Counts,,,\n" + CLEAN), "below a title"),
        (pd.concat([table()] * 2_501), "10,004 rows"),
    ],
)
def test_what_cannot_be_used_is_named(model, given, message):
    with pytest.raises(InputError, match=message):
        model.learn_eta(prevalence=given)


def test_patients_without_a_group_need_a_row_too():
    data = hospital(300)
    with pytest.raises(InputError, match=r"lacks 1 group.*\(blank\)"):
        own_model(data.assign(z=data.z[3:])).learn_eta(prevalence=table()[:2].drop(columns="band"))
