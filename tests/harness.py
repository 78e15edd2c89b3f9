"""One seeded data set, every public analysis, and the changes that must leave each as it is.

A new feature joins by adding a line to `ANALYSES`. The data have tied risks, a declared level that
nobody has, a rare level, a group that is wholly flagged, and a prior that is centred on 0.
"""

import copy
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from tiltrisk import EtaDistribution, TiltRisk, load_results, validate

PRIOR = EtaDistribution(sd=0.5, slope_sd=0.15)
THRESHOLD = 0.25
GRID = [-0.5, 0.0, 0.5]
PAPERS = [{"n": 400, "events": 90, "auc": 0.75, "O/E": 1.1}, {"n": 900, "events": 150, "O/E": 0.8}]


def patients():
    """Simulate four sites and a target, with a points score as the prediction."""
    rng, s = np.random.default_rng(0), np.repeat([1, 0], [480, 320])
    data = pd.DataFrame({"s": s, "person": 1_000 + np.arange(800), "site": np.arange(800) % 4})
    data["points"] = rng.binomial(6, 0.45 + 0.05 * (1 - s))
    data["ward"] = pd.Categorical(rng.choice(list("abc"), 800, p=[0.5, 0.42, 0.08]), list("abcd"))
    data["high"] = data.points >= 3
    data["risk"] = expit(0.6 * data.points - 2.7)
    data["rival"] = expit(0.4 * data.points - 2 + 0.3 * (data.ward == "a"))
    data["truth"] = 1.0 * (rng.random(800) < data.risk)
    data["y"] = data.truth[:640]  # the source, and a pilot of 160
    data["w"] = rng.choice([1.0, 1.5, 2.0], 800)
    return data


@dataclass(frozen=True)
class Setting:
    """The data, what each column is called in them, and how the analyses are run.

    ``outcome`` is a template for the outcome's column. With ``sign`` = -1 the event is swapped.
    """

    data: Any = field(default_factory=patients)
    names: dict = field(default_factory=dict)
    outcome: str = "{y}"
    options: dict = field(default_factory=dict)
    one_group: bool = False
    sign: int = 1
    passed_through: Callable = lambda value: value

    def __getitem__(self, column):
        return self.names.get(column, column)

    def written(self, template):
        return re.sub(r"\{(\w+)\}", lambda match: f"`{self[match[1]]}`", template)

    @property
    def shared(self):
        return {"id": self["person"], "weights": self["w"]} | self.options

    @property
    def by(self):
        return self.written("{points} >= 0") if self.one_group else None

    def pair(self, **options):
        """Return the model with a source."""
        formula = self.written(self.outcome + " ~ {points} + {ward} | {s}")
        options = {"prediction": self["risk"]} | self.shared | options
        return self.passed_through(TiltRisk.from_formula(formula, self.data, **options))

    def own(self):
        """Return the model of the target alone."""
        options = {"outcome": self.written(self.outcome), "subset": self.written("{s} == 0")}
        return self.passed_through(
            TiltRisk.from_prediction(self["risk"], self.data, **options, **self.shared)
        )

    def whole(self, result):
        """Return a result that has been passed through, and of one group that group's."""
        result = self.passed_through(result)
        return result[True] if self.one_group else result


def learned(setting, model, **options):
    return setting.passed_through(model.learn_eta(PRIOR, **options))


def moments(eta):
    return [eta.eta, eta.sd, eta.slope, eta.slope_sd]


def fit(estimator, **options):
    def run(setting):
        grid = [setting.sign * eta for eta in GRID]
        results = setting.pair(**options).fit(grid, estimator=estimator, by=setting.by)
        return setting.whole(results).summary_frame()[["estimate", "se_sandwich"]]

    return run


def opened(setting):
    results = setting.whole(setting.pair().fit([setting.sign * eta for eta in GRID], by=setting.by))
    fits, rows = results.working_models(setting.sign * 0.5), results.row_frame(setting.sign * 0.5)
    # The slope of the points is the coefficient that no other order of the levels moves.
    slopes = [[abs(fit.params.iloc[1]), fit.bse.iloc[1]] for fit in fits.values()]
    columns = [np.sort(rows[name]) for name in ("conditional_loss", "weight", "influence")]
    return slopes, columns, results.nobs, results.t_test([-1, 0, 1]).pvalue


def predictions(setting):
    model = setting.pair(prediction=setting.written("expit(scale({points}) + ({ward} == {ward}))"))
    return np.sort(model.predict(setting.data))


def cross_validated(setting):
    model = setting.pair(prediction=None, cv=4)
    found = model.validation_table(GRID, measures=["auc", "brier"], by=setting.by)
    return setting.whole(found).summary_frame(), published(setting)


