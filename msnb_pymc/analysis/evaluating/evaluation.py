"""A crash modification factor from what untreated cells show, beside the classical ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ... import display
from ...errors import InputError, listing
from ...frames import columns
from ...inference.fitting import make_job
from ...inference.results.description import Origin
from ...inference.results.fit import posterior_of
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note, issue, of_kind
from ...process import filters_kept
from ...versions.latest import latest
from . import classical, tables, verdict
from .answer import Answer, find_answer
from .baseline import Baseline, fit_baseline
from .checks import changed_covariates, drift, lasting_risk, trend
from .checks.cohorts import find_cohorts
from .joint_fit import JointFit, OnDemand
from .outcome import Outcome
from .shapes import Location, check_location
from .study import Study, set_up

_ALL_LASTS = (
    "No site has two untreated periods, so a lasting level cannot be told from a period's chance. "
    "All variation beyond Poisson's is taken to last, as empirical Bayes takes it."
)


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Attributes
    ----------
    verdict : list of str
        The answer and what it assumes, in plain words.
    table : DataFrame
        The ``estimate``, ``sd``, ``lower`` and ``upper`` of our ``cmf``, and of the
        ``empirical_bayes`` and ``naive`` ones.
    p_reduction : float
        P(CMF < 1).
    prevented : dict
        The same four figures for the crashes prevented in all. Below 0, they were added.
    sites, periods : DataFrame
        The treated sites' counts beside those expected without treatment. In `periods`, ``lower``
        and ``upper`` bound the count itself, and ``share`` is the share of the treated sites' usual
        count that falls to those with a count in that period.
    fit : Fit
        One model of all rows with a coefficient for the treatment. The CMF does not come from it,
        so it is fitted only when you first read it, or call `to_dict`.
    by_age, by : DataFrame
        The CMF by periods since a site's first treated one, which is ``age`` 0, and by kind. An
        earlier period is set against its share of the site's earlier total, and should be near 1.
    placebo : dict
        Their ``number``, how many ``independent`` ones they are worth, how often their intervals
        held 1 before and after widening (``coverage_before``, ``coverage_after``), the
        ``added_sd`` of the treated sites' log CMF, and each one's CMF (``cmfs``).
    checks : dict
        For each check of the assumptions, whether it found no fault.
    outcome : str
        What was counted. Unless that is crashes, the words say "rate ratio" for "CMF".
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
        """What ``evaluate --json`` prints."""
        figures = ("p_reduction", "prevented", "verdict", "placebo", "checks")
        facts = self.table.to_dict("index") | {name: getattr(self, name) for name in figures}
        for name in ("sites", "periods", "by_age", "by"):
            facts[name] = getattr(self, name).to_dict("records")
        return display.json_ready(facts) | {"fit": self.fit.to_dict(), "warnings": self.warnings}

    def __repr__(self) -> str:
        title = f"The {outcome_of(self).long_measure}, with 95% intervals"
        text = display.for_console("\n".join([*self.verdict, "", title]), self.table)
        return f"{text}\n\n{display.for_console('By kind', self.by)}" if len(self.by) else text

    def _repr_html_(self) -> str:
        page = display.as_html(self.verdict[0], self.table, self.verdict[1:] + self.warnings)
        return page + display.as_html("By kind", self.by) if len(self.by) else page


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
    """Those of its notes that bear on the CMF."""
    kinds, own = (Kind.ESTIMATION, Kind.UNINFORMED), baseline.posterior
    notes = [
        note for note in own.notes if note.kind in kinds and note not in study.model.panel.notes
    ]
    if own.model.spec.kind != study.model.spec.kind:
        notes.append(Note(Kind.ASSUMPTION, _ALL_LASTS))
    return notes


def evaluate(
    formula: str,
    data: pd.DataFrame,
    *,
    unit: str,
    period: str,
    treated: str | None = None,
    model: str = "nb",
    built: str | None = None,
    by: str | None = None,
    route: str | None = None,
    at: str | None = None,
    project: str | None = None,
    outcome: str | None = None,
    **options: Any,
) -> Evaluation:
    """Estimate what a treatment did, from treated and untreated sites before and after it.

    The crash modification factor (CMF) is the treated rows' crashes over what they would have been.
    That is learned from untreated cells alone, by `formula` and a level for each site. Put
    ``C(year)`` in the formula, so that a general trend is not taken for an effect. The naive ratio
    and Hauer's empirical Bayes are given beside it.

    Parameters
    ----------
    treated
        The column that is 1 in treated rows, or a condition such as ``"year >= opened"``. Sites
        may be treated in different periods.
    built
        In place of `treated`, the column with the period of each site's works, which is left out.
        An empty cell means never. ``treated="year > built"`` says the same.
    by
        A column with the kind of site or of treatment, for a CMF of each.
    route, at, project
        Where sites lie: their route and milepost; or else the corridor or area of every site,
        treated or not; or else the option ``neighbours``. Placebos then take the treated sites'
        shape, and their scatter widens the interval.
    outcome
        What is counted, such as ``"fatal crashes"``, if the column's name does not say.
    **options
        As for `fit`. If most sites have three periods, levels wander where the untreated cells
        show that they do. ``wander=True`` or ``False`` settles it.
    """
    if options.get("random_intercept") is False:
        raise InputError("evaluate needs the random intercept: it is what allows for chance highs.")
    options |= {"formula": formula, "unit": unit, "period": period, "model": model}
    data = latest(columns.tidy_frame(data), options.pop("as_of", None), options).rows
    job, location = make_job(options), Location(route, at, project)
    check_location(location, data)
    study = set_up(job.spec, data, treated, built, may_wander=options.get("wander") is None)
    kinds = None if by is None else tables.kinds_of(study, data, by)
    with filters_kept():
        baseline = fit_baseline(study, job.settings)
        _check_estimated(baseline.posterior)
        answer, bayes = (
            find_answer(study, baseline, data, location),
            classical.empirical_bayes(study),
        )
        doubts = _doubts(study, baseline, answer)
    effect, expected, scale, placebos, unlocated = answer
    factors = {"cmf": effect.cmf, "empirical_bayes": bayes.factor, "naive": classical.naive(study)}
    notes = of_kind(Kind.MISFIT, [text for found in doubts.values() for text in found])
    notes += [*study.notes, *_of_baseline(study, baseline), *bayes.notes, *expected.notes]
    notes += of_kind(Kind.ESTIMATION, [*verdict.few_counts(study), *_about_groups(study)])
    if unlocated and (any(location) or study.model.spec.neighbours is not None):
        notes.append(Note(Kind.DATA, f"{unlocated}, so the placebos cannot take their shape."))
    counted = Outcome.of(study.model.panel.schema.response, outcome)
    notes = [
        Note(note.kind, counted.worded(note)) for note in notes if note.kind is not Kind.ROUTINE
    ]
    issue(notes)
    sentences = [
        *verdict.answer(study, effect, counted),
        verdict.about_placebos(placebos, unlocated),
    ]
    sentences += [verdict.assumptions(baseline.model.spec.wander)] + [verdict.DOUBTED] * any(
        doubts.values()
    )
    return Evaluation(
        verdict=list(
            map(counted.worded, [*sentences, *verdict.disagreement(effect.cmf, bayes.factor)])
        ),
        table=pd.DataFrame(list(factors.values()), pd.Index(list(factors), name="method")),
        p_reduction=effect.p_reduction,
        prevented=effect.prevented._asdict(),
        sites=tables.by_site(study, expected, scale, bayes.expected),
        periods=tables.by_period(study, expected, scale),
        fit=JointFit.of(study, job.settings, bool(data.attrs.get("simulated"))),
        warnings=list(dict.fromkeys(map(str, notes))),
        by_age=tables.by_age(study, baseline, expected, scale),
        by=pd.DataFrame() if kinds is None else tables.by_kind(study, expected, scale, kinds),
        placebo=placebos.facts(scale.added_sd),
        checks={name: not found for name, found in doubts.items()},
        outcome=counted.noun,
    )
