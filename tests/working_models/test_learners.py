import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier
from support import (
    DESIGNS,
    GRID,
    SIMULATED,
    SURVEY,
    assert_recovers,
    assert_removes_bias,
    model_of,
    quietly,
    simulate,
    simulate_curved,
    true_risk,
)

from tiltrisk import EstimationError, InputError, NotAvailableError
from tiltrisk._working_models.learners import Learner

LOGISTIC = LogisticRegression()


class Prevalence(ClassifierMixin, BaseEstimator):
    """Takes no weights, and refuses to predict a row that it has learnt from."""

    def fit(self, x, y):
        self.seen_, self.share_, self.classes_ = set(x[:, 0]), y.mean(), np.array([0, 1])
        return self

    def predict_proba(self, x):
        assert not self.seen_ & set(x[:, 0])
        return np.tile([1 - self.share_, self.share_], (len(x), 1))


@pytest.fixture
def data():
    return simulate(600, 500)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_logistic_learner_is_close_to_the_formula(design):
    data = simulate(4_000, 4_000)
    plain = model_of(SIMULATED, data, design=design).fit(GRID)
    options = {"outcome_model": LOGISTIC, "selection_model": LOGISTIC, "design": design}
    learnt = model_of(SIMULATED, data, **options).fit(GRID)
    assert np.all(np.abs(learnt.params - plain.params) < 0.2 * plain.bse)
    assert_allclose(learnt.bse, plain.bse, rtol=0.05)
    assert "influence function" in str(learnt.summary())
    assert not hasattr(LOGISTIC, "coef_")


@quietly
def test_boosting_removes_the_bias_of_a_straight_line():
    data, trees = simulate_curved(), HistGradientBoostingClassifier(max_depth=3, max_iter=60)
    model = model_of(SIMULATED, data, outcome_model=trees, selection_model=trees)
    assert_removes_bias(model.fit(0.4), data)


@pytest.mark.parametrize("estimator", ["augmented", "gmm"])
def test_a_regressor_for_a_continuous_outcome(estimator):
    data = simulate(10_000, 10_000, 0.4, "continuous")
    results = model_of(SIMULATED, data, outcome_model=LinearRegression()).fit(
        0.4, estimator=estimator
    )
    assert_recovers(results, true_risk(data, "continuous"), most_se=0.04)


@pytest.mark.parametrize("estimator", ["conditional-loss", "weighting"])
def test_no_sandwich_is_printed_where_none_is_valid(data, estimator):
    model = model_of(SIMULATED, data, outcome_model=LOGISTIC)
    with pytest.raises(InputError, match="no valid sandwich"):
        model.fit(GRID, estimator=estimator)
    results = model.fit(GRID, estimator=estimator, cov_type="bootstrap", n_boot=5)
    assert "se sandwich" not in str(results.summary())
    assert "se_sandwich" not in results.summary_frame()
    with pytest.raises(NotAvailableError, match="no valid sandwich"):
        _ = results.bse_sandwich


@quietly
def test_all_copies_of_a_row_share_a_fold(data):
    model = model_of(SIMULATED, data, outcome_model=Prevalence(), selection_model=Prevalence())
    assert "(0 failed)" in str(model.fit(0, cov_type="bootstrap", n_boot=20).summary())


@pytest.mark.parametrize("cov_type", ["bootstrap", "jackknife"])
def test_resampling_agrees_with_the_influence_function(data, cov_type):
    model = model_of(SIMULATED, data, outcome_model=LOGISTIC)
    results = model.fit(GRID, cov_type=cov_type, n_boot=200)
    assert_allclose(results.bse, results.bse_sandwich, rtol=0.25)


def test_folds_are_stratified_by_sample_and_event(data):
    analysis = (
        model_of(SIMULATED, data, outcome_model=LOGISTIC)
        .fit(0, n_folds=4)
        ._findings.contrasts[0]
        .analysis
    )
    counts = data.groupby([data.y.fillna(-1), analysis.models.folds.of_row]).size().unstack()
    assert counts.shape == (3, 4)
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()


def test_folds_keep_clusters_whole(data):
    analysis = (
        model_of(SIMULATED, data, outcome_model=LOGISTIC, **SURVEY)
        .fit(0)
        ._findings.contrasts[0]
        .analysis
    )
    folds = data.assign(fold=analysis.models.folds.of_row).groupby(["s", "stratum", "psu"]).fold
    assert (folds.nunique() == 1).all()