def published(setting):
    return np.sort(setting.pair(prediction=None, cv=4).predict(setting.data))


def of_counts(setting):
    formula = setting.written("I({points} * (1 + {truth})) ~ {points} + {ward} | {s}")
    options = {"prediction": setting.written("exp({points} / 3)"), "loss": "poisson"}
    options |= {"id": setting["person"], "weights": setting["w"]}
    model = setting.passed_through(TiltRisk.from_formula(formula, setting.data, **options))
    found = setting.whole(model.validation_table([-0.1, 0.1], by=setting.by))
    return found.summary_frame(), found.calibration_frame()


def table(setting):
    options = {"threshold": THRESHOLD, "cov_type": "auto", "by": setting.by}
    return setting.whole(setting.pair().validation_table(GRID, **options)).summary_frame()


def symmetric_measures(setting):
    grid = [setting.sign * eta for eta in GRID]
    found = setting.pair().validation_table(grid, measures=["auc", "calibration_slope", "brier"])
    return found.summary_frame()[["estimate", "se"]]


def validation(setting):
    options = {
        "prediction": setting["risk"],
        "subset": setting.written("{s} == 1"),
        "by": setting.by,
    }
    found = validate(
        setting.written(setting.outcome),
        setting.data,
        threshold=THRESHOLD,
        **options,
        **setting.shared,
    )
    return setting.whole(found).summary_frame()


def forecast(build, evidence=None):
    def run(setting):
        model = build(setting)
        eta = PRIOR if evidence is None else learned(setting, model, **evidence)
        made = model.forecast(
            eta, measures=["observed_expected", "auc"], threshold=THRESHOLD, by=setting.by
        )
        made = setting.whole(made)
        return made.summary_frame(), made.probability("net_benefit_gain", above=0)

    return run


def by_group(setting):
    groups = setting.own().forecast(
        PRIOR, measures="net_benefit_gain", threshold=THRESHOLD, by=setting["high"]
    )
    groups = setting.passed_through(groups)
    return [groups[level].summary_frame() for level in (False, True)]


def saved(setting):
    model = setting.own()
    eta = through_file(learned(setting, model))
    made = through_file(model.forecast(eta, measures="observed_expected"))
    return (
        made.summary_frame(),
        made.calibration_frame(),
        through_file(model.recalibrate(eta)).slope,
    )


def through_file(result):
    with TemporaryDirectory() as folder:
        result.save(f"{folder}/saved.json")
        return load_results(f"{folder}/saved.json")


def recalibration(setting):
    model = setting.own()
    new = setting.passed_through(model.recalibrate(learned(setting, model)))
    return setting.sign * new.intercept, new.slope


def monitored(setting):
    options = {"outcome": setting.written(setting.outcome), "id": setting["person"]}
    model = TiltRisk.from_prediction(setting["risk"], setting.data, **options, **setting.options)
    watch = setting.passed_through(model).monitor(setting["site"], threshold=THRESHOLD, prior=PRIOR)
    return setting.passed_through(watch)


def path(setting):
    watch = monitored(setting)
    made = setting.whole(watch.forecast(measures="observed_expected", by=setting.by))
    return watch.periods, watch.summary_frame(), made.summary_frame(), made.workload_frame()


def walk(setting):
    watch = monitored(setting)
    return (
        setting.sign * watch.eta.eta,
        moments(watch.eta)[1:],
        watch.step,
        watch.periods.log_e_value,
    )


def opening(setting):
    model = setting.own()
    report = setting.passed_through(
        model.report(learned(setting, model), threshold=THRESHOLD, measures=["auc"])
    )
    # The number of words in a name decides how much else fits, so only the verdict is compared.
    return [
        float(number)
        for number in re.findall(r"\d+\.?\d*", report.findings[0].partition("If you")[2])
    ]


class Analysis(NamedTuple):
    """The public calls that an analysis covers, and the changes that it has no form of.

    ``takes_by`` says that one group can stand for everyone, and ``is_symmetric`` that swapping the
    event leaves its numbers. One that ``draws`` rows at random may change with their order.
    """

    calls: str
    run: Callable
    takes_by: bool = False
    is_symmetric: bool = False
    draws: bool = False


