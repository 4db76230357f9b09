"""Each site's expected and excess count, from the fit of one outcome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import InputError
from ...inference import budget
from ...inference.results.averages import centre
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.model import Model
from ...models.typical import typical_mean
from ...notes import Kind, of_kind
from ..forecasting.coming_rows import Future
from ..forecasting.paths import expected_ahead, steps_ahead, tame_rate
from ..spf import Spf, about_periods
from .empirical_bayes import EmpiricalBayes, empirical_bayes, next_period
from .estimates import Estimates, Measure

_WIDE_SIGMA = 1.5
_GAMMA_DRAWS = 2000


def is_published(model: Model) -> bool:
    """Say whether the model is an SPF with no coefficient to estimate."""
    has_more = model.latent or model.levels.size or model.panel.schema.feedback
    return model.spec.model == "nb" and not model.panel.schema.count.names and not has_more


def _sets_of_units(model: Model) -> list[int]:
    """Count, for each group term, the most levels that one period has."""
    positions, observed = model.levels.members(model.panel.cells)[0], model.panel.observed
    by_period = [positions[observed[:, t], t] for t in range(observed.shape[1])]
    terms = range(len(model.levels.terms))
    return [max(len(np.unique(own[:, k])) for own in by_period) for k in terms]


def _remembers(posterior: Posterior) -> bool:
    """Say whether a unit's counts tell more about its own next period than about other units'."""
    model = posterior.model
    linked = model.rule.remembers or model.latent or model.panel.schema.feedback
    return bool(linked) or max(_sets_of_units(model), default=0) > 1


def _has_own_level(posterior: Posterior) -> bool:
    model = posterior.model
    units = model.panel.observed.sum(axis=0).max()
    return "unit_effect" in model.latent or units in _sets_of_units(model)


def _measures(posterior: Posterior, future: Future, predicted: np.ndarray) -> dict[str, Measure]:
    """A model that reads past counts has no unit without a past. There `predicted` is typical."""
    model, unbounded = posterior.model, posterior.unbounded
    reads_counts, tame = bool(model.panel.schema.feedback), tame_rate(model.panel)
    size = (posterior.allowance if reads_counts else posterior.distinct)(budget.FORECAST)
    own, typical = np.zeros((2, size, len(future.wanted)), dtype=np.float32)
    for at, draws, _, step in steps_ahead(posterior, future, size):
        if future.wanted[step.rows].any():
            place, unit = np.ix_(at, step.rows), future.script.unit[step.rows]
            own[place] = step.probability * step.rate
            if not reads_counts:
                means = typical_mean(model, draws.theta, step.cells)
                typical[place] = means[:, unit].clip(max=1e30)
    own, typical = own[:, future.wanted], typical[:, future.wanted]
    typical = predicted[None] if reads_counts else typical
    expected = expected_ahead(posterior, future, size) if unbounded else centre(own, False, tame)
    excess = Measure(expected - centre(typical, unbounded), own - typical)
    if not _remembers(posterior):
        excess = Measure(*map(np.zeros_like, excess))
    return {"expected": Measure(expected, own), "excess": excess}


def _by_empirical_bayes(
    spf: Spf, bayes: EmpiricalBayes, ranked: np.ndarray, rng: np.random.Generator
) -> dict[str, Measure]:
    """A new site has no record, so its interval is that of the other sites' spread."""
    known = ranked < len(spf.alpha)
    shape = 1 / max(float(np.median(spf.alpha)), 1e-12)
    factors = rng.gamma(shape, 1 / shape, (_GAMMA_DRAWS, len(ranked))).astype(np.float32)
    factors[:, known] = spf.drawn_factors(_GAMMA_DRAWS, rng)[:, ranked[known]]
    draws = factors * bayes.predicted
    return {
        "expected": Measure(bayes.expected, draws),
        "excess": Measure(bayes.expected - bayes.predicted, draws - bayes.predicted),
    }


def _caveats(posterior: Posterior, by: str, has_new_units: bool) -> Iterator[str]:
    sigma = float(np.median(posterior.model.parameters.sigma(posterior.theta)))
    if posterior.model.panel.schema.feedback:
        yield (
            "Past counts are no covariates: excess and eb_excess are both over what NB expects "
            "without the terms that read them, and eb_expected comes from that model too."
        )
    elif not _has_own_level(posterior):
        yield (
            "Without --random-intercept a unit's own counts cannot raise its rate above that of "
            "its covariates, so this ranking misses hot spots that empirical Bayes finds."
        )
    if has_new_units and posterior.model.panel.schema.feedback:
        yield (
            "A new unit's earlier counts are taken for 0, so its expected count can be several "
            "times too low. Go by eb_expected for it."
        )
    if by == "excess" and sigma > _WIDE_SIGMA:
        yield (
            f"Unit effects are so wide (sigma_unit {sigma:.1f}) that most units fall below a "
            "typical unit's mean, and excess mostly reflects their covariates. Rank by expected."
        )
    if posterior.is_point:
        yield (
            "Without MCMC the intervals ignore uncertainty in the coefficients, so they are too "
            "narrow. To allow for it, leave out --method."
        )


def estimate_sites(posterior: Posterior, by: str, future: pd.DataFrame | None) -> Estimates:
    model, panel = posterior.model, posterior.model.panel
    coming = next_period(panel, future)
    ranked = coming.script.unit[coming.wanted]
    if by == "excess" and not (_remembers(posterior) or is_published(model)):
        raise InputError(
            f"{model.spec.model} learns nothing about a unit from its counts, so no unit has an "
            "excess. Fit with --random-intercept, or rank by expected and read eb_excess."
        )
    spf = Spf.of(model)
    bayes, notes = empirical_bayes(spf, future), list(coming.notes)
    if is_published(model):
        notes += (note for note in about_periods([spf]) if note.kind is Kind.DATA)
        measures = _by_empirical_bayes(spf, bayes, ranked, posterior.rng(Stream.FORECAST))
    else:
        measures = _measures(posterior, coming, bayes.predicted)
        has_new_units = len(coming.units) > len(panel.units)
        notes += of_kind(Kind.ASSUMPTION, _caveats(posterior, by, has_new_units))
        notes += spf.doubts("The NB model behind eb_expected", besides=posterior.notes)
        notes += posterior.shortfall(budget.FORECAST)
    totals = panel.known.clip(0).sum(axis=1)
    return Estimates(posterior, coming.units, ranked, totals, measures, bayes, notes)
