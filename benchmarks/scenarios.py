"""The rows of the simulation study, table by table."""

from dataclasses import dataclass, field
from typing import Any

from populations import Cass, Censored, Incomplete, Population
from sklearn.ensemble import HistGradientBoostingClassifier

from tiltrisk.datasets import CASS_FORMULA

ESTIMATORS = ["augmented", "conditional-loss", "weighting", "gmm"]
DESIGNS = ["non-nested", "nested"]
LINEAR, QUADRATIC = "y ~ x + z | s", "y ~ x * z + I(x^2) | s"
PAPER_ETA = [-0.95, 0, 1.25]
APART = Population(sizes=(300, 1_500), shift=-2.0)
BRIER_AND_AUC = {"risk": "Brier", "auc": "AUC"}


@dataclass(frozen=True)
class Scenario:
    """One analysis of a population.

    ``promised`` lists the grid's values at which theory promises 95% in large samples; by default
    all. With ``against``, the estimate is the paired difference from that prediction. With
    ``from_table`` the target is given only as its means, standard deviations and proportions.
    """

    label: str
    population: Population
    formula: str
    fit: dict[str, Any]
    model: dict[str, Any] = field(default_factory=dict)
    interval: dict[str, Any] = field(default_factory=dict)
    against: str | None = None
    promised: list[float] | None = None
    from_table: bool = False

    @property
    def is_slow(self) -> bool:
        """Whether it resamples, imputes or uses a learner."""
        has_learner = not isinstance(self.model.get("outcome_model", ""), str)
        imputes = self.model.get("missing") == "impute"
        return has_learner or imputes or self.fit.get("cov_type", "sandwich") != "sandwich"


def right_models() -> list[Scenario]:
    outcomes = [("binary", LINEAR, 1.0), ("count", QUADRATIC, 0.2), ("continuous", QUADRATIC, 0.3)]
    return [
        Scenario(
            f"{kind}, {design}, {estimator}",
            Population(kind, design=design),
            formula,
            {"eta": [-eta, eta], "estimator": estimator},
        )
        for kind, formula, eta in outcomes
        for design in DESIGNS
        for estimator in ESTIMATORS
    ]


def wrong_models() -> list[Scenario]:
    # With a binary outcome a is not linear in x even when p is, so its model has room to bend.
    faults = {
        "selection": ({"selection_model": "z"}, {"weighting": []}),
        "outcome": (
            {"outcome_model": "z"},
            {"augmented": [0], "conditional-loss": [], "weighting": [0]},
        ),
    }
    return [
        Scenario(
            f"{kind}, {fault} model wrong, {estimator}",
            Population(kind),
            QUADRATIC,
            {"eta": [0, eta], "estimator": estimator},
            model,
            promised=promises.get(estimator),
        )
        for kind, eta in (("binary", 1.0), ("continuous", 0.3))
        for fault, (model, promises) in faults.items()
        for estimator in ESTIMATORS
    ]


def flexible_models() -> list[Scenario]:
    curved, fit = Population(curved=True), {"eta": [0, 1.0]}
    trees = HistGradientBoostingClassifier(max_depth=2, max_iter=50, min_samples_leaf=40)
    learners = {"outcome_model": trees, "selection_model": trees}
    smooth = "y ~ s(x) + z | s"
    return [
        Scenario("straight lines", curved, LINEAR, fit, promised=[]),
        Scenario("`s(x)`", curved, smooth, fit),
        Scenario("`s(x)`, bootstrap", curved, smooth, fit | {"cov_type": "bootstrap"}),
        Scenario("`s(x)`, nested", Population(curved=True, design="nested"), smooth, fit),
        Scenario("gradient boosting", curved, LINEAR, fit, learners, promised=[0]),
    ]


def measures() -> list[Scenario]:
    chosen = {"auc": None, "calibration_slope": None, "net_benefit": 0.2}
    return [
        Scenario(
            f"`{measure}`, {design}",
            Population(design=design),
            LINEAR,
            {"eta": [-1.0, 1.0], "measure": measure, "threshold": threshold},
        )
        for design in DESIGNS
        for measure, threshold in chosen.items()
    ]


def gain() -> list[Scenario]:
    # At eta = 0 the prevalence is 0.329, which is the corner for the last threshold.
    fit = {"eta": [-1.0, 0, 1.0], "measure": "net_benefit_gain", "cov_type": "auto"}
    return [
        Scenario(f"threshold {cut}", Population(), LINEAR, fit | {"threshold": cut}, promised=at)
        for cut, at in {0.25: None, 0.42: None, 0.329: [-1.0, 1.0]}.items()
    ]


