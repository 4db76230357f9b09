"""The paper's variable selection: tests by maximum likelihood, then credible intervals."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ... import display
from ...errors import InputError
from ...formulas.formula import Formula, Term, is_offset, term_name
from ...frames import columns
from ...inference.batch import run_all
from ...inference.fitting import Job, estimate_posterior, make_job
from ...inference.results.description import criteria
from ...inference.results.fit import Fit
from ...inference.results.posterior import Posterior
from ...models.binding import bind, notes_before_fitting, rebind_with_valid_priors
from ...models.model import Model
from ...models.spec import Spec
from ...notes import Kind, Note, issue
from ...versions.latest import latest
from .evidence import WORST_RHAT

_LEVELS = (0.60, 0.85, 0.95)
_SIGNIFICANCE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Selection:
    """The result of `select`.

    Attributes
    ----------
    formula : str
        The formula that was chosen.
    nb_formula : str
        The formula after the first stage, which the paper uses for its ZINB models.
    steps : DataFrame
        The terms that were dropped, in order, with the reasons.
    fit : Fit
        The fit of the chosen formula.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> selection = ms.select("crashes ~ log(aadt) + log(length)", roads, model="nb", seed=1)
    >>> selection.fit.model
    'nb'
    """

    formula: str
    nb_formula: str
    steps: pd.DataFrame
    fit: Fit

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc select --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> selection = ms.select("crashes ~ log(aadt) + log(length)", roads, model="nb", seed=1)
        >>> selection.to_dict()["formula"] == selection.formula
        True
        """
        steps = display.json_ready(self.steps.to_dict("records"))
        formulas = {"formula": self.formula, "nb_formula": self.nb_formula}
        return formulas | {"steps": steps, "fit": self.fit.to_dict()}

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [
            f"After the NB stage: {self.nb_formula}",
            f"Selected: {self.formula}",
            "Intervals from the selected model are too narrow: they ignore the selection.",
        ]
        return "Variable selection", self.steps, notes

    def __repr__(self) -> str:
        return display.for_console(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())


def _with_terms(full: Model, spec: Spec, formula: Formula) -> Model:
    """A smaller model on the full model's rows, so that every step sees the same counts."""
    spec = replace(spec, formula=str(formula))
    return rebind_with_valid_priors(spec, *full.panel.source(), full.panel.roles)


def _trial(full: Model, job: Job, formula: Formula) -> Posterior:
    return estimate_posterior(_with_terms(full, job.spec, formula), job.settings)


class _Candidate(NamedTuple):
    """A term of the count part or of the zero part."""

    term: Term
    in_zero_part: bool = False

    def __str__(self) -> str:
        return f"zero:{term_name(self.term)}" if self.in_zero_part else term_name(self.term)


def _free(terms: tuple[Term, ...]) -> list[Term]:
    """Not the intercept, an offset, the last term, or a term inside an interaction that stays."""
    terms = tuple(term for term in terms if not is_offset(term))
    free = [term for term in terms if term and not any(set(term) < set(other) for other in terms)]
    return free if len(terms) > 1 else []


def _removable(formula: Formula, model: Model) -> list[_Candidate]:
    zero = formula.zero if "zero" in model.parameters.segments else None
    return [
        *map(_Candidate, _free(formula.count)),
        *(_Candidate(t, True) for t in _free(zero or ())),
    ]


def _without(formula: Formula, candidate: _Candidate) -> Formula:
    def rest(terms: tuple[Term, ...] | None) -> tuple[Term, ...]:
        return tuple(term for term in terms or () if term != candidate.term)

    if candidate.in_zero_part:
        return replace(formula, zero=rest(formula.zero))
    return replace(formula, count=rest(formula.count))


def _positions(model: Model, candidate: _Candidate) -> list[int]:
    part = model.parameters.segments["zero" if candidate.in_zero_part else "count"]
    assert part.design is not None
    by_name = {term_name(term): at for term, at in part.design.term_columns.items()}
    return [part.at.start + at for at in by_name[term_name(candidate.term)]]


def _tail(fit: Posterior, candidate: _Candidate) -> float:
    """How compatible zero is with all of a term's coefficients at once, as a two-sided p-value.

    For draws, one minus the mass of the smallest credible interval (equal-tailed) or, for several
    columns, ellipsoid that reaches zero.
    """
    at, estimate = _positions(fit.model, candidate), fit.estimate
    values = fit.theta[:, at]
    if estimate.covariance is not None:
        if fit.summary["sd"].iloc[at].isna().any():
            return np.nan  # Wald's test says nothing under separation
        wald = values[0] @ np.linalg.solve(estimate.covariance[np.ix_(at, at)], values[0])
        return float(scipy.stats.chi2.sf(wald, len(at)))
    if len(at) == 1:
        return float(2 * min((values > 0).mean(), (values < 0).mean()))
    mean, precision = values.mean(axis=0), np.linalg.inv(np.cov(values.T))
    distances = np.einsum("si,ij,sj->s", values - mean, precision, values - mean)
    return float((distances > mean @ precision @ mean).mean())


def _step(
    stage: str, term: _Candidate, action: str, p: float, aic: float = np.nan
) -> dict[str, Any]:
    return {"stage": stage, "term": str(term), "action": action, "p": p, "aic_change": aic}


