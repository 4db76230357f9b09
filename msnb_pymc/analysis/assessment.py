"""Every figure by which one fit is judged."""

from typing import NamedTuple

import numpy as np

from ..inference.fit import Fit
from . import evidence, goodness, loo, merit, sensitivity


class Assessment(NamedTuple):
    figures: dict[str, float]  # NaN where an estimate is not reliable
    pointwise: np.ndarray | None  # leave-one-unit-out log predictive densities
    notes: list[str]
    evidence_changes: dict[str, float]  # under other priors


def assess(fit: Fit, groups: np.ndarray, test_fit: bool) -> Assessment:
    """`groups` joins the fit's units into the larger ones that are to be left out together."""
    posterior, means = fit._posterior, fit._posterior.means()
    figures = {"parameters": float(fit._model.parameters.size), **merit.rate_figures(fit, means)}
    if test_fit:
        figures["gof_p"] = goodness.chi_square_p(fit, means)
    if fit.method == "mle":
        facts = fit.to_dict()
        kept = {
            name: facts[name] for name in ("log_likelihood", "aic", "bic") if facts["converged"]
        }
        return Assessment(figures | kept, None, [], {})
    size = posterior.affordable(posterior.cost(integrated=True), 4000, 400)
    by_unit = posterior.log_likelihood(posterior.theta[posterior.spaced(size)], by_unit=True)
    figures |= merit.posterior_figures(fit, by_unit.sum(axis=1), means)
    bridged, left_out = evidence.log_evidence(fit), loo.leave_one_unit_out(fit, by_unit, groups)
    figures |= {"log_evidence": bridged.log_evidence, "log_evidence_se": bridged.error}
    figures["pareto_k"] = left_out.worst_k
    notes = []
    if bridged.problem:
        notes.append(
            f"The marginal likelihood is not reliable and is not given: {bridged.problem}."
        )
    if left_out.pointwise is None:
        notes.append(f"LOO is not reliable and is not given: {left_out.note}.")
    else:
        figures["elpd_loo"] = left_out.pointwise.sum()
        figures["elpd_loo_se"] = sum_error(left_out.pointwise)
        notes += [f"LOO: {left_out.note}."] if left_out.note else []
    changes = {} if bridged.problem else sensitivity.evidence_changes(fit)
    return Assessment(figures, left_out.pointwise, notes, changes)


def sum_error(values: np.ndarray) -> float:
    """The standard error of a sum of independent values."""
    return float(np.sqrt(len(values) * np.var(values, ddof=1))) if len(values) > 1 else np.nan
