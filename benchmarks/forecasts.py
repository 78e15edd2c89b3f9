"""Forecasts from simulated sites whose tilts are drawn, against the truth in a new one."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from other_studies import Table, repeat, share
from scipy.special import expit, logit, ndtri
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from tiltrisk import EtaDistribution, TiltRisk, TiltRiskError, validate

MEASURES = ["observed_expected", "brier", "auc", "calibration_slope"]
SD, SLOPE_SD = 0.4, 0.15
TARGET_ROWS, SHIFT, POOR_SHIFT = 500, 0.4, 2.0
SOURCES = [(2, 300), (4, 300), (10, 300), (30, 300)]  # sites, and the rows of each


def people(x: np.ndarray, z: np.ndarray, centre: float, tilt: np.ndarray) -> pd.DataFrame:
    """Give people their prediction and their true risk, at a site whose x has some centre."""
    log_odds = 0.9 * x + 0.3 * z - 1.3
    offset = tilt[0] + tilt[1] * (log_odds - (0.9 * centre + 0.15 - 1.3))
    risks = {"risk": expit(log_odds), "p": expit(0.8 * x + 0.5 * z - 1.3 + offset)}
    return pd.DataFrame({"x": x, "z": z, **risks})


def site(rng: np.random.Generator, size: int, centre: float, tilt: np.ndarray) -> pd.DataFrame:
    """Draw a site. About a third of its times are censored before the horizon 1."""
    rows = people(rng.normal(centre, 1, size), rng.integers(2, size=size), centre, tilt)
    y = 1.0 * (rng.random(size) < rows["p"])
    ends, leaves = rng.random(size) + 1 - y, rng.exponential(2.2, size)
    return rows.assign(y=y, time=np.minimum(ends, leaves), status=1.0 * (ends <= leaves))


def performance(risk: np.ndarray, cases: np.ndarray) -> list[float]:
    """Return the measures, by scikit-learn, of people who are cases with some probability."""
    y, h, weights = np.repeat([1, 0], len(risk)), np.tile(risk, 2), np.append(cases, 1 - cases)
    line = LogisticRegression(C=1e9, solver="newton-cholesky").fit(logit(h)[:, None], y, weights)
    brier, auc = (
        np.average((y - h) ** 2, weights=weights),
        roc_auc_score(y, h, sample_weight=weights),
    )
    return [cases.mean() / risk.mean(), brier, auc, line.coef_.item()]


def truth(tilt: np.ndarray, centre: float = SHIFT) -> list[float]:
    x = centre + ndtri((np.arange(1_000) + 0.5) / 1_000)
    rows = people(np.tile(x, 2), np.repeat([0, 1], len(x)), centre, tilt)
    return performance(rows["risk"].to_numpy(), rows["p"].to_numpy())


def model_of(source: pd.DataFrame, target: pd.DataFrame, censored: bool) -> TiltRisk:
    outcome, options = ("Surv(time, status)", {"horizon": 1}) if censored else ("y", {})
    formula = f"{outcome} ~ x + z"
    return TiltRisk.from_formula(formula, source, target=target, prediction="risk", **options)


def held(forecast, values: list[float]) -> np.ndarray:
    frame = forecast.summary_frame()
    return ((frame["lower"] <= values) & (values <= frame["upper"])).to_numpy()


def _forecasts(rng: np.random.Generator, n_sites: int, size: int, censored: bool) -> list:
    *tilts, own = rng.normal(0, [SD, SLOPE_SD], (n_sites + 1, 2))
    sites = [site(rng, size, rng.normal(0, 0.3), tilt) for tilt in tilts]
    source = pd.concat([rows.assign(site=k) for k, rows in enumerate(sites)])
    target = site(rng, TARGET_ROWS, SHIFT, own)
    model = model_of(source, target[["x", "z", "risk"]], censored)
    eta = model.benchmark_sites("site", slope=True).new_site()
    seen = performance(target["risk"].to_numpy(), target["y"].to_numpy())
    return [
        held(model.forecast(eta, measures=MEASURES), truth(own)),
        held(model.forecast(eta, measures=MEASURES, n=TARGET_ROWS), seen),
    ]


def forecasts(n_data_sets: int) -> Table:
    rows = [["analysis", "coverage, %"]]
    for censored in (False, True):
        for n_sites, size in SOURCES:
            hits = repeat(_forecasts, 2 * n_data_sets, n_sites, size, censored)
            for kind, each in zip(("population", "observed"), hits.swapaxes(0, 1), strict=True):
                label = f"{n_sites} sites of {size:,}{', censored' * censored}, {kind}"
                rows += [[f"{label}, {m}", share(h)] for m, h in zip(MEASURES, each.T, strict=True)]
    return rows


def _pilots(
    rng: np.random.Generator, size: int, censored: bool, has_prior: bool, is_poor: bool
) -> list:
    own = rng.normal(0, [SD, SLOPE_SD])
    n_source, centre = (300, POOR_SHIFT) if is_poor else (3_000, SHIFT)
    source, target = site(rng, n_source, 0, np.zeros(2)), site(rng, 1_500, centre, own)
    target.loc[size:, ["y", "time", "status"]] = np.nan
    model = model_of(source, target, censored)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            eta = model.learn_eta(EtaDistribution(sd=SD, slope_sd=SLOPE_SD) if has_prior else None)
            has_warned, made = len(caught) > 0, model.forecast(eta, measures=MEASURES)
        except TiltRiskError:
            return [np.nan] * (len(MEASURES) + 1)
    return [*held(made, truth(own, centre)), has_warned]


def pilots(n_data_sets: int) -> Table:
    rows = [["analysis", "coverage, %", "warned, %", "refused, %"]]
    settings = list(product((50, 500), (False, True), [True], (False, True)))
    settings += [(50, True, False, False), (500, False, False, False)]
    for size, censored, has_prior, is_poor in settings:
        found = repeat(_pilots, 2 * n_data_sets, size, censored, has_prior, is_poor)
        *hits, warned = found[~np.isnan(found[:, 0])].T
        label = f"pilot of {size}{', censored' * censored}{', no prior' * (not has_prior)}"
        label += ", poor overlap" * is_poor
        rates = [f"{100 * warned.mean():.1f}", f"{100 * (1 - len(warned) / len(found)):.1f}"]
        rows += [[f"{label}, {m}", share(h), *rates] for m, h in zip(MEASURES, hits, strict=True)]
    return rows


def _imputed_pilot(rng: np.random.Generator, size: int, slope: float) -> list:
    data = pd.DataFrame({"x": rng.normal(size=1_000), "z": rng.normal(size=1_000)})
    y = rng.random(1_000) < expit(-1 + slope * (1.5 * data.x + 0.5 * data.z))
    data = data.assign(y=(1.0 * y)[:size], x=data.x.mask(rng.random(1_000) < 0.4))
    equation = "expit(-1 + 1.5*x + 0.5*z)"
    eta = TiltRisk.from_prediction(equation, data, outcome="y", missing="impute").learn_eta()
    return [abs(1 + eta.slope - slope) < 1.96 * eta.slope_sd, 1 + eta.slope - slope]


def imputed_pilots(n_data_sets: int) -> Table:
    rows = [["analysis", "coverage, %", "bias"]]
    for size, slope in product((190, 1_000), (0.4, 1)):
        hits, errors = repeat(_imputed_pilot, n_data_sets, size, slope).T
        label = f"pilot of {size}, 40% imputed, slope of {slope}"
        rows.append([label, share(hits), f"{errors.mean():.3f}"])
    return rows


WIDTHS = dict(zip(MEASURES, [0.2, 0.04, 0.1, 0.3], strict=True))


def _widths(rng: np.random.Generator) -> list[float]:
    tilt = np.array([0.3, 0])
    target = site(rng, 1_500, SHIFT, tilt)[["x", "z", "risk"]]
    sizes = model_of(site(rng, 3_000, 0, np.zeros(2)), target, False).sample_size(WIDTHS, tilt[0])
    studies = {name: site(rng, size, SHIFT, tilt) for name, size in sizes.items()}
    return [
        np.ptp(
            validate("y", rows, prediction="risk", measures=name).results[name].conf_int().iloc[0]
        )
        for name, rows in studies.items()
    ]


def study_sizes(n_data_sets: int) -> Table:
    ratios = repeat(_widths, n_data_sets // 2).mean(axis=0) / list(WIDTHS.values())
    rows = [[name, f"{ratio:.3f}"] for name, ratio in zip(WIDTHS, ratios, strict=True)]
    return [["analysis", "width ratio"], *rows]
