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
from tiltrisk._report.rounding import rounded

pytestmark = quietly

# An option, a call, a name with an underscore, a formula, or a hyphen for a minus sign.
CODE = re.compile(r"\w=|[a-z]\(|[a-z]_[a-z]|~|`|\beta\b|\s-\d")
CURVES = ["Calibration", "ROC curve", "The predictions, by outcome", "Decision curve"]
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


@pytest.fixture(scope="module")
def stays():
    data = tiltrisk.datasets.load_stays()
    data["region"] = data.hospital.map(ord) % 6
    formula = "long_stay ~ procedure + male + over_75 + urgent | s"
    return model_of(formula, data, labels={"over_75": "over 75", "outcome": "a long stay"})


def text_of(report):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", report.html)).split())


def prose_of(report):
    page = report.html.partition("<main>")[2].partition('<section id="analyst">')[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def signed(text):
    return text.replace("-", "−")


def cells_of(table):
    rows = table.summary_frame(method="transformed").itertuples()
    return [signed(f"{brief(r.estimate)} ({brief(r.ci_lower)}, {brief(r.ci_upper)})") for r in rows]


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.draws
def test_the_report_has_the_numbers_of_the_separate_calls(name):
    build, words = ANALYSES[name]
    model = build(simulate(500, 400))
    report = model.report(by="z")
    text, eta = text_of(report), model.validation_table().summary_frame().eta.dropna().unique()
    cov_type = "auto" if "errors: auto" in text else "sandwich"
    for by in (None, "z"):
        table = model.validation_table(eta, by=by, cov_type=cov_type)
        assert all(cell in text for cell in cells_of(table))
    assert all(signed(" ".join(filter(None, row))) in text for row in model.table_one().cells()[1])
    middle = {"continuous": ["Calibration"], "table": CURVES}.get(
        name, [*CURVES, "Bounds on the AUC"]
    )
    assert re.findall("<h2>(.*)</h2>", report.html) == [
        *["Findings", "The two samples", "Validation table", "Sensitivity to η", *middle],
        *["Subgroups by z", *["Overlap"] * (name != "table"), "Methods", "For the analyst"],
    ]
    if "Bounds on the AUC" in middle:
        bounds = model.bounds(0.5, measure="auc", cov_type=cov_type)
        assert f"from {bounds.lower[0.5]:.2f} to {bounds.upper[0.5]:.2f}" in text
    assert not CODE.findall(prose_of(report))
    for kind in ("Table", "Figure"):
        numbers = re.findall(rf"<strong>{kind} (\d+)", report.html)
        assert numbers == [str(k + 1) for k in range(len(numbers))]
    assert words in report.methods and report.methods in text
    assert "could not be computed" not in text and not re.search(r"\bnan\b", text)
    assert report.html.count("<img ") == len(re.findall(r'alt="[^"]{30,}"', report.html))
    assert not pyplot.get_fignums()


@pytest.mark.draws
def test_an_anchored_report_of_a_score_with_replicates():
    model = model_of(SIMULATED, simulate(500, 400), prediction="3 * x + z")
    report = model.report(
        prevalence=[0.3, 0.4, 0.5], anchor_se=0.01, cov_type="bootstrap", n_boot=20, rng=7
    )
    assert report.findings[0].startswith("If the prevalence is 40.0%, then in the target")
    assert "Discrimination: the AUC" in report.findings[0]
    assert "20 bootstrap replicates" in report.methods and "standard error 0.01" in report.methods
    assert "Seed 7" in report.html and "<h2>Calibration" not in report.html


@pytest.mark.draws
def test_it_opens_with_what_a_decision_needs_and_with_rivals_sites_and_limits(stays):
    options = {"threshold": 0.3, "rivals": {"rule": "0.1 + 0.4 * (procedure == 'bypass')"}}
    report = stays.report(limits={"observed_expected": 1.2, "auc": 0.7}, **options)
    topics = re.findall("Calibration:|Discrimination:|Usefulness:", " ".join(report.findings[:3]))
    assert topics == ["Calibration:", "Discrimination:", "Usefulness:"]
    text = prose_of(report)
    assert "only a default" in text and "will scatter more" in text and "predicted risk" in text
    [eta] = stays.fit(measure="observed_expected").tipping_point(1.2).eta
    assert f"rises above 1.2 at η = {eta:.3g}" in text
    assert "AUC is above 0.7 over the whole range" in text
    compared = stays.compare(measures=["auc", "net_benefit"], cov_type="sandwich", **options)
    assert all(cell in text for cell in cells_of(compared.differences["rule"]))
    assert not CODE.findall(text) and not report.warnings


@pytest.mark.draws
def test_with_a_distribution_it_opens_with_the_forecast(stays):
    eta = tiltrisk.EtaDistribution(sd=0.4, slope_sd=0.1)
    report = stays.report(eta, threshold=0.3, limits={"auc": 0.8}, sites="region")
    made, text = stays.forecast(eta, threshold=0.3), prose_of(report)
    for row in made.summary_frame().itertuples():
        assert str(rounded(row.estimate, row.lower, row.upper)) in text
    assert "beats both" in report.findings[0] and "assumed, not estimated" in text
    assert f"AUC is above 0.8 is {made.probability('auc', above=0.8):.0%}" in text
    assert stays.backtest("region", threshold=0.3).sentence() in text
    assert not CODE.findall(text)


def test_two_defaults_are_corrected_where_they_are_wrong_and_nowhere_else(wilms):
    assert "Std. errors: sandwich" in text_of(model_of(WILMS, wilms).report())
    model = model_of("y ~ age + x | s", simulate_apart())
    assert "lopsided" in " ".join(model.fit().notes)
    with pytest.warns(tiltrisk.TiltRiskWarning) as caught:
        text = text_of(report := model.report())
    assert "odds ratios from 1/2 to 2" in text and "Std. errors: auto" in text
    table = model.validation_table(np.log([0.5, 1, 2]), measures="brier", cov_type="auto")
    assert all(cell in text for cell in cells_of(table))
    assert text.count("overlap poorly") == 1 and not CODE.findall(prose_of(report))
    assert len(caught) == len(report.warnings)
    assert not any("targeted estimator's masses" in str(each.message) for each in caught)
    assert "Std. errors: sandwich" in text_of(model.report([0, 3], cov_type="sandwich"))


def test_a_useless_prediction_and_a_tiny_group_get_no_reassurance():
    data = simulate(600, 400).assign(risk=lambda d: d.weight / 4)
    data["rare"] = (data.index % np.where(data.s, 3, 60) == 0).astype(int)
    model = model_of("y ~ x + weight + rare | s", data)
    text = prose_of(model.report(by="rare"))
    assert "little better than chance" in text and "stays above" not in text
    assert "few target rows (7)" in text
    assert "where chance gives 0.5" in model.bounds(0.5, measure="auc").sentence()


@pytest.mark.draws
def test_labels_with_markup_appear_as_text():
    labels = {key: f"<u>{key}</u> & $1_$" for key in ("outcome", "source", "target", "x", "z")}
    model = model_of(SIMULATED, simulate(500, 400), labels=labels | {"prediction": "<u>p</u>"})
    report = model.report(threshold=0.3, by="z", rivals={"<u>rival</u> $": "expit(x - 1)"})
    assert "<u>" not in report.html
    assert all(label in text_of(report) for label in [*labels.values(), "<u>rival</u> $"])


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
@pytest.mark.draws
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
