"""One study counts once, and a table's problems are all named together."""

import pickle

import pandas as pd
import pytest
from support import hospital, own_model

from tiltrisk import InputError, TiltRiskWarning

HEADERS = ["study", "group", "n", "events", "O/E"]
OTHERS = [("Berg", "All", 900, 160, 1.1), ("Cole", "All", 700, 95, 0.9)]
WHOLE = ("Aho", "All", 2_600, 340, 0.74)
BY_SEX = [("Aho", "Men", 1_200, 190, 0.7), ("Aho", "Women", 1_400, 150, 0.8)]
BY_AGE = [("Aho", "Young", 1_000, 70, 0.6), ("Aho", "Old", 1_600, 270, 0.8)]


def pooled(rows, headers=HEADERS):
    return (
        own_model(hospital()).benchmark_studies(pd.DataFrame(rows, columns=headers)).new_site().eta
    )


@pytest.mark.parametrize(
    "rows",
    [
        [*BY_SEX, WHOLE, *OTHERS],
        [WHOLE, OTHERS[0], *BY_SEX, *BY_AGE, OTHERS[1]],
        [WHOLE, BY_SEX[0], *OTHERS],
        [(f"{name} ({group})", "", *rest) for name, group, *rest in [*BY_SEX, WHOLE]] + OTHERS,
    ],
)
def test_subgroups_beside_their_total_are_left_out(rows):
    with pytest.warns(TiltRiskWarning, match="subgroups of .* left out"):
        assert pooled(rows) == pytest.approx(pooled([WHOLE, *OTHERS]))


@pytest.mark.parametrize(
    "rows", [[*BY_SEX, *BY_AGE, *OTHERS], [("", *row[1:]) for row in [*BY_SEX, WHOLE, *OTHERS]]]
)
def test_sums_that_agree_are_warned_of(rows):
    with pytest.warns(TiltRiskWarning, match="count twice"):
        pooled(rows)


@pytest.mark.parametrize("names", [("Aho", "Aho"), ("Aho, 1 year", "Aho, 5 years")])
def test_one_study_at_two_horizons(names):
    headers = ["study", "horizon", *HEADERS[2:]]
    with pytest.raises(InputError, match="same 800 people"):
        pooled([(names[0], 1, 800, 90, 0.8), (names[1], 5, 800, 200, 0.9)], headers)
    with pytest.warns(TiltRiskWarning, match="two horizons"):
        pooled([(names[0], 1, 800, 90, 0.8), (names[1], 5, 610, 150, 0.9)], headers)


def test_namesakes_and_studies_of_one_size_are_other_studies():
    rows = [("Wang", "", 500, 90, 0.8), ("Wang", "", 640, 80, 0.9), ("Wang 2020", "", 500, 70, 1.2)]
    renamed = [(f"Study {k}", *row[1:]) for k, row in enumerate(rows)]
    assert pooled(rows) == pooled(renamed)


def test_every_problem_of_a_sheet_is_in_one_error():
    sheet = pd.DataFrame(
        {
            "n": [200, "many", 300, 400],
            "events": [20, 30, 500, None],
            "auc": [74, 0.7, 0.7, "good"],
            "E/O": [1.1, 1.2, 0.9, 1.0],
        }
    )
    with pytest.raises(InputError, match="has 6 problems") as caught:
        own_model(hospital()).benchmark_studies(sheet)
    for words in ["inverse", "percentage", "'many'", "more events", "is blank", "'good'"]:
        assert words in str(pickle.loads(pickle.dumps(caught.value)))


def test_every_problem_of_a_registry_is_in_one_error():
    counts = pd.DataFrame({"g": [0, 1, "Total"], "events": ["<5", 300, 305], "n": ["x", 200, 900]})
    with pytest.raises(InputError, match="has 5 problems") as caught:
        own_model(hospital().assign(g=lambda d: d.index % 3)).learn_eta(prevalence=counts)
    for words in ["is a total", "lacks 1 group", "'<5'", "'x'", "more events"]:
        assert words in str(caught.value)


@pytest.mark.parametrize(
    "names", [("n.events", "e.events"), ("observed-events", "expected - events"), ("O", "E")]
)
def test_headers_with_points_and_hyphens(names):
    rows = [(240, 40, 50.0), (310, 66, 61.0)]
    assert pooled(rows, ["n", *names]) == pooled(rows, ["n", "events", "expected"])


def test_a_float_index_is_not_sliced_by_label():
    table = pd.DataFrame({"n": [240, 310], "events": [40, 66], "O/E": [0.8, 1.1]})
    model = own_model(hospital())
    by_year = model.benchmark_studies(table.set_axis(pd.Index([2020.0, 2018.0], name="year")))
    assert by_year.new_site().eta == model.benchmark_studies(table).new_site().eta