@quietly
def test_a_random_learner_follows_rng(data):
    model = model_of(SIMULATED, data, outcome_model=RandomForestClassifier(5, min_samples_leaf=20))
    assert_array_equal(model.fit(GRID).params, model.fit(GRID).params)
    assert not np.allclose(model.fit(GRID).params, model.fit(GRID, rng=1).params)


@quietly
def test_certain_outcome_predictions_give_the_known_limit(data):
    data["y"] = (data.x > 0.5).where(data.s == 1).astype(float)
    data["x"] += np.sign(data.x - 0.5)
    results = model_of(SIMULATED, data, outcome_model=DecisionTreeClassifier()).fit(GRID)
    target = data[data.s == 0]
    assert_allclose(results.params, np.mean(((target.x > 0.5) - target.risk) ** 2))


@quietly
def test_a_selection_probability_of_zero_is_refused_unless_trimmed(data):
    model = model_of(SIMULATED, data, selection_model=DecisionTreeClassifier())
    with pytest.raises(EstimationError, match="probability of 0.*trim="):
        model.fit(0)
    assert np.isfinite(model.fit(0, trim=0.05).bse).all()


def test_weights_reach_the_end_of_a_pipeline(data):
    pipeline = make_pipeline(FunctionTransformer(), LOGISTIC)
    fits = [
        model_of(SIMULATED, data, outcome_model=learner, weights="weight").fit(GRID).params
        for learner in (pipeline, LOGISTIC)
    ]
    assert_allclose(*fits, rtol=1e-5)


def test_a_learner_without_weights_is_refused_in_a_survey(data):
    with pytest.raises(InputError, match="takes no sample_weight"):
        model_of(SIMULATED, data, outcome_model=KNeighborsClassifier(50), weights="weight").fit(0)


@pytest.mark.parametrize(
    ("learner", "kind", "message"),
    [
        (LogisticRegression, "binary", "must be a right-hand side"),
        (LinearSVC(), "binary", "no probabilities"),
        (LOGISTIC, "continuous", "must be a regressor"),
    ],
)
def test_unsuitable_learners(learner, kind, message):
    with pytest.raises(InputError, match=message):
        model_of(SIMULATED, simulate(100, 100, kind=kind), outcome_model=learner)


def test_gmm_refuses_a_learner_for_selection(data):
    with pytest.raises(InputError, match="parametric"):
        model_of(SIMULATED, data, selection_model=LOGISTIC).fit(0, estimator="gmm")


PAIR = [("a", LogisticRegression()), ("b", LogisticRegression(C=100))]


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [VotingClassifier(PAIR, voting="soft"), StackingClassifier(PAIR), make_pipeline(LOGISTIC)],
    ids=lambda learner: type(learner).__name__,
)
def test_weights_reach_the_models_inside(learner, routing):
    data = simulate(2_000, 1_000)
    data["weight"] = np.where(data.y == 1, 2.5, 1.0)
    with sklearn.config_context(enable_metadata_routing=routing):
        model = model_of(SIMULATED, data, outcome_model=learner, weights="weight")
        found = model.eta_for(prevalence=0.5)
    assert found == pytest.approx(
        model_of(SIMULATED, data, weights="weight").eta_for(prevalence=0.5), abs=0.05
    )


def test_weights_that_cannot_reach_the_model_inside_are_refused(data):
    learner = CalibratedClassifierCV(make_pipeline(LinearSVC()))
    with pytest.raises(InputError, match="does not pass it on"):
        model_of(SIMULATED, data, outcome_model=learner, weights="weight").fit(0)


def test_splitters_are_seeded_in_a_copy(data):
    splitter = KFold(2, shuffle=True)
    learner = CalibratedClassifierCV(LinearSVC(), cv=splitter)
    first, second = (model_of(SIMULATED, data, outcome_model=learner).fit(0) for _ in "ab")
    assert first.params.iloc[0] == second.params.iloc[0]
    assert splitter.random_state is None


def test_copies_of_a_row_share_one_of_the_learners_own_folds():
    folds = KFold(2, shuffle=True)
    search = GridSearchCV(
        KNeighborsClassifier(), {"n_neighbors": [1, 60]}, cv=folds, scoring="neg_brier_score"
    )
    rng = np.random.default_rng(0)
    learner = Learner.checked(search, rng.normal(size=(300, 2)), "outcome_model", True)
    noise, copies = rng.integers(2, size=300), rng.integers(4, 7, size=300).astype(float)
    copies[0] = 1
    assert learner.fit(np.arange(300), noise, copies, 0).best_params_ == {"n_neighbors": 60}
