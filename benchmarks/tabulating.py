"""The simulation study's tables as one CSV, and the figure of its coverage."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
TABLE = DOCS / "simulations.csv"
NAMES = {
    "right_models": "Right working models",
    "long_tails": "Long-tailed losses",
    "wrong_models": "One wrong working model",
    "flexible_models": "Smooths and a learner",
    "measures": "Other measures",
    "gain": "The gain in net benefit",
    "surveys": "A clustered survey",
    "resampling": "Bootstrap and jackknife",
    "conclusions": "Anchors, bands, comparisons",
    "censoring": "Censoring",
    "slopes": "A slope of η",
    "imputation": "Imputation",
    "tables": "A target's table",
    "small_samples": "The paper's size, by hand",
    "targeted_small": "The same, targeted or transformed",
    "poor_overlap": "Poor overlap, by hand",
    "auto": 'cov_type="auto", six settings',
    "few_events": "validate, from five events",
    "bounds": "Bounds",
    "sites": "A new site's η",
    "forecasts": "Forecasts from sites",
    "pilots": "Forecasts after a pilot",
    "imputed_pilots": "An imputed pilot's slope",
    "counts": "The prevalence, after counts",
    "groups": "Groups, and their difference",
}


def as_frame(study: str, rows: list[list[str]]) -> pd.DataFrame:
    """Split each cell into its value, its Monte Carlo error and its dagger."""
    header = [re.sub(r"\W+", "_", name.replace("η", "at")).strip("_").lower() for name in rows[0]]
    records = []
    for row in rows[1:]:
        record = {"study": study}
        for name, cell in zip(header, row, strict=True):
            found = re.fullmatch(r"([-\d.]+) \(([\d.]+)\)( †)?", cell)
            record[name] = found[1] if found else cell.replace("`", "") * (cell != "–")
            record |= {f"{name}_error": found[2]} if found else {}
            record |= {"promised": "no" if "†" in cell else "yes"} if name == "coverage" else {}
        records.append(record)
    return pd.DataFrame(records)


def save(study: str, rows: list[list[str]]) -> None:
    old = pd.read_csv(TABLE, dtype=str) if TABLE.exists() else pd.DataFrame(columns=["study"])
    table = pd.concat([old[old["study"] != study], as_frame(study, rows)])
    place = table["study"].map({name: k for k, name in enumerate(NAMES)}).to_numpy()
    table.iloc[np.argsort(place, kind="stable")].to_csv(TABLE, index=False)
    draw(pd.read_csv(TABLE))


def draw(table: pd.DataFrame) -> None:
    figure = Figure((7.5, 6.5), layout="constrained")
    ax, table = figure.subplots(), table[table["study"].isin(NAMES)]
    place = table["study"].map(list(NAMES).index) + np.resize([-0.2, 0, 0.2, -0.1, 0.1], len(table))
    kinds = {"yes": ("k", "Theory promises 95%"), "no": ("none", "A wrong model or a small sample")}
    for promised, (face, label) in kinds.items():
        rows = table["promised"] == promised
        style = {"markersize": 3.5, "markerfacecolor": face, "markeredgewidth": 0.6, "label": label}
        ax.plot(table["coverage"][rows].clip(lower=70), place[rows], "ko", **style)
    ax.axvspan(93, 97, color="0.9", zorder=0, label="93% to 97%")
    ax.set_yticks(range(len(NAMES)), NAMES.values(), fontsize="small")
    ax.set_xticks(range(70, 101, 5), ["70 or less", *map(str, range(75, 101, 5))])
    ax.set(xlabel="Coverage of a 95% interval in simulated data, %", ylim=(len(NAMES) - 0.4, -0.6))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(DOCS / "coverage.png", dpi=110, metadata={"Software": None})
