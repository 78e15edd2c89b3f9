"""Sites, distributions, forecasts and the backtest."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from support import (
    CENSORED,
    EQUATION,
    NHEFS,
    PBC,
    REFERENCE,
    SIMULATED,
    SURVEY,
    assert_same,
    censor,
    model_of,
    quietly,
    simulate,
    simulate_apart,
    with_gaps,
)

from tiltrisk import (
    EstimationError,
    EtaDistribution,
    InputError,
    NotAvailableError,
    TargetSummary,
    TiltRiskWarning,
    datasets,
)

EXPECTED = json.loads((REFERENCE / "expected-forecast.json").read_text())
PLAIN = {"estimator": "conditional-loss", "cov_type": "sandwich"}
YARDSTICK = EtaDistribution(sd=0.5, slope_sd=0.15)
FEW = {"measures": ["observed_expected", "auc"]}
SETTINGS = {
    "censored": {"horizon": 1, "event": 1, "censoring_model": "z"},
    "imputed": {"missing": "impute", "n_imputations": 2},
    "survey": {"weights": "weight", "cluster": "ward", "strata": "stratum"},
    "nested": {"design": "nested", "eta_offset": "0.2 * z", "tilt": "log1p"},
    "smooth": {"outcome_model": "s(x, k=5) + z"},
    "learner": {"outcome_model": LogisticRegression()},
}


@pytest.fixture(scope="module")
def stays():
    return model_of(EXPECTED["formula"], datasets.load_stays())


def with_sites(n_source=1_500):
    data = censor(simulate(n_source, 400))
    return data.assign(site=data.psu.where(data.s == 1), ward=np.arange(len(data)) % 97)


def model_with(setting, data):
    options = SETTINGS[setting]
    data = with_gaps(data.assign(y=data.y_true)).assign(y=data.y) if "missing" in options else data
    formula = CENSORED if "horizon" in options else SIMULATED
    return model_of(formula, data, prediction=EQUATION, **options)


def test_sites_match_the_reference(stays):
    sites = stays.benchmark_sites("hospital", slope=True)
    expected = pd.DataFrame(EXPECTED["sites"]).T[["eta", "sd", "slope", "slope_sd"]]
    assert_allclose(sites.summary_frame()[["eta", "se", "slope", "slope_se"]], expected, atol=1e-4)
    usual = EXPECTED["distributions"]["new_site"]  # Paule and Mandel's
    ends = stats.t(usual["df"], usual["eta"], usual["sd"]).interval(0.95)
    assert_allclose([sites.mean, *sites.prediction_interval()], [usual["eta"], *ends], atol=1e-4)
    assert "16 sites" in " ".join(str(sites.new_site()).split())
    assert len(sites.plot().axes) == 2 and len(stays.benchmark_sites("hospital").plot().axes) == 1


@pytest.mark.parametrize(
    "case", EXPECTED["forecasts"], ids=lambda case: f"{case['distribution']} {case['n']}"
)
def test_forecasts_match_the_reference(stays, case):
    eta = EtaDistribution(**EXPECTED["distributions"][case["distribution"]])
    frame = stays.forecast(eta, threshold=0.3, n=case["n"], **PLAIN).summary_frame()
    for name, points in case["quantiles"].items():
        found = frame.loc[name, ["lower", "estimate", "upper"]]
        assert_allclose(found, points, atol=0.03 * (points[2] - points[0]))


@quietly
@pytest.mark.parametrize("setting", [*SETTINGS, "few events"])
def test_without_spread_a_forecast_is_the_transformed_interval(setting, pbc):
    model = model_with(setting, with_sites()) if setting in SETTINGS else model_of(PBC, pbc)
    frame = model.forecast(EtaDistribution(0.4, sd=0, slope=-0.1)).summary_frame()
    options = {"eta_slope": -0.1, "estimator": "conditional-loss", "cov_type": "auto"}
    for name, results in model.validation_table(
        0.4, measures=frame.index, **options
    ).results.items():
        expected = [*results.params, *results.conf_int(method="transformed").iloc[0]]
        assert_allclose(frame.loc[name, ["estimate", "lower", "upper"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "eta",
    [
        EtaDistribution(0.3, sd=1, slope_sd=0.3, correlation=-0.6),
        EtaDistribution(sd=0.5, slope_sd=0.1, df=3),
    ],
    ids=["normal", "t"],
)
def test_a_forecast_is_the_distribution_of_the_fits(eta):
    data = simulate(20_000, 2_000)
    root = np.array([eta.sd, eta.slope_sd])
    shape = np.outer(root, root) * [[1, eta.correlation], [eta.correlation, 1]]
    tilts = stats.multivariate_t([eta.eta, eta.slope], shape, eta.df or np.inf, seed=0).rvs(8_000)
    fitted = sm.formula.logit("y ~ x + z", data[data.s == 1]).fit(disp=0)
    target = data[data.s == 0]
    offsets = tilts @ [np.ones(len(target)), logit(target.risk) - logit(target.risk).mean()]
    prevalence = expit(offsets + logit(fitted.predict(target).to_numpy())).mean(axis=1)
    made = model_of(SIMULATED, data).forecast(eta, measures="prevalence", **PLAIN)
    for share in (0.025, 0.5, 0.9):
        found = made.probability("prevalence", below=np.quantile(prevalence, share))
        assert found == pytest.approx(share, abs=3.5 * (share * (1 - share) / len(tilts)) ** 0.5)


def test_the_summary_probabilities_and_figure(stays):
    made, later = (stays.forecast(YARDSTICK, n=n) for n in (None, 200))
    _, median, lower, upper = made.summary_frame().loc["auc"]
    assert made.probability("auc", above=lower, below=upper) == pytest.approx(0.95)
    assert made.probability("auc", above=median) == pytest.approx(0.5)
    assert made.probability("auc", above=1) == 0
    assert "population's own value" in str(made) and "validation in 200 people" in str(later)
    assert "only as good as the distribution" in str(made) and "assumed" in str(made)
    assert [ax.get_xlabel() for ax in made.plot().axes][1:4] == ["O/E ratio", "Brier score", "AUC"]
    assert "too narrow" in stays.forecast(EtaDistribution(sd=0.5)).notes[0]


@quietly
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: EtaDistribution(sd=-1), "cannot be negative"),
        (lambda m: EtaDistribution(sd=1, correlation=2), "from -1 to 1"),
        (lambda m: m.forecast(0.5), "must be an EtaDistribution"),
        (lambda m: m.backtest("site", eta=0.5), "must be an EtaDistribution"),
        (lambda m: m.forecast(YARDSTICK, n=0), "at least 2"),
        (lambda m: m.forecast(YARDSTICK, **FEW).probability("auc"), "Give above="),
        (lambda m: m.backtest("site < 2"), "needs at least 3"),
        (lambda m: m.backtest("gappy"), "missing in .* source rows"),
        (lambda m: m.benchmark_sites("gappy", slope=True), "missing in .* source rows"),
        (lambda m: model_of(NHEFS, datasets.load_nhefs()).forecast(YARDSTICK), "needs a binary"),
        (lambda m: model_of(SIMULATED, with_sites(), prediction=None).backtest("site"), "given"),
    ],
)
def test_refusals(call, message):
    data = with_sites()
    with pytest.raises(InputError, match=message):
        call(model_of(SIMULATED, data.assign(gappy=data.site.mask(data.x > 1))))


@quietly
@pytest.mark.parametrize("prediction", ["3 * x", "1 * (x > 0)"], ids=["score", "class"])
def test_a_slope_without_a_risk_is_refused_with_a_way_on(prediction):
    model = model_of(SIMULATED, simulate(300, 300), prediction=prediction)
    way_on = r"slope of eta.*EtaDistribution\(sd=1\)"
    with pytest.raises(InputError, match=way_on):
        model.forecast(measures="auc")
    with pytest.raises(InputError, match=way_on):
        model.sample_size({"auc": 0.1}, EtaDistribution(sd=1, slope=0.1))
    auc = model.forecast(EtaDistribution(sd=1), measures="auc").summary_frame().iloc[0]
    assert 0.5 < auc["lower"] < auc["upper"] < 1
    assert model.sample_size({"auc": 0.1}, model.new_study()).item() > 0


@quietly
def test_fits_that_fail_over_much_of_the_distribution_are_refused(pbc):
    with pytest.raises(EstimationError, match="no estimate over .* of the distribution"):
        model_of(PBC, pbc).forecast(
            EtaDistribution(sd=4, slope_sd=2), estimator="augmented", cov_type="sandwich"
        )


def test_a_targets_table_has_a_forecast_without_a_slope():
    data = simulate(2_000, 2_000)
    table = TargetSummary.from_frame(data.loc[data.s == 0, ["x", "z"]])
    model, eta = model_of("y ~ x + z", data[data.s == 1], target=table), EtaDistribution(sd=0.4)
    found = model.forecast(eta, n=300).summary_frame()
    rows = model_of(SIMULATED, data).forecast(eta, n=300, estimator="targeted").summary_frame()
    assert_allclose(found, rows, rtol=0.06)
    with pytest.raises(InputError, match="needs the target's rows"):
        model.forecast(YARDSTICK)


@pytest.mark.parametrize("slope", [False, True])
def test_clusters_within_a_site_get_robust_errors(slope):
    data = with_sites().assign(person=lambda d: d.index)
    thrice = pd.concat([data] * 3)
    plain = model_of(SIMULATED, data).benchmark_sites("site", slope=slope)
    robust = model_of(SIMULATED, thrice, cluster="person").benchmark_sites("site", slope=slope)
    assert_allclose(robust.eta, plain.eta, atol=1e-6)
    assert_allclose(robust.bse, plain.bse, rtol=0.08)


@quietly
@pytest.mark.parametrize("width", [0, 1e-3])
def test_a_site_where_the_prediction_hardly_varies_does_not_widen_the_slope(width):
    data = with_sites(3_000)
    odd = data[data.site == 0].assign(site=9, x=lambda d: width * d.x, z=0)
    found = [
        model_of(SIMULATED, rows, prediction=EQUATION).benchmark_sites("site", slope=True)
        for rows in (data, pd.concat([data, odd]))
    ]
    assert found[1].new_site().slope_sd < 1.2 * found[0].new_site().slope_sd
    assert "site = 9" in found[1].notes[0]


def test_sites_are_left_out_by_their_expected_events():
    data = with_sites()
    data.loc[data[data.site == 4].index[12:], "site"] = 3
    sites = model_of(SIMULATED, data).benchmark_sites("site", slope=True)
    assert "site = 4 expects under 5" in sites.notes[0]


def test_the_backtest_is_the_forecast_that_one_would_make_by_hand(stays):
    tested = stays.backtest("hospital", **FEW)
    data = datasets.load_stays().query("s == 1")
    own = data[data.hospital == "C"]
    model = model_of(EXPECTED["formula"], data.assign(s=data.hospital != "C"))
    eta = model.benchmark_sites("hospital", slope=True).new_site()
    expected = model.forecast(eta, n=len(own), **FEW).summary_frame().drop(columns="source")
    expected["observed"] = (
        own.long_stay.mean() / own.risk.mean(),
        roc_auc_score(own.long_stay, own.risk),
    )
    found = tested.summary_frame().query("site == 'C'").set_index("measure").drop(columns="site")
    assert_frame_equal(found, expected)
    assert tested.coverage.to_dict() == {"observed_expected": 15 / 16, "auc": 1}
    ending = "held in 15 of 16 hospitals for the O/E ratio; in 16 of 16 hospitals for the AUC."
    assert " ".join(str(tested).split()).endswith(ending)
    assert len(tested.plot().axes) == 2


@quietly
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_backtest_uses_nothing_of_the_sites_outcomes(setting):
    data, options = (
        with_sites(),
        {"measures": "brier"},
    )
    if setting == "learner":  # whose jackknife would take long
        options |= {"eta": YARDSTICK, "estimator": "targeted"}
    own, other = data.site == 2, data.copy()
    other.loc[own, ["y", "time", "status"]] = data.loc[own, ["y", "time", "status"]].to_numpy()[
        ::-1
    ]
    first, second = (
        model_with(setting, rows)
        .backtest("site", n_jobs=n_jobs, **options)
        .summary_frame()
        .set_index("site")
        for rows, n_jobs in ((data, None), (other, 2))
    )
    assert len(first) == 5 and first.observed[2] < second.observed[2]
    assert_allclose(
        *(f.loc[[2], ["estimate", "lower", "upper"]] for f in (first, second)), rtol=1e-9
    )


@quietly
def test_a_model_is_rebuilt_from_what_it_was_given_then():
    data, shift, cut = with_sites(), [0.0], 0.5

    def predict(rows):
        return expit(rows.x + shift[0])

    model = model_of("y ~ I(x > cut) + x | s", data, prediction=predict)
    options = {"eta": YARDSTICK, "measures": "brier"}
    copy, before = pickle.loads(pickle.dumps(model)), model.backtest("site", **options)
    cut, data["x"], shift[0] = 1.5, 0.0, 1.0  # noqa: F841
    assert_frame_equal(copy.backtest("site", **options).summary_frame(), before.summary_frame())
    with pytest.raises(NotAvailableError, match="other values than when the model was built"):
        model.backtest("site", **options)


@quietly
@pytest.mark.parametrize("source", [np.nan, "old", "mixed"])
def test_levels_that_the_source_lacks_are_targets_of_their_own(source):
    data = simulate(800, 600)
    data["place"] = np.where(data.x + data.weight > 1.5, "north", "south").astype(object)
    data.loc[data.s == 1, "place"] = "south" if source == "mixed" else source
    groups = model_of(SIMULATED, data, **SURVEY).validation_table([0, 1], by="place")
    assert list(groups) == ["north", "south"]
    alone = model_of(SIMULATED, data, subset=(data.s == 1) | (data.place == "north"), **SURVEY)
    assert_same(groups["north"].results["auc"], alone.fit([0, 1], measure="auc"))
    assert ("Add it to the formula" in " ".join(groups.notes)) == (source == "mixed")
    assert not any("missing" in note for note in groups.notes)


def test_the_backtest_says_which_options_it_leaves_out():
    def tested(**options):
        model = model_of(SIMULATED, with_sites(), **options)
        return model.backtest("site", eta=YARDSTICK, measures="brier")

    plain, stratified = tested(), tested(strata="z")
    with pytest.warns(TiltRiskWarning, match="leaves it out.*without eta_offset"):
        offset = tested(eta_offset="0.3 * z")
    assert_frame_equal(offset.summary_frame(), plain.summary_frame())
    printed = [" ".join(str(each).split()) for each in (plain, stratified, offset)]
    assert ["ignore the strata" in text for text in printed] == [False, True, False]
    assert ["does not test it" in text for text in printed] == [False, False, True]


@quietly
def test_the_default_estimator_and_the_options_that_call_for_weights():
    data = simulate(600, 300)
    plain, learner = model_of(SIMULATED, data), model_with("learner", data)
    for model, options, name in [
        (plain, {}, "conditional-loss"),
        (plain, {"trim": 0.05}, "targeted"),
        (learner, {"cov_type": "sandwich"}, "targeted"),
    ]:
        found, named = (model.forecast(YARDSTICK, estimator=e, **options) for e in (None, name))
        assert_frame_equal(found.summary_frame(), named.summary_frame())
    assert (
        plain.recalibrate(0.3).slope == plain.recalibrate(0.3, estimator="conditional-loss").slope
    )
    assert learner.recalibrate(0.3).slope == pytest.approx(plain.recalibrate(0.3).slope, abs=0.05)


@quietly
def test_without_weights_the_words_are_of_extrapolation_and_the_outcome_model():
    model = model_of("y ~ age + x | s", simulate_apart())
    said = " ".join(model.forecast(YARDSTICK).notes)
    assert "leans on extrapolation" in said and "outcome model holds there" in said
    assert "eight" not in said and "eight" not in model.report(YARDSTICK).methods
    assert "Weighting leaves" in model.forecast(YARDSTICK, estimator="targeted").notes[0]


def test_without_an_argument_the_forecast_is_for_a_new_study(stays):
    made = stays.forecast()
    assert stays.new_study() == made.eta == EtaDistribution(sd=1, slope_sd=0.3)
    text = " ".join(str(made).split())
    assert all(w in text for w in ["new_study()", "124 pairs", "benchmark_sites()", "learn_eta()"])
    assert "124 pairs" in " ".join(str(stays.new_study()).split())
    data = simulate(900, 900)
    table = TargetSummary.from_frame(data.loc[data.s == 0, ["x", "z"]])
    assert (
        "too narrow" in model_of("y ~ x + z", data[data.s == 1], target=table).forecast().notes[-1]
    )
    stretched = model_of(SIMULATED, data, tilt=lambda y: 2 * y).forecast().summary_frame()
    assert_allclose(stretched, model_of(SIMULATED, data).forecast().summary_frame(), rtol=2e-3)
