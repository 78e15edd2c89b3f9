"""The monitor's false alarms, power, coverage and speed, in simulated series.

    python benchmarks/monitoring.py [--runs 300]

A series has 40 periods of 200 patients with a mean risk of 0.1, so 20 events are expected in each.
"""

import argparse
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from workloads import timed

import tiltrisk

KINDS = ["complete", "a third censored", "non-events two periods late"]


def simulated(rng: np.random.Generator, eta: np.ndarray, size: int = 200) -> pd.DataFrame:
    period = np.repeat(np.arange(len(eta)), size)
    log_odds = rng.normal(-2.56, 1, len(period))
    truth = special.expit(log_odds + eta[period])
    y = 1.0 * (rng.random(len(period)) < truth)
    return pd.DataFrame({"period": period, "risk": special.expit(log_odds), "y": y, "truth": truth})


def model_of(data: pd.DataFrame, kind: str, rng: np.random.Generator) -> tiltrisk.TiltRisk:
    if kind == "a third censored":
        ends = np.where(data.y == 1, rng.random(len(data)), 2)
        leaves = rng.exponential(2.35, len(data))
        data = data.assign(time=np.minimum(ends, leaves), status=data.y * (ends <= leaves))
        return tiltrisk.TiltRisk.from_prediction(
            "risk", data, outcome="Surv(time, status)", horizon=1
        )
    if kind != "complete":
        data = data.assign(y=data.y.mask((data.y == 0) & (data.period >= data.period.max() - 1)))
    return tiltrisk.TiltRisk.from_prediction("risk", data, outcome="y")


def alarm(kind: str, eta: np.ndarray, seed: int) -> tuple[float, bool]:
    """Return the period of the alarm, and whether anything warned."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = model_of(simulated(rng, eta), kind, rng).monitor("period").alarm
    return np.nan if found is None else found, bool(caught)


def alarm_at_any_look(eta: np.ndarray, seed: int) -> bool:
    """Say whether any of the extracts, one after each period, raises an alarm."""
    rng = np.random.default_rng(seed)
    data = simulated(rng, eta)
    extracts = (data[data.period < stop] for stop in range(4, 41, 4))
    return any(
        model_of(each, KINDS[2], rng).monitor("period").alarm is not None for each in extracts
    )


def covers(step: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    data = simulated(rng, rng.normal(0, 0.3) + np.cumsum(rng.normal(0, step, 41)))
    past, now = data[data.period < 40], data[data.period == 40]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a long walk can leave the prediction far off
        watch = model_of(past, KINDS[1], rng).monitor("period")
        _, _, low, high = watch.forecast(measures="observed_expected").summary_frame().iloc[0]
    return low <= now.truth.sum() / now.risk.sum() <= high


def audit_is_pending(seed: int) -> bool:
    rng = np.random.default_rng(seed)
    data = simulated(rng, np.zeros(40))
    data["y"] = data.y.where(rng.random(len(data)) < 0.1)
    return model_of(data, "complete", rng).monitor("period").periods.pending.any()


def seconds(call: Callable) -> float:
    return timed(call, 3)[0]


def speed() -> None:
    rng = np.random.default_rng(0)
    for kind in KINDS[:2]:
        model = model_of(simulated(rng, np.zeros(120), 8_334), kind, rng)

        def whole(model: tiltrisk.TiltRisk = model) -> None:
            watch = model.monitor("period", threshold=0.2)
            watch.summary_frame(), watch.forecast()

        tracemalloc.start()
        whole()
        peak = tracemalloc.get_traced_memory()[1] / 2**30
        tracemalloc.stop()
        alone = seconds(lambda model=model: model.monitor("period", threshold=0.2))
        one = seconds(lambda model=model: model.forecast(threshold=0.2))
        print(
            f"A million patients in 120 periods, {kind}: {alone:.2f} s; with the path and the next "
            f"period {seconds(whole):.2f} s and {peak:.2f} GiB; one forecast {one:.2f} s"
        )
    for n_periods in (60, 600):
        model = model_of(simulated(rng, np.zeros(n_periods)), "complete", rng)
        taken = seconds(lambda model=model: model.monitor("period", threshold=0.2).summary_frame())
        print(f"{n_periods} periods of 200 patients, with the path: {taken:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs

    def repeated(call: Callable, *given: object) -> np.ndarray:
        return np.array(Parallel(-1)(delayed(call)(*given, seed) for seed in range(runs)), float)

    speed()
    for ratio in (1, 1.1, 1 / 1.1):
        eta = np.full(40, np.log(ratio))
        for kind in KINDS:
            alarms, warned = repeated(alarm, kind, eta).T
            print(
                f"Odds ratio {ratio:.2f}, {kind}: alarms in {np.isfinite(alarms).mean():.1%}, "
                f"warnings in {warned.mean():.1%}"
            )
        print(f"  The last, over ten extracts: {repeated(alarm_at_any_look, eta).mean():.1%}")
    for kind in KINDS:
        alarms, _ = repeated(alarm, kind, np.log(2) * (np.arange(40) >= 20)).T
        print(
            f"A doubling, {kind}: found within four periods in "
            f"{np.isin(alarms, range(20, 24)).mean():.1%}"
        )
    for step in (0, 0.05, 0.08, 0.15):
        print(
            f"Steps of {step}, a third censored: O/E covered in {repeated(covers, step).mean():.1%}"
        )
    print(f"An audit of a tenth seems pending in {repeated(audit_is_pending).mean():.1%}")
