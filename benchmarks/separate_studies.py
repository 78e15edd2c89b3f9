"""Forecasts between separate real studies, scored against what each target then observed.

    python benchmarks/separate_studies.py FOLDER [KIND ...]

FOLDER has a CSV file for each family of studies that share an outcome, with a column `study`, and
an `index.json` that gives each family's `outcome`, `covariates` and `horizon` (or null). The
outcome is `y`, or `Surv(time, status)` with 0 for censored. Every ordered pair of studies in a
family is tried. Alternate rows of the first fit a logistic prediction, and the others are the
source.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.survfunc import SurvfuncRight
from workloads import heading, row

import tiltrisk

PILOT, LEAST_TARGET = 100, 250
# For each measure: the scale of its baseline, and how far it has moved between studies there.
PLAIN = (np.positive, np.ones_like, np.positive)
LOG, LOGIT = (np.log, np.reciprocal, np.exp), (logit, lambda p: 1 / (p * (1 - p)), expit)
MOVES = {
    "observed_expected": (LOG, 0.58),
    "brier": (LOGIT, 0.48),
    "auc": (LOGIT, 0.29),
    "calibration_slope": (PLAIN, 0.27),
    "net_benefit": (PLAIN, 0.16),
}
MEASURES = list(MOVES)


def outcomes(rows: pd.DataFrame, horizon: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return who had the event, and the inverse of each person's chance that this is known."""
    if horizon is None:
        return rows["y"].to_numpy(float), np.ones(len(rows))
    time, censored = rows["time"].to_numpy(float), rows["status"].to_numpy() == 0
    # At a tied time events come first, so they are not at risk of that censoring.
    staying = SurvfuncRight(time - 1e-9 * ~censored, censored)
    steps = np.searchsorted(staying.surv_times, np.minimum(time, horizon))
    is_known = ~censored | (time >= horizon)
    return 1.0 * (~censored & (time <= horizon)), is_known / np.append(1, staying.surv_prob)[steps]


