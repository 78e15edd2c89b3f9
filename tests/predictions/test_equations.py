"""Equations as papers print them."""

import numpy as np
import pytest
from scipy.special import expit
from support import SIMULATED, assert_same, model_of, quietly, simulate

from tiltrisk import InputError, TiltRiskWarning

DATA = simulate(400, 400)


@quietly
@pytest.mark.parametrize(
    ("equation", "index"),
    [
        ("expit(−1.1 + 0.9 × x)", 0.9 * DATA.x - 1.1),
        ("expit(ln(x^2 + 1) - 2)", np.log(DATA.x**2 + 1) - 2),
        ("expit(max(x, 0) + min(z, 0.5) - 2)", DATA.x.clip(lower=0) + DATA.z.clip(upper=0.5) - 2),
    ],
)
def test_printed_spellings_have_their_usual_meaning(equation, index):
    by_hand = model_of(SIMULATED, DATA, prediction=expit(index))
    assert_same(model_of(SIMULATED, DATA, prediction=equation), by_hand)


@pytest.mark.parametrize("term", ["np.max(x, 0)", "mean(x)", "np.cumsum(z)", "np.median(x)"])
def test_a_term_that_reads_other_people_is_named(term):
    with pytest.warns(TiltRiskWarning, match="depends on the other rows") as caught:
        model_of(SIMULATED, DATA, prediction=f"expit(x - {term} / 100)")
    assert term in str(caught[0].message)


def test_a_function_that_ranks_people_is_caught_too():
    with pytest.warns(TiltRiskWarning, match="depends on the other rows"):
        model_of(SIMULATED, DATA, prediction=lambda d: d.x.rank(pct=True) / 2)


def test_the_message_for_percentages_names_the_column():
    with pytest.raises(InputError, match="pct.*divide them by 100"):
        model_of(SIMULATED, DATA.assign(pct=100 * DATA.risk), prediction="pct").fit(0)


def test_a_legend_shows_a_name_with_a_leading_underscore():
    model = model_of("y ~ x + _arm | s", DATA.assign(_arm=DATA.z))
    legend = model.fit([0, 1], by="_arm").plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_arm = 0", "_arm = 1"]


@pytest.mark.parametrize(
    ("term", "fix"), [("sum(1, x, z)", "pmax"), ("np.min(x, 1)", "pmin"), ("e^x", r"write exp\(\)")]
)
def test_a_spelling_that_cannot_run_names_its_fix(term, fix):
    with pytest.raises(InputError, match=fix):
        model_of(SIMULATED, DATA, prediction=f"expit({term})")
