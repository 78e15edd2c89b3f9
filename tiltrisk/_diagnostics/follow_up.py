"""The facts of a censored source, and the warnings that its follow-up calls for."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._common import phrases
from .._common.arrays import Bools, Floats, Ints
from .._common.checks import count
from .._common.notes import Notes
from .._common.phrases import Coded, phrase
from .._data.columns import Column
from .._data.kinds import kinds_without
from .._estimation.facts import FollowUpFacts
from .._estimation.outcomes import CensoredOutcome, Outcome, UnobservedOutcome
from .._estimation.study import Study
from .._working_models.censoring import Censoring, FollowUp, GroupedCox

_MOST_ROWS = 10_000  # on which censoring is tested against the covariates
_LEVEL = 0.001
_LOST_PER_TERM = 5
_FAR = 4.0  # standard errors


def describe_follow_up(
    outcome: Outcome, censoring_model: str | None, members: Bools | None = None
) -> FollowUpFacts | None:
    """Count how follow-up ended, in the source or in a subgroup of the source."""
    if isinstance(outcome, UnobservedOutcome) and outcome.horizon is not None:
        return FollowUpFacts(outcome.horizon, 0, 0, None, None)
    if not isinstance(outcome, CensoredOutcome):
        return None
    follow_up = outcome.follow_up
    among = np.ones(len(outcome.values), dtype=bool) if members is None else members
    competing = ~follow_up.censored & (follow_up.times <= follow_up.horizon) & (outcome.values == 0)
    median = follow_up.median(outcome.row_weights * among)
    n_competing, n_censored = int((competing & among).sum()), int((follow_up.lost & among).sum())
    return FollowUpFacts(follow_up.horizon, n_competing, n_censored, median, censoring_model)


def review_follow_up(study: Study, columns: list[Column], rows: Ints, notes: Notes) -> None:
    """Look over the horizon and the censoring weights. ``rows`` are the study's in ``columns``."""
    outcome = study.outcome
    if not isinstance(outcome, CensoredOutcome):
        return
    _review_units(study, outcome.follow_up, notes)
    fit = outcome.own_censoring
    if fit is None:
        return
    _review_weights(outcome, fit, notes)
    _review_kinds(outcome, study.name, columns, rows, notes)
    if outcome.follow_up.design is None:
        _review_dependence(outcome, study, notes)


def _review_weights(outcome: CensoredOutcome, fit: Censoring, notes: Notes) -> None:
    """Warn if many people had little chance of being followed to the horizon."""
    followed = np.broadcast_to(fit.at_horizon(), fit.weights.shape)[0]
    if np.average(followed < 0.1, weights=outcome.row_weights) <= 0.05 and followed.min() >= 1e-6:
        return
    design, n_lost = outcome.follow_up.design, int(outcome.follow_up.lost.sum())
    n_terms = 0 if design is None else design.basis.shape[1] - 1
    if n_lost < _LOST_PER_TERM * n_terms:
        notes.warn(
            f"The model of censoring has {count(n_terms, 'term')} for {n_lost} censored before the "
            "horizon. It picks those people out, so nobody is weighted up in their place.",
            "Use fewer terms in censoring_model, or leave it out.",
            "censoring",
        )
    elif np.average(followed < 0.1, weights=outcome.row_weights) > 0.05:
        stands_for = f"one row stands for {fit.factors.max():.0f}. Few people then carry"
        if fit.factors.max() < 2:
            stands_for = "nobody like those people is left to stand for them. That biases"
        notes.warn(
            "The censoring weights are extreme: the chance of being followed to the horizon "
            f"falls to {followed.min():.1%}, and {stands_for} the estimate.",
            "Use an earlier horizon.",
            "censoring",
        )


