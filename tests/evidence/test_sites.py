"""Sites keep their identity, and none is lost in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import CENSORED, SIMULATED, censor, model_of, quietly, simulate

from tiltrisk import EstimationError, EtaDistribution, TiltRiskWarning
from tiltrisk._evidence.priors import Normal, TauPrior
from tiltrisk._evidence.random_effects import new_member

LONG = 10**17


@pytest.fixture
def data():
    return simulate(1_500, 400).assign(site=lambda d: d.psu)


@pytest.mark.parametrize("form", ["int64", "Int64", object, "joined"])
def test_long_ids_stay_apart(data, form):
    plain = model_of(SIMULATED, data).benchmark_sites("site", slope=True)
    long = data.assign(site=data.site + LONG)
    if form == "joined":
        target = long[long.s == 0].drop(columns="site")
        model = model_of("y ~ x + z", long[long.s == 1], target=target)
    else:
        long["site"] = long.site.astype(form)
        if form != "int64":
            long.loc[long.s == 0, "site"] = None
        model = model_of(SIMULATED, long)
    found = model.benchmark_sites("site", slope=True)
    assert list(found.eta.index) == [LONG + k for k in range(5)]
    assert_allclose(found.eta, plain.eta)


def test_long_ids_in_groups_factors_and_conditions(data):
    def fitted(shift):
        rows = data.assign(site=data.site + shift)
        model = model_of("y ~ x + z + C(site) | s", rows, subset=f"site != {shift + 1}")
        return model.fit(0, by="site")

    assert list(fitted(LONG)) == [LONG + k for k in (0, 2, 3, 4)]
    assert_allclose(*(fitted(shift).summary_frame().estimate for shift in (LONG, 0)))


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (lambda d: np.where(d.index % 2, d.site.map("{:03d}".format), d.site.map(str)), "zeros"),
        (lambda d: np.where(d.index % 2, d.site.map("{}.0".format), d.site.map(str)), "zeros"),
        (lambda d: 1e17 + 64.0 * d.site, "stored as floats"),
    ],
)
def test_ids_that_may_have_lost_their_identity(data, ids, message):
    data["site"] = ids(data)
    with pytest.warns(TiltRiskWarning, match=message):
        model_of(SIMULATED, data).benchmark_sites("site")
    with pytest.warns(TiltRiskWarning, match=message):
        model_of(SIMULATED, data, cluster="site")


@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("y", [0, 1])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_a_site_with_one_outcome_is_kept_with_a_finite_tilt(data, slope, y, weights):
    own = data.index[(data.site == 2) & (data.s == 1)]
    data.loc[own, "y"] = y
    with pytest.warns(TiltRiskWarning, match="site = 2 has (no|only) events"):
        found = model_of(SIMULATED, data, weights=weights).benchmark_sites("site", slope=slope)
    data.loc[own[np.argsort(data.risk[own].to_numpy())[len(own) // 2]], "y"] = 1 - y
    nearly = model_of(SIMULATED, data).benchmark_sites("site")
    assert 0 < (2 * y - 1) * (found.eta[2] - nearly.eta[2]) < 1.2
    assert found.bse[2] == pytest.approx(2**0.5, rel=0.25)


@quietly
def test_a_forecast_names_the_sites_that_were_left_out(data):
    data.loc[data[data.site == 4].index[10:], "site"] = 3
    model = model_of(SIMULATED, data)
    made = model.forecast(model.benchmark_sites("site", slope=True).new_site())
    assert "site = 4 expects under 5" in " ".join(str(made).split())


@quietly
def test_a_backtest_allows_for_each_sites_censoring():
    data = censor(simulate(6_000, 50)).assign(site=lambda d: d.index % 30)
    leaves = np.random.default_rng(0).exponential(0.8, len(data))
    data = data.assign(
        time=np.minimum(data.time, leaves), status=data.status * (data.time < leaves)
    )
    model = model_of(CENSORED, data, horizon=1, event=1)
    tested = model.backtest("site", eta=EtaDistribution(sd=0), measures=["prevalence", "auc"])
    assert tested.coverage.mean() >= 0.9


def test_new_hospitals_beside_many_old_ones_that_are_the_clusters(data):
    data["site"] = np.where(data.s == 1, data.index % 75, 100 + data.index % 2)
    groups = model_of(SIMULATED, data, cluster="site").fit(0, by="site")
    alone = pd.concat([data[data.s == 1], data[data.site == 101].assign(site=np.nan)])
    assert list(groups) == [100, 101] and "count as apart" in " ".join(groups.notes)
    assert_allclose(groups[101].bse, model_of(SIMULATED, alone, cluster="site").fit(0).bse, 1e-3)


def test_two_sites_are_enough_and_the_spread_is_never_0():
    data = simulate(6_000, 400)
    source = data[data.s == 1]
    data = pd.concat([source.assign(site=1), source[::-1].assign(site=2), data[data.s == 0]])
    with pytest.warns(TiltRiskWarning, match="imputed data sets"):
        sites = model_of(SIMULATED, data).benchmark_sites("site", slope=True)
    new = sites.new_site()
    assert sites.tau == 0 and 0.3 < new.sd < 0.6 and 0.12 < new.slope_sd < 0.3
    assert f"eta from {-1.959964 * new.sd:.3f}" in str(sites) and not sites.notes
    with pytest.raises(EstimationError, match="at least 3. Use new_site"):
        sites.prediction_interval()


def test_a_new_site_is_the_posterior_of_the_random_effects_model():
    rng, estimates, variances = (
        np.random.default_rng(0),
        np.array([0.9, -0.2, 0.3]),
        np.full(3, 0.05),
    )
    tau, centre = 0.6 * np.exp(rng.normal(0, 0.6, 400_000)), rng.normal(-0.15, 0.3, 400_000)
    sd = np.sqrt(variances + tau[:, None] ** 2)
    weights = stats.norm.pdf(estimates, centre[:, None], sd).prod(axis=1)
    mean = np.average(centre, weights=weights)
    expected = mean, np.average(tau**2 + (centre - mean) ** 2, weights=weights) ** 0.5
    found = new_member(estimates, variances, TauPrior(0.6, Normal(-0.15, 0.3)))
    assert_allclose(found, expected, atol=0.005)
