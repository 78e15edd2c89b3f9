"""The constructors, the limits, and every combination of the options."""

import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import (
    COV_TYPES,
    DESIGNS,
    ESTIMATORS,
    GRID,
    MEASURES,
    PBC,
    SIMULATED,
    SURVEY,
    assert_same,
    model_of,
    quietly,
    simulate,
)
from threadpoolctl import threadpool_info

import tiltrisk
from tiltrisk import InputError, TiltRisk, TiltRiskError


@pytest.mark.parametrize(
    "form", [lambda x: x, np.asarray, sm.add_constant, lambda x: x.values.tolist()]
)
def test_array_constructor_equals_the_formula(pbc, form):
    exog = pbc[["age", "albumin", "edema"]].assign(**{"log bili": np.log(pbc.bili)})
    options = {"design": "nested", "weights": pbc.albumin.to_numpy()}
    model = TiltRisk(pbc.death.to_numpy(), form(exog), pbc.s == 1, pbc.risk, **options)
    assert_same(model, model_of(PBC, pbc, **options))


def test_arrays_of_different_lengths(pbc):
    with pytest.raises(InputError, match="endog must hold one value for each of the 415 rows"):
        TiltRisk(pbc.death.dropna().to_numpy(), pbc[["age"]], pbc.s, pbc.risk)


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"design": "non_nested"}, "non-nested"),
        ({"loss": "Brier"}, "brier"),
        ({"tilt": "identy"}, "identity"),
        ({"engine": "pasty"}, "patsy"),
        ({"missing": "dorp"}, "drop"),
        ({"weights": "albumen"}, "albumin"),
    ],
)
def test_an_unknown_value_gets_the_nearest(pbc, options, nearest):
    with pytest.raises(TiltRiskError, match=f"Did you mean '{nearest}'") as caught:
        model_of(PBC, pbc, **options)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "conditional_loss"}, "Did you mean 'conditional-loss'"),
        ({"eta": [0, np.nan]}, "must be finite"),
        ({"eta": []}, "flat sequence"),
        ({"eta": [0, 0]}, "repeats 0"),
        ({"eta": "large"}, "must be a number"),
        ({"eta": 1e6}, "too extreme"),
        ({"eta": 0, "prevalence": 0.1}, "not both"),
        ({"anchor_se": 0.01}, "Give prevalence or mean too"),
        ({"trim": 0.1, "estimator": "gmm"}, "does not use"),
        ({"eta": range(10**9)}, "the limit is 2,000"),
        ({"cov_type": "bootstrap", "n_boot": 10**9}, "to 100,000"),
        (
            {"eta": np.linspace(0, 1, 1000), "cov_type": "bootstrap", "n_boot": 10**5},
            "over the limit",
        ),
    ],
)
def test_bad_fit_options(pbc, options, message):
    with pytest.raises(InputError, match=message):
        model_of(PBC, pbc).fit(**options)


@pytest.mark.parametrize(
    "side",
    [
        "C(id)",
        "C(a):C(b)",
        "C(a) * x + C(b) * x",
        "poly(x, 5000)",
        "bs(x, df=100000)",
        "(x + a)^100000 + C(id)",
    ],
)
def test_a_huge_design_is_refused_before_it_is_allocated(side):
    rows = np.arange(1_000_000)
    columns = {"id": rows, "a": rows % 401, "b": rows % 307, "x": np.sin(rows)}
    data = pd.DataFrame(columns | {"y": rows % 3 == 0, "s": rows % 2, "risk": 0.3})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="1,000"):
            model_of(f"y ~ {side} | s", data)
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


def test_too_many_interactions_are_refused():
    data = pd.DataFrame(np.eye(40), columns=[f"x{j}" for j in range(40)])
    with pytest.raises(InputError, match="limit is 1,000"):
        model_of("y ~ .^20 | s", data.assign(y=[0, 1] * 20, s=[0, 0, 1, 1] * 10, risk=0.5))


@quietly
@pytest.mark.parametrize("kind", ["binary", "count", "continuous"])
def test_every_combination_works_and_no_option_is_ignored(kind):
    data, seen = simulate(160, 120, kind=kind, bend=0.2), {}
    anchor = {"prevalence": 0.42} if kind == "binary" else {"mean": data.y.mean() + 0.4}
    for design in DESIGNS:
        for survey in ({}, {"weights": "weight"}, SURVEY):
            model = model_of(SIMULATED, data, design=design, **survey)
            for estimator in ESTIMATORS:
                for cov_type in COV_TYPES:
                    for grid in ({"eta": 0.2}, anchor, anchor | {"anchor_se": 0.02}):
                        options = {"estimator": estimator, "cov_type": cov_type, **grid}
                        results = model.fit(n_boot=30, **options)
                        assert np.isfinite(results.summary_frame().to_numpy()).all()
                        numbers = f"{results.params.iloc[0]:.9g} {results.bse.iloc[0]:.9g}"
                        assert numbers not in seen, (design, survey, options, seen[numbers])
                        seen[numbers] = design, survey, options
    assert len(seen) == 2 * 3 * 4 * 3 * 3


@quietly
@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_measure_can_be_anchored_compared_tipped_and_saved(
    estimator, design, cov_type, tmp_path
):
    data = simulate(300, 200)
    options = {"estimator": estimator, "cov_type": cov_type, "n_boot": 20, "threshold": 0.3}
    new, old = (
        model_of(SIMULATED, data, design=design, prediction=risk, **SURVEY)
        .validation_table(prevalence=[0.33, 0.38, 0.43], **options)
        .results
        for risk in (data.risk, (data.risk + 0.1 * data.z) ** 0.8 / 1.1)
    )
    for measure in MEASURES:
        difference = new[measure].compare(old[measure])
        assert (difference.bse > 0).all()
        difference.save(tmp_path / "a.json")
        loaded = tiltrisk.load_results(tmp_path / "a.json")
        assert str(loaded.summary()) == str(difference.summary())
        assert len(loaded.tipping_point(difference.params.iloc[:2].mean()).eta) >= 1


def test_options_with_nothing_to_act_on_are_noted(pbc):
    notes = " ".join(model_of(PBC, pbc, instruments="I(age^2)").fit(0, n_boot=5).notes)
    assert "n_boot has no effect" in notes
    assert "instruments has no effect" in notes


def test_global_state_is_left_alone(pbc):
    def state():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return legacy, np.geterr(), np.getbufsize(), threadpool_info(), list(warnings.filters)

    before = state()
    TiltRisk.from_formula("death ~ log(bili) | s", pbc).fit(GRID, cov_type="bootstrap", n_jobs=2)
    assert state() == before


def test_import_is_light():
    heavy = "{'matplotlib', 'sklearn', 'statsmodels', 'dask', 'polars'}"
    code = f"import sys, tiltrisk; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("inside", ["{}", "I({})"])
def test_a_formula_of_a_thousand_written_terms(inside):
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(1_000)]
    data = pd.DataFrame(rng.normal(size=(1_300, 1_000)), columns=names)
    data = data.assign(y=rng.normal(size=1_300), s=data.index < 1_200, risk=0.0)
    assert "1,200 source" in repr(model_of(f"y ~ {inside.format(' + '.join(names))} | s", data))
