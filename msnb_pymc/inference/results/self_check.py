"""Cheap checks of a fit against its own data, at one central value of the parameters."""

from collections.abc import Iterator

import numpy as np
import scipy

from ...errors import listing
from ...frames.columns import as_groups
from ...maths.markov import stationary
from ...models import per_unit
from ...models.levels import Term
from ...models.model import Draws, Model
from ...models.typical import typical_rows
from .. import budget
from ..estimate import Estimate
from ..optimisers import objectives, search
from .averages import centre, is_unbounded

_TOTAL_FACTOR = 1.25
_NO_ZERO_STATE = 0.03
_CONTRADICTION = 4.0  # standard errors
_SHOCK_VARIANCE = 2.25  # times that of independent counts


def _central(model: Model, estimate: Estimate) -> np.ndarray:
    """The posterior mean, or a draw that fits better, as one may where the posterior is curved."""
    draws = np.concatenate(estimate.whole)
    if len(draws) == 1 or not model.parameters.in_chain.any():
        return draws.mean(axis=0)
    candidates = np.vstack([draws.mean(axis=0), draws[:: max(1, len(draws) // 8)]])
    return candidates[np.argmax(per_unit.log_likelihood(model, candidates).sum(axis=1))]


def _rate_and_alpha(model: Model, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the rate and alpha as (unit, period), with no unit effect but those of groups."""
    process = model.process(Draws.shared(theta[None], len(model.start)))
    rate = np.exp(process.log_rate[0])
    return rate, np.broadcast_to(process.alpha[0], rate.shape)


def _underdispersion(model: Model, estimate: Estimate) -> Iterator[str]:
    """Pearson's statistic against the Poisson variance, over the cells in the count state."""
    theta, panel = estimate.whole.mean(axis=(0, 1)), model.panel
    rate, alpha = map(panel.at_rows, _rate_and_alpha(model, theta))
    if np.median(alpha) > 0.2:
        return
    moves = None if estimate.moves is None else estimate.moves.mean(axis=(0, 1))
    weight = panel.at_rows(per_unit.smoothed(model, theta, moves))
    weight, rate = weight * (rate > 0.5), rate.clip(0.5)
    if (size := weight.sum() - len(theta)) < 10:
        return
    ratio = (weight * (panel.at_rows(panel.counts) - rate) ** 2 / rate).sum() / size
    if ratio < min(0.85, 1 - 4 * np.sqrt(2 / size)):
        yield (
            f"The counts are underdispersed: their variance is {ratio:.2f} of the Poisson's, the "
            "least that these models allow. Coefficients stay usable, but intervals are too wide "
            "and alpha means nothing."
        )


def _predicted(model: Model, estimate: Estimate) -> np.ndarray:
    """About what `predict` gives for the observed cells."""
    cells = model.panel.cells.at(model.panel.observed)
    draws = np.concatenate(estimate.theta)
    size = min(len(draws), budget.draws_for_a_check(cells.shape[0]))
    theta = draws[:: len(draws) // size] if size > 20 else draws.mean(axis=0, keepdims=True)
    return centre(typical_rows(model, theta, cells), is_unbounded(model))


def _total(model: Model, predicted: float) -> Iterator[str]:
    observed = model.panel.counts.clip(0).sum()
    if 1 / _TOTAL_FACTOR < predicted / observed < _TOTAL_FACTOR:
        return
    why = "The formula may miss what sets the largest counts apart"
    if not model.panel.schema.count.names:
        why = "A published SPF must be scaled to your roads, which --calibrate does"
    elif "p01" in model.latent:
        why = "A typical unit is in the count state as often as the priors on p01 and p10 say"
    elif is_unbounded(model):
        why = "A typical unit is an average over normal effects, which these data need not match"
    yield (
        f"From the covariates alone the model predicts a total of {predicted:,.0f}, against "
        f"{observed:,} observed. {why}. predict and the marginal effects are off by about as much."
    )


def _of_the_period_alone(model: Model) -> list[str]:
    """The count part's columns that all units share in each period, the intercept aside."""
    panel, design = model.panel, model.panel.schema.count
    unit, period = np.nonzero(panel.observed)
    leader = panel.observed.argmax(axis=0)[period]
    matrix = panel.cells["count"].matrix
    return [
        name
        for k, name in enumerate(design.names)
        if name != "Intercept" and np.allclose(matrix[unit, period, k], matrix[leader, period, k])
    ]


def _varies_in_time(model: Model, term: Term) -> bool:
    """Say whether most units pass through several of its levels, as through those of (1|year)."""
    level = model.panel.cells[term.part.name].level[..., term.column]
    return not term.group.slope and np.median((np.diff(level) != 0).sum(axis=1)) > 1


def _period_shocks(model: Model, estimate: Estimate, predicted: np.ndarray) -> Iterator[str]:
    """A column of the period alone has one observation a period, however many units there are."""
    panel = model.panel
    seen = panel.observed
    if len(seen) < 3 or panel.schema.period is None or not (names := _of_the_period_alone(model)):
        return
    if any(_varies_in_time(model, term) for term in model.levels.terms):
        return
    freedom = int(seen.any(axis=0).sum()) - len(names) - 1
    if freedom < 2:
        return
    counts, mean = panel.counts.clip(0), np.zeros(seen.shape)
    mean[seen] = predicted
    mean *= counts.sum(axis=1, keepdims=True) / mean.sum(axis=1, keepdims=True).clip(1e-300)
    alpha = _rate_and_alpha(model, estimate.whole.mean(axis=(0, 1)))[1]
    scores = (counts - mean) / (1 + alpha * mean)
    by_period = scores.sum(axis=0)[seen.any(axis=0)]
    together = ((by_period - by_period.mean()) ** 2).sum() / freedom
    ratio = together / ((scores**2).sum() / len(by_period))
    if ratio > _SHOCK_VARIANCE and scipy.stats.chi2.sf(ratio * freedom, freedom) < 1e-3:
        yield (
            f"The units' counts rise and fall together more than the model allows. So for what "
            f"varies only by period ({listing(names, 3)}), intervals are at least "
            f"{np.sqrt(ratio):.1f} times too narrow, and tests and verdicts too sure. Judge such "
            f"terms by a backtest over many periods, or add (1|{as_groups(panel.period_name)})."
        )


def _unit_priors(model: Model, estimate: Estimate, theta: np.ndarray) -> Iterator[str]:
    """If the priors are right, the units' posterior means average to the priors' means."""
    if estimate.moves is None:
        uniforms = per_unit.random_numbers(model, 1, np.random.default_rng(0))
        values = per_unit.evaluate(model, theta, uniforms=uniforms, fine=True)
        p01, p10, share = values.mean_p01, values.mean_p10, values.mean_stationary
    else:
        up, down = estimate.moves[:, :, 0], estimate.moves[:, :, 1]
        p01, p10, share = (part.mean(axis=(0, 1)) for part in (up, down, stationary(up, down)))
    up, down, _, weight = model.nodes(fine=True).T
    prior = np.array([up, down, stationary(up, down)]) @ weight
    found = np.array([p01, p10, share])
    error = np.sqrt(((found - prior[:, None]) ** 2).mean(axis=1) / len(share))
    gap = np.abs(found.mean(axis=1) - prior)
    # The error is taken about the prior mean, so a few units cannot reach many errors.
    enough = min(_CONTRADICTION, 0.8 * np.sqrt(len(share)))
    if len(share) >= 12 and ((gap > enough * error) & (gap > 0.03)).any():
        yield (
            "The data contradict the per-unit priors on the transition probabilities: p01 and p10 "
            f"average {prior[0]:.2f} and {prior[1]:.2f} under them, and the counts pull these to "
            f"{p01.mean():.2f} and {p10.mean():.2f}. States, forecasts and effects lean towards "
            "the priors. Try --transitions pooled, which learns them from the data."
        )


def _zero_state(model: Model, theta: np.ndarray) -> Iterator[str]:
    """Whether the zero state earns its parameters, by AIC against the best fit without it."""
    basis = search.orthonormal_basis(model)[:, ~model.parameters.in_chain]
    basis = np.pad(basis, ((0, model.levels.size), (0, 0)))  # the effects of groups stay
    plain = objectives.likelihood(model.blocks_without_zero_state)
    without = search.climb(search.through(plain, theta, basis), np.zeros(basis.shape[1])).value
    gain = (per_unit.log_likelihood(model, theta) + model.log_factorials).sum() - without
    if not gain < model.parameters.in_chain.sum():
        return
    share = 1 - model.panel.at_rows(per_unit.smoothed(model, theta)).mean()
    if share < _NO_ZERO_STATE:
        finding = f"The zero state has about no probability ({share:.1%} of the counts)"
    else:
        finding = f"The data do not support the zero state, which takes {share:.0%} of the counts"
    yield (
        f"{finding}: --model {model.spec.plain().name}, without one, fits "
        f"{'better' if gain < -2 else 'as well'}. Do not read much into the states or the zero "
        "state's parameters."
    )


def findings(model: Model, estimate: Estimate) -> list[str]:
    with np.errstate(all="ignore"):
        predicted = _predicted(model, estimate)
        found = [
            *_underdispersion(model, estimate),
            *_total(model, predicted.sum()),
            *_period_shocks(model, estimate, predicted),
        ]
        if model.levels.size and not estimate.info.get("converged", True):
            return found  # its effects could be anything, and so say nothing of the zero state
        has_zeros = (model.panel.counts == 0).any()
        if model.rule.has_zero_state and has_zeros and not estimate.info.get("zero_part_vanished"):
            theta = _central(model, estimate)
            found += _unit_priors(model, estimate, theta) if "p01" in model.latent else []
            found += _zero_state(model, theta)
    return found
