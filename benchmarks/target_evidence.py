"""Forecasts after a known prevalence, and by group, against the truth of simulated populations."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from other_studies import Table, repeat, share
from scipy.special import expit

from tiltrisk import TiltRisk

POPULATION, THRESHOLD = 100_000, 0.2


def population(rng: np.random.Generator, n_groups: int, differ: bool) -> pd.DataFrame:
    """Draw people in groups of rising risk, with a tilt from `new_study` and any of their own."""
    group = rng.integers(0, n_groups, POPULATION)
    log_odds = -2.2 + 1.2 * group / (n_groups - 1) + rng.normal(size=POPULATION)
    centred = log_odds - log_odds.mean()
    true = log_odds + rng.normal(0, 1) + rng.normal(-0.15, 0.35) * centred
    if differ:
        own = log_odds - pd.Series(log_odds).groupby(group).transform("mean").to_numpy()
        true += rng.normal(0, 0.35, n_groups)[group] + rng.normal(0, 0.2, n_groups)[group] * own
    people = pd.DataFrame({"group": group, "risk": expit(log_odds), "true_risk": expit(true)})
    return people.assign(truth=1.0 * (rng.random(POPULATION) < people.true_risk))


def covers(frame: pd.DataFrame, measure: str, value: float) -> bool:
    return frame.loc[measure, "lower"] <= value <= frame.loc[measure, "upper"]


def _counts(rng: np.random.Generator, n_patients: int, n_groups: int, pilot: int) -> list:
    people = population(rng, n_groups, differ=True)
    patients, others = people[:n_patients], people[n_patients:]
    # The registry has fewer people in the groups at higher risk.
    counted = others[rng.random(len(others)) < 0.1 / (1 + 3 * others.group / (n_groups - 1))]
    table = counted.groupby("group").truth.agg(events="sum", n="size")
    patients = patients.assign(y=patients.truth[:pilot])
    model = TiltRisk.from_prediction("risk", patients, outcome="y")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        eta = model.learn_eta(prevalence=table, drift=0)
    frame = model.forecast(eta, measures="prevalence").summary_frame()
    said = [str(each.message) for each in caught]
    conflicts = [any(f"% conflicts with the {w}" in s for s in said) for w in ("prior", "pilot")]
    return [covers(frame, "prevalence", people.true_risk.mean()), *conflicts]


def counts(n_data_sets: int) -> Table:
    rows = [["analysis", "coverage, %", "conflict with prior, %", "conflict with pilot, %"]]
    for n_patients, n_groups, pilot in [(200, 4, 0), (200, 20, 0), (5_000, 4, 0), (1_000, 4, 200)]:
        hits, *warned = repeat(_counts, n_data_sets, n_patients, n_groups, pilot).T
        label = f"counts in {n_groups} groups, {n_patients} patients, pilot of {pilot}"
        rows.append([label, share(hits), *(f"{100 * each.mean():.1f}" for each in warned)])
    return rows


def _groups(rng: np.random.Generator, pilot: int, differ: bool) -> list:
    people = population(rng, 2, differ)
    patients = people[:4_000].assign(y=people.truth[:pilot])
    model = TiltRisk.from_prediction("risk", patients, outcome="y")
    eta = model.learn_eta(model.new_study()) if pilot else None
    measures = ["observed_expected", "sensitivity"]
    made = model.forecast(eta, by="group", measures=measures, threshold=THRESHOLD)
    found = people.true_risk * (people.risk >= THRESHOLD)
    sums = people.assign(found=found).groupby("group").sum()
    ratios, sensitivities = sums.true_risk / sums.risk, sums.found / sums.true_risk
    hits = [covers(made[g].summary_frame(), "observed_expected", ratios[g]) for g in (0, 1)]
    difference = sensitivities[1] - sensitivities[0]
    return [*hits, covers(made[1].compare(made[0]), "sensitivity", difference)]


def groups(n_data_sets: int) -> Table:
    rows = [["analysis", "coverage, %"]]
    for differ, pilot in product((True, False), (0, 100, 2_000)):
        found = repeat(_groups, n_data_sets, pilot, differ).T
        label = f"groups {'differ' if differ else 'alike'}, pilot of {pilot}"
        names = ["O/E at lower risk", "O/E at higher risk", "difference in sensitivity"]
        rows += [[f"{label}, {name}", share(hits)] for name, hits in zip(names, found, strict=True)]
    return rows
