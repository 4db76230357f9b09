"""A crash modification factor from what untreated cells show, beside the classical ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import display
from ...errors import InputError, listing
from ...inference.results.description import Origin
from ...inference.results.fit import posterior_of
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...models.spec import Spec
from ...notes import Kind, Note, of_kind
from ...process import filters_kept
from . import classical, tables, verdict
from .answer import Answer, find_answer
from .baseline import Baseline, fit_baseline
from .checks import changed_covariates, drift, lasting_risk, trend
from .checks.cohorts import find_cohorts
from .joint_fit import JointFit, OnDemand
from .outcome import Outcome
from .shapes import Location
from .study import Study, set_up

_ALL_LASTS = (
    "No site has two untreated periods, so a lasting level cannot be told from a period's chance. "
    "All variation beyond Poisson's is taken to last, as empirical Bayes takes it."
)


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """The result of `evaluate` for one outcome.

    Attributes
    ----------
    verdict : list of str
        The answer and what it assumes, in sentences.
    table : DataFrame
        The ``estimate``, ``sd``, ``lower`` and ``upper`` of our ``cmf``, and of the
        ``empirical_bayes`` and ``naive`` ones.
    p_reduction : float
        The chance that the CMF is below 1.
    prevented : dict
        The same four figures for the crashes that were prevented in all. Below 0, crashes were
        added.
    sites : DataFrame
        Each treated site's counts, beside those expected without treatment.
    periods : DataFrame
        The same for the treated sites' total in each period. ``lower`` and ``upper`` bound the
        count itself.
    fit : Fit
        One model of all rows, with a coefficient for the treatment. The CMF does not come from it,
        so it is fitted only when you first read it.
    warnings : list of str
        The reasons to doubt the answer.
    by_age : DataFrame
        The CMF by periods since a site's first treated one, which has the ``age`` 0. Earlier
        periods should be near 1.
    by : DataFrame
        The CMF of each kind of site or of treatment.
    placebo : dict
        The groups of untreated sites that were evaluated as if treated: their ``number``, their
        ``cmfs``, and how often their intervals held 1.
    checks : dict
        For each check of the assumptions, whether it found no fault.
    outcome : str
        What was counted. Unless that is crashes, the verdict speaks of a rate ratio.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> roads["built"] = roads["year"].median()
    >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
    >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
    >>> len(study.sites)
    40
    """

    verdict: list[str]
    table: pd.DataFrame
    p_reduction: float
    prevented: dict[str, float]
    sites: pd.DataFrame
    periods: pd.DataFrame
    fit: OnDemand = OnDemand()  # noqa: RUF009  a descriptor, which gives no default
    warnings: list[str]  # type: ignore[misc]
    by_age: pd.DataFrame = field(default_factory=pd.DataFrame)
    by: pd.DataFrame = field(default_factory=pd.DataFrame)
    placebo: dict[str, Any] = field(default_factory=dict)
    checks: dict[str, bool] = field(default_factory=dict)
    outcome: str = "crashes"

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc evaluate --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> keys = {"unit": "segment", "period": "year"}
        >>> roads["built"] = roads["year"].median()
        >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
        >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
        >>> list(study.to_dict()["cmf"])
        ['estimate', 'sd', 'lower', 'upper']
        """
        return figures_of(self) | {"fit": self.fit.to_dict(), "warnings": self.warnings}

    def __repr__(self) -> str:
        title = f"The {outcome_of(self).long_measure}, with 95% intervals"
        text = display.for_console("\n".join([*self.verdict, "", title]), self.table)
        return f"{text}\n\n{display.for_console('By kind', self.by)}" if len(self.by) else text

    def _repr_html_(self) -> str:
        page = display.as_html(self.verdict[0], self.table, self.verdict[1:] + self.warnings)
        return page + display.as_html("By kind", self.by) if len(self.by) else page


def figures_of(evaluation: Evaluation) -> dict[str, Any]:
    """Return its figures and tables for JSON, without making the joint fit."""
    figures = ("p_reduction", "prevented", "verdict", "placebo", "checks")
    facts = evaluation.table.to_dict("index") | {
        name: getattr(evaluation, name) for name in figures
    }
    for name in ("sites", "periods", "by_age", "by"):
        facts[name] = getattr(evaluation, name).to_dict("records")
    return display.json_ready(facts)


def _check_estimated(posterior: Posterior) -> None:
    info, parameters = posterior.estimate.info, posterior.model.parameters
    lacking = np.isin(parameters.names, info.get("undetermined", [])) & parameters.of("count")
    if not info.get("converged", True) or lacking.all(where=parameters.of("count")):
        raise InputError("This fit gives the treatment no standard error. Use --method mcmc.")


