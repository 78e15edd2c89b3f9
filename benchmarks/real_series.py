"""The monitor's forecast of the next period in real series, beside two simpler forecasts.

    python benchmarks/real_series.py FOLDER

FOLDER has a CSV file for each series, with the columns `period`, `risk` and `y`. Its `index.json`
gives each series' `delay_in_periods`, the time that an outcome takes to arrive. Up to eight evenly
spread periods of a series are forecast from the earlier periods: first with every earlier outcome
known, and then without the outcomes that would not yet have arrived. Each series counts equally.
"""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from separate_studies import MEASURES, interval_scores
from workloads import heading, row

import tiltrisk

MOST_PERIODS, LEAST_EVENTS, LEAST_HISTORY = 8, 10, 3
BASELINE = "every past outcome, as one pilot"


def three_forecasts(past: pd.DataFrame, threshold: float, size: int) -> dict:
    def model_of(rows: pd.DataFrame) -> tiltrisk.TiltRisk:
        return tiltrisk.TiltRisk.from_prediction("risk", rows, outcome="y")

    def after_pilot(rows: pd.DataFrame) -> tiltrisk.Forecast:
        model = model_of(rows)
        eta = model.learn_eta(model.new_study())
        return model.forecast(eta, measures=MEASURES, threshold=threshold, n=size)

    last_with_outcomes = past.loc[past["y"].notna(), "period"].max()
    watch = model_of(past).monitor("period", threshold=threshold)
    return {
        BASELINE: after_pilot(past),
        "the last period with outcomes": after_pilot(past[past["period"] >= last_with_outcomes]),
        "the monitor": watch.forecast(measures=MEASURES, n=size),
    }


def try_period(name: str, data: pd.DataFrame, period: int, delay: int) -> pd.DataFrame:
    """Return whether each forecast of one period covered each measure, and its interval score."""
    threshold = max(round(data["risk"].mean(), 2), 0.02)
    past, coming = data[data["period"] < period].copy(), data[data["period"] == period]
    past.loc[past["period"] >= period - delay, "y"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seen = tiltrisk.validate(
            "y", coming, prediction="risk", measures=MEASURES, threshold=threshold
        ).summary_frame()
        forecasts = three_forecasts(past, threshold, len(coming))
    frames = []
    for method, made in forecasts.items():
        ends = made.summary_frame()[["lower", "upper"]].to_numpy()
        covered, scores = interval_scores(ends, seen["estimate"].to_numpy())
        found = {"measure": MEASURES, "covered": covered, "score": scores}
        frames.append(pd.DataFrame(found).assign(series=name, method=method))
    return pd.concat(frames)


def periods_in(folder: Path, with_delays: bool) -> Iterator[tuple]:
    for name, about in json.loads((folder / "index.json").read_text("utf-8")).items():
        data = pd.read_csv(folder / f"{name}.csv", dtype={"y": float})
        delay = about["delay_in_periods"] if with_delays else 0
        events = data[data["period"] >= LEAST_HISTORY + delay].groupby("period")["y"].sum()
        eligible = events.index[events >= LEAST_EVENTS]
        places = np.linspace(0, len(eligible) - 1, min(MOST_PERIODS, len(eligible)))
        for period in eligible[places.round().astype(int)]:
            yield name, data, period, delay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    heading("outcomes", "forecast from", "forecasts", "coverage", "score")
    for with_delays in (False, True):
        runs = Parallel(-1)(delayed(try_period)(*job) for job in periods_in(folder, with_delays))
        means = pd.concat(runs).groupby(["method", "series", "measure"]).mean()
        for method in means.index.unique("method"):
            own = means.loc[method]
            score = np.exp(np.log(own["score"] / means.loc[BASELINE, "score"]).mean())
            numbers = str(len(runs)), f"{own['covered'].mean():.1%}", f"{score:.2f}"
            row("with their delays" if with_delays else "known at once", method, *numbers)


if __name__ == "__main__":
    main()
