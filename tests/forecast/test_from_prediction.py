"""A published prediction and one's own patients, with no source."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from support import EQUATION, SIMULATED, SURVEY, censor, cohort, model_of, quietly, simulate

import tiltrisk
from tiltrisk import EtaDistribution, InputError, TiltRisk, TiltRiskWarning, validate
from tiltrisk._forecast import binning

build = TiltRisk.from_prediction


@pytest.fixture
def patients():
    return simulate(2, 900, eta=0.5).query("s == 0").reset_index(drop=True)


def with_pilot(data, size):
    return data.assign(y=data.y_true.where(data.index < size))


def test_the_measures_are_those_of_people_with_the_tilted_risks(patients):
    h = patients.risk.to_numpy()
    risk = expit(logit(h) + 0.4 - 0.3 * (logit(h) - logit(h).mean()))
    table = build(EQUATION, patients).validation_table(0.4, eta_slope=-0.3)
    y, weights = np.repeat([1, 0], len(h)), np.append(risk, 1 - risk)
    expected = {
        "risk": np.average((y - np.tile(h, 2)) ** 2, weights=weights),
        "auc": roc_auc_score(y, np.tile(h, 2), sample_weight=weights),
        "observed_expected": risk.mean() / h.mean(),
        "calibration_slope": 0.7,
    }
    assert_allclose(
        [table.results[m].params[0.4] for m in expected], [*expected.values()], atol=4e-4
    )
    prevalence = build(EQUATION, patients).fit(0, measure="prevalence")
    assert prevalence.bse[0] == pytest.approx(h.std() / len(h) ** 0.5)


@pytest.mark.parametrize("cov_type", ["auto", "bootstrap", "jackknife"])
@pytest.mark.parametrize("options", [{}, SURVEY], ids=["plain", "survey"])
def test_every_kind_of_error_is_the_targets_sampling(patients, cov_type, options):
    model = build("risk", patients, **options)
    found = model.fit(prevalence=[0.3, 0.5], measure="auc", cov_type=cov_type)
    assert_allclose(found.bse, found.bse_sandwich, rtol=0.1)
    assert model.eta_for(prevalence=0.5) == pytest.approx(found.eta[0.5])


def test_every_form_of_prediction(patients):
    old = simulate(3_000, 2).query("s == 1")
    fitted = smf.logit("y ~ x + z", old).fit(disp=0)
    worded = LogisticRegression(C=1e9, tol=1e-9).fit(
        old[["x", "z"]], old.y.map({0: "well", 1: "dead"})
    )
    expected = build(fitted.predict(patients), patients).fit(0.2).params
    for form, options in [(fitted, {}), (fitted.predict, {}), (worded, {"event": "dead"})]:
        assert_allclose(build(form, patients, **options).fit(0.2).params, expected, rtol=1e-4)
    with pytest.raises(InputError, match="Name it with event="):
        build(worded, patients)


def test_a_survival_model_at_a_horizon():
    data = cohort()
    model = build(smf.phreg("time ~ x", data, status=data.status.values).fit(), data, horizon=4)
    assert "Risk by 4" in str(model.forecast())


@quietly
def test_gaps_are_imputed_or_dropped(patients):
    gappy = patients.assign(x=patients.x.mask(patients.index % 5 == 0))
    whole = build(EQUATION, patients).fit(0, measure="auc")
    imputed = build(EQUATION, gappy, missing="impute").fit(0, measure="auc")
    assert abs(imputed.params[0] - whole.params[0]) < whole.bse[0] < imputed.bse[0]
    assert "Dropped 180 target rows" in " ".join(build(EQUATION, gappy).fit(0).notes)


def results_of(model, **options):
    eta = model.new_study()
    return [
        model.fit(measure="observed_expected", **options).summary(),
        model.fit(0, by="z", **options),
        model.validation_table(threshold=0.3, **options),
        model.validation_table(prevalence=0.4, by="x > 0", **options),
        model.bounds(0.5, measure="auc", **options),
        *[eta, model.forecast(threshold=0.3), model.recalibrate(eta), model.table_one()],
        model.learn_eta(eta),
    ]


@quietly
@pytest.mark.parametrize("setting", ["plain", "censored", "imputed", "survey"])
def test_every_summary_says_what_is_assumed_and_none_speaks_of_a_source(patients, setting):
    data = censor(with_pilot(patients, 300))
    options = {
        "censored": {"outcome": "Surv(time, status)", "horizon": 1, "event": 1},
        "imputed": {"missing": "impute", "n_imputations": 2},
        "survey": SURVEY,
    }.get(setting, {})
    data["x"] = data.x.mask(data.index % 9 == 0)
    data = data if setting == "imputed" else data.assign(x=patients.x)
    model = build(EQUATION, data, **{"outcome": "y"} | options)
    if setting == "imputed":
        model = pickle.loads(pickle.dumps(model))
    texts = [" ".join(str(result).split()) for result in results_of(model)]
    for text in texts:
        assert "1 by assumption, and not by evidence" in text
    pages = [model.report(eta, threshold=0.3, by="z").html for eta in ([-1, 0, 1], None)]
    for text in [
        *texts,
        repr(model),
        *(re.sub(r"<img[^>]*>|<head>.*</head>", "", p, flags=re.S) for p in pages),
    ]:
        assert not re.search(r"source|\bnan\b", text, re.IGNORECASE), text


def test_every_figure_says_so_too(patients):
    model = build(EQUATION, patients)
    fitted = model.fit(measure="observed_expected")
    figures = [fitted.plot(), fitted.plot_calibration(), fitted.plot_calibration(smooth=True)]
    figures += [fitted.plot_roc(), fitted.plot_decision_curve(), model.fit(by="z").plot()]
    figures += [model.bounds(0.5).plot(), model.plot_contour(), model.forecast().plot()]
    for figure in figures:
        text = " ".join(part.get_text() for part in figure.findobj(Text))
        assert "Assumed, not observed" in text and "source" not in text


def test_frames_hold_nan_for_the_source_and_results_are_saved(patients, tmp_path):
    model = build(EQUATION, patients)
    frame = model.validation_table(0).summary_frame()
    assert frame[frame.population == "source"].iloc[:, 2:].isna().all(axis=None)
    assert model.forecast().summary_frame().source.isna().all()
    assert model.table_one().filter(like="source").isna().all(axis=None)
    assert model.table_one().target["x", "mean"] == pytest.approx(patients.x.mean())
    fitted = model.fit(cov_type="bootstrap", n_boot=20)
    fitted.save(tmp_path / "a.json")
    loaded = tiltrisk.load_results(tmp_path / "a.json")
    assert str(loaded.summary()) == str(fitted.summary()) and np.isnan(loaded.source_estimate)


def test_the_spread_is_printed_and_absurd_risks_get_a_warning(patients):
    text = " ".join(str(build(EQUATION, patients).forecast()).split())
    assert f"'x' {patients.x.median():.4g} (" in text and f"'z' in {patients.z.mean():.0%}" in text
    assert f"a mean of {patients.risk.mean():.0%}" in text
    with pytest.warns(TiltRiskWarning, match="implausible.*other units"):
        build(EQUATION, patients.assign(x=12 * (patients.x + 1)))


@pytest.mark.parametrize(
    ("call", "coefficient"),
    [("forecast", 0.3), ("forecast", -12), ("validation_table", 0.8), ("report", -12)],
)
def test_what_absurd_risks_spoil_is_laid_to_the_units(call, coefficient):
    patients = pd.DataFrame({"creatinine": np.random.default_rng(0).normal(90, 15, 500)})
    with pytest.warns(TiltRiskWarning) as caught:
        try:
            getattr(build(f"expit(-3.6 + {coefficient} * creatinine)", patients), call)()
            messages = []
        except tiltrisk.TiltRiskError as error:
            messages = [str(error)]
    messages += [str(each.message) for each in caught if "no estimate" in str(each.message)]
    assert messages and all("Check that the units" in message for message in messages)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, d: m.compare({"other": "risk"}), "win by assumption.*validate"),
        (lambda m, d: m.fit(0).compare(build("risk / 2", d).fit(0)), "win by assumption"),
        (lambda m, d: m.report(rivals={"other": "risk"}), "win by assumption"),
        (lambda m, d: m.report(sites="psu"), "needs a source's rows"),
        (lambda m, d: m.benchmark_sites("psu"), "needs a source's rows"),
        (lambda m, d: m.backtest("psu"), "needs a source's rows"),
        (lambda m, d: m.benchmark_eta(), "needs a source's rows"),
        (lambda m, d: m.fit(estimator="augmented"), "needs a source's rows"),
        (lambda m, d: m.fit(0).diagnostics(), "needs a source's rows"),
        (lambda m, d: m.fit(0).plot_overlap(), "needs a source's rows"),
        (lambda m, d: m.forecast(trim=0.1), r"trim acts.*Leave it out\.$"),
        (lambda m, d: m.learn_eta(), r"from_prediction\(outcome=\)"),
        (lambda m, d: build("100 * risk", d), "divide them by 100"),
        (lambda m, d: build(d, "risk"), "prediction first"),
        (lambda m, d: build("risk", d, outcome="y ~ x"), "no covariates"),
        (lambda m, d: build("risk", d, outcome="Surv(x, z)"), "needs horizon"),
        (lambda m, d: build("risk", d, weights="y"), "blank throughout"),
        (lambda m, d: build("risk", d, outcome="psu").learn_eta(), "happened or did not"),
    ],
)
def test_refusals(patients, call, message):
    with pytest.raises(InputError, match=message):
        call(build(EQUATION, patients), patients)


def test_a_small_pilot_is_one_regression_with_the_prediction_as_its_offset(patients):
    data = with_pilot(patients, 190)
    model, log_odds = build("risk", data, outcome="y"), logit(data.risk)
    x = sm.add_constant(log_odds - log_odds.mean())[:190]
    fitted = sm.GLM(data.y[:190], x, sm.families.Binomial(), offset=log_odds[:190]).fit()
    eta = model.learn_eta()
    assert_allclose([eta.eta, eta.slope, eta.sd, eta.slope_sd], [*fitted.params, *fitted.bse], 1e-5)


def test_with_every_outcome_known_it_is_the_ordinary_validation(patients):
    model, measures = build("risk", patients, outcome="y_true"), ["prevalence", "calibration_slope"]
    eta = model.learn_eta()
    seen = validate("y_true", patients, prediction="risk", measures=measures).summary_frame()
    assert_allclose(
        model.forecast(eta, measures=measures).summary_frame().estimate, seen.estimate, atol=0.002
    )
    assert model.recalibrate(eta).slope == pytest.approx(seen.estimate[1], abs=0.01)
    share = patients.y_true.mean()
    assert model.sample_size({"prevalence": 0.05}, eta).iloc[0] == pytest.approx(
        share * (1 - share) * (3.92 / 0.05) ** 2, rel=0.002
    )


@pytest.mark.parametrize(
    ("outcome", "options"),
    [("y", {}), ("word", {"event": "dead"}), ("Surv(time, y)", {"horizon": 1})],
)
def test_a_small_pilot_without_events_lowers_a_prior(patients, outcome, options):
    data = patients.assign(y=np.where(patients.index < 6, 0, np.nan))
    data = data.assign(word=data.y.map({0: "well"}), time=data.y + 2)
    model = build("risk", data, outcome=outcome, **options)
    assert -1.5 < model.learn_eta(model.new_study()).eta < -0.5


@quietly
def test_a_word_for_pending_is_named_without_a_source_too(patients):
    words = with_pilot(patients, 500).y.map({0: "well", 1: "dead"}).fillna("pending")
    with pytest.warns(TiltRiskWarning, match="counts .*'pending'.* as having no event"):
        build("risk", patients.assign(y=words), outcome="y == 'dead'").learn_eta()


def test_a_distribution_from_the_other_kind_of_model_gets_a_warning(patients):
    with pytest.warns(TiltRiskWarning, match="another starting point"):
        build("risk", patients).forecast(model_of(SIMULATED, simulate(300, 300)).new_study())


def test_an_error_that_vanishes_at_the_centre_stays_small_around_it(patients):
    made = build("risk", patients).forecast(EtaDistribution(sd=0.5, slope_sd=0.2))
    tilts = np.random.default_rng(0).normal(0, [0.5, 0.2], (8_000, 2))
    h = logit(patients.risk.to_numpy())
    ratios = expit(h + tilts @ [np.ones(len(h)), h - h.mean()]).mean(axis=1) / patients.risk.mean()
    found = made.summary_frame().loc["observed_expected", ["lower", "upper"]]
    assert_allclose(found, np.quantile(ratios, [0.025, 0.975]), atol=0.025)


@pytest.mark.parametrize(
    "level, n, sd, decimals",
    [(-3, None, 1, 9), (-3, 3_000, 0, 9), (-8, None, 0.1, 9), (-2, None, 0, 0)],
)
def test_bins_are_within_a_hundredth_of_a_ranges_width(monkeypatch, level, n, sd, decimals):
    log_odds = np.random.default_rng(0).gumbel(level, 0.9, 30_000).round(decimals)
    data = pd.DataFrame({"risk": expit(log_odds)})
    model = build("risk", data, weights=1 + data.index % 3)
    cuts = data.risk.quantile([0.0003, 0.5, 0.9995]).to_numpy()

    def frames():
        made = model.forecast(EtaDistribution(sd=sd, slope_sd=sd / 3), threshold=cuts[1], n=n)
        return made.summary_frame(), made.decision_curve_frame(cuts)

    quick = frames()
    monkeypatch.setattr(binning, "LEAST_ROWS", 10**6)
    columns = ["estimate", "lower", "upper"]
    for found, exact in zip(quick, frames(), strict=True):
        error = (found[columns] - exact[columns]).abs().max(axis=1)
        assert (error <= 0.01 * (exact.upper - exact.lower) + 1e-9).all()
    assert_allclose(found.chance, exact.chance, atol=0.005)
