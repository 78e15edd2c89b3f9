"""R's spellings, in both engines."""

import json

import numpy as np
import pytest
from support import PBC, REFERENCE, WILMS, assert_same, model_of, quietly

from tiltrisk import FormulaError, InputError, TiltRisk

FROM_R = json.loads((REFERENCE / "from_r.json").read_text())["formulas"]

pytestmark = pytest.mark.parametrize("engine", ["patsy", "formulaic"])


@quietly
@pytest.mark.parametrize("side", FROM_R)
def test_formula_gives_what_r_gives(wilms, side, engine):
    model = model_of(f"relapse ~ {side} | s", wilms, engine=engine)
    estimate = model.fit(0, estimator="conditional-loss").params.iloc[0]
    assert estimate == pytest.approx(FROM_R[side], rel=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "relapse ~ age + factor(stage) + histology | s",
        "relapse ~ age + C(stage, Treatment(reference=3)) + C(histology) | s",
        "relapse ~ age + C(stage, Sum) + histology | s",
        "relapse ~ 0 + C(stage) + age + histology | s",
        "relapse ~ scale(age, center=TRUE, scale=FALSE) + C(stage) + histology | s",
        "relapse ~\n  age +\n  C(stage) +\r\n\thistology\n | s",
        "relapse~age+C(stage)+histology|s",
        "`relapse` ~ Q('age') + C(`stage`) + histology | `s`",
        "relapse ~ age + C(stage) + I(histology == 'unfavourable' | 'a|b' == 'c') | s",
        "I(relapse == 1) ~ age + C(stage) + histology | s == 1",
        "relapse > 0 ~ age + C(stage) + histology | (s == 1 | s == 2)",
        "I(1 - (1 - relapse)) ~ {age * 12} + C(stage) + histology | (s > 0) == TRUE",
        "relapse ~ . - id - relapse_true - stage + C(stage) | s",
    ],
)
def test_spellings_of_one_model(wilms, formula, engine):
    wilms["histology"] = np.where(wilms.histology == wilms.histology[0], "unfavourable", "other")
    assert_same(model_of(formula, wilms, engine=engine), model_of(WILMS, wilms))


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("bp.sys", "bp.sys"),
        ("serum albumin (g/dL)", "`serum albumin (g/dL)`"),
        ("Größe", "Größe"),
        ("白蛋白", "白蛋白"),
        ("µg", "µg"),
        ("class", "class"),
        ("a|b~c", "`a|b~c`"),
        ("log", "log"),
        ("C", "C"),
        ("2020", "`2020`"),
    ],
)
def test_column_names(pbc, name, spelling, engine):
    renamed = pbc.rename(columns={"albumin": name})
    for term in (spelling, f"I(2 * {spelling})"):
        assert_same(
            model_of(PBC.replace("albumin", term), renamed, engine=engine), model_of(PBC, pbc)
        )


def test_a_dot_leaves_out_the_indicator_prediction_and_design(nhanes, engine):
    data = nhanes.drop(columns="high_chol_true")
    options = {"weights": "weight", "strata": "stratum", "cluster": "psu", "engine": engine}
    named = model_of("high_chol ~ age_group + race + female | s", data, **options)
    assert_same(model_of("high_chol ~ . | s", data, **options), named)


def test_the_callers_names(pbc, engine):
    def double(values):
        return 2 * values

    origin, outside = 40, pbc.albumin.sample(frac=1, random_state=0)  # noqa: F841
    formula = "death ~ double(age - origin) + np.log(bili) + outside + edema | s"
    model = TiltRisk.from_formula(formula, pbc, prediction="risk", engine=engine)
    assert_same(model, model_of(PBC, pbc))


def test_names_and_values_are_never_evaluated(pbc, engine, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = pbc[["death", "age", "s", "risk"]].assign(**{code: np.where(pbc.bili > 2, code, "low")})
    text = str(model_of("death ~ . | s", data.assign(risk=0.1), engine=engine).fit(0).summary())
    assert "death ~ . | s" in text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("death ~ age + bili", r"no source indicator.*\| s"),
        ("death ~ age + bili |", "no source indicator"),
        ("age + bili | s", "no outcome"),
        ("death ~ | s", "no covariates"),
        ("death ~ age | edema | s", "more than one"),
        ("death ~ age + (1 | edema) | s", "random effects"),
        ("death ~ age + (1 | edema)", "random effects"),
        ("death ~ age + albumen | s", "no column 'albumen'.*Did you mean 'albumin'"),
        ("Death ~ age | s", "Did you mean 'death'"),
        ("death ~ lgo(bili) | s", "'lgo' is not known.*'log'"),
        ("death ~ age + age^2 | s", r"write I\(age\^2\)"),
        ("death ~ age > 50 | s", r"inside I\(\)"),
        ("death ~ log(age | s", "lacks a closing"),
        ("death ~ age - 1 | s", "need an intercept"),
        ("death ~ age + offset(bili) | s", "offsets are not supported"),
        ("death ~ age:bili + age:factor(edema) | s", "Add age to the formula"),
        ("death ~ I(edema %in% 1:2^2) | s", "not a valid expression"),
        ("death ~ factor(edema, labels=c('a', 'b')) | s", "3 levels and 2 labels"),
        ("death ~ I(edema %in% c(1, 2) * 2) | s", "inside I"),
        ("death ~ cut(age, 1000000000) | s", "limit is 1,000"),
        ("death ~ cr(age, df=100000) | s", "limit is 1,000"),
        ("death ~ bs(age, degree=10^9) | s", "limit is 1,000"),
        ("death ~ I(age %in% 1:1e12) | s", "limit is 100,000"),
        ("death ~ I(age == '50') | s", "text with a number"),
    ],
)
def test_bad_formulas(pbc, formula, message, engine):
    with pytest.raises(FormulaError, match=message):
        model_of(formula, pbc, engine=engine)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("death ~ log(edema) | s", r"log\(edema\) is not finite in \d+ rows"),
        ("death ~ sqrt(age - 50) | s", "not finite"),
        ("death ~ age + death | s", "also among the covariates"),
        ("death ~ cut(age, c(40, 50, 60)) | s", "gives no level"),
    ],
)
def test_terms_that_cannot_be_used(pbc, formula, message, engine):
    with pytest.raises(InputError, match=message):
        model_of(formula, pbc, engine=engine)


def test_separate_right_hand_sides(pbc, engine):
    side = "age + log(bili) + albumin + edema"
    separate = model_of(
        "death ~ 1 | s", pbc, outcome_model=f"~ {side}", selection_model=side, engine=engine
    )
    assert_same(separate, model_of(PBC, pbc))
    with pytest.raises(FormulaError, match="right-hand side alone"):
        model_of(PBC, pbc, outcome_model="death ~ age", engine=engine)
