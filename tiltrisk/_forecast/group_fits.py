"""One group's fits over a distribution, and the joint distribution of two groups' measures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from .._common.arrays import Bools, Floats
from .._common.checks import random_stream
from .._common.lazy import mapped
from .._common.notes import Notes
from .._diagnostics.overlap import effective_size
from .._estimation.study import Study
from .._evidence.informed_model import informed
from .._fit.findings import facts_among
from .._fit.fitting import Fitting
from .._measures.catalogue import OVER_ALL
from .._measures.threshold import is_flagged
from .._uncertainty.analysis import Analysis, Item
from .._uncertainty.intervals import SCALES
from ..exceptions import EstimationError
from .mixture import Distribution, Mixture, SmallerGain
from .tilt_errors import AtTilt, TiltErrors
from .tilted_fits import TiltedFits
from .tilted_sets import TiltedSets

_FEW_FLAGGED = 10
_DRAWS_AT_A_TILT = 12  # each of which is used with both signs


class GroupFits(TiltedFits):
    """The measures of the rows whose group has the given ``number``, for a validation in n or none.

    ``findings`` lack those that do not exist in the group.
    """

    def __init__(self, tilted: TiltedSets, number: int, name: str, n: float | None) -> None:
        super().__init__(tilted)
        self.number, self.name, study = number, name, tilted.sets[0].study
        members, rows = informed(study).in_group(number), study.target_rows
        self._size = effective_size(study.weights[rows] * members[rows])
        fitting = self.of_own_rows(tilted.fitting)
        self._centre = self.at_tilt(fitting, tilted.eta.eta, tilted.eta.slope, n)
        facts, in_source = facts_among(study.facts, study, members), self._in_source(fitting)
        self.findings = {
            item.measure: replace(
                tilted.findings[item.measure],
                model=facts,
                fit=replace(tilted.findings[item.measure].fit, group=name),
                estimates=replace(found.estimates, source_estimate=in_source.get(item, np.nan)),
                contrasts=(),
            )
            for item, found in self._centre.items()
            if item.measure in tilted.findings
        }
        self._review_flagged(n)

    def of_own_rows(self, fitting: Fitting) -> Fitting:
        """Return the given fits, restricted to the group's rows."""
        return fitting.of_domain(
            mapped(lambda m: informed(m.study).in_group(self.number), fitting.models)
        )

    def members(self, study: Study) -> Bools:
        """Return the group's rows of the population."""
        return super().members(study) & informed(study).in_group(self.number)

    def at_centre(self, n: float | None) -> dict[Item, AtTilt]:
        """Return the measures at the centre, from all the rows."""
        return {Item(name): self._centre[Item(name)] for name in self.findings}

    def _in_source(self, fitting: Fitting) -> dict[Item, float]:
        """Return each measure among the group's rows of the source: NaN where it has none."""
        if not self.tilted.sets[0].study.facts.has_source:
            return {}
        values = [
            [each.measures[item].value(each.source)[0] for item in self._centre]
            for each in fitting.analyses()
        ]
        return dict(zip(self._centre, np.mean(values, axis=0).tolist(), strict=True))

    def _at_points(self, at_nodes: Floats, item: Item) -> Floats | None:
        with suppress(EstimationError):  # one group's failure must spoil no other's forecast
            return super()._at_points(at_nodes, item)
        return None

    def _widened(self, errors: TiltErrors, item: Item, n: float | None) -> TiltErrors:
        """Give a net benefit the variance of two patients more, as Agresti and Coull give a share.

        Where hardly anybody is flagged its variance is next to nothing, and yet one more patient
        would move it by a whole step. Among many patients this adds nothing that shows.
        """
        threshold = self.tilted.threshold if item.at is None else item.at
        if item.measure not in ("net_benefit", OVER_ALL) or threshold is None:
            return errors
        if not informed(self.tilted.sets[0].study).has_own_tilts:  # the one group is everyone
            return errors
        harm = threshold / (1 - threshold)
        # The population's rows count by their risks, which near the threshold nearly cancel.
        of_rows = 2 * harm / self._size**2
        of_validation = 0.0 if n is None else 2 * max(1, harm) ** 2 / n**2
        return errors._replace(
            fit=errors.fit + of_rows, validation=errors.validation + of_validation
        )

    def _review_flagged(self, n: float | None) -> None:
        study, threshold = self.tilted.sets[0].study, self.tilted.threshold
        if threshold is None or "net_benefit" not in self.findings:
            return
        weights = (study.weights * informed(study).in_group(self.number))[study.target_rows]
        flagged = weights @ is_flagged(study.prediction[study.target_rows], threshold)
        expected = min(self._size, n or np.inf) * flagged / weights.sum()
        if default := self.default_at(threshold):
            self.notes.add(
                f"In {self.name} {'everyone' if default == 'all' else 'nobody'} is flagged. The "
                f"model is then the same as treating {default}, and cannot beat it.",
                kind="few flagged",
            )
        elif expected < _FEW_FLAGGED:
            self.notes.add(
                f"In {self.name} only about {expected:.0f} patients are flagged, so its net "
                "benefit is rough.",
                kind="few flagged",
            )


