"""The simulation study behind docs/validation.md, and the real data against their truth.

    python benchmarks/validation.py [table ...] [--data-sets 1000] [--write]

It prints each table. With --write it also puts them into docs/simulations.csv, and draws
docs/coverage.png again. Data set i has the same seed in every row, so rows that share a population
analyse the same data.
"""

import argparse
import re
import warnings
from functools import partial

import forecasts
import intervals
import numpy as np
import other_studies
import tabulating
import target_evidence
from joblib import Parallel, delayed
from other_studies import SEED
from populations import true_eta, true_value
from scenarios import TABLES, Scenario
from sklearn.metrics import roc_auc_score

import tiltrisk

MORE = (
    intervals.auto,
    intervals.model_variance,
    intervals.few_events,
    forecasts.forecasts,
    forecasts.pilots,
    forecasts.imputed_pilots,
    forecasts.study_sizes,
    target_evidence.counts,
    target_evidence.groups,
)
STUDIES = other_studies.STUDIES | {study.__name__: study for study in MORE}


def analyse(scenario: Scenario, number: int) -> np.ndarray | None:
    """Return one data set's estimates, errors and limits; None if tiltrisk refuses it."""
    rng = np.random.default_rng([SEED, number])
    data, fit = scenario.population.draw(rng), scenario.fit | {"rng": number}
    if "anchor_se" in fit:
        fit["prevalence"] = np.add(fit["prevalence"], rng.normal(0, fit["anchor_se"]))

    def run(prediction: str) -> tiltrisk.TiltRiskResults:
        options = {"prediction": prediction, "design": scenario.population.design}
        rows = data
        if scenario.from_table:
            rows, target = data[data["s"] == 1], data[data["s"] == 0]
            options["target"] = tiltrisk.TargetSummary.from_frame(target, sds="x", proportions="z")
        model = tiltrisk.TiltRisk.from_formula(
            scenario.formula, rows, **options | scenario.model, rng=number
        )
        return model.fit(**fit)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tiltrisk.TiltRiskWarning)
        try:
            results = run("risk")
            results = results.compare(run(scenario.against)) if scenario.against else results
        except (tiltrisk.PositivityError, tiltrisk.EstimationError):
            return None
        limits = results.conf_int(**scenario.interval)
    return np.array([results.params, results.bse, *limits.T.values])


def truth_at(scenario: Scenario, axis: str, value: float) -> float:
    population = scenario.population
    eta = value if axis == "eta" else true_eta(population, value)
    rival = true_value(population, eta, scenario.against, scenario.fit) if scenario.against else 0
    return true_value(population, eta, "risk", scenario.fit) - rival


def percent(covered: np.ndarray, promised: bool) -> str:
    """Write coverage and its Monte Carlo error, with a dagger where theory promises nothing."""
    share = covered.mean()
    text = f"{100 * share:.1f} ({100 * np.sqrt(share * (1 - share) / len(covered)):.1f})"
    return text if promised else f"{text} †"


def rows_of(scenario: Scenario, n_data_sets: int) -> list[list[str]]:
    n_data_sets *= 1 if scenario.is_slow else 2
    runs = Parallel(-1)(delayed(analyse)(scenario, number) for number in range(n_data_sets))
    found = np.array([run for run in runs if run is not None])
    axis = next(name for name in ("eta", "prevalence", "mean") if name in scenario.fit)
    grid = scenario.fit[axis]
    truth = np.array([truth_at(scenario, axis, value) for value in grid])
    estimate, se, lower, upper = found.swapaxes(0, 1)
    covered, spread = (lower <= truth) & (truth <= upper), estimate.std(axis=0, ddof=1)
    label = scenario.label + f" ({len(runs) - len(found)} refused)" * (len(found) < len(runs))
    if scenario.interval.get("simultaneous"):
        return [[label, f"all {len(grid)}", *["–"] * 4, percent(covered.all(axis=1), True)]]
    return [
        [
            label,
            f"{value:g}" if axis == "eta" else f"{axis} {value:g}",
            f"{truth[k]:.4f}",
            f"{estimate[:, k].mean() - truth[k]:.4f} ({spread[k] / len(found) ** 0.5:.4f})",
            f"{spread[k]:.4f}",
            f"{se[:, k].mean():.4f}",
            percent(covered[:, k], scenario.promised is None or value in scenario.promised),
        ]
        for k, value in enumerate(grid)
    ]


def simulation_table(name: str, n_data_sets: int) -> list[list[str]]:
    header = ["analysis", "η", "truth", "bias", "empirical SE", "mean SE", "coverage, %"]
    return [header, *(row for scenario in TABLES[name]() for row in rows_of(scenario, n_data_sets))]


def real_data_table() -> list[list[str]]:
    """Hold the estimates for wilms and pbc against what happened in their targets."""
    studies = {
        "wilms": "relapse ~ age + C(stage) + histology | s",
        "pbc": "death ~ age + log(bili) + albumin + edema | s",
    }
    rows = [["data", "measure", "source", "η = 0", "anchored", "its η", "observed in the target"]]
    for name, formula in studies.items():
        data = getattr(tiltrisk.datasets, f"load_{name}")()
        y, risk = data.loc[data["s"] == 0, [f"{formula.split()[0]}_true", "risk"]].T.to_numpy()
        model = tiltrisk.TiltRisk.from_formula(formula, data, prediction="risk")
        observed = {"risk": np.mean((y - risk) ** 2), "auc": roc_auc_score(y, risk)}
        for measure, label in (("risk", "Brier score"), ("auc", "AUC")):
            fits = model.fit(0, measure=measure), model.fit(prevalence=y.mean(), measure=measure)
            cells = [
                "{:.3f} ({:.3f}, {:.3f})".format(*fit.params, *fit.conf_int().iloc[0])
                for fit in fits
            ]
            source, eta = f"{fits[0].source_estimate:.3f}", f"{fits[1].eta.iloc[0]:.2f}"
            rows.append([name, label, source, *cells, eta, f"{observed[measure]:.3f}"])
    return rows


def markdown(rows: list[list[str]]) -> str:
    rule = ["---", *["---:"] * (len(rows[0]) - 1)]
    text = "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], rule, *rows[1:]])
    return re.sub(r"-(?=\d)", "−", text.replace("-0.0000", "0.0000"))


def main() -> None:
    names = ["real_data", *TABLES, *STUDIES]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}")
    parser.add_argument("--data-sets", type=int, default=1_000, help="twice as many in quick rows")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.tables or names:
        build = STUDIES.get(name, partial(simulation_table, name))
        rows = real_data_table() if name == "real_data" else build(arguments.data_sets)
        print(f"{name}\n\n{markdown(rows)}\n", flush=True)
        if arguments.write and name != "real_data":
            tabulating.save(name, rows)


if __name__ == "__main__":
    main()
