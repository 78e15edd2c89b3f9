"""Seeded property tests of the formula reader, and of what must not change an estimate."""

import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, model_of, quietly, simulate

from tiltrisk import TiltRisk, TiltRiskError
from tiltrisk._formula.tokens import spell, split_formula

pytestmark = quietly

DATA = simulate(150, 100).assign(
    g=lambda data: np.array(["a", "b", "c"])[data.psu % 3], k=lambda data: data.psu + 1
)[["y", "x", "z", "g", "k", "s", "risk"]]
FORMULA = "y ~ x + I(x^2) + z * g | s"
BASELINE = model_of(FORMULA, DATA)

PIECES = """
x z g k y s . `x` `no` 1 0 2 .5 2L TRUE 'a' "|" + - * / : ^ ** ~ | & ! == < %in% = , ( ) ( ) [ ] { }
I( log( factor( C( poly( ns( bs( s( scale( relevel( c( cut( ifelse( Q( np.exp( .real df= k= é
lambda if not
"""
SOUP = st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=9).map("".join)
ATOMS = st.sampled_from(["x", "z", "g", "k", "1", "0", "2", "TRUE", "'a'", "."])
FUNCTIONS = st.sampled_from(
    ["", "I", "log", "factor", "C", "poly", "ns", "bs", "s", "scale", "relevel", "c", "cut", "mean"]
)
OPERATORS = st.sampled_from(["+", "-", "*", "/", ":", "^", "|", "&", "==", ">", ",", "%in%"])
NESTED = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, FUNCTIONS, inner)
        | st.builds("{} {} {}".format, inner, OPERATORS, inner)
    ),
    max_leaves=5,
)


def builds_or_refuses(formula, engine="patsy"):
    try:
        model = TiltRisk.from_formula(formula, DATA, prediction="risk", engine=engine, eval_env={})
        return bool(np.isfinite(model.fit(0).summary_frame().to_numpy()).all())
    except TiltRiskError as error:
        return bool(str(error))


@settings(max_examples=500)
@given(st.text() | SOUP | st.builds("{}~{}|{}".format, SOUP, SOUP, SOUP))
def test_a_split_formula_keeps_every_character(text):
    with contextlib.suppress(TiltRiskError):
        parts = split_formula(text)
        joined = f"{spell(parts.outcome)}~{spell(parts.covariates)}|{spell(parts.indicator)}"
        assert "".join(joined.split()) == "".join(text.split())


@settings(max_examples=800)
@given(st.text(max_size=12) | SOUP | NESTED, st.sampled_from(["patsy", "formulaic"]))
def test_any_right_hand_side_gives_a_result_or_a_clear_error(side, engine):
    assert builds_or_refuses(f"y ~ {side} | s", engine)


@settings(max_examples=400)
@given(SOUP | NESTED)
def test_any_outcome_or_indicator_gives_a_result_or_a_clear_error(part):
    assert builds_or_refuses(f"{part} ~ x | s")
    assert builds_or_refuses(f"y ~ x | {part}")


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1))
def test_row_order_does_not_matter(seed):
    assert_same(model_of(FORMULA, DATA.sample(frac=1, random_state=seed)), BASELINE)


@settings(max_examples=30)
@given(st.integers(-30, 30), st.sampled_from([-1.7, 1, 3.1]), st.floats(-100, 100))
def test_a_covariates_units_do_not_matter(power, factor, origin):
    rescaled = DATA.assign(x=(DATA.x + origin) * factor * 10.0**power)
    assert_same(model_of(FORMULA, rescaled), BASELINE)


@settings(max_examples=40)
@given(
    st.lists(st.text(max_size=6).map("level{}".format), min_size=3, max_size=3, unique=True),
    st.sampled_from(["patsy", "formulaic"]),
)
def test_level_names_do_not_matter(names, engine):
    renamed = DATA.assign(g=DATA.g.astype(object).map(dict(zip("abc", names, strict=True))))
    assert_same(model_of(FORMULA, renamed, engine=engine), BASELINE)
