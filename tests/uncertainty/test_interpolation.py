import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import SIMULATED, model_of, quietly, simulate

from tiltrisk._uncertainty.interpolation import Interpolant

ETA = np.linspace(-1, 1.2, 45).round(2)


def test_only_smooth_curves_are_trusted():
    def curves(eta):
        return np.array(
            [expit(eta - 1), np.abs(eta), expit(20 * eta), np.where(eta > 0, 1, np.nan)]
        )

    interpolant = Interpolant.for_grid(ETA, 1.0)
    values, trusted = interpolant(curves(interpolant.nodes))
    assert trusted.tolist() == [True, False, False, False]
    assert_allclose(values[0], curves(ETA)[0], rtol=1e-10)
    assert interpolant.covariance(np.eye(len(interpolant.nodes))) is None


def test_short_and_wide_grids_are_computed_point_by_point():
    assert Interpolant.for_grid(ETA[::5], 1.0) is None
    assert Interpolant.for_grid(ETA, 20.0) is None


@quietly
def test_replicates_that_are_not_trusted_are_computed_exactly():
    data = simulate(200, 200, kind="count")
    data.loc[0, "y"] = 60
    model, eta = model_of(SIMULATED, data), np.linspace(-0.2, 0.2, 41)
    long = model.fit(eta, cov_type="bootstrap", n_boot=100)
    assert long._findings.contrasts[0].analysis.interpolant is not None
    short = model.fit(eta[::10], cov_type="bootstrap", n_boot=100)
    assert_allclose(long.bse.iloc[::10], short.bse, rtol=1e-7)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("binary", {}), ("binary", {"measure": "auc"}), ("continuous", {"estimator": "gmm"})],
)
def test_the_sandwich_of_a_large_sample_equals_that_on_a_short_grid(kind, options):
    model = model_of(SIMULATED, simulate(20_000, 40_000, kind=kind))
    eta = ETA if kind == "binary" else ETA / 4
    long, short = model.fit(eta, **options), model.fit(eta[::11], **options)
    assert_allclose(long.cov_params().iloc[::11, ::11], short.cov_params(), rtol=1e-7)
    limits = [results.conf_int(method="skew-corrected") for results in (long, short)]
    assert_allclose(limits[0].iloc[::11], limits[1], rtol=1e-7)
