"""A target that is a second frame, or only a table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    EQUATION,
    GRID,
    SIMULATED,
    SURVEY,
    assert_same,
    model_of,
    quietly,
    simulate,
    with_gaps,
)

from tiltrisk import InputError, TargetSummary, TiltRiskError, TiltRiskWarning

FORMULA = "y ~ x + z"


def split(data):
    return data[data.s == 1], data[data.s == 0].drop(columns="y")


@pytest.fixture
def source():
    return split(simulate(600, 2))[0].assign(f=lambda d: np.array(list("abc"))[d.psu % 3])


def test_a_second_frame_gives_the_same_results():
    data = simulate(400, 300)
    source, target = split(data)
    assert_same(
        model_of(FORMULA, source, target=target, **SURVEY),
        model_of(SIMULATED, data, **SURVEY),
        1e-12,
    )
    with pytest.raises(InputError, match="no bar"):
        model_of(SIMULATED, source, target=target)
    with pytest.raises(InputError, match="'z' is missing in 300 rows of the target"):
        model_of(FORMULA, source, target=target.drop(columns="z"))


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_exact_means_give_the_weights_of_the_row_level_fit(kind):
    source, target = split(data := simulate(800, 500, kind=kind))
    table = TargetSummary.from_frame(target, sds="x", proportions="z")
    fits = [
        model_of(FORMULA, source, target=table).fit([-0.3, 0.3]),
        model_of("y ~ x + I(x^2) + z | s", data).fit([-0.3, 0.3], estimator="gmm"),
    ]
    mine, theirs = (
        fit._findings.contrasts[0].analysis.population.odds(slice(0, 800)) for fit in fits
    )
    assert_allclose(mine / 800, theirs / theirs.sum(axis=1, keepdims=True), rtol=1e-7)


@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap"])
def test_the_tables_own_sampling_is_in_the_errors(source, cov_type):
    def fit(n, mean=0.3):
        model = model_of(
            "y ~ x", source, target=TargetSummary(n, means={"x": mean}), prediction="expit(x)"
        )
        return model.fit(0.5, cov_type=cov_type, n_boot=50)

    slope = (fit(50, 0.3001).params - fit(50, 0.2999).params) / 0.0002
    weights = fit(50)._findings.contrasts[0].analysis.population.odds(slice(0, 600))[0]
    variance = np.average((source.x - 0.3) ** 2, weights=weights)
    assert_allclose(fit(50).bse ** 2 - fit(10**12).bse ** 2, slope**2 * variance / 50, rtol=1e-5)


@quietly
def test_errors_of_theta_are_those_of_the_row_level_fit():
    source, target = split(data := simulate(4_000, 1_000))
    table = TargetSummary.from_frame(target, means=["x", "z"])
    fits = (
        model_of(FORMULA, source, target=table).fit(0),
        model_of(SIMULATED, data).fit(0, estimator="gmm"),
    )
    assert_allclose(fits[0].gmm.params, fits[1].gmm.params, rtol=1e-6)
    assert_allclose(fits[0].gmm.bse.iloc[0, 1:], fits[1].gmm.bse.iloc[0, 1:], rtol=0.05)


@quietly
def test_tied_quantiles_bind_only_where_they_must(source):
    source = source.assign(k=source.psu)

    def size(median):
        table = TargetSummary(500, quantiles={"k": {0.5: median}})
        found = model_of("y ~ k", source, target=table).fit(0).diagnostics()
        assert found.balance.loc["k: median", "after"] in (median - 1, median)
        return found.weights.effective_sample_size[0]

    assert size(2) == pytest.approx(600) and size(4) < 500


@quietly
def test_it_works_with_imputation_a_survey_an_offset_and_groups(source):
    table = TargetSummary(300, means={"x": 0.3}, proportions={"z": 0.5})
    options = {"missing": "impute", "n_imputations": 3, "eta_offset": "0.3 * z", **SURVEY}
    model = model_of(FORMULA, with_gaps(source), target=table, prediction=EQUATION, **options)
    groups = model.fit(prevalence=0.4, by="z", cov_type="jackknife")
    assert_allclose((groups[0].params + groups[1].params) / 2, model.fit(prevalence=0.4).params)
    assert_allclose(
        groups[0].compare(groups[1]).bse_sandwich, groups[0].compare(groups[1]).bse, rtol=0.15
    )
    assert (
        0 in model.fit().eta.index and model.fit(GRID).roc_frame().sensitivity.between(0, 1).all()
    )


def test_diagnostics_and_what_the_summary_says(source):
    table = TargetSummary(
        300, means={"x": 0.3}, proportions={"f": {"a": 0.33, "b": 0.33, "c": 0.33}}
    )
    with pytest.warns(TiltRiskWarning, match="lacks 'z', which is therefore not balanced"):
        results = model_of("y ~ x + z + f", source, target=table).fit(0)
    balance = results.diagnostics().balance
    assert_allclose(balance.table, [0.3, *[1 / 3] * 3])
    assert_allclose(balance.after, balance.table)
    assert_allclose(
        balance.before, [source.x.mean(), *source.f.value_counts(normalize=True).sort_index()]
    )
    assert "borrowed from the source" in " ".join(str(results.summary()).split())


def test_from_frame_and_json(source):
    table = TargetSummary.from_frame(
        source, sds=["x"], proportions=["z", "f", "psu"], quantiles={"x": [0.5]}
    )
    again = TargetSummary.from_json(table.to_json())
    assert TargetSummary.from_json("\ufeff" + table.to_json()) == table
    assert again == table == TargetSummary(**table.to_dict())
    assert (again.n, again.sds["x"], again.proportions["z"]) == (
        600,
        source.x.std(),
        source.z.mean(),
    )
    assert_allclose(
        model_of(FORMULA, source, target=again).fit(0).params,
        ((source.y - source.risk) ** 2).mean(),
    )
    assert set(TargetSummary.from_frame(source[["x", "z", "f"]]).proportions) == {"z", "f"}
    with pytest.warns(TiltRiskWarning, match="'x' is missing"):
        TargetSummary.from_frame(with_gaps(source), means="x")
    with pytest.raises(InputError, match="not its name"):
        TargetSummary.from_json("table.json")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"proportions": {"z": 45}}, r"proportions\['z'\] is 45.*percentages"),
        ({"proportions": {"f": {"a": 30, "b": 30, "c": 40}}}, r"\['f'\]\['a'\] is 30.*percentages"),
        ({"proportions": {"f": {"a": 0.3, "b": 0.3, "c": 0.3}}}, r"\['f'\] sums to 0.9"),
        (
            {"proportions": {"f": {"a": 0.3, "b": 0.3, "d": 0.4}}},
            "level 'd', which the source lacks",
        ),
        ({"proportions": {"f": {"a": 0.5, "b": 0.5}}}, "gives nobody the level 'c'"),
        ({"proportions": {"f": 0.5}}, "suits a 0/1 column"),
        ({"means": {"bmi": 25}}, r"means\['bmi'\].*no column"),
        ({"means": {"y": 0.3}}, "is the outcome"),
        ({"sds": {"x": 1}}, r"sds\['x'\] needs its mean"),
        ({"quantiles": {"x": {0.25: 1, 0.75: 0}}}, r"quantiles\['x'\] is empty or out of order"),
        ({"quantiles": {"x": {50: 1}}}, "not a percentage"),
        ({"means": {"x": 9}}, "reach the table's 'x: mean'"),
        ({"quantiles": {"x": {0.5: 9}}}, "reach the table's 'x: median'"),
        ({"means": {"z": 0.5}, "sds": {"z": 0.1}}, "reach the table's 'z: sd'"),
        ({"means": {"x": 2.2}, "quantiles": {"x": {0.9: 0}}}, "reach the table's .*'x: .*together"),
        ({}, "needs some"),
    ],
)
def test_tables_that_cannot_be_used(source, entries, message):
    with pytest.raises(TiltRiskError, match=message):
        model_of(FORMULA, source, target=TargetSummary(200, **entries))


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({"design": "nested"}, None),
        ({"outcome_model": "x"}, None),
        ({}, lambda m: m.fit(estimator="augmented")),
        ({}, lambda m: m.fit(eta_slope=0.2)),
        ({}, lambda m: m.bounds(0.2)),
        ({}, lambda m: m.benchmark_eta()),
        ({}, lambda m: m.fit(0).plot_overlap()),
    ],
)
def test_what_needs_the_targets_rows_says_so(source, options, call):
    with pytest.raises(InputError, match="TargetSummary"):
        call(
            model_of(
                FORMULA, source, target=TargetSummary(200, means={"x": 0.3, "z": 0.5}), **options
            )
        )


@pytest.mark.parametrize("term", ["I(x^2)", "x:z", "I(x > 1)"])
def test_a_term_that_the_entries_do_not_span_is_named(term):
    data = simulate(800, 10)
    table = TargetSummary(500, means={"x": 0.3}, proportions={"z": 0.5})
    with pytest.warns(TiltRiskWarning, match="do not determine the mean of"):
        model_of(f"y ~ x + z + {term}", data[data.s == 1], target=table)


def test_a_standard_deviation_spans_a_square():
    data = simulate(800, 10)
    table = TargetSummary(500, means={"x": 0.3}, sds={"x": 1})
    assert model_of("y ~ x + I(x^2)", data[data.s == 1], target=table).fit(0).notes == ()


def test_computed_proportions_may_miss_1_by_rounding():
    shares = {level: float(np.float32(1) / 7) + 1e-9 for level in "abcdefg"}
    assert len(TargetSummary(70, proportions={"ward": shares}).proportions["ward"]) == 7


def test_the_number_of_entries_is_limited():
    with pytest.raises(InputError, match="1,999 entries, and the limit is 1,000"):
        TargetSummary(5_000, quantiles={"x": {k / 2_000: k for k in range(1, 2_000)}})
