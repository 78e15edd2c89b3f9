"""Gaps that nobody can fill, and completed sets in every form."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EQUATION, SIMULATED, assert_same, model_of, quietly, simulate, with_gaps

from tiltrisk import TiltRisk, TiltRiskWarning


def imputed(formula, data, **options):
    options = {"prediction": EQUATION, "missing": "impute", "n_imputations": 10} | options
    return model_of(formula, data, **options)


@quietly
@pytest.mark.parametrize("twin", ["a_copy", "zz_copy"])
def test_a_near_copy_with_the_same_gaps_does_not_hold_the_chain_still(twin):
    data = simulate(4_000, 4_000)
    rng = np.random.default_rng(1)
    gappy = data.assign(x=data.x.mask(rng.random(len(data)) < 0.4))
    gappy[twin] = (38.7 * gappy.x + 200).round()
    whole = model_of(SIMULATED, data).fit(0, measure="auc")
    found = imputed(SIMULATED, gappy, auxiliary=[twin]).fit(0, measure="auc")
    assert abs(found.params.iloc[0] - whole.params.iloc[0]) < 1.5 * found.bse.iloc[0]


def test_a_level_without_donors_is_named():
    data = simulate(800, 800)
    data["ward"] = np.resize(["north", "south", "east"], len(data))
    data["x"] = data.x.mask((data.ward == "east") & (data.s == 0))
    with pytest.warns(TiltRiskWarning, match="'x' is blank .* ward = 'east' .*target"):
        imputed("y ~ x + z + ward | s", data)


@quietly
@pytest.mark.parametrize("term", ["I(dose.fillna(0))", "np.nan_to_num(dose)"])
@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_a_formula_keeps_the_value_that_it_gives_its_own_gaps(term, missing):
    data = simulate(600, 600)
    data["dose"] = (data.weight * 10).mask(data.z == 0)
    found = model_of(f"y ~ x + z + {term} | s", data, missing=missing)
    assert_same(found, model_of("y ~ x + z + dose | s", data.assign(dose=data.dose.fillna(0))))


@quietly
def test_the_draws_do_not_depend_on_how_the_model_is_written():
    data = with_gaps(simulate(500, 500))
    data["weight"] = data.weight.mask(data.psu == 0)
    first = imputed("y ~ x + z + weight | s", data)
    assert_same(first, imputed("y ~ weight + z + x | s", data.iloc[:, ::-1]))


def completed(data, n_sets=4):
    rng, gaps = np.random.default_rng(0), np.arange(len(data)) % 6 == 0
    return [data.assign(x=data.x + gaps * rng.normal(size=len(data))) for _ in range(n_sets)]


@quietly
@pytest.mark.parametrize("sample", [0, 1])
def test_either_sample_alone_may_be_a_list_a_mapping_or_a_long_frame(sample):
    data = simulate(400, 400)
    both = [data[data.s == s].drop(columns="s") for s in (1, 0)]
    sets = completed(both[sample])

    def build(form, **options):
        source, target = (form, both[1]) if sample == 0 else (both[0], form)
        return TiltRisk.from_formula(
            "y ~ x + z", source, target=target, prediction=EQUATION, **options
        )

    each = [build(one).fit(0).params.iloc[0] for one in sets]
    assert_allclose(build(sets).fit(0).params, np.mean(each))
    assert_same(build(sets), build(dict(zip("abcd", sets, strict=True))))
    long = pd.concat([one.assign(draw=k + 1) for k, one in enumerate(sets)])
    assert_same(build(sets), build(long, imputation="draw"))


@pytest.mark.parametrize("name", ["copy_no", "Imputation_"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_stacked_sets_are_known_by_their_content(name, shuffled):
    sets = completed(simulate(300, 300))
    long = pd.concat([one.assign(**{name: k}) for k, one in enumerate(sets)], ignore_index=True)
    long = long.sample(frac=1, random_state=0) if shuffled else long
    with pytest.warns(TiltRiskWarning, match=f"4 imputed data sets .* imputation='{name}'"):
        model_of(SIMULATED, long, prediction=EQUATION)


def test_equal_parts_that_hold_other_people_are_not_taken_for_sets():
    data = simulate(1_200, 1_200).assign(wave=np.tile(np.repeat([1, 2, 3], 400), 2))
    assert model_of(SIMULATED, data).fit(0).notes == ()


@quietly
def test_unused_columns_are_not_copied_for_each_set():
    data = with_gaps(simulate(1_000, 1_000))
    wide = pd.concat([data, pd.DataFrame(np.ones((len(data), 500))).add_prefix("u")], axis=1)
    models, held, peaks = [], [], []
    for frame in (data, data, wide):
        tracemalloc.start()
        models.append(imputed(SIMULATED, frame))
        held.append(tracemalloc.get_traced_memory()[0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert held[2] - held[1] < 2 * wide.memory_usage().sum()
    # Before pandas 3, a single copy of a frame passes through three times its size.
    copies = 2 if int(pd.__version__.split(".")[0]) >= 3 else 3
    assert peaks[2] - peaks[1] < copies * wide.memory_usage().sum()


def test_stacked_sets_are_known_without_any_numbering():
    long = pd.concat(completed(simulate(300, 300)), ignore_index=True)
    with pytest.warns(TiltRiskWarning, match="4 imputed data sets .* as a list"):
        model_of(SIMULATED, long, prediction=EQUATION)


@pytest.mark.parametrize("order", [["s", "z", "x"], ["s", "y"]])
def test_sorted_rows_of_few_kinds_are_not_taken_for_sets(order):
    data = simulate(3_600, 3_600).round({"x": 0}).sort_values(order, ignore_index=True)
    assert model_of(SIMULATED, data, prediction=EQUATION)._sets[0].study.notes == ()