def surveys() -> list[Scenario]:
    survey, fit = Population(survey=True), {"eta": [0, 1.0]}
    design = {"weights": "weight", "strata": "stratum", "cluster": "psu"}
    return [
        *(
            Scenario(cov_type, survey, LINEAR, fit | {"cov_type": cov_type}, design)
            for cov_type in ("sandwich", "bootstrap", "jackknife")
        ),
        Scenario("`auc`, sandwich", survey, LINEAR, fit | {"measure": "auc"}, design),
        Scenario("clusters ignored", survey, LINEAR, fit, {"weights": "weight"}, promised=[]),
        Scenario("design ignored", survey, LINEAR, fit, promised=[]),
    ]


def _kinds_of_interval(population: Population, promised: list[float] | None) -> list[Scenario]:
    bootstrap, jackknife = {"cov_type": "bootstrap"}, {"cov_type": "jackknife"}
    corrected = {"bias_correction": True}
    kinds = {
        "sandwich": ({}, {}),
        "bootstrap": (bootstrap, {}),
        "bootstrap, percentile": (bootstrap, {"method": "percentile"}),
        "bootstrap, corrected": (bootstrap | corrected, {}),
        "jackknife": (jackknife, {}),
        "jackknife, corrected": (jackknife | corrected, {}),
    }
    formula = CASS_FORMULA if isinstance(population, Cass) else LINEAR
    return [
        Scenario(label, population, formula, {"eta": PAPER_ETA} | fit, {}, interval, None, promised)
        for label, (fit, interval) in kinds.items()
    ]


def resampling() -> list[Scenario]:
    return _kinds_of_interval(Population(), None)[:-1]


def small_samples() -> list[Scenario]:
    small = Cass(sizes=(215, 337))
    corrected = {"eta": PAPER_ETA, "cov_type": "jackknife", "bias_correction": True}
    others = [
        Scenario(f"{name}, {label}", small, CASS_FORMULA, fit | {"estimator": name}, promised=[])
        for name in ESTIMATORS[1:]
        for label, fit in (("sandwich", {"eta": PAPER_ETA}), ("jackknife, corrected", corrected))
    ]
    return _kinds_of_interval(small, []) + others


def long_tails() -> list[Scenario]:
    counts, fit, skew = Population("count"), {"eta": [0, 0.2]}, {"method": "skew-corrected"}
    jackknife, bootstrap = fit | {"cov_type": "jackknife"}, fit | {"cov_type": "bootstrap"}
    return [
        Scenario("count, Wald", counts, QUADRATIC, fit),
        Scenario(
            "count, Wald, 20,000 + 20,000 rows",
            Population("count", (20_000, 20_000)),
            QUADRATIC,
            fit,
        ),
        Scenario("count, percentile", counts, QUADRATIC, bootstrap, {}, {"method": "percentile"}),
        Scenario("count, skew-corrected", counts, QUADRATIC, fit, {}, skew),
        Scenario("count, skew-corrected, jackknife", counts, QUADRATIC, jackknife, {}, skew),
        Scenario(
            "continuous, skew-corrected",
            Population("continuous"),
            QUADRATIC,
            {"eta": [0, 0.3]},
            {},
            skew,
        ),
        Scenario("binary, skew-corrected", Population(), LINEAR, {"eta": [-1.0, 1.0]}, {}, skew),
    ]


def conclusions() -> list[Scenario]:
    cass, grid = Cass(), {"eta": [round(0.05 * k - 0.95, 2) for k in range(45)]}
    anchors = {"prevalence": [0.1, 0.19, 0.38]}
    return [
        Scenario("fixed η", cass, CASS_FORMULA, {"eta": PAPER_ETA}),
        Scenario("anchored", cass, CASS_FORMULA, anchors),
        Scenario("anchored, `anchor_se=0.01`", cass, CASS_FORMULA, anchors | {"anchor_se": 0.01}),
        Scenario("simultaneous band", cass, CASS_FORMULA, grid, interval={"simultaneous": True}),
        Scenario("paired difference", cass, CASS_FORMULA, {"eta": PAPER_ETA}, against="old_risk"),
        Scenario("anchored, nested", Cass(design="nested"), CASS_FORMULA, {"prevalence": [0.25]}),
        Scenario("anchored, continuous", Population("continuous"), QUADRATIC, {"mean": [0.3, 0.8]}),
        Scenario(
            "over-identified GMM, continuous",
            Population("continuous"),
            QUADRATIC,
            {"eta": [-0.3, 0.3], "estimator": "gmm"},
            {"selection_model": "x + z", "instruments": "x:z + I(x^2)"},
        ),
    ]


def _targeted_and_transformed(
    population: Population, formula: str, eta: list[float]
) -> list[Scenario]:
    return [
        Scenario(
            f"{label}, {estimator}, {'Wald' if method == 'wald' else method}",
            population,
            formula,
            {"eta": eta, "estimator": estimator, "measure": measure},
            interval={"method": method},
            promised=[],
        )
        for measure, label in BRIER_AND_AUC.items()
        for estimator in ("augmented", "targeted")
        for method in ("wald", "transformed")
    ]


