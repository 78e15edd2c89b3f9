"""Table 1 and the report."""

import html
import inspect
import pydoc
import re
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import (
    CENSORED,
    EQUATION,
    SIMULATED,
    SURVEY,
    WILMS,
    censor,
    model_of,
    quietly,
    simulate,
    simulate_apart,
    with_gaps,
)

import tiltrisk
from tiltrisk._display.summaries import brief

pytestmark = quietly

CURVES = ["Calibration", "ROC curve", "Decision curve"]
TABLE = tiltrisk.TargetSummary(300, means={"x": 0.4}, proportions={"z": 0.5})
ANALYSES = {
    "binary": (lambda d: model_of(SIMULATED, d), "augmented estimator of Steingrimsson"),
    "censored": (
        lambda d: model_of(CENSORED, censor(d), horizon=1, event=1, censoring_model="x"),
        "a Cox model on x",
    ),
    "imputed": (
        lambda d: model_of(
            SIMULATED, with_gaps(d), prediction=EQUATION, missing="impute", n_imputations=3
        ),
        "imputed 3 times by chained",
    ),
    "surveyed": (lambda d: model_of(SIMULATED, d, **SURVEY), "16 degrees of freedom"),
    "table": (lambda d: model_of("y ~ x + z", d[d.s == 1], target=TABLE), "a summary table of 300"),
    "continuous": (
        lambda d: model_of(SIMULATED, simulate(500, 400, kind="continuous")),
        "mean squared error",
    ),
}


def text_of(report):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", report.html)).split())


@pytest.mark.parametrize("name", ANALYSES)
def test_the_report_has_the_numbers_of_the_separate_calls(name):
    build, words = ANALYSES[name]
    model = build(simulate(500, 400))
    report = model.report(by="z")
    text = text_of(report)
    for by in (None, "z"):
        for row in model.validation_table(by=by).summary_frame(method="transformed").itertuples():
            assert f"{brief(row.estimate)} ({brief(row.ci_lower)}, {brief(row.ci_upper)})" in text
    assert all(" ".join(filter(None, cells)) in text for cells in model.table_one().cells()[1])
    middle = {"continuous": [], "table": CURVES}.get(name, [*CURVES, "Bounds on the AUC"])
    assert re.findall("<h2>(.*)</h2>", report.html) == [
        *["Findings", "Flow of rows", "Table 1: the two samples", "Validation table"],
        *["Sensitivity to η", *middle, "Subgroups by z", "Overlap", "Methods", "Versions and seed"],
    ]
    if "Bounds on the AUC" in middle:
        assert model.bounds([0.25, 0.5], measure="auc").sentence() in report.findings[-1]
    assert words in report.methods and report.methods in text
    assert "could not be computed" not in text and not re.search(r"\bnan\b", text)
    assert report.html.count("<img ") == len(re.findall(r'alt="[^"]{30,}"', report.html))
    assert not pyplot.get_fignums()


def test_an_anchored_report_of_a_score_with_replicates():
    model = model_of(SIMULATED, simulate(500, 400), prediction="3 * x + z")
    report = model.report(
        prevalence=[0.3, 0.4, 0.5], anchor_se=0.01, cov_type="bootstrap", n_boot=20, rng=7
    )
    assert report.findings[0].startswith("If the prevalence is 40.0%, then in the target the AUC")
    assert "20 bootstrap replicates" in report.methods and "standard error 0.01" in report.methods
    assert "Seed 7" in report.html and "<h2>Calibration" not in report.html


def test_table_one_against_pandas(wilms):
    wilms.loc[wilms.index[-30:], "age"] = np.nan
    model, known = model_of(WILMS, wilms), wilms.dropna(subset="age")
    table, by_sample = model.table_one(), known.groupby("s")
    assert_allclose(table.loc["age", ["target", "source"]], by_sample.age.agg(["mean", "std"]).T)
    assert_allclose(
        table.loc["stage", ["target", "source"]],
        by_sample.stage.value_counts(normalize=True).unstack().T,
    )
    assert_allclose(
        table.loc[("age", "mean")].iloc[3:],
        [
            *model.fit(0).diagnostics().balance.loc["age"],
            0,
            (wilms.age.isna() & (wilms.s == 0)).sum(),
        ],
    )
    assert_allclose(model.table_one(estimator="gmm").smd_after.dropna(), 0, atol=1e-8)
    assert r"\%" in table.to_latex() and "<table" in table.to_html() and "favourable" in repr(table)


def test_a_later_change_to_the_frame_does_not_reach_the_model():
    data = simulate(300, 200)
    model = model_of(SIMULATED, data)
    before = model.table_one()
    data.loc[:, "x"] = 0.0
    assert model.table_one().equals(before)


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium on the PATH")
def test_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    name, level = "<b>x</b>", "<script>document.title = 'ran'</script><img src=//example.invalid/a>"
    data = simulate_apart().rename(columns={"x": name})
    data["group"] = np.where(data.index % 2, level, "a & b")
    report = model_of(f"y ~ age + `{name}` + group | s", data).report(by="group", title="<i>T</i>")
    report.save(path := tmp_path / "report.html")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for width in (1280, 390):
            page, problems = (
                browser.new_page(viewport={"width": width, "height": 800}, offline=True),
                [],
            )
            for event in ("console", "pageerror"):
                page.on(event, lambda problem, p=problems: p.append(problem))
            page.on(
                "request", lambda r, p=problems: r.url.startswith(("file:", "data:")) or p.append(r)
            )
            page.goto(path.as_uri())
            assert not problems and page.title() == "<i>T</i>"
            assert level in page.inner_text("main") and name in page.inner_text("main")
            assert page.locator("script, b, i").count() == 0
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.get_by_text("overlap poorly").first.bounding_box()["y"] < 400


def test_help_shows_readable_signatures():
    for name in tiltrisk.__all__:
        if callable(found := getattr(tiltrisk, name)) and name != "TableOne":
            text = pydoc.render_doc(found, renderer=pydoc.plaintext)
            assert "numpy._typing" not in text and "_SupportsArray" not in text, name
    assert len(str(inspect.signature(tiltrisk.TiltRisk.fit))) < 800
