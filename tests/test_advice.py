"""Every message's advice can be followed. conftest.py holds each one to the call that raised it."""

import ast

import pandas as pd
import pytest
from advice import CALLS, OPTIONS, misplaced, options_in
from support import EQUATION, ROOT, SIMULATED, model_of, quietly, simulate, simulate_apart

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, validate
from tiltrisk._working_models import solver

FILES = [path for path in (ROOT / "tiltrisk").rglob("*.py") if path.parent.name != "_display"]
OF_THE_DATA = CALLS["from_formula"] - CALLS["report"] - CALLS["forecast"]
# What these say, they say while a model is built.
WHILE_BUILDING = {"follow_up", "prediction_checks", "losses", "outcomes", "learners"}


def messages_in(path):
    tree = ast.parse(path.read_text("utf-8"))
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped |= {id(part) for part in node.values}
            text = "".join(
                getattr(p, "value", "") if type(p) is ast.Constant else "{}" for p in node.values
            )
        else:
            text = getattr(node, "value", None) if isinstance(node, ast.Constant) else None
        if isinstance(text, str) and id(node) not in skipped and " " in text and "<" not in text:
            yield text


def test_every_option_that_a_message_names_exists():
    named = {name for path in FILES for text in messages_in(path) for name in options_in(text)}
    assert len(named) > 25 and named <= OPTIONS


def test_an_analysis_says_where_an_option_of_the_data_belongs():
    later = {"_diagnostics", "_estimation", "_measures", "_uncertainty", "gmm"}
    later |= {"_fit", "_analyses", "_evidence", "_forecast", "_report"}
    for path in FILES:
        if later & set(path.parts) and path.stem not in WHILE_BUILDING:
            for text in messages_in(path):
                assert not misplaced(text, []) & OF_THE_DATA, (path.name, text)


def test_the_check_itself():
    assert misplaced('Use subset="s == 1".', CALLS["forecast"]) == {"subset"}
    assert not misplaced("Use from_formula(subset=), or cov_type='auto'.", CALLS["forecast"])


def test_validate_takes_the_imputation_that_it_advises():
    data = simulate(600, 2).query("s == 1")
    sets = [data.assign(x=data.x + k * (data.index < 60)) for k in (-1, 0, 1)]
    long = pd.concat([each.assign(copy=k) for k, each in enumerate(sets, 1)], ignore_index=True)
    with pytest.warns(TiltRiskWarning, match="Pass imputation='copy'"):
        validate("y", long, prediction=EQUATION)
    with pytest.warns(TiltRiskWarning, match="n_imputations"):
        found = validate("y", long, prediction=EQUATION, imputation="copy")
        assert found.summary_frame().equals(
            validate("y", sets, prediction=EQUATION).summary_frame()
        )


@quietly
def test_a_forecast_says_where_the_subset_belongs():
    model = model_of("y ~ age + x | s", simulate_apart())
    assert "give from_formula subset=" in " ".join(model.forecast(EtaDistribution(sd=1)).notes)


@quietly
@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.backtest("psu", estimator="targetted"),
        lambda m: m.backtest("psu", estimator="conditional-loss", trim=0.1),
        lambda m: m.backtest("psu", eta=EtaDistribution(20, sd=1)),
        lambda m: m.backtest("psu", measures="aux"),
        lambda m: m.compare({"other": "x"}, method="exact"),
        lambda m: m.bounds(-1),
        lambda m: m.report(spread=-1),
        lambda m: m.report(limits={"aux": 0.7}),
        lambda m: m.report(limits={"auc": "high"}),
        lambda m: m.report(method="percentile"),
    ],
)
def test_options_are_checked_before_any_work(call, monkeypatch):
    model = model_of(SIMULATED, simulate(600, 200))
    monkeypatch.delattr(solver, "_Search")
    with pytest.raises(InputError):
        call(model)


def test_labels_as_pyreadstat_gives_them():
    model = model_of(SIMULATED, simulate(300, 200), labels={"x": "Age", "z": None, "y": ""})
    assert [row[0] for row in model.table_one().cells()[1] if row[0]] == ["people", "Age", "z"]