@dataclass(frozen=True)
class Pair:
    """A source and a target, each with the prediction in ``risk``."""

    outcome: str
    covariates: str
    horizon: float | None
    source: pd.DataFrame
    target: pd.DataFrame

    @property
    def threshold(self) -> float:
        """The source's prevalence, to two decimals."""
        y, weights = outcomes(self.source, self.horizon)
        return max(round(np.average(y, weights=weights), 2), 0.02)

    def worth(self, rows: pd.DataFrame) -> float:
        """Return the number of people with complete follow-up that some rows are worth."""
        _, weights = outcomes(rows, self.horizon)
        return weights.sum() ** 2 / (weights @ weights)

    def validation(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return what some rows show."""
        options = {"horizon": self.horizon, "threshold": self.threshold, "cov_type": "sandwich"}
        table = tiltrisk.validate(
            self.outcome, rows, prediction="risk", measures=MEASURES, **options
        )
        return table.summary_frame().set_index("measure").reindex(MEASURES)

    def hidden(self, n_known: int) -> pd.DataFrame:
        """Return the target, with outcomes in its first rows alone."""
        rows = self.target.reset_index(drop=True)
        names = ["y"] if self.horizon is None else ["time", "status"]
        return rows.assign(**{name: rows[name][:n_known] for name in names})

    def with_rows(self, n_known: int = 0) -> tiltrisk.TiltRisk:
        """Return the model that has the source's rows."""
        formula, options = f"{self.outcome} ~ {self.covariates}", {"horizon": self.horizon}
        target = self.hidden(n_known)
        return tiltrisk.TiltRisk.from_formula(
            formula, self.source, target=target, prediction="risk", **options
        )

    def without_rows(self, n_known: int = 0) -> tiltrisk.TiltRisk:
        """Return the model that has only the prediction."""
        return tiltrisk.TiltRisk.from_prediction(
            "risk", self.hidden(n_known), outcome=self.outcome, horizon=self.horizon
        )


def pairs_in(folder: Path) -> Iterator[Pair]:
    for family, about in json.loads((folder / "index.json").read_text("utf-8")).items():
        data, horizon = pd.read_csv(folder / f"{family}.csv"), about["horizon"] or None
        x = patsy.dmatrix(about["covariates"], data, return_type="dataframe").iloc[:, 1:]
        x = (x - x.mean()) / x.std(ddof=0)
        for first, second in permutations(sorted(set(data["study"])), 2):
            training = data[data["study"] == first][::2]
            y, weights = outcomes(training, horizon)
            fitted = LogisticRegression().fit(x.loc[training.index], y, weights)
            rows = data.assign(risk=fitted.predict_proba(x)[:, 1])
            source, target = (rows[rows["study"] == name] for name in (first, second))
            yield Pair(about["outcome"], about["covariates"], horizon, source[1::2], target)


def after_pilot(model: tiltrisk.TiltRisk) -> tuple:
    return model, model.learn_eta(model.new_study())


def after_paper(pair: Pair) -> tuple:
    """Return the model without rows, and what the source says as a published validation."""
    model, (y, weights) = pair.without_rows(), outcomes(pair.source, pair.horizon)
    paper = {"n": len(y), "events": y.sum(), "prevalence": np.average(y, weights=weights)}
    seen = pair.validation(pair.source)["estimate"].drop(["brier", "net_benefit"])
    return model, model.benchmark_studies(paper | seen.to_dict()).new_site()


# What the user has: how many of the target's outcomes, and the model with its distribution.
KINDS: dict[str, tuple[int, Callable[[Pair], tuple]]] = {
    "rows": (0, lambda pair: (pair.with_rows(), None)),
    "rows_and_pilot": (PILOT, lambda pair: after_pilot(pair.with_rows(PILOT))),
    "equation": (0, lambda pair: (pair.without_rows(), None)),
    "equation_and_paper": (0, after_paper),
    "equation_and_pilot": (PILOT, lambda pair: after_pilot(pair.without_rows(PILOT))),
}


def baseline(pair: Pair, n_known: int) -> np.ndarray:
    """Return the source's own values, widened by how far they move; or a pilot's own values."""
    if n_known:
        seen, ratio = pair.validation(pair.target[:n_known]), n_known / (len(pair.target) - n_known)
    else:
        seen, ratio = (
            pair.validation(pair.source),
            pair.worth(pair.source) / pair.worth(pair.target),
        )
    ends = []
    for name, ((forward, slope, back), move) in MOVES.items():
        value, se = seen.loc[name, ["estimate", "se"]].astype(float)
        sd = np.hypot(se * slope(value) * (1 + ratio) ** 0.5, 0 if n_known else move)
        ends.append(back(forward(value) + 1.96 * sd * np.array([-1, 1])))
    return np.array(ends)


def interval_scores(ends: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which intervals held, and their width plus 40 times any miss. O/E is on the log."""
    numbers = np.column_stack([ends, observed])
    numbers[0] = np.log(np.maximum(numbers[0], 1e-6))
    lower, upper, seen = numbers.T
    miss = np.maximum(np.maximum(lower - seen, seen - upper), 0)
    return miss == 0, upper - lower + 40 * miss


def try_pair(kind: str, pair: Pair) -> np.ndarray | str | None:
    """Return what held, the scores and the baseline's; or a refusal; or None if it cannot serve."""
    n_known, build = KINDS[kind]
    rest = pair.target[n_known:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if n_known and len(pair.target) < LEAST_TARGET:
                return None
            observed, usual = pair.validation(rest)["estimate"].to_numpy(), baseline(pair, n_known)
        except tiltrisk.TiltRiskError:
            return None
        try:
            model, eta = build(pair)
            made = model.forecast(
                eta, measures=MEASURES, threshold=pair.threshold, n=pair.worth(rest)
            )
        except tiltrisk.TiltRiskError as error:
            return str(error)
        ends = made.summary_frame()[["lower", "upper"]].to_numpy()
        return np.array([*interval_scores(ends, observed), interval_scores(usual, observed)[1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("kinds", nargs="*", help=f"any of {', '.join(KINDS)}")
    arguments = parser.parse_args()
    pairs = list(pairs_in(arguments.folder))
    heading("what the user has", "pairs", "refused", "held", "score", *MEASURES)
    for kind in arguments.kinds or KINDS:
        results = [try_pair(kind, pair) for pair in pairs]
        tried = np.array([result for result in results if isinstance(result, np.ndarray)])
        _, own, usual = tried[np.isfinite(tried[:, 2]).all(axis=1)].mean(axis=0)
        n_refused = sum(isinstance(result, str) for result in results)
        scores = [np.exp(np.log(own / usual).mean()), *(own / usual)]
        cells = str(len(tried)), str(n_refused), f"{tried[:, 0].mean():.1%}"
        row(kind, *cells, *(f"{score:.2f}" for score in scores))


if __name__ == "__main__":
    main()
