"""A CMF for each of several outcomes, and the value of the crashes that were prevented.

Sites are mostly chosen for all their crashes, so a site's few serious ones do not show why it was
chosen. Each outcome is therefore evaluated with one more offset: what the site's untreated counts
of the other outcomes say of its level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import display
from ...formulas.formula import parse_formula
from ...frames import columns
from ...inference.fitting import Job
from ...notes import Kind, Note, merged
from ...panel import unit_names
from ...panel.neighbours import names_of
from ...process import filters_kept
from ..severities import joint_sites
from ..severities.outcomes import Outcomes, with_shared_gaps
from ..spf import Spf
from .baseline import untreated_model
from .cmf import Factor, Z
from .evaluation import Design, Evaluation, figures_of, judge
from .outcome import Outcome
from .study import Study

_BORROWED = "risk_from_other_outcomes"


class Evaluations(dict[str, Evaluation]):
    """The result of `evaluate` for several outcomes: a dict of each one's `Evaluation`.

    Attributes
    ----------
    table : DataFrame
        A row for each outcome, with its counts, its CMF (``estimate``, ``sd``, ``lower``,
        ``upper``) and the crashes ``prevented``.
    value : dict
        The ``estimate``, ``sd``, ``lower`` and ``upper`` of the crashes prevented, summed with
        their weights.
    warnings : list of str
        The reasons to doubt the answers.

    Examples
    --------
    >>> import numpy as np
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> roads["KA"] = np.random.default_rng(1).binomial(roads["crashes"], 0.1)
    >>> roads["other"] = roads["crashes"] - roads["KA"]
    >>> formula = "mvbind(KA, other) ~ log(aadt) + offset(log(length))"
    >>> roads["done"] = (roads.index < 200) & (roads["year"] > roads["year"].median())
    >>> weight = {"KA": 4_900_000, "other": 60_000}
    >>> study = ms.evaluate(formula, roads, treated="done", weight=weight, method="map", **keys)
    >>> list(study)
    ['KA', 'other']
    """

    def __init__(
        self, each: Mapping[str, Evaluation], outcomes: Outcomes, notes: list[str]
    ) -> None:
        super().__init__(each)
        self._outcomes = outcomes
        self.warnings = notes
        self.table = _table(each, outcomes)
        self.value = _value(list(each.values()), outcomes.weights)._asdict()

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc evaluate --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist.

        Examples
        --------
        >>> import numpy as np
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> keys = {"unit": "segment", "period": "year"}
        >>> roads["KA"] = np.random.default_rng(1).binomial(roads["crashes"], 0.1)
        >>> roads["other"] = roads["crashes"] - roads["KA"]
        >>> formula = "mvbind(KA, other) ~ log(aadt) + offset(log(length))"
        >>> roads["done"] = (roads.index < 200) & (roads["year"] > roads["year"].median())
        >>> weight = {"KA": 4_900_000, "other": 60_000}
        >>> study = ms.evaluate(formula, roads, treated="done", weight=weight, method="map", **keys)
        >>> list(study.to_dict())
        ['outcomes', 'weights', 'value', 'warnings']
        """
        each = {name: figures_of(one) for name, one in self.items()}
        weights = dict(zip(self, self._outcomes.weights, strict=True))
        facts = {"outcomes": each, "weights": weights, "value": self.value}
        return display.json_ready(facts) | {"warnings": self.warnings}

    def _title(self) -> str:
        figures = (f"{self.value[name]:,.0f}" for name in ("estimate", "lower", "upper"))
        text = "The CMF of each outcome. The treatment prevented {1} of {0} ({2} to {3})."
        return text.format(self._outcomes.sum_in_words(), *figures)

    def __repr__(self) -> str:
        return display.for_console(self._title(), self.table)

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self.table, self.warnings)


def outcomes_of(evaluations: Evaluations) -> Outcomes:
    return evaluations._outcomes


