"""Hauer's naive and empirical Bayes estimates of a crash modification factor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...formulas.formula import parse_formula
from ...inference.fitting import estimate_posterior
from ...inference.settings import Settings
from ...models.binding import rebind
from ...notes import Kind, Note
from ...panel.panel import Roles
from .baseline import without_treatment
from .cmf import Factor, Z
from .study import Study


def _factor(observed: float, expected: float, variance: float) -> Factor:
    """From the treated periods' count, and what was `expected` of them with its `variance`."""
    if not expected > 0:
        return Factor()
    if not observed:
        return Factor(0.0)
    correction = 1 + variance / expected**2
    estimate = observed / (expected * correction)
    sd = estimate * np.sqrt(1 / observed + variance / expected**2) / correction
    return Factor(estimate, sd, max(estimate - Z * sd, 0.0), estimate + Z * sd)


def _totals(study: Study, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each treated site, before and after."""
    before, after = (np.where(cells, grid, 0).sum(axis=1) for cells in (study.before, study.after))
    return before[study.sites], after[study.sites]


def naive(study: Study) -> Factor:
    """Each site's earlier count, scaled by the number of periods or by the offset's exposure."""
    panel = study.model.panel
    earlier, later = _totals(study, panel.counts)
    exposure_before, exposure_after = _totals(study, np.exp(panel.cells["count"].offset))
    ratio = exposure_after / exposure_before
    return _factor(later.sum(), ratio @ earlier, ratio**2 @ earlier)


class Bayes(NamedTuple):
    factor: Factor
    expected: np.ndarray  # for each treated site, in its treated periods had it not been treated
    notes: list[Note]


def _predictions(study: Study) -> tuple[np.ndarray, np.ndarray, list[Note]]:
    """Return the rate and alpha of the treated sites' cells, by NB on the sites never treated.

    That model has no random effect, so an effect of each period becomes a fixed one.
    """
    panel, spec = study.model.panel, without_treatment(study).plain(dispersed=True)
    formula, period = parse_formula(spec.formula, panel.schema.columns), panel.schema.period
    yearly = [(f"C({term.keys[0]})",) for term in formula.groups if term.is_of(period)]
    count = formula.count
    if period not in panel.schema.covariates:
        count += tuple(yearly)
    formula = replace(formula, count=count, zero=None, groups=())
    spec = replace(spec.without_effects(), formula=str(formula))
    never = study.rows_of(panel.observed & ~study.after.any(axis=1, keepdims=True))
    model = rebind(spec, *panel.source(), Roles(never, np.zeros_like(never)))
    nb = estimate_posterior(model, Settings("mle", seed=0))
    rows = study.rows_of(study.before | study.after)
    cells = model.panel.schema.encode(panel.frame[rows]).at(np.s_[:, None])
    process = model.process(nb.means, cells)
    rate, alpha = np.zeros((2, *panel.counts.shape))
    place = panel.row_unit[rows], panel.row_period[rows]
    rate[place], alpha[place] = np.exp(process.log_rate[0, :, 0]), process.alpha[0, :, 0]
    doubts = [note for note in nb.notes if note.kind is Kind.ESTIMATION]
    return rate, alpha, [note.about("The NB model behind empirical Bayes") for note in doubts]


def empirical_bayes(study: Study) -> Bayes:
    """A site whose alpha varies takes its mean before treatment, weighted by the predictions."""
    try:
        rate, alpha, notes = _predictions(study)
    except InputError as error:
        text = f"There is no empirical Bayes estimate. On the untreated sites alone: {error}"
        return Bayes(Factor(), np.full(len(study.sites), np.nan), [Note(Kind.FAILURE, text)])
    predicted_before, predicted_after = _totals(study, rate)
    earlier, later = _totals(study, study.model.panel.counts)
    weight = 1 / (1 + _totals(study, alpha * rate)[0])
    expected_before = weight * predicted_before + (1 - weight) * earlier
    ratio = predicted_after / predicted_before
    expected, variance = ratio * expected_before, ratio**2 * (1 - weight) * expected_before
    return Bayes(_factor(later.sum(), expected.sum(), variance.sum()), expected, notes)
