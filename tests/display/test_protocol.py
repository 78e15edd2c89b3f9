"""What every result offers, and the options that make results alike."""

import inspect

import pandas as pd
from harness import PRIOR, Setting, monitored
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import GRID, WILMS, model_of, quietly

import tiltrisk


def every_result():
    setting = Setting()
    model, own = setting.pair(), setting.own()
    fit = model.fit(GRID, estimator="gmm")
    return [
        fit,
        fit.gmm,
        fit.diagnostics(),
        fit.tipping_point(0.2),
        fit.working_models()["outcome"],
        model.fit(0, by="high"),
        model.validation_table(0),
        model.validation_table(0, by="high"),
        model.bounds(0.3),
        model.compare({"old": "rival"}, 0),
        model.table_one(),
        model.benchmark_sites("site"),
        model.backtest("site < 2", eta=PRIOR, measures="auc"),
        model.report(0),
        PRIOR,
        own.forecast(measures="auc"),
        own.forecast(measures="auc", by="high"),
        own.recalibrate(),
        monitored(setting),
    ]


@quietly
def test_every_result_prints_shows_and_has_notes():
    results = every_result()
    classes = {c for _, c in inspect.getmembers(tiltrisk, inspect.isclass)}
    inputs = {tiltrisk.TiltRisk, tiltrisk.TargetSummary}
    assert {c for c in classes if not issubclass(c, Exception)} - inputs <= set(map(type, results))
    for result in results:
        name, summary = type(result).__name__, result.summary()
        assert str(result) == repr(result) == str(summary), name
        assert " at 0x" not in repr(result), name
        assert "<table" in result._repr_html_() or name == "Report", name
        assert isinstance(result.notes, tuple), name
        assert all(isinstance(note, str) for note in result.notes), name
        assert name == "Report" or isinstance(result.summary_frame(), pd.DataFrame), name
        assert summary.as_latex().isascii(), name


def test_curves_share_a_figure_and_one_legend(wilms):
    ax, model = pyplot.subplots()[1], model_of(WILMS, wilms)
    for estimator in ("augmented", "gmm"):
        model.fit(GRID, estimator=estimator).plot(ax, label=estimator)
    model.fit(GRID, estimator="weighting").plot(ax, label="weighting", color="red")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(labels) == len(set(labels))
    curves = [line for line in ax.lines if line.get_label() in ("augmented", "gmm", "weighting")]
    assert len({c.get_color() for c in curves}) == len({c.get_linestyle() for c in curves}) == 3
    assert curves[-1].get_color() == "red"


def test_latex_keeps_a_label_on_one_row_and_sets_symbols(wilms):
    found = tiltrisk.validate(
        "relapse",
        wilms.query("s == 1"),
        prediction="risk",
        threshold=0.15,
        measures=["net_benefit_gain", "auc"],
        labels={"outcome": "relapse ≤ 1 year, η"},
    )
    latex = found.summary().as_latex()
    assert r"relapse $\leq$ 1 year, $\eta$" in latex
    assert "\nGain over treating all or none & " in latex


@quietly
def test_a_group_of_several_columns_is_keyed_by_a_tuple():
    setting = Setting()
    groups = setting.pair().fit(0, by=["high", "site"])
    alone = setting.pair().fit(0, by="high & (site == 2)")[True]
    assert_allclose(groups[True, 2].summary_frame(), alone.summary_frame())
    assert {"high", "site"} <= set(groups.summary_frame())
    page = setting.own().report(PRIOR, by=["high", "site"], measures=["auc"])._repr_html_()
    assert "yes, 2" in page
