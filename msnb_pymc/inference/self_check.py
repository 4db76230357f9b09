"""Cheap checks of a fit against its own data, at one central value of the parameters."""

from collections.abc import Iterator

import numpy as np

from ..data.schema import Cells
from ..kernels import layout, regression
from ..models import units
from ..models.model import Draws, Model, stationary
from ..models.typical import typical_rows
from . import search
from .averages import centre
from .result import Estimate

_TOTAL_FACTOR = 1.25
_TOTAL_CELLS = 2e7  # draws x rows for the fitted total
_NO_ZERO_STATE = 0.03
_CONTRADICTION = 4.0  # standard errors


def _central(model: Model, estimate: Estimate) -> np.ndarray:
    """The posterior mean, or a draw that fits better, as one may where the posterior is curved."""
    draws = estimate.theta.reshape(-1, model.parameters.size)
    if len(draws) == 1 or not model.parameters.in_chain.any():
        return draws.mean(axis=0)
    candidates = [draws.mean(axis=0), *draws[:: max(1, len(draws) // 8)]]
    return max(candidates, key=lambda theta: units.log_likelihood(model, theta).sum())


def _underdispersion(model: Model, estimate: Estimate) -> Iterator[str]:
    """Pearson's statistic against the Poisson variance, over the cells in the count state."""
    theta, panel = estimate.theta.mean(axis=(0, 1)), model.panel
    if model.parameters.positive(theta, "alpha") > 0.2:
        return
    packed = np.zeros(model.blocks.counts.shape)
    moves = None if estimate.moves is None else estimate.moves.mean(axis=(0, 1))
    units.evaluate(model, theta, moves=moves, states=packed)
    weight = panel.at_rows(layout.unpack(packed, model.start))
    nothing = np.zeros((1, len(panel.units)))
    log_rate = model.process(Draws(theta[None], nothing, nothing, nothing)).log_rate[0]
    rate = np.exp(panel.at_rows(log_rate))
    weight, rate = weight * (rate > 0.5), rate.clip(0.5)
    if (size := weight.sum() - model.parameters.size) < 10:
        return
    ratio = (weight * (panel.at_rows(panel.counts) - rate) ** 2 / rate).sum() / size
    if ratio < min(0.85, 1 - 4 * np.sqrt(2 / size)):
        yield (
            f"The counts are underdispersed: their variance is {ratio:.2f} of the Poisson's, the "
            "least that these models allow. Coefficients stay usable, but intervals are too wide "
            "and alpha means nothing."
        )


def _total(model: Model, estimate: Estimate) -> Iterator[str]:
    """What `predict` adds up to over the counts used."""
    panel, draws = model.panel, estimate.theta.reshape(-1, model.parameters.size)
    cells = Cells(*(part[panel.observed] for part in panel.cells))
    size = min(len(draws), int(np.clip(_TOTAL_CELLS / 31 / len(cells.x), 1, 400)))
    theta = draws[:: len(draws) // size] if size > 20 else draws.mean(axis=0, keepdims=True)
    predicted = centre(typical_rows(model, theta, cells), model.spec.random_intercept).sum()
    observed = panel.counts[panel.observed].sum()
    if 1 / _TOTAL_FACTOR < predicted / observed < _TOTAL_FACTOR:
        return
    if model.spec.per_unit:
        why = "A typical unit is in the count state as often as the priors on p01 and p10 say"
    elif model.spec.random_intercept:
        why = "A typical unit is an average over a normal effect, which these units need not match"
    else:
        why = "The formula may miss what sets the largest counts apart"
    yield (
        f"From the covariates alone the model predicts a total of {predicted:,.0f}, against "
        f"{observed:,} observed. {why}. predict and the marginal effects are off by about as much."
    )


def _unit_priors(model: Model, estimate: Estimate, theta: np.ndarray) -> Iterator[str]:
    """If the priors are right, the units' posterior means average to the priors' means."""
    if estimate.moves is None:
        uniforms = units.random_numbers(model, 1, np.random.default_rng(0))
        rows = units.evaluate(model, theta, uniforms=uniforms, fine=True)
        p01, p10, share = rows[regression.MEAN_P01 :]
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
    shared = ~model.parameters.in_chain
    basis = search.orthonormal_basis(model)[np.ix_(shared, shared)]
    plain = search.objective(regression.value_and_gradient, model.blocks_without_zero_state)
    without = search.climb(search.through(plain, theta[shared], basis), np.zeros(len(basis)))[0]
    packed = np.zeros(model.blocks.counts.shape)
    own = units.evaluate(model, theta, states=packed)[regression.LOG_LIKELIHOOD].sum()
    gain = own + model.log_factorials.sum() - without
    if not gain < model.parameters.in_chain.sum():
        return
    share = 1 - model.panel.at_rows(layout.unpack(packed, model.start)).mean()
    name = ("nb" if model.spec.kind.dispersed else "poisson") + "+ri" * model.spec.random_intercept
    if share < _NO_ZERO_STATE:
        finding = f"The zero state has about no probability ({share:.1%} of the counts)"
    else:
        finding = f"The data do not support the zero state, which takes {share:.0%} of the counts"
    yield (
        f"{finding}: --model {name}, without one, fits {'better' if gain < -2 else 'as well'}. "
        "Do not read much into the states or the zero state's parameters."
    )


def findings(model: Model, estimate: Estimate) -> Iterator[str]:
    yield from _underdispersion(model, estimate)
    with np.errstate(all="ignore"):
        found = list(_total(model, estimate))
        has_zeros = (model.panel.counts == 0).any()
        if model.spec.has_zero_state and has_zeros and not estimate.info.get("zero_part_vanished"):
            theta = _central(model, estimate)
            found += _unit_priors(model, estimate, theta) if model.spec.per_unit else []
            found += _zero_state(model, theta)
    yield from found
