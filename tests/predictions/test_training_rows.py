"""A prediction that saw the rows on which it is evaluated."""

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.ensemble import RandomForestClassifier
from support import SIMULATED, cohort, model_of, own_model, simulate

from tiltrisk import TiltRiskWarning, validate

FITS = {
    "logit": lambda d: smf.logit("y ~ x + z", d).fit(disp=0),
    "columns": lambda d: sm.GLM(d.y, sm.add_constant(d[["x", "z"]]), sm.families.Binomial()).fit(),
    "renumbered": lambda d: smf.logit(
        "y ~ x", d.sample(frac=1, random_state=0, ignore_index=True)
    ).fit(disp=0),
    "discrete": lambda d: smf.logit("y ~ z + I(x > 0)", d).fit(disp=0),
}


@pytest.mark.filterwarnings("ignore:The prediction carries")
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_statsmodels_result_is_held_against_the_source(fit):
    data = simulate(400, 300)
    for n_rows in (400, 150):
        with pytest.warns(TiltRiskWarning, match=f"fitted to {n_rows} of the 400 rows"):
            model_of(SIMULATED, data, prediction=fit(data[:n_rows]))
    model_of(SIMULATED, data, prediction=fit(simulate(400, 0, seed=1)))


def test_a_validation_a_pilot_and_a_rival_are_held_to_it_too():
    data = simulate(400, 300)
    fitted = FITS["logit"](data[:400])
    for call in (
        lambda: validate("y", data[:400], prediction=fitted),
        lambda: own_model(data, fitted),
        lambda: model_of(SIMULATED, data).compare({"refit": fitted}, 0, measures="auc"),
    ):
        with pytest.warns(TiltRiskWarning, match="fitted to 400 of the 400 rows"):
            call()


def test_a_cox_model_is_held_to_it_too():
    data = cohort(400, 200)
    fitted = smf.phreg("time ~ x", data[:400], status=data.status[:400]).fit()
    with pytest.warns(TiltRiskWarning, match="fitted to 400 of the 400 rows"):
        model_of("Surv(time, status) ~ x | s", data, prediction=fitted, horizon=4)


@pytest.mark.parametrize("form", ["model", "column"])
def test_a_forest_that_saw_the_source_gets_no_advice_that_hides_it(form):
    data = simulate(1_000, 500)
    forest = RandomForestClassifier(20, min_samples_leaf=3, random_state=0)
    forest.fit(data[["x", "z"]][:1_000], data.y[:1_000].astype(int))
    data["risk"] = forest.predict_proba(data[["x", "z"]])[:, 1].clip(0.01, 0.99)
    with pytest.warns(TiltRiskWarning) as caught:
        model_of(SIMULATED, data, prediction=forest if form == "model" else "risk").fit(
            0, measure="auc"
        )
    said = " ".join(str(each.message) for each in caught)
    assert "fitted to these same rows" in said and "logit(" not in said
    assert ("suspiciously good" in said) == (form == "model")