def poor_overlap() -> list[Scenario]:
    eta = [0, 1.0]
    others = [
        ("targeted", "jackknife"),
        ("targeted", "bootstrap"),
        ("augmented", "jackknife"),
        ("conditional-loss", "sandwich"),
    ]
    return _targeted_and_transformed(APART, LINEAR, eta) + [
        Scenario(
            f"{label}, {estimator}, transformed, {cov_type}",
            APART,
            LINEAR,
            {"eta": eta, "estimator": estimator, "measure": measure, "cov_type": cov_type},
            interval={"method": "transformed"},
            promised=[],
        )
        for estimator, cov_type in others
        for measure, label in BRIER_AND_AUC.items()
    ]


def targeted_small() -> list[Scenario]:
    small = Cass(sizes=(215, 337))
    corrected = {
        "eta": [0, 1.25],
        "estimator": "targeted",
        "cov_type": "jackknife",
        "bias_correction": True,
    }
    return [
        *_targeted_and_transformed(small, CASS_FORMULA, [0, 1.25]),
        Scenario(
            "Brier, targeted, transformed, corrected jackknife",
            small,
            CASS_FORMULA,
            corrected,
            {},
            {"method": "transformed"},
            promised=[],
        ),
    ]


def censoring() -> list[Scenario]:
    formula, fit = "Surv(time, status) ~ x + z | s", {"eta": [0, 1.0]}
    plain = {"horizon": 1, "event": 1}
    free, tied, cox = Censored(), Censored(dependence=0.6), plain | {"censoring_model": "x"}
    return [
        *(
            Scenario(f"Kaplan–Meier, {e}", free, formula, fit | {"estimator": e}, plain)
            for e in ("augmented", "targeted", "gmm")
        ),
        Scenario("Kaplan–Meier, `auc`", free, formula, fit | {"measure": "auc"}, plain),
        Scenario(
            "Kaplan–Meier, nested, O/E",
            Censored(design="nested"),
            formula,
            fit | {"measure": "observed_expected"},
            plain,
        ),
        Scenario("depends on x, Cox", tied, formula, fit, cox),
        Scenario("depends on x, Cox, `auc`", tied, formula, fit | {"measure": "auc"}, cox),
        Scenario(
            "the same, 8,000 + 2,000 rows",
            Censored(sizes=(8_000, 2_000), dependence=0.6),
            formula,
            fit | {"measure": "auc"},
            cox,
        ),
        Scenario("depends on x, Kaplan–Meier", tied, formula, fit, plain, promised=[]),
    ]


def slopes() -> list[Scenario]:
    fit = {"eta": [0, 1.0], "eta_slope": -0.3}
    estimators = [
        Scenario(f"Brier, {e}", Population(), LINEAR, fit | {"estimator": e})
        for e in ("augmented", "targeted", "gmm")
    ]
    return estimators + [
        Scenario(f"`{m}`", Population(), LINEAR, fit | {"measure": m})
        for m in ("auc", "calibration_slope")
    ]


def imputation() -> list[Scenario]:
    equation = {"prediction": "expit(0.9*x + 0.3*z - 1.8)"}
    ways = {"imputed": (equation | {"missing": "impute"}, None), "complete cases": (equation, [])}
    return [
        Scenario(
            f"{label}, {way}",
            Incomplete(sizes=(1_000, 1_000)),
            LINEAR,
            {"eta": [0, 0.7], "measure": measure},
            model,
            promised=promised,
        )
        for measure, label in BRIER_AND_AUC.items()
        for way, (model, promised) in ways.items()
    ]


def tables() -> list[Scenario]:
    settings = {
        "table of 200": (Population(sizes=(2_000, 200)), None),
        "table of 5,000": (Population(sizes=(2_000, 5_000)), None),
        "table of 5,000, wrong correlation": (Population(sizes=(2_000, 5_000), link=2.0), []),
    }
    return [
        Scenario(
            f"{label}, {setting}",
            population,
            "y ~ x + z",
            {"eta": [0, 1.0], "measure": measure},
            promised=promised,
            from_table=True,
        )
        for setting, (population, promised) in settings.items()
        for measure, label in BRIER_AND_AUC.items()
    ]


TABLES = {
    table.__name__: table
    for table in (
        right_models,
        long_tails,
        wrong_models,
        flexible_models,
        measures,
        gain,
        surveys,
        resampling,
        conclusions,
        small_samples,
        targeted_small,
        poor_overlap,
        censoring,
        slopes,
        imputation,
        tables,
    )
}