def _review_kinds(
    outcome: CensoredOutcome, sample: str, columns: list[Column], rows: Ints, notes: Notes
) -> None:
    """Warn of a kind of person of whom nobody was followed to the horizon."""
    follow_up = outcome.follow_up
    for kind, members in kinds_without(columns, rows, follow_up.times >= follow_up.horizon, 1):
        # People at high risk can all have had their events, so the lack must be beyond chance.
        excess = (outcome.weights - outcome.row_weights)[members]
        if excess.sum() < -3 * (excess @ excess) ** 0.5:
            notes.warn(
                f"Nobody with {kind} ({members.mean():.0%} of the {sample}) was followed to the "
                "horizon, so their risk by then is not known, and the estimate is biased.",
                "Use an earlier horizon, or leave them out of both samples.",
                "censoring",
            )
            return


def review_group(study: Study, group: str, members: Bools, notes: Notes) -> None:
    """Warn if the censoring weights of a subgroup plainly do not add up to its size."""
    outcome = study.outcome
    excess = (outcome.weights - outcome.row_weights)[members]
    share = excess.sum() / outcome.row_weights[members].sum()
    if abs(share) > 0.1 and excess.sum() ** 2 > _FAR**2 * (excess @ excess):
        notes.warn(
            f"The group {group} was followed for {'longer' if share > 0 else 'less long'} than "
            f"the censoring weights assume: they stand for {1 + share:.0%} of it, which biases "
            "its estimate.",
            f"Put the grouping variable in {study.facts.built_with('censoring_model')}.",
            "censoring",
        )


def _review_units(study: Study, follow_up: FollowUp, notes: Notes) -> None:
    """Warn of a horizon so early that the prediction is plainly for a later time."""
    horizon, risk = follow_up.horizon, study.outcome.mean
    typical, late = np.quantile(follow_up.times, [0.5, 0.95])
    predicted = np.average(study.prediction[study.source_rows], weights=study.outcome.row_weights)
    is_far_above = study.is_probability and predicted > 3 * risk
    if horizon < typical / 200 or (horizon < late / 10 and is_far_above):
        against = f", against a mean prediction of {predicted:.1%}" if study.is_probability else ""
        words = f"The horizon {horizon:g}"
        notes.warn(
            phrase(
                "{horizon} may be in other units than the times, whose median is {typical:g}: the "
                "risk by then is only {risk:.1%}{against}.",
                horizon=Coded(words if study.name == "pilot" else f"horizon={horizon:g}", words),
                typical=typical,
                risk=risk,
                against=against,
            ),
            "Give both in the same units.",
            "units",
        )


def _review_dependence(outcome: CensoredOutcome, study: Study, notes: Notes) -> None:
    """Warn if the covariates predict censoring, by a score test, and enough to move the weights."""
    design = study.outcome_model.design
    rows = slice(0, len(outcome.values), -(-len(outcome.values) // _MOST_ROWS))
    whole, weights, x = outcome.follow_up, outcome.row_weights[None, rows], design.basis[rows]
    part = FollowUp(
        whole.times[rows], whole.censored[rows], whole.horizon, replace(design, basis=x)
    )
    if x.shape[1] == 1 or part.lost.sum() < 10:
        return
    plain = Censoring(part, weights)
    scores: Floats = plain.scores(x.T[1:])
    total, variance = scores.sum(axis=1), scores @ scores.T
    if chdtrc(len(total), total @ np.linalg.pinv(variance) @ total) > _LEVEL:
        return
    cox = GroupedCox(part, weights, None)
    if np.log(cox.factors[0, ~part.lost] / plain.factors[0, ~part.lost]).std() > 0.1:
        leading = design.leading_columns(np.append(0, cox.coef[0])[:, None], 3)
        names = dict.fromkeys(
            v for c in design.columns if c.name in leading for v in sorted(c.variables)
        )
        advice = f"Model it, as with censoring_model={' + '.join(names)!r}."
        if study.name == "pilot":
            advice = "A pilot has no other weights, so use an earlier horizon."
        notes.warn(
            phrase(
                "Censoring depends on the covariates, chiefly {names} (score test, p < {level}), "
                "and Kaplan-Meier weights assume that it does not.",
                names=phrases.columns(names),
                level=_LEVEL,
            ),
            advice,
            "censoring",
        )
