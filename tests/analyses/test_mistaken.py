"""One thing is never taken for another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import SIMULATED, model_of, quietly, simulate

from tiltrisk import EtaDistribution, InputError, TiltRiskWarning, validate


@pytest.fixture
def data():
    return simulate(900, 600)


@pytest.mark.parametrize("prediction", [lambda d: expit(d.x - 1), None], ids=["function", "split"])
def test_an_equation_never_reads_another_models_column(data, prediction):
    data["old_risk"] = data.risk
    new = model_of(SIMULATED, data, prediction=prediction).recalibrate(0.3)
    assert "'old_old_risk' stands for the old prediction" in new.notes[-1]
    with pytest.raises(InputError, match="no column 'old_old_risk'"):
        model_of(SIMULATED, data, prediction=new.equation)


def test_an_equation_names_the_column_that_holds_the_same_values(data):
    assert "logit(risk)" in model_of(SIMULATED, data, prediction=data.risk).recalibrate().equation


@pytest.mark.parametrize("name", ["grace", "TIMI %"])
def test_an_equation_pasted_back_raises_no_alarm(data, name):
    data = data.rename(columns={"risk": name})
    equation = model_of(SIMULATED, data, prediction=name).recalibrate().equation
    assert not model_of(SIMULATED, data, prediction=equation).fit(0).notes


@pytest.mark.parametrize(("own", "rival", "cut"), [("risk", "points", 0.3), ("points", "risk", 4)])
def test_one_threshold_never_serves_a_risk_and_a_score(data, own, rival, cut):
    data["points"] = (3 + 20 * data.x).round()
    model = model_of(SIMULATED, data, prediction=own)
    with pytest.warns(TiltRiskWarning, match="One threshold cannot serve"):
        found = model.compare({"other": rival}, 0, threshold=cut, measures=["auc", "specificity"])
    assert list(found.differences["other"].results) == ["auc"]


def test_a_risk_as_the_threshold_of_points(data):
    with pytest.warns(TiltRiskWarning, match="looks like a risk"):
        validate("y_true", data, prediction="round(3 * x)", threshold=0.2)


@quietly
@pytest.mark.parametrize("in_source", [60, None])
def test_the_sources_interval_has_its_own_degrees_of_freedom(data, in_source):
    data["c"] = np.where(data.s == 0, 99 + data.index % 3, data.index % (in_source or np.nan))
    table = model_of(SIMULATED, data, cluster="c").validation_table(0, measures="auc")
    cluster = "c" if in_source else None
    alone = validate("y", data[data.s == 1], prediction="risk", cluster=cluster, measures="auc")
    limits = (each.summary_frame().loc[0, ["ci_lower", "ci_upper"]] for each in (table, alone))
    assert_allclose(*(pair.astype(float) for pair in limits), rtol=1e-4)


def test_a_report_follows_its_distributions_slope_and_pilot(data):
    model = model_of(SIMULATED, data.assign(y=data.y_true.where(data.index < 1_100)))
    eta = model.learn_eta(EtaDistribution(sd=0.5, slope=-0.3, slope_sd=0.02))
    page = model.report(eta, estimator="targeted", measures="calibration_slope").html
    options = {"measure": "calibration_slope", "estimator": "targeted", "cov_type": "auto"}
    assert f">{model.fit(0, eta_slope=eta.slope, **options).params[0]:.3f} " in page
    assert "are ignored" not in page


def test_a_report_leaves_a_users_words_alone(data):
    data["variant"] = np.where(data.z, "eta", "delta")
    labels = {"x": "eta blocker -5 mg", "target": "ward -1"}
    model = model_of("y ~ x + variant | s", data, labels=labels)
    page = model.report(0, by="variant", rivals={"eta score": "expit(x)"}).html
    assert all(words in page for words in ["variant = eta", "eta score", *labels.values()])
    assert not any(words in page for words in ["= η", "η score", "η blocker", "ward −1"])
