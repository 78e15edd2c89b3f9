"""The workloads that end in a decision, each timed against the plain call that it builds on."""

import tracemalloc

import numpy as np
from workloads import ETA, Workload, heading, row, timed

import tiltrisk


def cost(name: str, n_rows: int) -> tuple[float, float]:
    """Return the seconds of a call, and the GiB that it allocates at its peak."""
    work = Workload.simulate(n_rows // 5, 4 * n_rows // 5)
    model, eta = work.model(), tiltrisk.EtaDistribution(sd=0.5, slope_sd=0.15)
    rivals = {f"rival {k}": f"expit(0.0{k} * (age - 75) - ef / 100)" for k in range(2, 7)}
    alone = tiltrisk.TiltRisk.from_prediction("risk", work.data) if "alone" in name else model
    count = {"events": round(1.1e4 * work.data["risk"].mean()), "n": 10_000}
    groups, results = np.arange(n_rows) % 10, model.fit(ETA) if name == "rows" else None
    call = {
        "count alone": lambda: alone.forecast(alone.learn_eta(prevalence=count)),
        "groups alone": lambda: alone.forecast(by=groups),
        "report alone": lambda: alone.report(threshold=0.2),
        "report by group alone": lambda: alone.report(threshold=0.2, by=np.arange(n_rows) % 20),
        "table alone": lambda: alone.validation_table(),
        "forecast alone": lambda: alone.forecast(),
        "sandwich": lambda: model.fit(ETA),
        "rows": lambda: results.row_frame(),
        "auto": lambda: model.fit(ETA, cov_type="auto"),
        "table": lambda: model.validation_table(),
        "forecast": lambda: model.forecast(eta),
        "one": lambda: work.model().validation_table(),
        "rivals": lambda: model.compare(rivals),
    }[name]
    seconds, _ = timed(call, 3)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**30


PAIRS = {
    '`fit(cov_type="auto")` against the sandwich, 10,000 rows': ("auto", "sandwich", 10_000),
    "The same, a million rows": ("auto", "sandwich", 1_000_000),
    "There, `row_frame` against the fit": ("rows", "sandwich", 1_000_000),
    "`forecast` against `validation_table`, 200,000 rows": ("forecast", "table", 200_000),
    "The same with no source, a million patients": ("forecast alone", "table alone", 1_000_000),
    "There, learning from a count and forecasting, against `forecast`": (
        "count alone",
        "forecast alone",
        1_000_000,
    ),
    "There, `report` against `forecast`": ("report alone", "forecast alone", 1_000_000),
    "There, a report by 20 groups against one without": (
        "report by group alone",
        "report alone",
        1_000_000,
    ),
    "Ten groups against one `forecast`, 100,000 patients": (
        "groups alone",
        "forecast alone",
        100_000,
    ),
    "`compare` with five rivals against building and tabulating one": ("rivals", "one", 200_000),
}


def decisions() -> None:
    heading("workload", "time", "ratio", "peak memory", "ratio")
    for label, (*names, n_rows) in PAIRS.items():
        (seconds, memory), plain = (cost(name, n_rows) for name in names)
        ratios = f"{seconds / plain[0]:.2g}×", f"{memory / plain[1]:.2g}×"
        row(label, f"{seconds:.2g} s", ratios[0], f"{memory:.2f} GiB", ratios[1])
