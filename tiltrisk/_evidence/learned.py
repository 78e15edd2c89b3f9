"""The evidence of a distribution that was learned in the target itself."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._common.lazy import mapped
from .._common.notes import Note, Notes
from .._diagnostics.review import warn_of_separation
from .._display.summaries import listed
from .._estimation.baselines import SOURCE
from .._estimation.study import Study
from .._fit.requests import Method
from .._inputs.data_sets import Model, recipe_of, sets_of
from .._inputs.preparing import DataSet
from ..exceptions import InputError, NotAvailableError
from .distribution import Applied, EtaDistribution, Evidence, Illustration, Update, evidence_of
from .fingerprint import Fingerprint
from .informed_model import informed, on_ridge, with_prior_of_groups
from .joint_fit import JointFit
from .pilot import new_outcomes
from .pilot_rows import read_pilot
from .prevalence import PrevalenceRecord
from .priors import BEND_SDS
from .reference import Reference
from .term_record import TermRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class Learned(Evidence):
    """The ``latest`` evidence about a target, any prior, and their joint fit.

    The prior is its ``start``, before anything was learned of a target, and the ``earlier`` terms.
    ``fingerprint`` tells the model that learned it from any other.
    """

    prior: EtaDistribution | None
    start: EtaDistribution | None
    earlier: tuple[TermRecord, ...]
    latest: tuple[TermRecord, ...]
    fingerprint: Fingerprint
    joint: JointFit | None

    moves_with_centre = True
    saved_as = "learned"

    @property
    def terms(self) -> tuple[TermRecord, ...]:
        """The record of each pilot and prevalence behind the distribution, earliest first."""
        return (*self.earlier, *self.latest)

    def recentred(self, reference: Reference, distance: float) -> "Learned":
        """Return the same evidence, as it bears on patients whose centre lies further."""
        earlier, latest = (
            tuple(replace(term, normal=term.normal.recentred(distance)) for term in terms)
            for terms in (self.earlier, self.latest)
        )
        return replace(self, reference=reference, earlier=earlier, latest=latest)

    def identity(self) -> tuple[Any, ...]:
        """Return what equal distributions must share: also the data of the joint fit."""
        return (*super().identity(), self.fingerprint.of_span.round(6).tolist(), self.joint is None)

    def applied_to(self, model: Model, method: Method, notes: Notes) -> Applied:
        """Return the data sets, with the joint fit as the outcome model if fitted to them.

        An estimator's weights would pull that outcome model back to the source's. Such an
        estimator keeps only the tilt, and any ridge.
        """
        sets, joint = sets_of(model), self.joint
        is_as_written = joint is not None and self.fingerprint.matches_as_written(sets)
        is_own = is_as_written or (
            joint is not None and self.fingerprint.matches(sets, partial(_pilot_of, model))
        )
        groups = informed(sets[0].study).groups
        if groups is not None:
            for term in self.terms:
                term.review_groups(sets[0], groups, notes)
        if joint is not None and is_own and method.name(sets[0].study) == "conditional-loss":
            return self._with_joint_fit(joint, model, is_as_written, notes)
        sets = mapped(with_prior_of_groups, sets)
        if sets[0].study.facts.has_source and self.n_outcomes():
            notes.add(
                "The pilot enters through the tilt alone, apart from the outcome model, which "
                "makes the forecast wider than it need be.",
                "The joint fit needs the model that learned eta, and the conditional-loss "
                "estimator.",
                "option",
            )
        if joint is None:
            return Applied(sets)
        self._warn_of_loss(joint, is_own, sets[0], notes)
        if joint.ridge is None or not is_own:
            return Applied(sets)
        ridge, eta = joint.ridge, joint.tilt.estimate[0]
        return Applied(mapped(lambda d: d._replace(study=on_ridge(d.study, ridge, eta)), sets))

    def _with_joint_fit(
        self, joint: JointFit, model: Model, is_as_written: bool, notes: Notes
    ) -> Applied:
        """Make the joint fit the outcome model.

        The evidence is fitted again if the design has another basis, or if groups have tilts of
        their own.
        """
        sets, pilot = sets_of(model), None
        has_groups = informed(sets[0].study).groups is not None
        if has_groups or not is_as_written:
            if self.n_outcomes():
                pilot = self._latest_pilot(model)
            joint = JointFit.of(sets, joint.method, joint.prior, pilot, joint.prevalence)
        warn_of_separation("outcome", joint.separated, notes, has_remedy=False)
        tilt = joint.tilt if has_groups else None
        return Applied(joint.applied_to(sets), tilt, pilot if has_groups else None, is_joint=True)

    def _latest_pilot(self, model: Model) -> Study | None:
        """Return the rows of the model's pilot that the latest evidence used."""
        data, silence = sets_of(model)[0], Notes(quiet=True)
        whole = read_pilot(data, recipe_of(model), silence)
        _, pilot = new_outcomes(whole, data, self.earlier, silence)
        if pilot is not None and pilot.n_rows != self.n_outcomes():
            raise NotAvailableError(
                "This forecast must fit the pilot again, without the people of an earlier pilot, "
                "whom a saved distribution cannot recognise. Learn eta again from the first prior, "
                "with the whole extract."
            )
        return pilot

    def _warn_of_loss(self, joint: JointFit, is_own: bool, data: DataSet, notes: Notes) -> None:
        """Warn of what the tilt alone cannot carry, unless the model only has a later horizon."""
        lost = (
            []
            if joint.bend is None
            else ["The forecast no longer follows the bend of the pilot's calibration curve."]
        )
        if joint.ridge is not None and not is_own:
            lost.append(
                "The forecast no longer matches the known prevalence, so its range is wider."
            )
        here = Reference.of(data) if lost else None
        if not lost or (here and self.reference and here.is_other_horizon_of(self.reference)):
            return
        cause = "The distribution was learned with other patients or another model"
        advice = "For a part of those patients, use the model that learned it, with forecast(by=)."
        if is_own:
            cause, advice = "This estimator has weights", "Use the conditional-loss estimator."
        notes.warn(
            f"{cause}, so only the straight line of the tilt carries over. {' '.join(lost)}",
            advice,
            "reference",
        )

    @property
    def _prior(self) -> Evidence | None:
        return None if self.prior is None else evidence_of(self.prior)

    def in_brief(self) -> str:
        """List all of the evidence for a clinician, the latest first."""
        return self._listed([term.in_brief() for term in (*self.latest, *self.earlier[::-1])])

    def in_few_words(self) -> str:
        """List all of the evidence, without any numbers."""
        names = Counter(term.in_few_words() for term in (*self.latest, *self.earlier[::-1]))
        return self._listed(
            [name if n == 1 else f"{name} ({n} of them)" for name, n in names.items()]
        )

    def _listed(self, parts: list[str]) -> str:
        if self.start is not None:
            parts = [*parts, evidence_of(self.start).in_few_words()]
        return ", and ".join(filter(None, ["; ".join(parts[:-1]), parts[-1]]))

    def methods(self) -> list[str]:
        """Describe the evidence step by step, for the methods section of a paper."""
        sentences = [] if self._prior is None else self._prior.methods()
        for term in self.latest:
            verb = "updated it with" if sentences else "estimated it from"
            sentences.append(term.method(verb, self.baseline or SOURCE))
        if self.joint is not None and self.joint.bend is not None:
            sentences.append(
                "We let the calibration curve bend, by Legendre polynomials of degree 1 to 3 in "
                "the rank of the prediction, with normal priors of standard deviation "
                f"{listed([f'{sd:g}' for sd in BEND_SDS])}."
            )
        return sentences

    def observed(self) -> str:
        """Name what was observed of the target's outcomes, for a paper."""
        return ", and ".join(term.observed() for term in self.latest)

    def n_outcomes(self) -> int:
        """Count the target's rows whose own outcomes the evidence has used."""
        return sum(term.n_outcomes() for term in self.latest)

    def monitored(self) -> tuple[TermRecord, ...]:
        """Return the records of any monitor from which the first prior came."""
        return () if self.start is None else evidence_of(self.start).monitored()

    def records(self) -> tuple[TermRecord, ...]:
        """Return the record of every pilot, prevalence and monitor behind the distribution."""
        return *self.terms, *self.monitored()

    def pools_outcomes(self) -> bool:
        """Say whether the evidence holds a pilot."""
        return any(term.n_outcomes() for term in self.terms)

    def cheaper_than_outcomes(self, study: Study) -> str:
        """Name, for a clinician, any missing evidence that is easier to get than outcomes."""
        has_prevalence = any(isinstance(term, PrevalenceRecord) for term in self.terms)
        return "" if has_prevalence else super().cheaper_than_outcomes(study)

    def answers(self) -> tuple[str, ...]:
        """Return the kinds of note about a model that the evidence makes needless."""
        return ("pilot",) if self.n_outcomes() else ()

    def caveat(self) -> str | None:
        """Return what a figure must say, where the prediction is its own outcome model."""
        if any(term.n_outcomes() for term in self.terms):
            return None
        return "The level is from a known prevalence. The slope is assumed, not observed"

    def remarks_on_line(self) -> list[Note]:
        """Say so if the calibration curve is clearly bent."""
        bend = None if self.joint is None else self.joint.bend
        if bend is None or not bend.is_clear:
            return []
        sentence = (
            "The calibration curve is clearly not a straight line: it departs from one by about "
            f"{bend.size:.1f} in log odds. A recalibration is a line, so some risks stay off."
        )
        return [Note(sentence, "See the forecast's plot_calibration().", "bend")]

    def illustrations(self) -> list[Illustration]:
        """Return the figures of the prior's evidence."""
        return [] if self._prior is None else self._prior.illustrations()

    def update(self) -> Update:
        """Return what was learned of the target itself, for a table of before and after."""
        names = listed(list(dict.fromkeys(term.name for term in self.latest)))
        return Update(names, " ".join(term.caption() for term in self.latest), self.prior)


def _pilot_of(model: Model) -> Study | None:
    """Read a model's pilot in silence, if it has one that can be read."""
    with suppress(InputError, NotAvailableError):
        return read_pilot(sets_of(model)[0], recipe_of(model), Notes(quiet=True))
    return None