ANALYSES = {
    **{
        name: Analysis("fit", fit(name), takes_by=True, is_symmetric=True)
        for name in ("augmented", "conditional-loss", "gmm", "targeted", "weighting")
    },
    "nested": Analysis("fit", fit("augmented", design="nested"), takes_by=True, is_symmetric=True),
    "opened": Analysis("fit", opened, takes_by=True, is_symmetric=True),
    "predict": Analysis("predict", predictions),
    "cross-validated": Analysis("validation_table", cross_validated, takes_by=True, draws=True),
    "published": Analysis("predict", published),
    "counts": Analysis("validation_table", of_counts, takes_by=True),
    "table": Analysis("validation_table", table, takes_by=True),
    "symmetric measures": Analysis("validation_table", symmetric_measures, is_symmetric=True),
    "validate": Analysis("validate", validation, takes_by=True),
    "anchor": Analysis("eta_for", lambda s: s.pair().eta_for(prevalence=0.35)),
    "omitted": Analysis("benchmark_eta", lambda s: s.pair().benchmark_eta([s["points"]])),
    "bounds": Analysis(
        "bounds", lambda s: s.passed_through(s.pair().bounds(0.3, measure="auc")).summary_frame()
    ),
    "rivals": Analysis(
        "compare",
        lambda s: s.passed_through(
            s.pair().compare({"old": s["rival"]}, 0, measures="auc")
        ).summary_frame(),
    ),
    "table one": Analysis("table_one", lambda s: s.pair().table_one().loc[s["points"]]),
    "sites": Analysis(
        "benchmark_sites",
        lambda s: moments(
            s.passed_through(s.pair().benchmark_sites(s["site"], slope=True)).new_site()
        ),
    ),
    "papers": Analysis(
        "benchmark_studies new_study",
        lambda s: [
            moments(s.own().benchmark_studies(PAPERS).new_site()),
            moments(s.own().new_study()),
        ],
    ),
    "backtest": Analysis(
        "backtest",
        lambda s: (
            s.pair().backtest(s.written("{site} < 2"), eta=PRIOR, measures="auc").summary_frame()
        ),
    ),
    "prior forecast": Analysis("forecast", forecast(Setting.own), takes_by=True),
    "joint forecast": Analysis("learn_eta forecast", forecast(Setting.pair, {}), takes_by=True),
    "count": Analysis(
        "learn_eta forecast", forecast(Setting.own, {"prevalence": 0.3}), takes_by=True
    ),
    "groups": Analysis("forecast", by_group),
    "recalibration": Analysis("recalibrate", recalibration, is_symmetric=True),
    "saved": Analysis("learn_eta forecast recalibrate", saved),
    "study size": Analysis("sample_size", lambda s: s.own().sample_size({"auc": 0.1})),
    "path": Analysis("monitor", path, takes_by=True),
    "walk": Analysis("monitor", walk, is_symmetric=True),
    "report": Analysis("report", opening),
}


def renamed(setting):
    names = {column: f"the {column.upper()}" for column in setting.data}
    data = setting.data.assign(
        ward=setting.data.ward.cat.rename_categories(list("zyxw")).astype(str)
    )
    return replace(setting, data=data.rename(columns=names), names=names)


def other_types(setting):
    types = {
        "s": bool,
        "y": "Int8",
        "points": "UInt8",
        "ward": "string",
        "w": "float32",
        "person": str,
    }
    return replace(setting, data=setting.data.astype(types))


def uncensored(setting):
    data = setting.data.assign(time=2 - 1.5 * setting.data.y)
    return replace(setting, data=data, outcome="Surv({time}, {y})", options={"horizon": 1})


def swapped(setting):
    data = setting.data.assign(y=1 - setting.data.y, risk=1 - setting.data.risk)
    return replace(setting, data=data, sign=-1)


CHANGES = {
    "row order": lambda s: replace(
        s, data=s.data.sample(frac=1, random_state=1, ignore_index=True)
    ),
    "index": lambda s: replace(s, data=s.data.set_axis([f"k{k % 7}" for k in range(len(s.data))])),
    "names": renamed,
    "column types": other_types,
    "scaled weights": lambda s: replace(s, data=s.data.assign(w=s.data.w * 250)),
    "swapped event": swapped,
    "uncensored Surv": uncensored,
    "one group": lambda s: replace(s, one_group=True),
    "copy": lambda s: replace(s, passed_through=copy.deepcopy),
    "pickle": lambda s: replace(s, passed_through=lambda value: pickle.loads(pickle.dumps(value))),
}


def applies(analysis, change):
    needs = {
        "one group": analysis.takes_by,
        "swapped event": analysis.is_symmetric,
        "row order": not analysis.draws,
    }
    return needs.get(change, True)


def numbers(result):
    """Return every number of a result, in order."""
    if isinstance(result, pd.DataFrame):
        return result.select_dtypes("number").to_numpy(float).ravel()
    if isinstance(result, list | tuple):
        return np.concatenate([numbers(part) for part in result])
    return np.ravel(np.asarray(result, dtype=float))
