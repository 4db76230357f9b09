"""Every figure by which one fit is judged."""

from typing import NamedTuple

import numpy as np

from ...inference import budget
from ...inference.results import description
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note, of_kind
from ..checking import chi_square
from . import evidence, loo, paper_figures, prior_sensitivity


class Assessment(NamedTuple):
    figures: dict[str, float]  # NaN where an estimate is not reliable
    pointwise: np.ndarray | None  # leave-one-unit-out log predictive densities
    notes: list[Note]
    evidence_changes: dict[str, float]  # under other priors


def assess(posterior: Posterior, groups: np.ndarray) -> Assessment:
    """`groups` joins the fit's units into the larger ones that are to be left out together."""
    figures = paper_figures.rate_figures(posterior)
    figures["parameters"] = posterior.model.parameters.size
    figures["gof_p"] = chi_square.chi_square_p(posterior)
    tasks = [chi_square.task_of(posterior)]
    if posterior.is_point:
        if posterior.estimate.info["converged"]:
            figures |= description.criteria(posterior)
        return Assessment(figures, None, posterior.shortfall(*tasks), {})
    chosen = posterior.spaced(posterior.allowance(budget.POINTWISE))
    held_out = posterior.for_holding_out
    by_unit = held_out.log_likelihood(posterior.theta[chosen], by_unit=True)
    figures |= paper_figures.of_chains(posterior)
    doubts = []
    if posterior.model.levels.size:
        doubts.append(
            "DIC and the harmonic mean are not given: they would take the effects of groups as "
            "known, which flatters a model with many. LOO leaves out one unit, whose groups keep "
            "their other units."
        )
    else:
        figures |= paper_figures.posterior_figures(posterior, by_unit.sum(axis=1))
    bridged = evidence.log_evidence(posterior)
    left_out = loo.leave_one_unit_out(held_out, by_unit, groups)
    figures |= {"log_evidence": bridged.log_evidence, "log_evidence_se": bridged.error}
    figures["pareto_k"] = left_out.worst_k
    if bridged.problem:
        doubts.append(
            f"The marginal likelihood is not reliable and is not given: {bridged.problem}."
        )
    if left_out.pointwise is None:
        doubts.append(f"LOO is not reliable and is not given: {left_out.note}.")
    else:
        figures["elpd_loo"] = left_out.pointwise.sum()
        figures["elpd_loo_se"] = sum_error(left_out.pointwise)
        doubts += [f"LOO: {left_out.note}."] if left_out.note else []
    if left_out.pointwise is not None and posterior.model.panel.schema.is_coupled:
        doubts.append(
            "LOO is no hold-out here: a unit that is left out still feeds the others' rates "
            "through its counts, so LOO flatters this model. Judge it by a backtest."
        )
    changes = {} if bridged.problem else prior_sensitivity.evidence_changes(posterior)
    tasks.append(budget.POINTWISE)
    if posterior.model.rule.remembers:
        tasks.append(budget.SAMPLED_STATES)
    notes = of_kind(Kind.ESTIMATION, doubts) + posterior.shortfall(*tasks)
    return Assessment(figures, left_out.pointwise, notes, changes)


def sum_error(values: np.ndarray) -> float:
    """The standard error of a sum of independent values."""
    return float(np.sqrt(len(values) * np.var(values, ddof=1))) if len(values) > 1 else np.nan
