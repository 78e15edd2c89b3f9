"""Distributions, recalibrations and forecasts in files."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import (
    CENSORED,
    EQUATION,
    REFERENCE,
    ROOT,
    SIMULATED,
    censor,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import (
    EtaDistribution,
    InputError,
    NotAvailableError,
    TiltRisk,
    TiltRiskWarning,
    datasets,
    load_results,
)

PRIOR = EtaDistribution(sd=0.5, slope_sd=0.15)
MEASURES = ["observed_expected", "auc"]


def with_pilot(size, n_target=600):
    data = simulate(500, n_target, 0.4)
    return data.assign(y=data.y_true[: 500 + size], person=7_000_000 + data.index)


def own(data, **options):
    return TiltRisk.from_prediction("risk", data.query("s == 0"), outcome="y", **options)


def stays():
    return model_of("long_stay ~ procedure + male + over_75 + urgent | s", datasets.load_stays())


COUNTS = [{"z": 0, "events": 90, "n": 300}, {"z": 1, "events": 150, "n": 320}]
CASES = {
    "assumed": (lambda: own(with_pilot(0)), lambda m: EtaDistribution(0.2, sd=0.3, df=5)),
    "new study": (lambda: own(with_pilot(0)), lambda m: m.new_study()),
    "sites": (stays, lambda m: m.benchmark_sites("hospital", slope=True).new_site()),
    "papers and a count": (
        lambda: own(with_pilot(0)),
        lambda m: m.learn_eta(
            m.benchmark_studies([{"n": 400, "events": 90, "O/E": 1.2}]).new_site(),
            prevalence=COUNTS,
        ),
    ),
    "count": (lambda: model_of(SIMULATED, with_pilot(0)), lambda m: m.learn_eta(prevalence=0.4)),
    "pilot": (lambda: model_of(SIMULATED, with_pilot(80), cluster="psu"), lambda m: m.learn_eta()),
    "bend": (lambda: own(with_pilot(600)), lambda m: m.learn_eta(PRIOR)),
    "imputed and censored": (
        lambda: model_of(
            CENSORED,
            with_gaps(censor(with_pilot(100))),
            prediction=EQUATION,
            horizon=1,
            event=1,
            missing="impute",
            n_imputations=3,
        ),
        lambda m: m.learn_eta(PRIOR, prevalence=0.4),
    ),
}


def through_file(result, folder):
    result.save(folder / "a.json")
    json.loads((folder / "a.json").read_text(), parse_constant=pytest.fail)
    return load_results(folder / "a.json")


@quietly
def test_a_saved_distribution_gives_the_same_forecast_in_a_new_process(tmp_path):
    expected = []
    for name, (build, learn) in CASES.items():
        model = build()
        eta = learn(model)
        loaded = through_file(eta, tmp_path)
        assert (loaded, str(loaded), loaded.notes) == (eta, str(eta), eta.notes)
        loaded.save(tmp_path / f"{name}.json")
        expected.append(model.forecast(eta, measures=MEASURES).summary_frame().to_numpy())
    program = (
        "import numpy as np, tiltrisk; from test_saving import CASES, MEASURES\n"
        "np.save('found', [build().forecast(tiltrisk.load_results(f'{name}.json'), "
        "measures=MEASURES).summary_frame() for name, (build, _) in CASES.items()])"
    )
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests", ROOT / "tests" / "forecast"]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTHONHASHSEED": "1"}
    subprocess.run(
        [sys.executable, "-Wignore", "-c", program], cwd=tmp_path, env=environment, check=True
    )
    assert_allclose(np.load(tmp_path / "found.npy"), expected, rtol=1e-9)


@quietly
@pytest.mark.parametrize("name", ["sites", "papers and a count"])
def test_a_saved_distribution_gives_the_same_report(name, tmp_path):
    model = CASES[name][0]()
    eta = CASES[name][1](model)
    first, second = (model.report(e, measures=MEASURES) for e in (eta, through_file(eta, tmp_path)))
    assert (first.findings, first.methods, first.notes) == (
        second.findings,
        second.methods,
        second.notes,
    )


def test_a_distribution_holds_no_patients(tmp_path):
    def count(value):
        children = value.values() if isinstance(value, dict) else value
        return sum(map(count, children)) if isinstance(value, dict | list) else 1

    sizes = []
    for size in (60, 180):
        own(with_pilot(size, 10 * size), id="person").learn_eta(PRIOR).save(tmp_path / "a")
        sizes.append(count(json.loads((tmp_path / "a").read_text())))
    assert abs(sizes[0] - sizes[1]) < 10 and max(sizes) < 200


def test_a_saved_prior_drops_an_identical_pilot_and_warns_of_any_other(tmp_path):
    data = with_pilot(80)
    eta = own(data, id="person").learn_eta(PRIOR)
    loaded = through_file(eta, tmp_path)
    again = own(data[::-1], id="person").learn_eta(loaded)
    assert_allclose([again.eta, again.sd], [eta.eta, eta.sd])
    with pytest.warns(TiltRiskWarning, match="only new outcomes, or start again from the first"):
        own(with_pilot(120), id="person").learn_eta(loaded)


def test_a_pilot_that_was_partly_left_out_is_never_refitted_whole(tmp_path):
    first, later = with_pilot(100), with_pilot(160)
    model = own(later.assign(y=later.y.mask(later.index < 550)), id="person")
    eta = model.learn_eta(own(first, id="person").learn_eta(PRIOR))
    loaded = through_file(eta, tmp_path)
    assert_frame_equal(*(model.forecast(e).summary_frame() for e in (eta, loaded)))
    with pytest.raises(NotAvailableError, match="cannot recognise"):
        model.forecast(loaded, by="z")


@quietly
@pytest.mark.parametrize(
    "name, by", [("bend", None), ("imputed and censored", None), ("pilot", "z")]
)
def test_a_saved_forecast_reports_the_same(name, by, tmp_path):
    model = CASES[name][0]()
    made = model.forecast(CASES[name][1](model), threshold=0.3, n=400, by=by)
    made = made if by is None else made[1]
    loaded = through_file(through_file(made, tmp_path), tmp_path)
    assert (str(loaded), loaded.notes, loaded.eta, loaded.n) == (
        str(made),
        made.notes,
        made.eta,
        400,
    )
    assert loaded.summary().as_html() == made.summary().as_html()
    assert_frame_equal(loaded.summary_frame(0.2), made.summary_frame(0.2))
    assert_frame_equal(loaded.decision_curve_frame(), made.decision_curve_frame())
    assert_frame_equal(loaded.calibration_frame(), made.calibration_frame())
    assert len({each.probability("net_benefit_gain", above=0.01) for each in (loaded, made)}) == 1
    assert loaded.plot_decision_curve().axes and loaded.plot_calibration().axes
    for call in (
        lambda: loaded.decision_curve_frame([0.2]),
        lambda: loaded.plot_calibration(alpha=0.1),
        lambda: loaded.compare(made),
        lambda: made.compare(loaded),
    ):
        with pytest.raises(NotAvailableError, match="rows of data"):
            call()


def test_a_forecast_without_curves_can_be_saved(tmp_path):
    model = model_of(SIMULATED, with_pilot(0), prediction="round(5 * x)")
    loaded = through_file(model.forecast(EtaDistribution(sd=0.3), measures="auc"), tmp_path)
    assert 0.5 < loaded.summary_frame().estimate["auc"] < 1
    with pytest.raises(NotAvailableError, match="no calibration curve"):
        loaded.calibration_frame()


@pytest.mark.parametrize("prediction", ["risk", "expit(z - 1)"])
def test_a_saved_recalibration_gives_the_same_risks(prediction, tmp_path):
    model = TiltRisk.from_prediction(prediction, with_pilot(200).query("s == 0"), outcome="y")
    new = model.recalibrate(model.learn_eta(PRIOR))
    loaded = through_file(new, tmp_path)
    assert (str(loaded), loaded.equation, loaded(0.3)) == (str(new), new.equation, new(0.3))
    with pytest.raises(NotAvailableError, match="holds no patients"):
        loaded.forecast()


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"sd": 0.5', '"sd": 0.6', "changed since it was saved"),
        ('"kind": "distribution"', '"kind": "forecast"', "damaged"),
        ('"kind": "distribution"', '"kind": ["model"]', "which kind of result"),
        ('"format_version": 5', '"format_version": 6', "newer"),
        ("}\n", "", "truncated"),
    ],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    PRIOR.save(tmp_path / "a")
    (tmp_path / "a").write_text((tmp_path / "a").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_results(tmp_path / "a")


@pytest.mark.parametrize("kind", ["distribution", "recalibration", "forecast"])
def test_a_version_5_file_opens_whole(kind):
    path = REFERENCE / f"{kind}-v5.json"
    assert f"{load_results(path).summary()}\n" == path.with_suffix(".txt").read_text("utf-8")


def test_a_version_5_distribution_gives_the_forecast_that_it_gave():
    data = datasets.load_stays()
    data.loc[data.index[data.s == 0][:60], "long_stay"] = data.long_stay_true
    model = model_of("long_stay ~ procedure + male + over_75 + urgent | s", data)
    eta = load_results(REFERENCE / "distribution-v5.json")
    made = model.forecast(eta, measures="observed_expected")
    saved = load_results(REFERENCE / "forecast-v5.json")
    assert_frame_equal(made.summary_frame(), saved.summary_frame(), rtol=1e-6)
