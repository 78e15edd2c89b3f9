"""An outcome counts once, however the extracts are sorted, and a stranger's is never dropped."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import hospital, model_of, own_model, simulate

from tiltrisk import EtaDistribution, TiltRiskWarning

PRIOR = EtaDistribution(sd=0.7, slope_sd=0.2)


def extract(seed=0, n=400, is_score=True):
    data = hospital(n, eta=0.3, pilot=n, seed=seed).assign(code=np.arange(n) + 1)
    return data.assign(risk=expit(logit(data.risk).round())) if is_score else data


def shuffled(data):
    return data.sample(frac=1, random_state=1, ignore_index=True)


def learn(*extracts, **options):
    eta = PRIOR
    for data in extracts:
        eta = own_model(data, **options).learn_eta(eta)
    return eta


def assert_like(found, expected, rtol=1e-6):
    assert_allclose([found.eta, found.sd], [expected.eta, expected.sd], rtol=rtol)


WAYS = {
    "id": (True, shuffled, {"id": "code"}),
    "named index": (True, lambda d: shuffled(d).set_index("code"), {}),
    "distinct risks": (False, shuffled, {}),
    "agreeing index": (True, lambda d: d.sample(frac=1, random_state=1), {}),
}


@pytest.mark.parametrize("is_score, arrange, options", WAYS.values(), ids=WAYS)
def test_a_grown_pilot_replaces_the_earlier_one(is_score, arrange, options):
    data = extract(is_score=is_score)
    assert_like(learn(arrange(data[:300]), arrange(data), **options), learn(data))


@pytest.mark.parametrize("is_score, arrange, options", WAYS.values(), ids=WAYS)
def test_people_who_are_shared_leave_the_new_pilot(is_score, arrange, options):
    data = extract(is_score=is_score)
    first, later = arrange(data[:250]), data.assign(y=data.y[150:])
    found = learn(first, arrange(later), **options)
    assert "100 of the pilot's 250 rows" in found.origin
    assert_like(found, learn(data[:250], data.assign(y=data.y[250:]), id="code"))


def test_groups_are_fitted_without_the_people_who_were_left_out():
    data = extract()
    first = learn(data[:250], id="code")
    frames = []
    for start in (150, 250):
        model = own_model(data.assign(y=data.y[start:]), id="code")
        frames.append(
            model.forecast(model.learn_eta(first), measures="brier", by="z").summary_frame()
        )
    pd.testing.assert_frame_equal(*frames)


def test_a_pilot_without_new_outcomes_leaves_the_prior():
    data = extract()
    with pytest.warns(TiltRiskWarning, match="already holds every outcome"):
        found = learn(data, data.assign(y=data.y[:100]), id="code")
    assert found == learn(data, id="code")


@pytest.mark.parametrize("as_typed", [float, str, "{:05d}".format])
def test_an_id_is_the_same_in_any_type(as_typed):
    data = extract()
    assert_like(
        learn(data[:300], shuffled(data.assign(code=data.code.map(as_typed))), id="code"),
        learn(data),
    )


@pytest.mark.parametrize("is_score, is_sorted", [(False, False), (True, False), (True, True)])
def test_two_hospitals_that_number_from_1_are_both_kept(is_score, is_sorted):
    first, second = (extract(seed, is_score=is_score) for seed in (1, 2))
    apart = learn(first, second.assign(code=second.code + 1_000), id="code")
    if is_sorted:
        first, second = (d.sort_values("risk").assign(code=np.arange(400)) for d in (first, second))
    found = learn(first, second, id="code")
    assert "other people" in found.origin
    assert_like(found, apart)


@pytest.mark.parametrize(
    "arrange",
    [shuffled, lambda d: d.sort_values("risk", ignore_index=True), lambda d: d.set_index("z")],
)
def test_where_the_data_cannot_tell_both_are_kept_and_the_id_is_named(arrange):
    first, second = extract(1), extract(2)
    with pytest.warns(TiltRiskWarning, match=r"count twice.*from_prediction\(id=\)"):
        found = learn(arrange(first), arrange(second))
    assert_like(found, learn(first, second.assign(code=second.code + 1_000), id="code"))


def test_ids_that_were_issued_afresh_are_doubted():
    data = extract(is_score=False)
    with pytest.warns(TiltRiskWarning, match="cannot tell"):
        learn(data[:300], data.assign(code=data.code + 1_000), id="code")


@pytest.mark.parametrize("evidence", [{}, {"prevalence": 0.3}])
def test_a_model_in_another_spelling_gives_the_same_forecast(evidence):
    data = simulate(500, 400).assign(g=lambda d: np.array(list("abcd"))[d.stratum])
    data["y"] = data.y_true[:620]
    model = model_of("y ~ x + z + g | s", data)
    eta = model.learn_eta(PRIOR, **evidence)
    renamed = data.assign(
        g=data.g.map(dict(zip("abcd", "zyxw", strict=True))), y=data.y.map({1: "yes", 0: "no"})
    )
    frames = [
        each.forecast(eta, measures=["prevalence", "auc"]).summary_frame()
        for each in (model, model_of("y ~ g + z + x | s", renamed))
    ]
    assert_allclose(*frames, rtol=1e-5)
    assert "tilt alone" in " ".join(quiet_notes(model_of("y ~ x + g + psu | s", data), eta))


def quiet_notes(model, eta):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.forecast(eta, measures="prevalence").notes


def test_an_equation_with_its_terms_in_another_order_is_the_same_prediction():
    eta = learn(extract(n=200), prediction="expit(-1.5 + x - 0.2*z)")
    own_model(hospital(300, seed=4), "expit(-0.2*z + x - 1.5)").forecast(eta, measures="brier")
    with pytest.warns(TiltRiskWarning, match="another prediction"):
        own_model(hospital(300, seed=4), "expit(0.2*z + x - 1.5)").forecast(eta, measures="brier")


def test_distributions_are_equal_only_if_their_evidence_is():
    eta = learn(extract())
    names = "sd", "slope", "slope_sd", "correlation"
    assert eta != EtaDistribution(eta.eta, **{name: getattr(eta, name) for name in names})
    assert eta == learn(extract()) == pickle.loads(pickle.dumps(eta))
    assert len({EtaDistribution(sd=1), EtaDistribution(sd=1.0)}) == 1


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_of_a_recalibration_keeps_its_forecast(duplicate):
    new = own_model(extract()).recalibrate(learn(extract()))
    frames = [each.forecast(measures="brier").summary_frame() for each in (new, duplicate(new))]
    pd.testing.assert_frame_equal(*frames)


def test_a_note_on_the_priors_patients_names_the_prior():
    first = extract(is_score=False)
    sicker = extract(1, is_score=False).query("risk > risk.median()")
    assert "The prior was learned in other patients" in learn(first, sicker).origin
