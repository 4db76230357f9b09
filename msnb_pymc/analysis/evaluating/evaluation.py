"""A crash modification factor from one model of all sites, beside the classical ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import display
from ...errors import InputError, plural
from ...frames import columns
from ...inference.fitting import estimate_posterior, make_job
from ...inference.results.averages import INTERVAL
from ...inference.results.fit import Fit
from ...inference.results.posterior import Posterior
from ...notes import Kind, issue, of_kind
from ...panel.panel import labelled
from ...process import filters_kept
from . import classical, drift, lasting_risk, trend
from .cmf import Factor
from .cohorts import find_cohorts
from .counterfactual import Expected, expect
from .study import Study, set_up

_ASSUMPTIONS = (
    "This assumes that each site's own level is steady apart from the formula's terms; that sites "
    "were chosen on nothing but those terms and the counts in these data; that the untreated sites "
    "show what time alone did; and that nothing else changed at the treated ones."
)
_DOUBTED = "The data put those assumptions in doubt: read the warnings before using this answer."
_FEW = 10
_TITLE = "Crash modification factors, with 95% intervals"


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Attributes
    ----------
    verdict : list of str
        The answer and what it assumes, in plain words.
    table : DataFrame
        The ``estimate``, ``sd``, ``lower`` and ``upper`` of the joint model's ``cmf``, and of the
        ``empirical_bayes`` and ``naive`` ones.
    p_reduction : float
        P(CMF < 1).
    prevented : dict
        The same four figures for the crashes prevented in all. Below 0, they were added.
    sites, periods : DataFrame
        The treated sites' counts beside those expected without treatment. In `periods`, ``lower``
        and ``upper`` bound the count itself.
    fit : Fit
        The joint model.
    """

    verdict: list[str]
    table: pd.DataFrame
    p_reduction: float
    prevented: dict[str, float]
    sites: pd.DataFrame
    periods: pd.DataFrame
    fit: Fit
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What ``evaluate --json`` prints."""
        facts = self.table.to_dict("index") | {
            "p_reduction": self.p_reduction,
            "prevented": self.prevented,
            "verdict": self.verdict,
            "sites": self.sites.to_dict("records"),
            "periods": self.periods.to_dict("records"),
        }
        return display.json_ready(facts) | {"fit": self.fit.to_dict(), "warnings": self.warnings}

    def __repr__(self) -> str:
        return display.for_console("\n".join([*self.verdict, "", _TITLE]), self.table)

    def _repr_html_(self) -> str:
        return display.as_html(self.verdict[0], self.table, self.verdict[1:] + self.warnings)


def _bounded(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, INTERVAL, axis=0)
    return {name: draws.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}


def _site_table(study: Study, expected: Expected, of_bayes: np.ndarray) -> pd.DataFrame:
    panel, sites = study.model.panel, study.sites
    values = {"first_treated": panel.periods[study.after[sites].argmax(axis=1)]}
    for name, cells in (("before", study.before[sites]), ("after", study.after[sites])):
        values[f"periods_{name}"] = cells.sum(axis=1)
        values[f"count_{name}"] = (panel.counts[sites] * cells).sum(axis=1)
    values |= _bounded("expected", expected.untreated)
    values |= _bounded("prevented", expected.untreated - expected.treated)
    return labelled(panel, panel.units[sites], None, values | {"eb_expected": of_bayes})


def _period_table(study: Study, expected: Expected) -> pd.DataFrame:
    panel, observed = study.model.panel, study.model.panel.observed[study.sites]
    values = {
        "sites": observed.sum(axis=0),
        "treated": study.after.sum(axis=0),
        "count": (panel.counts[study.sites] * observed).sum(axis=0),
        "expected": expected.untreated_by_period.mean(axis=0),
    }
    values["lower"], values["upper"] = np.quantile(expected.counts_by_period, INTERVAL, axis=0)
    return labelled(panel, None, panel.periods, values)[observed.any(axis=0)].reset_index(drop=True)


def _sentences(study: Study, cmf: Factor, chance: float, prevented: Factor) -> Iterator[str]:
    what, size = study.model.panel.schema.response, abs(cmf.estimate - 1)
    what = "crashes" if what == "count" else what
    figures = (
        f"the CMF is {cmf.estimate:.2f}, with a 95% interval of {cmf.lower:.2f} to {cmf.upper:.2f}"
    )
    if cmf.lower <= 1 <= cmf.upper:
        yield f"The data show no clear effect of the treatment on {what}: {figures}."
    else:
        change = "cut" if cmf.upper < 1 else "raised"
        yield f"The treatment {change} {what} by about {size:.0%}: {figures}."
    sure = f"{chance:.0%}" if 0.01 <= chance <= 0.99 else "over 99%" if chance > 0.5 else "under 1%"
    sign, verb = (1, "prevented") if prevented.estimate >= 0 else (-1, "added")
    low, high = sorted([sign * prevented.lower, sign * prevented.upper])
    yield (
        f"The probability of a reduction is {sure}. At {plural(len(study.sites), 'treated site')} "
        f"it {verb} about {abs(prevented.estimate):,.0f} ({low:,.0f} to {high:,.0f})."
    )


def _few_counts(study: Study, is_point: bool) -> Iterator[str]:
    if (total := study.model.panel.counts[study.after].sum()) < _FEW:
        yield (
            f"The treated rows have a total count of only {total}, so the CMF rests partly on its "
            f"prior, and the classical intervals are rough.{' Use --method mcmc.' * is_point}"
        )


def _disagreement(cmf: Factor, bayes: Factor) -> Iterator[str]:
    if bayes.lower > cmf.upper or bayes.upper < cmf.lower:
        yield (
            f"Empirical Bayes gives {bayes.estimate:.2f}, and the two intervals do not meet. It "
            "learns only from the sites never treated, which are too quiet a sample if the worst "
            "were chosen, and its interval leaves out the errors of that model."
        )


def _check_estimated(study: Study, posterior: Posterior) -> None:
    info = posterior.estimate.info
    lacking = [name for name in info.get("undetermined", []) if study.column in name]
    if lacking or not info.get("converged", True):
        raise InputError("This fit gives the treatment no standard error. Use --method mcmc.")


def evaluate(
    formula: str,
    data: pd.DataFrame,
    *,
    unit: str,
    period: str,
    treated: str,
    model: str = "nb",
    **options: Any,
) -> Evaluation:
    """Estimate what a treatment did, from treated and untreated sites before and after it.

    One model of all sites is fitted: `formula`, a random intercept, and a term for `treated`, the
    column that is 1 in treated rows. Sites may be treated in different periods. Put ``C(year)`` in
    the formula, so that a general trend is not taken for an effect. `options` are as for `fit`.

    The crash modification factor (CMF) is the treated rows' expected count over what it would have
    been without treatment. The naive ratio and Hauer's empirical Bayes are given beside it.
    """
    if options.get("random_intercept") is False:
        raise InputError("evaluate needs the random intercept: it is what allows for chance highs.")
    job = make_job({"formula": formula, "unit": unit, "period": period, "model": model, **options})
    data = columns.tidy_frame(data)
    study = set_up(job.spec, data, treated)
    with filters_kept():
        posterior = estimate_posterior(study.model, job.settings, bool(data.attrs.get("simulated")))
        _check_estimated(study, posterior)
        expected, bayes = expect(study, posterior), classical.empirical_bayes(study)
        cmf, cohorts = expected.cmf, find_cohorts(study, posterior)
        doubts = [
            *trend.findings(study),
            *drift.findings(cohorts),
            *lasting_risk.findings(study, cohorts, cmf),
        ]
    prevented, chance = expected.prevented, float((expected.ratios < 1).mean())
    factors = {"cmf": cmf, "empirical_bayes": bayes.factor, "naive": classical.naive(study)}
    of_fit = [
        note
        for note in posterior.notes
        if note.kind in (Kind.ESTIMATION, Kind.UNINFORMED) and note not in study.model.panel.notes
    ]
    notes = [*of_kind(Kind.MISFIT, doubts), *study.notes, *of_fit, *bayes.notes, *expected.notes]
    notes += of_kind(Kind.ESTIMATION, _few_counts(study, posterior.is_point))
    issue(notes)
    verdict = [*_sentences(study, cmf, chance, prevented), _ASSUMPTIONS]
    verdict += [_DOUBTED] * bool(doubts) + [*_disagreement(cmf, bayes.factor)]
    return Evaluation(
        verdict=verdict,
        table=pd.DataFrame(list(factors.values()), pd.Index(list(factors), name="method")),
        p_reduction=chance,
        prevented=prevented._asdict(),
        sites=_site_table(study, expected, bayes.expected),
        periods=_period_table(study, expected),
        fit=Fit(posterior.model, posterior.estimate, posterior.notes),
        warnings=list(dict.fromkeys(map(str, notes))),
    )