def differences(
    groups: Sequence[GroupFits], forecasts: Sequence[dict[str, Distribution]], names: list[str]
) -> dict[str, Floats]:
    """Return draws of the given measures in the first of two groups, less the second.

    The groups share each tilt. At a tilt their errors are correlated as they are at the centre,
    through the coefficients that they share. The draws are fixed.
    """
    tilted, numbers = groups[0].tilted, [group.number for group in groups]
    fitting = tilted.for_grid().of_target()

    def of_both(k: int) -> Analysis:
        analysis = tilted.analysis(fitting, k, np.array([tilted.eta.eta]), tilted.eta.slope)
        return analysis.within({str(g): informed(analysis.study).in_group(g) for g in numbers})

    # The gain over the better default is the smaller of two measures.
    items = {
        name: [Item(part, str(g)) for g in numbers for part in _parts(forecasts[0][name], name)]
        for name in names
    }
    pairs = list(dict.fromkeys(pair for each in items.values() for pair in combinations(each, 2)))
    correlations = fitting.correlations(fitting.analyses(of_both), pairs, Notes(quiet=True))
    found = {}
    for name, own in items.items():
        matrix = np.eye(len(own))
        for (i, first), (j, second) in combinations(enumerate(own), 2):
            matrix[i, j] = matrix[j, i] = correlations[first, second]
        found[name] = np.subtract(*_draw([each[name] for each in forecasts], matrix)).ravel()
    return found


def _parts(forecast: Distribution, name: str) -> tuple[str, ...]:
    return ("net_benefit", OVER_ALL) if isinstance(forecast, SmallerGain) else (name,)


def _draw(forecasts: list[Distribution], correlation: Floats) -> list[Floats]:
    """Draw two groups' values of one measure, given the correlations of their parts' fits."""
    parts = [part for forecast in forecasts for part in forecast.parts]
    rng, shape = random_stream(0, "compare"), (_DRAWS_AT_A_TILT, len(parts[0].centres))
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    of_fits = np.tensordot(root, rng.standard_normal((len(parts), *shape)), 1)
    of_validations = rng.standard_normal((len(parts), *shape))
    for first, forecast in zip((0, 2), forecasts, strict=True):
        if isinstance(forecast, SmallerGain):  # its two parts come from one validation
            shared, own = forecast.of_validation, of_validations[first : first + 2]
            own[1] = shared * own[0] + np.sqrt(1 - shared**2) * own[1]
    freedom = min((part.df.min() for part in parts if part.df is not None), default=None)
    stretch = 1.0 if freedom is None else np.sqrt(freedom / rng.chisquare(freedom, shape))

    def drawn(part: Mixture, of_fit: Floats, of_validation: Floats) -> Floats:
        errors = stretch * (np.sqrt(part.fit) * of_fit + np.sqrt(part.validation) * of_validation)
        return SCALES[part.scale].back(part.centres + np.array([errors, -errors]))

    values = list(map(drawn, parts, of_fits, of_validations))
    return [np.min(own, axis=0) for own in (values[: len(parts) // 2], values[len(parts) // 2 :])]
