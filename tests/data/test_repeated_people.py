"""Rows are not always people."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import SIMULATED, hospital, model_of, own_model, simulate

from tiltrisk import TiltRiskWarning, validate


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
