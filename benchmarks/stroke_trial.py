"""Forecasts for the countries of the International Stroke Trial, against what they observed.

    python benchmarks/stroke_trial.py IST_corrected.csv

The file is public: Sandercock, Niewada and Członkowska (2011), doi:10.7488/ds/104, under ODC-By.
The prediction is fitted in the UK. Each other country is in turn the target of the rest.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit, logit, stdtrit
from statsmodels.stats.meta_analysis import combine_effects
from workloads import heading, row, timed

import tiltrisk

COVARIATES = "AGE + SEX + RCONSC + RSBP + RDELAY + deficits + STYPE"
OUTCOMES = {
    "Death by 14 days": "ID14 == 1",
    "Death by six months": "OCCODE == 1",
    "Death or dependence": "OCCODE <= 2",
}
MEASURES = ["observed_expected", "brier", "auc", "calibration_slope", "net_benefit"]
SCALES = {"observed_expected": (np.log, np.exp), "brier": (logit, expit), "auc": (logit, expit)}


def countries(path: str, outcome: str) -> tuple[pd.DataFrame, float]:
    """Return the usable countries with their predictions, and the threshold."""
    data = pd.read_csv(path, encoding="latin-1", low_memory=False).query("1 <= OCCODE <= 4")
    deficits = (data[[f"RDEF{k}" for k in range(1, 8)]] == "Y").sum(axis=1)
    data = data.assign(y=1 * data.eval(outcome), deficits=deficits)
    data = data.replace({"STYPE": {"OTH": "PACS"}})
    fitted = smf.logit("y ~ AGE + RCONSC + deficits + STYPE", data.query("COUNTRY == 'UK'"))
    data = data.assign(risk=fitted.fit(disp=0).predict(data)).query("COUNTRY != 'UK'")
    size, events = (data.groupby("COUNTRY")["y"].transform(how) for how in ("size", "sum"))
    data = data[(size >= 100) & (events >= 5) & (size - events >= 5)]
    return data[["y", "risk", "COUNTRY", *COVARIATES.split(" + ")]], round(data["y"].mean(), 2)


def model_for(data: pd.DataFrame, country: str) -> tiltrisk.TiltRisk:
    rows = data.assign(s=data["COUNTRY"] != country)
    return tiltrisk.TiltRisk.from_formula(f"y ~ {COVARIATES} | s", rows, prediction="risk")


def everyone(data: pd.DataFrame) -> tiltrisk.TiltRisk:
    return tiltrisk.TiltRisk.from_formula(f"y ~ {COVARIATES}", data, target=data, prediction="risk")


def own_values(rows: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Return a country's own validation."""
    table = tiltrisk.validate("y", rows, prediction="risk", measures=MEASURES, threshold=threshold)
    return table.summary_frame().set_index("measure")[["estimate", "se"]]


def meta_analysis(others: pd.DataFrame, measure: str, size: int) -> np.ndarray:
    """Return the prediction interval for the value that a country of some size will observe."""
    forward, back = SCALES.get(measure, (np.positive, np.positive))
    value = forward(others["estimate"])
    variance = ((forward(others["estimate"] + 1e-6) - value) * 1e6 * others["se"]) ** 2
    pooled = combine_effects(value.to_numpy(), variance.to_numpy(), method_re="pm")
    spread = pooled.tau2 + pooled.sd_eff_w_re**2 + np.mean(variance * others["size"]) / size
    half = stdtrit(len(others) - 2, 0.975) * spread**0.5
    return back(pooled.mean_effect_re + np.array([-half, half]))


def three_intervals(data: pd.DataFrame, threshold: float) -> dict[str, pd.DataFrame]:
    options = {"measures": MEASURES, "threshold": threshold}
    tested = everyone(data).backtest("COUNTRY", **options).summary_frame()
    tested = tested.set_index(["site", "measure"])
    groups = data.groupby("COUNTRY")
    own = pd.concat({c: own_values(rows, threshold).assign(size=len(rows)) for c, rows in groups})
    usual, meta = tested.copy(), tested.copy()
    for country, rows in groups:
        table = model_for(data, country).validation_table(0, method="transformed", **options)
        for found in table.summary_frame().query("population == 'target'").itertuples():
            place, others = (country, found.measure), own.drop(country).xs(found.measure, level=1)
            usual.loc[place, ["lower", "upper"]] = found.ci_lower, found.ci_upper
            meta.loc[place, ["lower", "upper"]] = meta_analysis(others, found.measure, len(rows))
    return {"forecast": tested, "η = 0": usual, "meta-analysis": meta}


def interval_score(frame: pd.DataFrame) -> pd.Series:
    """Return each measure's mean width plus 40 times any miss (Gneiting and Raftery 2007)."""
    miss = np.maximum(frame["lower"] - frame["observed"], frame["observed"] - frame["upper"])
    return (frame["upper"] - frame["lower"] + 40 * miss.clip(lower=0)).groupby("measure").mean()


def coverage(path: str) -> None:
    heading("outcome", "countries", "forecast", "η = 0", "meta-analysis")
    for label, outcome in OUTCOMES.items():
        data, threshold = countries(path, outcome)
        found, cells = three_intervals(data, threshold), []
        for frame in found.values():
            held = frame["observed"].between(frame["lower"], frame["upper"]).mean()
            score = (interval_score(frame) / interval_score(found["forecast"])).mean()
            cells.append(f"{held:.0%} ({score:.2f})")
        row(label, str(data["COUNTRY"].nunique()), *cells)


def after_pilot(data: pd.DataFrame, country: str, rng: np.random.Generator) -> np.ndarray:
    """Return three Brier scores in a country's patients outside a pilot of 100."""
    own = data[data["COUNTRY"] == country].sample(frac=1, random_state=rng)
    pilot, rest = own[:100], own[100:]
    model = model_for(data.assign(y=data["y"].drop(rest.index)), country)
    prior = model.benchmark_sites("COUNTRY", slope=True).new_site()
    alone = smf.logit("y ~ logit(risk)", pilot).fit(disp=0, warn_convergence=False)
    new = rest["risk"], model.recalibrate(model.learn_eta(prior))(rest["risk"]), alone.predict(rest)
    return np.array([np.mean((rest["y"] - risk) ** 2) for risk in new])


def recalibration(path: str) -> None:
    """Average over five pilots in each country with at least 200 patients."""
    heading("outcome", "countries", "old model", "`recalibrate`", "the pilot alone")
    rng = np.random.default_rng(0)
    for label, outcome in OUTCOMES.items():
        data, _ = countries(path, outcome)
        large = data["COUNTRY"].value_counts().loc[lambda size: size >= 200].index
        scores = np.mean([after_pilot(data, c, rng) for c in large for _ in range(5)], axis=0)
        row(label, str(len(large)), *(f"{score:.4f}" for score in scores))


def speed(path: str) -> None:
    data, threshold = countries(path, OUTCOMES["Death by six months"])
    model, names = everyone(data), data["COUNTRY"].unique()
    eta = model.benchmark_sites("COUNTRY", slope=True).new_site()
    models = [model_for(data, country) for country in names]
    alone, _ = timed(lambda: [each.forecast(eta, threshold=threshold, n=300) for each in models])
    whole, _ = timed(lambda: model.backtest("COUNTRY", threshold=threshold))
    print(f"\nThe backtest takes {whole:.1f} s, and {len(names)} forecasts {alone:.1f} s.")


PARTS = {part.__name__: part for part in (coverage, recalibration, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.path)