def _by_likelihood(
    full: Model, job: Job, formula: Formula, executor: Executor | None, steps: list[dict]
) -> Formula:
    """Drop the weakest term while any lowers AIC by leaving or fails the 5% test."""
    current, stage = _trial(full, job, formula), f"{job.spec.kind.title} by MLE"
    while terms := _removable(formula, current.model):
        jobs = {term: (full, job, _without(formula, term)) for term in terms}
        trials = run_all(_trial, jobs, executor, "Trial fits").results
        change = {
            term: criteria(fit)["aic"] - criteria(current)["aic"] for term, fit in trials.items()
        }
        p = {term: _tail(current, term) for term in terms}
        weak = [term for term in trials if change[term] < 0 or p[term] > _SIGNIFICANCE]
        if not weak:
            steps += [
                _step(stage, term, "kept", p[term], change.get(term, np.nan)) for term in terms
            ]
            break
        worst = min(weak, key=change.__getitem__)
        steps.append(_step(stage, worst, "dropped", p[worst], change[worst]))
        formula, current = _without(formula, worst), trials[worst]
    return formula


def _by_tests(full: Model, job: Job, formula: Formula, steps: list[dict]) -> Formula:
    """Drop the term with the largest p, in either part, while any fails the 5% test.

    Where a term has no standard error, the test is by the likelihood ratio.
    """
    stage, current = f"{job.spec.kind.title} by MLE", _trial(full, job, formula)

    def test(term: _Candidate) -> float:
        if not np.isnan(wald := _tail(current, term)):
            return wald
        smaller = _trial(full, job, _without(formula, term))
        gain = criteria(current)["log_likelihood"] - criteria(smaller)["log_likelihood"]
        return float(scipy.stats.chi2.sf(2 * gain, len(_positions(current.model, term))))

    while p := {term: test(term) for term in _removable(formula, current.model)}:
        worst = max(p, key=p.__getitem__)
        if p[worst] <= _SIGNIFICANCE:
            steps += [_step(stage, term, "kept", p[term]) for term in p]
            break
        formula, before = _without(formula, worst), criteria(current)["aic"]
        current = _trial(full, job, formula)
        steps.append(_step(stage, worst, "dropped", p[worst], criteria(current)["aic"] - before))
    return formula


def _by_intervals(
    full: Model, job: Job, formula: Formula, steps: list[dict]
) -> Iterator[Posterior]:
    """Each fit in turn. Terms go one at a time, so that two correlated ones do not both leave."""
    current = _trial(full, job, formula)
    yield current
    for level in _LEVELS:
        stage = f"{job.spec.kind.title} {level:.0%} interval"
        while p := {term: _tail(current, term) for term in _removable(formula, current.model)}:
            worst = max(p, key=p.__getitem__)
            if not p[worst] > 1 - level:
                shown = p if level == _LEVELS[-1] else [worst]
                steps += [_step(stage, term, "kept", p[term]) for term in shown]
                break
            steps.append(_step(stage, worst, "dropped", p[worst]))
            formula = _without(formula, worst)
            current = _trial(full, job, formula)
            yield current


def _after_the_nb_stage(model: Model, kept: Formula) -> Formula:
    """The terms that go on. NB sees only a column's net effect, and its two parts may cancel."""
    schema, segments = model.panel.schema, model.parameters.segments.values()
    in_chain = {
        s for one in segments if one.part.in_chain and one.design for s in one.design.sources
    }

    def goes_on(term: Term) -> bool:
        sources = (s for text in term for s in schema.count.factors[text].inner.sources)
        return term in kept.count or not in_chain.isdisjoint(sources)

    on = [term for term in schema.formula.count if goes_on(term)]
    count = tuple(t for t in schema.formula.count if any(set(t) <= set(other) for other in on))
    zero = tuple(schema.designs["zero"].terms) if "zero" in schema.designs else kept.zero
    return replace(kept, count=count, zero=zero)


def select(
    formula: str, data: pd.DataFrame, *, executor: Executor | None = None, **options: Any
) -> Selection:
    """Choose a formula's terms by backward elimination, as the paper does.

    Terms are first tested in the NB model by maximum likelihood, and then in the chosen model by
    their credible intervals. A categorical term stays or goes as a whole.

    Parameters
    ----------
    formula : str
        The counts and all the candidate terms.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.
    **options
        Any options of `fit`, such as ``model``, ``unit`` and ``period``.

    Returns
    -------
    Selection
        The chosen formula, its fit, and the steps that led there.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> selection = ms.select("crashes ~ log(aadt) + log(length)", roads, model="nb", seed=1)
    >>> "log(length)" in selection.formula
    True
    """
    options["formula"] = formula
    data = latest(columns.tidy_frame(data), options.pop("as_of", None), options).rows
    job = make_job(options)
    if job.settings.method != "mcmc":
        raise InputError("select chooses its own methods: maximum likelihood, then MCMC.")
    model, by_mle = bind(job.spec, data), replace(job.settings, method="mle")
    job = job._replace(spec=model.spec)
    steps: list[dict[str, Any]] = []
    nb_job = Job(job.spec.plain(), by_mle)
    after_nb = _by_likelihood(model, nb_job, model.panel.schema.formula, executor, steps)
    chosen = _after_the_nb_stage(model, after_nb)
    if model.rule.has_zero_state and not model.rule.remembers:
        chosen = _by_tests(model, Job(job.spec, by_mle), chosen, steps)
    *earlier, final = _by_intervals(model, job, chosen, steps)
    final.estimate.info["simulated"] = bool(data.attrs.get("simulated"))
    notes = list(dict.fromkeys([*notes_before_fitting(model), *final.notes]))
    if any(not (one.summary["rhat"] <= WORST_RHAT).all() for one in earlier):
        text = "Some steps rest on chains that disagreed. Raise --draws and --tune."
        notes.append(Note(Kind.ESTIMATION, text))
    table = pd.DataFrame(steps, columns=["stage", "term", "action", "p", "aic_change"])
    table["stage"] = display.labels(table["stage"])
    issue(notes)
    fit = Fit(final.model, final.estimate, notes)
    return Selection(final.model.spec.formula, str(after_nb), table, fit)
