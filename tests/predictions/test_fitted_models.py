"""Other libraries' models as the prediction: of the right event, scale and person."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import NHEFS, VISITS, WILMS, assert_same, model_of, quietly

from tiltrisk import InputError, TiltRiskWarning, stack_samples

X = ["age", "stage"]


def classifier(data, labels):
    return LogisticRegression().fit(data.loc[data.s == 1, X], labels[data.s == 1])


def assert_predicts(formula, data, model, values, **options):
    fits = [model_of(formula, data, prediction=p, **options).fit(0) for p in (model, values)]
    assert_same(*fits)


@pytest.mark.parametrize(
    ("outcome", "options", "trained_on", "column"),
    [
        ("coded", {"event": 2}, "coded", 1),
        ("coded", {"event": 1}, "coded", 0),
        ("coded", {"event": 2}, "relapse", 1),
        ("relapse", {"event": 0}, "relapse", 0),
        ("I(coded == 1)", {}, "coded", 0),
        ("I(coded == 2)", {}, "coded", 1),
        ("I(relapse == 0)", {}, "relapse", 0),
        ("I(cause == 2)", {}, "cause", 2),
    ],
)
def test_classes_are_matched_to_the_event(wilms, outcome, options, trained_on, column):
    wilms["coded"], wilms["cause"] = wilms.relapse + 1, wilms.relapse * (1 + (wilms.stage > 2))
    fit = classifier(wilms, wilms[trained_on])
    values = fit.predict_proba(wilms[X])[:, column]
    assert_predicts(f"{outcome} ~ age + stage | s", wilms, fit, values, **options)


@pytest.mark.parametrize(
    ("outcome", "options", "trained_on"),
    [("relapse", {}, "coded"), ("coded", {"event": 1}, "relapse"), ("relapse", {}, "stage")],
)
def test_classes_in_doubt_are_refused(wilms, outcome, options, trained_on):
    wilms["coded"] = wilms.relapse + 1
    with pytest.raises(InputError, match="not certain which class"):
        model_of(
            f"{outcome} ~ age | s",
            wilms,
            prediction=classifier(wilms, wilms[trained_on]),
            **options,
        )


@pytest.mark.parametrize("modelled", ["free", "relapse"])
@pytest.mark.filterwarnings("ignore:The prediction was fitted to")
def test_event_acts_on_statsmodels_too(wilms, modelled):
    wilms["free"] = 1 - wilms.relapse
    fit = smf.logit(f"{modelled} ~ age + stage", wilms.dropna()).fit(disp=0)
    values = 1 - fit.predict(wilms) if modelled == "free" else fit.predict(wilms)
    assert_predicts("free ~ age + stage | s", wilms, fit, values, event=0)


@quietly
@pytest.mark.parametrize(
    ("modelled", "outcome", "warns"),
    [("np.log(sbp)", "sbp", True), ("sbp", "I(sbp + 9)", True), ("np.log(sbp)", "log(sbp)", False)],
)
def test_a_model_of_a_transformed_outcome(nhefs, modelled, outcome, warns):
    fit = smf.ols(f"{modelled} ~ age", nhefs.dropna()).fit()
    notes = model_of(f"{outcome} ~ age | s", nhefs, prediction=fit).fit(0).notes
    assert any(f"models {modelled}" in note for note in notes) == warns


@pytest.mark.parametrize("change", [np.log, lambda h: h / 7.5, lambda h: 2.2 * h])
def test_a_prediction_on_another_scale(nhefs, change):
    with pytest.warns(TiltRiskWarning, match="another scale than 'sbp'"):
        model_of(NHEFS, nhefs, prediction=change(nhefs.predicted))


def test_a_series_from_before_the_samples_were_joined(nhefs):
    source, target = (nhefs[nhefs.s == s].drop(columns="s") for s in (1, 0))
    mixed = source.sample(frac=1, random_state=0)
    joined = pd.concat([source.assign(s=1), target.assign(s=0)], ignore_index=True)
    for data, series in [
        (stack_samples(mixed, target), pd.concat([mixed.predicted, target.predicted]).rename("p")),
        (stack_samples(source, target), nhefs.predicted),
        (joined, pd.concat([source.predicted, target.predicted])),
    ]:
        for option in ("prediction", "weights"):
            with pytest.raises(InputError, match="before the samples were joined"):
                model_of(NHEFS, data, **{option: series})
        shuffled = data.predicted.sample(frac=1, random_state=1)
        assert_predicts(NHEFS, data, shuffled, "predicted")


def test_a_function_that_renumbers_the_rows(nhefs):
    with pytest.raises(InputError, match="who is who"):
        data = nhefs.sample(frac=1, random_state=0)
        model_of(NHEFS, data, prediction=lambda d: pd.Series(d.predicted.to_numpy()))


@pytest.mark.parametrize("columns", [X, [0, 1], slice(0, 2), [True, True, False]], ids=str)
def test_only_the_columns_in_use_are_needed(wilms, columns):
    training = wilms.loc[wilms.s == 1, X].assign(lab=np.nan)
    pipeline = make_pipeline(
        make_column_transformer(("passthrough", columns)), LogisticRegression()
    )
    fit = GridSearchCV(pipeline, {}, cv=2).fit(training, wilms.relapse.dropna())
    assert_predicts(WILMS, wilms, fit, fit.predict_proba(wilms[X].assign(lab=0))[:, 1])


@pytest.mark.parametrize("trained_on_bytes", [False, True])
def test_bytes_reach_an_encoder_as_it_learnt_them(wilms, trained_on_bytes):
    sas = wilms.assign(histology=wilms.histology.map(str.encode))
    own = (sas if trained_on_bytes else wilms)[["histology"]]
    fit = make_pipeline(OneHotEncoder(handle_unknown="ignore"), LogisticRegression())
    fit.fit(own, wilms.relapse_true)
    assert_predicts(WILMS, sas, fit, fit.predict_proba(own)[:, 1])


@quietly
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind", [sm.NegativeBinomial, sm.GeneralizedPoisson, sm.ZeroInflatedPoisson]
)
def test_count_models_with_and_without_their_data(visits, kind):
    fit = kind(visits.mdvis_true, sm.add_constant(visits[["disea"]])).fit(disp=0)
    values = fit.predict()
    assert_predicts(VISITS, visits, fit, values)
    fit.remove_data()
    assert_predicts(VISITS, visits, fit, values)


def test_a_formula_model_without_its_data_ignores_other_columns(wilms):
    fit = smf.logit("relapse ~ np.log1p(age) + C(stage)", wilms.dropna()).fit(disp=0)
    values = fit.predict(wilms)
    fit.remove_data()
    assert_predicts(WILMS, wilms.assign(log1p=np.nan, other=[[1]] * len(wilms)), fit, values)
