"""Published equations on other cohorts, with each rung of the ladder of evidence.

    python benchmarks/published_equations.py FOLDER [--splits 4]

FOLDER has a CSV file for each equation, and an `index.json` that gives each one's `equation` (or
null, if its risks came with the data as `risk`), `outcome`, `horizon` and `threshold`. The outcome
is `y`, or `Surv(time, status)` with 0 for censored and 1 for the event. Without a threshold, the
mean prediction serves. Each cohort of 400 or more is split at random into last year's patients, who
give the evidence, and this year's, whose results are forecast.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from separate_studies import MEASURES, interval_scores, outcomes
from workloads import heading, row

import tiltrisk

PILOT, LEAST_COHORT, LIKELY = 100, 400, 0.8


@dataclass(frozen=True)
class Years:
    """One cohort's two random halves."""

    about: dict
    last: pd.DataFrame
    this: pd.DataFrame

    @property
    def options(self) -> dict:
        """Those of any censoring."""
        return {"horizon": self.about["horizon"], "event": 1} if self.about["horizon"] else {}

    def model(self, n_known: int = 0) -> tiltrisk.TiltRisk:
        """Return this year's patients without their outcomes, and some of last year's with them."""
        hidden = self.this.drop(columns=["y", "time", "status"], errors="ignore")
        rows = pd.concat([self.last[:n_known], hidden], ignore_index=True)
        return tiltrisk.TiltRisk.from_prediction(
            self.about["equation"] or "risk", rows, outcome=self.about["outcome"], **self.options
        )

    def count(self, rows: pd.DataFrame) -> dict:
        """Return what a registry would know of some rows."""
        y, weights = outcomes(rows, self.about["horizon"])
        if self.about["horizon"]:  # a competing event is no event
            y = y * (rows["status"].to_numpy() == 1)
        return {"n": len(y), "events": y.sum(), "prevalence": np.average(y, weights=weights)}

    def observed(self, rows: pd.DataFrame, prediction: str | None = None) -> pd.Series:
        """Return what a validation finds in some rows."""
        table = tiltrisk.validate(
            self.about["outcome"],
            rows,
            prediction=prediction or self.about["equation"] or "risk",
            measures=[*MEASURES, "net_benefit_gain"],
            threshold=self.about["threshold"],
            cov_type="sandwich",
            **self.options,
        )
        return table.summary_frame().set_index("measure")["estimate"]


def after_paper(years: Years) -> tuple:
    seen = years.observed(years.last)[["observed_expected", "auc", "calibration_slope"]]
    model = years.model()
    return model, model.benchmark_studies(years.count(years.last) | seen.to_dict()).new_site()


def learned(n_known: int, drift: float | None) -> Callable[[Years], tuple]:
    """Return a rung with a pilot of some size and, with a drift, the count of the others."""

    def rung(years: Years) -> tuple:
        model, known = years.model(n_known), {}
        if drift is not None:
            known = {"prevalence": years.count(years.last[n_known:]), "drift": drift}
        return model, model.learn_eta(model.new_study(), **known)

    return rung


RUNGS = {
    "nothing": lambda years: (years.model(), None),
    "one published validation": after_paper,
    "a count, with a drift of 0.4": learned(0, 0.4),
    "a count": learned(0, 0),
    "a pilot of 100": learned(PILOT, None),
    "a count and a pilot": learned(PILOT, 0),
    "every outcome of last year": learned(10**9, None),
}


def try_rung(years: Years, name: str, seen: pd.Series) -> dict:
    model, eta = RUNGS[name](years)
    _, weights = outcomes(years.this, years.about["horizon"])
    threshold, size = years.about["threshold"], weights.sum() ** 2 / (weights @ weights)
    later = model.forecast(eta, measures=MEASURES, threshold=threshold, n=size).summary_frame()
    covered, scores = interval_scores(later[["lower", "upper"]].to_numpy(), seen[MEASURES])
    made = model.forecast(eta, measures="observed_expected", threshold=threshold)
    helps, harms = (made.probability("net_benefit_gain", **{s: 0}) for s in ("above", "below"))
    [(low, high)] = made.summary_frame()[["lower", "upper"]].to_numpy()
    found = {"rung": name, "covered": covered.mean(), "factor": (high / low) ** 0.5}
    if max(helps, harms) >= LIKELY:
        found["right"] = 1.0 * ((helps - harms) * seen["net_benefit_gain"] > 0)
    if name == "a count":
        new = model.recalibrate(eta)
        made = new.forecast(measures="net_benefit_gain", threshold=threshold)
        found["forecast gain"] = made.summary_frame()["estimate"].item()
        found["new gain"] = years.observed(years.this, new.equation)["net_benefit_gain"]
        found["old gain"] = seen["net_benefit_gain"]
    return found | dict(zip(MEASURES, scores, strict=True))


def try_split(years: Years) -> list[dict]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seen = years.observed(years.this)
        return [try_rung(years, name, seen) for name in RUNGS]


def splits_in(folder: Path, n_splits: int) -> Iterator[Years]:
    for name, about in json.loads((folder / "index.json").read_text("utf-8")).items():
        data = pd.read_csv(folder / f"{name}.csv")
        threshold = about["threshold"] or max(round(data["risk"].mean(), 2), 0.02)
        for seed in range(n_splits if len(data) >= LEAST_COHORT else 0):
            rows, half = data.sample(frac=1, random_state=seed), len(data) // 2
            yield Years(about | {"threshold": threshold}, rows[:half], rows[half:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--splits", type=int, default=4)
    arguments = parser.parse_args()
    splits = list(splits_in(arguments.folder, arguments.splits))
    by_split = Parallel(-1)(map(delayed(try_split), splits))
    found = pd.DataFrame([each for rungs in by_split for each in rungs])
    print(f"{len(splits) // arguments.splits} equations, {len(splits)} splits")
    heading("evidence", "coverage", "score", "O/E within", "at worst", "verdict", "right")
    baseline = found[found["rung"] == "nothing"][MEASURES].mean()
    for name, own in found.groupby("rung", sort=False):
        score = np.exp(np.log(own[MEASURES].mean() / baseline).mean())
        factors = (f"{own['factor'].quantile(share):.2f}" for share in (0.5, 1))
        verdicts = f"{own['right'].notna().mean():.0%}", f"{own['right'].mean():.0%}"
        row(name, f"{own['covered'].mean():.1%}", f"{score:.2f}", *factors, *verdicts)
    gains = 1_000 * found[["old gain", "new gain", "forecast gain"]].mean()
    print(f"After a count, the mean gain per 1,000: {gains.round(1).to_dict()}")


if __name__ == "__main__":
    main()
