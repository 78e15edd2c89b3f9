"""A distribution knows its prediction, its centre, and the evidence that it has used."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from support import SIMULATED, hospital, model_of, own_model, simulate

from tiltrisk import EtaDistribution, TiltRiskWarning


def numbers(eta):
    return [eta.eta, eta.sd, eta.slope, eta.slope_sd, eta.correlation]


def median(made, measure="observed_expected"):
    return made.summary_frame().loc[measure, "estimate"]


@pytest.fixture(scope="module")
def learned():
    data = hospital(3_000, eta=0.8, slope=0.5, pilot=300)
    model = own_model(data)
    return data, model, model.learn_eta(model.new_study())


@pytest.mark.parametrize("call", ["forecast", "recalibrate", "learn_eta", "sample_size"])
@pytest.mark.parametrize("form", ["equation", "overwritten"])
def test_the_recalibrated_model_is_another_prediction(learned, call, form):
    data, model, eta = learned
    new = model.recalibrate(eta)
    other = own_model(data, new.equation)
    if form == "overwritten":
        other = own_model(data.assign(risk=new(data.risk)))
    arguments = ({"auc": 0.1}, eta) if call == "sample_size" else (eta,)
    with pytest.warns(TiltRiskWarning) as caught:
        getattr(other, call)(*arguments)
    assert "another prediction" in str(caught[0].message)


def test_published_validations_are_of_one_prediction_too(learned):
    data, model, eta = learned
    paper = {"n": 900, "events": 200, "auc": 0.72, "O/E": 1.3}
    published = model.benchmark_studies(paper).new_site()
    own_model(data[data.x > 0]).forecast(published)
    with pytest.warns(TiltRiskWarning, match="another prediction"):
        own_model(data, model.recalibrate(eta).equation).forecast(published)


def test_a_renamed_column_is_the_same_prediction(learned):
    data, model, eta = learned
    renamed = own_model(data.rename(columns={"risk": "p"}), "p")
    assert median(renamed.forecast(eta)) == pytest.approx(median(model.forecast(eta)))


@pytest.mark.parametrize("rows", ["x > 1", "x < -0.5"])
def test_in_a_ward_the_slope_turns_about_the_old_centre(rows):
    data = hospital(3_000, eta=0.8, slope=0.5, pilot=190)  # too few for a bend, which a ward loses
    model = own_model(data)
    eta = model.learn_eta(model.new_study())
    ward, centre = data.query(rows), logit(data.risk).mean()
    true = expit(logit(ward.risk) + eta.eta + eta.slope * (logit(ward.risk) - centre))
    made = own_model(ward).forecast(eta)
    assert median(made) == pytest.approx(true.mean() / ward.risk.mean(), rel=0.01)
    assert "still turns about their centre" in made.notes[0]
    distance = logit(ward.risk).mean() - centre
    covariance = eta.correlation * eta.sd * eta.slope_sd
    sd = (eta.sd**2 + 2 * distance * covariance + (distance * eta.slope_sd) ** 2) ** 0.5
    by_hand = EtaDistribution(
        eta.eta + distance * eta.slope,
        sd=sd,
        slope=eta.slope,
        slope_sd=eta.slope_sd,
        correlation=(covariance + distance * eta.slope_sd**2) / (sd * eta.slope_sd),
    )
    new, expected = (own_model(ward).recalibrate(each) for each in (eta, by_hand))
    assert_allclose([new.intercept, new.slope], [expected.intercept, expected.slope], atol=1e-6)


def test_a_typed_distribution_stays_at_each_centre(learned):
    ward = learned[0].query("x > 1")
    made = own_model(ward).forecast(EtaDistribution(sd=0, slope=-0.5), measures="prevalence")
    centred = logit(ward.risk) - logit(ward.risk).mean()
    expected = expit(logit(ward.risk) - 0.5 * centred).mean()
    assert median(made, "prevalence") == pytest.approx(expected)


@pytest.mark.parametrize("is_score", [False, True])
def test_a_pilot_that_grows_counts_once(is_score):
    data = hospital(2_000, eta=0.4, pilot=300)
    if is_score:
        data["risk"] = expit(logit(data.risk).round())
    early, later = own_model(data.assign(y=data.y[:120])), own_model(data)
    found = later.learn_eta(early.learn_eta(early.new_study()))
    assert_allclose(numbers(found), numbers(later.learn_eta(later.new_study())))
    assert "count once" in found.origin


@pytest.mark.parametrize("decimals", [0, 2, 12])
def test_another_pilot_is_kept_and_only_the_repeated_one_is_dropped(decimals):
    first, second = (hospital(1_500, eta=0.4, pilot=250, seed=seed) for seed in (1, 2))
    first, second = (
        own_model(data.assign(risk=expit(logit(data.risk).round(decimals))), id=data.index + start)
        for data, start in ((first, 0), (second, 5_000))
    )
    both = second.learn_eta(first.learn_eta(first.new_study()))
    assert "count once" not in both.origin
    assert both.sd < 0.8 * second.learn_eta(second.new_study()).sd
    assert_allclose(numbers(second.learn_eta(both)), numbers(both), atol=0.01)


def test_a_shuffled_and_renumbered_pilot_is_known_again(learned):
    data, _, eta = learned
    more = data.assign(y=data.truth[:400]).sample(frac=1, random_state=0, ignore_index=True)
    assert "count once" in own_model(more).learn_eta(eta).origin


@pytest.mark.parametrize("change", ["pickle", "last digits", "order"])
def test_a_model_is_known_again(change):
    data = simulate(300, 600, eta=0.5)
    data = data.assign(y=data.y_true[:420])
    options = {}
    if change == "pickle":
        options["outcome_model"] = LogisticRegression(random_state=np.random.RandomState(0))
    model = again = model_of(SIMULATED, data, **options)
    eta = model.learn_eta()
    if change == "pickle":
        again = pickle.loads(pickle.dumps(model))
    elif change == "order":
        again = model_of(SIMULATED, data[::-1])
    else:
        again = model_of(SIMULATED, data.assign(x=np.nextafter(data.x, 9)))
    frames = [each.forecast(eta, measures="prevalence").summary_frame() for each in (model, again)]
    pd.testing.assert_frame_equal(*frames)


@pytest.mark.parametrize("slope", [0.4, 1.5])
def test_imputed_inputs_do_not_pull_the_slope_towards_1(slope):
    rng, equation = np.random.default_rng(0), "expit(-1 + 1.5*x + 0.5*z)"
    data = pd.DataFrame({"x": rng.normal(size=4_000), "z": rng.normal(size=4_000)})
    data["y"] = 1.0 * (rng.random(4_000) < expit(-1 + slope * (1.5 * data.x + 0.5 * data.z)))
    blanked = data.assign(x=data.x.mask(rng.random(4_000) < 0.4))
    found = own_model(blanked, equation, missing="impute").learn_eta()
    assert abs(1 + found.slope - slope) < 3 * found.slope_sd < 0.25 * slope + 0.02