def _table(each: Mapping[str, Evaluation], outcomes: Outcomes) -> pd.DataFrame:
    rows = []
    for one, weight in zip(each.values(), outcomes.weights, strict=True):
        row = {"count_before": one.sites["count_before"].sum()}
        row["count_after"] = one.sites["count_after"].sum()
        row["expected"] = one.sites["expected"].sum()
        row |= one.table.loc["cmf"].to_dict()
        row["p_reduction"] = one.p_reduction
        row["empirical_bayes"] = one.table.loc["empirical_bayes", "estimate"]
        row["prevented"] = one.prevented["estimate"]
        row |= {f"prevented_{end}": one.prevented[end] for end in ("lower", "upper")}
        if outcomes.is_weighted:
            row |= {"weight": weight, "value": weight * one.prevented["estimate"]}
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(each), name="outcome"))


def _value(each: Sequence[Evaluation], weights: np.ndarray) -> Factor:
    """Add up the weighted crashes prevented, keeping each interval's two sides apart.

    The outcomes' chance counts are independent. What the placebos add to their errors is a change
    at the treated places, which all outcomes are taken to share.
    """
    prevented = pd.DataFrame([one.prevented for one in each]).mul(weights, axis=0)
    cmfs = pd.DataFrame([one.table.loc["cmf"] for one in each])
    whole_sd = np.log(cmfs["upper"] / cmfs["lower"]).to_numpy() / (2 * Z)
    shared = (np.array([one.placebo["added_sd"] for one in each]) / whole_sd).clip(0, 1)
    correlations = np.outer(shared, shared)
    np.fill_diagonal(correlations, 1)

    def combined(errors: pd.Series) -> float:
        return float(np.sqrt(errors.to_numpy() @ correlations @ errors.to_numpy()))

    estimate = float(prevented["estimate"].sum())
    lower = estimate - combined(prevented["estimate"] - prevented["lower"])
    upper = estimate + combined(prevented["upper"] - prevented["estimate"])
    return Factor(estimate, combined(prevented["sd"]), lower, upper)


def _risks_from_others(studies: Mapping[str, Study]) -> tuple[pd.DataFrame, list[Note]]:
    """Give each site's relative risk of each outcome, from its untreated counts of the others."""
    spfs = [Spf.of(untreated_model(study)) for study in studies.values()]
    joint = joint_sites.fit_sites(spfs, None)
    notes = list(joint_sites.doubts(joint, list(studies), joint.mean_factors()))
    units = names_of(spfs[0].posterior.model.panel.units)
    return pd.DataFrame(joint.from_other_outcomes(), units, list(studies)), notes


def judge_each(
    outcomes: Outcomes, data: pd.DataFrame, job: Job, design: Design, noun: str | None
) -> Evaluations:
    data, notes = with_shared_gaps(data, outcomes, job.spec.where)
    data = unit_names.with_column(data, job.spec.unit)
    specs = {name: outcomes.spec_of(name, job.spec) for name in outcomes.names}
    studies = {name: design.study(spec, data) for name, spec in specs.items()}
    with filters_kept():
        risks, doubts = _risks_from_others(studies)
    unit = columns.find(str(job.spec.unit), data.columns)
    fitted = next(iter(studies.values())).model.panel.units
    sites = names_of(unit_names.as_fitted(data, unit, fitted)[unit])
    each = {}
    for name, spec in specs.items():
        rows = data.assign(**{_BORROWED: risks[name].reindex(sites).fillna(1).to_numpy()})
        formula = parse_formula(spec.formula, rows.columns)
        formula = replace(formula, count=(*formula.count, (f"offset(log({_BORROWED}))",)))
        study = design.study(replace(spec, formula=str(formula)), rows)
        counted = Outcome(f"{name} {noun or 'crashes'}")
        each[name] = judge(study, rows, design, job.settings, counted, as_written=studies[name])
    own = {name: [Note(Kind.SAVED, text) for text in one.warnings] for name, one in each.items()}
    return Evaluations(each, outcomes, list(map(str, [*notes, *doubts, *merged(own)])))
