"""What the recalibrated model would do."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import SIMULATED, hospital, model_of, own_model, simulate

from tiltrisk import EtaDistribution, NotAvailableError, validate


@pytest.mark.parametrize("n_rows", [3_000, 30_000])
def test_with_every_outcome_known_it_is_what_the_new_risks_show(n_rows):
    data = hospital(n_rows, eta=-0.7, slope=0.7, pilot=n_rows)
    model = own_model(data)
    new, measures = model.recalibrate(model.learn_eta()), ["observed_expected", "net_benefit"]
    options = {"measures": measures, "threshold": 0.12}
    seen = validate("y", data.assign(risk=new(data.risk)), prediction="risk", **options)
    seen, found = seen.summary_frame().set_index("measure"), new.forecast(**options).summary_frame()
    assert ((found.estimate - seen.estimate).abs() < seen.se).all()


def test_no_tilt_is_applied_twice_and_the_slope_acts_on_the_old_risks():
    data = simulate(600, 600)
    model, eta = model_of(SIMULATED, data), EtaDistribution(0.8, sd=0.2, slope=-0.4, slope_sd=0.1)
    old, new = (
        each.summary_frame() for each in (model.forecast(eta), model.recalibrate(eta).forecast())
    )
    assert_allclose(new.loc[["prevalence", "auc"]], old.loc[["prevalence", "auc"]], atol=1e-6)
    assert_allclose(new.estimate[["observed_expected", "calibration_slope"]], 1, atol=0.02)


def test_its_groups_keep_their_own_tilts():
    data = hospital(2_000, eta=0.7, pilot=500)
    model = own_model(data)
    eta = model.learn_eta(prevalence=0.33)
    new, options = model.recalibrate(eta), {"by": "z", "measures": ["prevalence", "flagged"]}
    before, after = (
        model.forecast(eta, threshold=0.3, **options),
        new.forecast(threshold=0.3, **options),
    )
    assert_allclose(after[1].summary_frame().iloc[0], before[1].summary_frame().iloc[0])
    flagged = (new(data.risk[data.z == 1]) >= 0.3).mean()
    assert after[1].summary_frame().estimate["flagged"] == pytest.approx(flagged)


def test_a_points_score_gets_its_new_table():
    data = hospital().assign(points=lambda d: np.clip(d.x.round() + 2, 0, 4))
    new = own_model(data, "points.map({0: 0.02, 1: 0.05, 2: 0.1, 3: 0.3, 4: 0.3})").recalibrate(0.5)
    said = " ".join(str(new).split())
    assert f"1 5.0% {expit(logit(0.05) + 0.5):.1%} 2 10.0%" in said
    assert f"3 to 4 30.0% {expit(logit(0.3) + 0.5):.1%}" in said


def test_a_pickle_scores_risks_and_holds_no_patients():
    new = own_model(hospital(5_000)).recalibrate(0.5)
    stored = pickle.dumps(new)
    assert len(stored) < 5_000 and pickle.loads(stored)(0.2) == new(0.2)
    with pytest.raises(NotAvailableError, match="holds no patients"):
        pickle.loads(stored).forecast()
