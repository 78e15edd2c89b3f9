"""What the field's guidance asks of a validation: three measures, a plot and a plain table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import confusion_matrix
from support import SIMULATED, hospital, model_of, own_model, simulate

from tiltrisk import load_results, validate

NAMES = ["standardized_net_benefit", "interventions_avoided", "number_needed_to_evaluate"]


@pytest.fixture(scope="module")
def data():
    return hospital(1_500, pilot=1_500)


def test_the_measures_are_those_of_the_confusion_matrix(data):
    (tn, fp), (fn, tp) = confusion_matrix(data.y, data.risk >= 0.2)
    expected = [(tp - fp / 4) / (tp + fn), (tn - 4 * fn) / len(data), (tp + fp) / tp]
    table = validate("y", data, prediction="risk", threshold=0.2, measures=[*NAMES, "ppv"])
    frame = table.summary_frame(method="transformed")
    assert_allclose(frame.estimate[:3], expected)
    limits = frame[["ci_lower", "ci_upper"]].to_numpy()
    assert_allclose(limits[2], 1 / limits[3, ::-1], rtol=1e-6)
    assert not {*NAMES} & {*validate("y", data, prediction="risk", threshold=0.2).results}


@pytest.mark.parametrize("name", NAMES)
def test_their_sandwich_is_near_the_jackknife_and_they_are_saved(name, tmp_path):
    model = model_of(SIMULATED, simulate(400, 300))
    fitted = model.fit(0.5, measure=name, threshold=0.3)
    jackknife = model.fit(0.5, measure=name, threshold=0.3, cov_type="jackknife")
    assert_allclose(fitted.bse, jackknife.bse, rtol=0.06)
    fitted.save(tmp_path / "a.json")
    assert str(load_results(tmp_path / "a.json").summary()) == str(fitted.summary())


def test_their_forecasts_follow_from_the_others(data):
    frame = own_model(data).forecast(measures=[NAMES[2], "ppv"], threshold=0.2).summary_frame()
    assert_allclose(frame.iloc[0, 1:], 1 / frame.iloc[1, [1, 3, 2]], rtol=1e-4)


@pytest.mark.parametrize("prediction", ["risk", "floor(3 * x)"])
def test_the_plot_has_the_predictions_of_the_cases_and_of_the_others(data, prediction):
    table = validate("y", data, prediction=prediction, measures="auc")
    values = data.risk if prediction == "risk" else np.floor(3 * data.x)
    filled = [each for each in table.plot_risks().axes[0].patches if each.get_fill()]
    for patch, y in zip(filled, (1, 0), strict=True):
        heights, edges, _ = patch.get_data()
        counts = np.histogram(values[data.y == y], edges)[0]
        assert_allclose(abs(heights), counts / counts.sum(), atol=1e-9)


def test_one_samples_table_has_a_line_for_each_measure(data):
    table = validate("y", data, prediction="risk", threshold=0.2)
    auc = table.summary_frame().set_index("measure").loc["auc"]
    [line] = [line for line in str(table).splitlines() if line.startswith("AUC")]
    assert line.split()[1:] == [
        f"{auc.estimate:.3f}",
        f"({auc.ci_lower:.3f},",
        f"{auc.ci_upper:.3f})",
    ]
