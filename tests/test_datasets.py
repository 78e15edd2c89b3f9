import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

from tiltrisk import datasets


@pytest.mark.parametrize(
    ("name", "outcome", "sizes"),
    [
        ("wilms", "relapse", (919, 2081)),
        ("pbc", "death", (311, 104)),
        ("stays", "long_stay", (2535, 211)),
        ("visits", "mdvis", (1481, 1058)),
        ("nhefs", "sbp", (455, 621)),
        ("nhanes", "high_chol", (1424, 2848)),
    ],
)
def test_real_data(name, outcome, sizes):
    load = getattr(datasets, f"load_{name}")
    data = load()
    assert (data.s.sum(), (1 - data.s).sum()) == sizes
    assert data[outcome].equals(data[f"{outcome}_true"].where(data.s == 1))
    assert "Credit" in load.__doc__
    assert "Licence" in load.__doc__


def test_simulated_cass_has_the_papers_margins():
    data = datasets.simulate_cass(50_000, 50_000)
    source, target = data[data.s == 1], data[data.s == 0]
    assert source.y.mean() == pytest.approx(0.19, abs=0.01)
    assert target.y.isna().all()
    for sample, age, ef, beta_blocker in (
        (source, 51.29, 60.2, 0.56),
        (target, 51.42, 60.61, 0.451),
    ):
        assert sample.age.mean() == pytest.approx(age, abs=0.2)
        assert sample.ef.mean() == pytest.approx(ef, abs=0.3)
        assert sample.beta_blocker.mean() == pytest.approx(beta_blocker, abs=0.01)


def test_simulated_cass_has_the_stated_eta():
    data = datasets.simulate_cass(20_000, 20_000, eta=0.7)
    formula = datasets.CASS_FORMULA.replace("y ~", "y_true ~").replace("|", "+")
    fit = smf.logit(formula, data).fit(disp=0)
    assert abs(fit.params["s"] + 0.7) < 3.5 * fit.bse["s"] < 0.1


def test_simulated_cass_follows_its_seed():
    assert_frame_equal(datasets.simulate_cass(rng=4), datasets.simulate_cass(rng=4))
    assert not datasets.simulate_cass(rng=4).equals(datasets.simulate_cass(rng=5))
