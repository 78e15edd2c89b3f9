"""Departures: ways in which a target may differ from one straight tilt for everyone.

Each is a few columns of the log odds, whose coefficients are normal around 0. A column is taken as
its residual from a regression on 1 and logit h in the target, weighted by h (1 - h), so that eta
and its slope keep their meaning.
"""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from .._common.arrays import Floats, Ints, expit
from .._estimation.study import Study
from .coefficient_error import Columns
from .priors import BEND_SDS, GROUP_ETA_SD, GROUP_SLOPE_SD

BEND_EVENTS = 100  # and as many non-events, from which a pilot gets the bend


def bend(study: Study) -> Columns:
    """Return the bend of the calibration curve: polynomials in each row's mid-rank of h.

    The polynomials are Legendre's, of degree 1 to 3, scaled to a variance of 1.
    """
    rows, in_target = study.target_rows, study.weights * (1 - study.in_source)
    ranks = 2 * study.ranking.below(in_target)[rows] / in_target.sum() - 1
    polynomials = legvander(ranks, 3)[:, 1:] * np.sqrt([3, 5, 7])
    line, information = _line(study)
    matrix = np.zeros((study.n_rows, 3))
    matrix[rows] = polynomials - line @ _regression(line, information, polynomials)
    return Columns(matrix, np.diag(BEND_SDS))


def own_tilts(study: Study, of_rows: Ints) -> Columns:
    """Return each group's own tilt: its indicator, and that times its own centred logit h.

    ``of_rows`` numbers each row's group from 0, with -1 for none.
    """
    line, information = _line(study)
    groups, weights = of_rows[study.target_rows], study.weights[study.target_rows]
    rows, n_groups = np.flatnonzero(groups >= 0), of_rows.max() + 1
    indicators = sparse.csr_matrix(
        (np.ones(len(rows)), (rows, groups[rows])), (len(groups), n_groups)
    )
    centres = (weights * line[:, 1]) @ indicators / np.maximum(weights @ indicators, 1e-300)
    slopes = sparse.diags(line[:, 1] - indicators @ centres) @ indicators
    columns = sparse.hstack([indicators, slopes], "csr")
    # The residuals would fill the matrix, so the line stands beside the columns and is subtracted.
    mixing = np.vstack([-_regression(line, information, columns), np.eye(2 * n_groups)])
    in_target = sparse.hstack([sparse.csr_matrix(line), columns])
    matrix = sparse.vstack([sparse.csr_matrix((study.n_source, len(mixing))), in_target], "csr")
    return Columns(matrix, mixing * np.repeat([GROUP_ETA_SD, GROUP_SLOPE_SD], n_groups))


def _line(study: Study) -> tuple[Floats, Floats]:
    """Return the columns 1 and logit h - m in the target, and each row's weight in their fit."""
    rows = study.target_rows
    weights = study.weights[rows]
    # A score has no logit, so its line is a level alone.
    log_odds = study.predicted_log_odds("A tilt")[rows] if study.has_log_odds else 0 * weights
    centred = log_odds - np.average(log_odds, weights=weights)
    line = np.column_stack([np.ones_like(centred), centred])
    return line, weights * expit(log_odds) * expit(-log_odds)


def _regression(line: Floats, weights: Floats, columns: Any) -> Floats:
    """Return the coefficients of the given columns on a line, by weighted least squares."""
    weighted = line.T * weights
    return np.linalg.pinv(weighted @ line, rcond=1e-12) @ (weighted @ columns)
