"""Rows are not always people."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import SIMULATED, assert_same, hospital, model_of, own_model, simulate

from tiltrisk import InputError, TiltRisk, TiltRiskWarning, validate


def twice(name, ids):
    data = hospital(400, pilot=400).assign(**{name: ids})
    return pd.concat([data, data[:90]], ignore_index=True)


@pytest.mark.parametrize(
    "name, ids",
    [
        ("MRN", [f"A{k}" for k in range(400)]),
        ("subject", np.arange(400.0)),
        ("nhs_number", np.random.default_rng(0).permutation(400) + 10**9),
    ],
)
def test_a_repeated_id_is_warned_of_unless_it_is_the_cluster(name, ids):
    data = twice(name, ids)
    for build in (own_model, lambda d, **options: validate("y", d, prediction="risk", **options)):
        with pytest.warns(TiltRiskWarning, match=f"'{name}' repeats: 490 rows .* 400 values"):
            build(data)
        build(data, cluster=name)


def test_other_columns_that_repeat_are_no_ids():
    data, rng = simulate(600, 600), np.random.default_rng(0)
    data["id"] = data.groupby("s").cumcount()
    data["hospital_id"], data["platelets"] = rng.integers(0, 12, 1_200), rng.integers(0, 500, 1_200)
    model_of(SIMULATED, data)
    own_model(data[:600].assign(risk=expit(data.platelets / 100 - 4)))


@pytest.mark.parametrize("n_visits", [2, 4, 6])
def test_visits_in_declared_clusters_are_no_imputed_sets(n_visits):
    data = hospital(300, pilot=300).assign(id=np.arange(300))
    long = pd.concat([data.assign(visit=k) for k in range(n_visits)], ignore_index=True)
    found = validate("y", long, prediction="risk", measures="auc", cluster="id").summary_frame()
    once = validate("y", data, prediction="risk", measures="auc").summary_frame()
    assert found.se.item() == pytest.approx(once.se.item(), rel=0.02)


def test_with_clusters_both_are_counted():
    model = own_model(twice("id", np.arange(400)), cluster="id")
    eta = model.learn_eta()
    assert "490 rows in 400 clusters" in eta.origin
    report = model.report(eta)
    assert "490 rows in 400 clusters" in " ".join(report.findings)
    assert "490 target rows in 400 clusters" in report.methods


@pytest.mark.parametrize("form", ["column", "array"])
def test_a_declared_id_finds_a_single_repeat_under_any_name(form):
    data = hospital(400, pilot=400).assign(code=np.r_[:399, 7])
    given = "code" if form == "column" else data.code.to_numpy()
    with pytest.warns(TiltRiskWarning, match="400 rows .* 399 values"):
        own_model(data, id=given)
    with pytest.warns(TiltRiskWarning, match="400 rows .* 399 values"):
        validate("y", data, prediction="risk", id=given)
    own_model(data, id=given, cluster=given)
    own_model(data[:399].assign(patient_id=np.arange(399) // 2), id="code")


def test_people_in_both_samples_are_counted():
    data = simulate(300, 300).assign(code=np.r_[:300, 280:580])
    with pytest.warns(TiltRiskWarning, match="20 ids of 'code' are in both samples"):
        model_of(SIMULATED, data, id="code")
    with pytest.warns(TiltRiskWarning, match="600 rows of the cohort have 580 values"):
        model_of(SIMULATED, data, id="code", design="nested")
    model_of(SIMULATED, data.rename(columns={"code": "patient_id"}))


def test_the_id_is_no_covariate():
    data = simulate(300, 300)[["y", "x", "z", "s", "risk"]].assign(code=np.arange(600) * 7)
    plain = model_of(SIMULATED, data)
    assert_same(model_of("y ~ . | s", data, id="code"), plain)
    assert_same(TiltRisk(data.y, data[["x", "code", "z"]], data.s, data.risk, id="code"), plain)


def test_blank_ids_are_counted_or_refused():
    data = hospital(100).assign(code=np.arange(100.0))
    with pytest.warns(TiltRiskWarning, match="id is missing in 3 rows"):
        own_model(data.assign(code=data.code[3:]), id="code")
    with pytest.raises(InputError, match="blank in every analysed row"):
        own_model(data.assign(code=np.nan), id="code")


def test_only_a_unique_id_of_a_person_settles_a_repeated_one():
    data = hospital(400).assign(mrn=np.arange(400) // 2)
    own_model(data.assign(person_id=np.arange(400)))
    with pytest.warns(TiltRiskWarning, match="'mrn' repeats"):
        own_model(data.assign(id=np.arange(400)))


@pytest.mark.parametrize("name", ["born", "provider_id", "postcode"])
def test_copies_do_not_make_a_column_an_id(name):
    own_model(twice(name, np.random.default_rng(0).permutation(400)))


class Unreadable:
    def __eq__(self, other):
        raise AssertionError("an unused column was read")

    __hash__ = None


def test_unused_columns_are_not_read():
    data = simulate(300, 300).assign(notes=[Unreadable()] * 600, raw=np.arange(600).astype(">i4"))
    assert_same(model_of(SIMULATED, data), model_of(SIMULATED, simulate(300, 300)))


def test_a_column_that_clashes_between_the_samples_is_refused_only_if_it_is_used():
    data = simulate(300, 300)
    source, target = data[:300].assign(ward=1.5), data[300:].assign(ward="east")
    assert_same(model_of("y ~ x + z", source, target=target), model_of(SIMULATED, data))
    for formula, prediction in [("y ~ x + ward", "risk"), ("y ~ x", lambda rows: rows.risk)]:
        with pytest.raises(InputError, match="'ward' holds numbers in the source"):
            model_of(formula, source, target=target, prediction=prediction)