def _about_groups(study: Study) -> Iterator[str]:
    period = study.model.panel.schema.period
    terms = [term.name for term in study.model.levels.terms if not term.group.term.is_of(period)]
    if terms:
        yield (
            f"The effects of {listing(terms)} have seen the placebos' later counts, so those "
            "may scatter too little. Compare the interval without those terms."
        )


def _doubts(study: Study, baseline: Baseline, answer: Answer) -> dict[str, list[str]]:
    cohorts = find_cohorts(study, baseline)
    return {
        "trend": [*trend.findings(study, baseline)],
        "drift": [*drift.findings(cohorts)],
        "covariates": [*changed_covariates.findings(study)],
        "selection": [*lasting_risk.findings(study, baseline, cohorts, answer)],
    }


def origin_of(evaluation: Evaluation) -> Origin:
    """Return its model and data, without making the joint fit."""
    held = vars(evaluation)["fit"]
    return held.origin if isinstance(held, JointFit) else Origin.of(posterior_of(held))


def outcome_of(evaluation: Evaluation) -> Outcome:
    return Outcome(evaluation.outcome)


def _of_baseline(study: Study, baseline: Baseline) -> list[Note]:
    """Pick those of the baseline's notes that bear on the CMF."""
    kinds, own = (Kind.ESTIMATION, Kind.UNINFORMED), baseline.posterior
    notes = [
        note for note in own.notes if note.kind in kinds and note not in study.model.panel.notes
    ]
    if own.model.spec.kind != study.model.spec.kind:
        notes.append(Note(Kind.ASSUMPTION, _ALL_LASTS))
    return notes


class Design(NamedTuple):
    """What the user says of the study, apart from its model."""

    treated: str | None
    built: str | None
    by: str | None
    location: Location
    may_wander: bool

    def study(self, spec: Spec, data: pd.DataFrame) -> Study:
        return set_up(spec, data, self.treated, self.built, self.may_wander)


def judge(
    study: Study,
    data: pd.DataFrame,
    design: Design,
    settings: Settings,
    counted: Outcome,
    as_written: Study,
) -> Evaluation:
    """Evaluate one outcome. Empirical Bayes takes the study `as_written` by the user."""
    location, by = design.location, design.by
    kinds = None if by is None else tables.kinds_of(study, data, by)
    with filters_kept():
        baseline = fit_baseline(study, settings)
        _check_estimated(baseline.posterior)
        answer = find_answer(study, baseline, data, location)
        bayes = classical.empirical_bayes(as_written)
        doubts = _doubts(study, baseline, answer)
    effect, expected, scale, placebos, unlocated = answer
    factors = {"cmf": effect.cmf, "empirical_bayes": bayes.factor, "naive": classical.naive(study)}
    notes = of_kind(Kind.MISFIT, [text for found in doubts.values() for text in found])
    notes += [*study.notes, *_of_baseline(study, baseline), *bayes.notes, *expected.notes]
    notes += of_kind(Kind.ESTIMATION, [*verdict.few_counts(study), *_about_groups(study)])
    if unlocated and (any(location) or study.model.spec.neighbours is not None):
        notes.append(Note(Kind.DATA, f"{unlocated}, so the placebos cannot take their shape."))
    notes = [
        Note(note.kind, counted.worded(note)) for note in notes if note.kind is not Kind.ROUTINE
    ]
    sentences = [
        *verdict.answer(study, effect, counted),
        verdict.about_placebos(placebos, unlocated),
    ]
    sentences.append(verdict.assumptions(baseline.model.spec.wander))
    if any(doubts.values()):
        sentences.append(verdict.DOUBTED)
    return Evaluation(
        verdict=list(
            map(counted.worded, [*sentences, *verdict.disagreement(effect.cmf, bayes.factor)])
        ),
        table=pd.DataFrame(list(factors.values()), pd.Index(list(factors), name="method")),
        p_reduction=effect.p_reduction,
        prevented=effect.prevented._asdict(),
        sites=tables.by_site(study, expected, scale, bayes.expected),
        periods=tables.by_period(study, expected, scale),
        fit=JointFit.of(study, settings, bool(data.attrs.get("simulated"))),
        warnings=list(dict.fromkeys(map(str, notes))),
        by_age=tables.by_age(study, baseline, expected, scale),
        by=pd.DataFrame() if kinds is None else tables.by_kind(study, expected, scale, kinds),
        placebo=placebos.facts(scale.added_sd),
        checks={name: not found for name, found in doubts.items()},
        outcome=counted.noun,
    )
