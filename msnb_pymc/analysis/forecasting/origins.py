"""What is known of each unit as each held-out period begins.

One pass through the panel gives it for all periods. The effects of groups, which all units inform,
and a level that wanders need a pass for each.
"""

from typing import NamedTuple

import numpy as np

from ...errors import InputError, listing
from ...inference import streams
from ...inference.grouped import laplace
from ...inference.results.averages import UnitMeans, centre
from ...inference.results.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...kernels import tracking
from ...kernels.simd import LANES
from ...models import per_unit
from ...models.model import Draws, Model
from ...process import one_blas_thread
from .predictive import Predictive

_CELLS_AT_ONCE, _FEWEST_RUNS = 20_000, 16
_DRAWN = {"unit_effect": tracking.EFFECT, "p01": tracking.P01, "p10": tracking.P10}


class Origins(NamedTuple):
    """Everything in a period is given the earlier counts, and the fit's shared parameters."""

    model: Model  # on the panel up to the last of these periods
    periods: range
    theta: np.ndarray  # (draw, parameter)
    log_score: np.ndarray  # (period, unit): exact for these draws
    mean: np.ndarray  # (period, unit)
    state: np.ndarray  # (period, draw, unit): P(count state) a period before, given `own`
    own: dict[str, np.ndarray]  # (period, draw, unit): a draw of each of `Model.latent`

    def draws(self, t: int) -> Draws:
        at = t - self.periods.start
        own = {name: values[at].astype(float) for name, values in self.own.items()}
        return Draws.shared(self.theta, len(self.model.start))._replace(**own)

    def before(self, t: int) -> np.ndarray:
        return self.state[t - self.periods.start].astype(float)

    def predictive(self, t: int) -> Predictive:
        process = self.model.process(self.draws(t), self.model.panel.cells.in_period(t))
        state = process.chain.predict(0, self.before(t), self.model.start - t)
        return Predictive.of_draws(state, np.exp(process.log_rate[..., 0]), process.alpha[..., 0])


def _mean(rate: np.ndarray, mean: np.ndarray, unbounded: bool) -> np.ndarray:
    """From each draw's expected rate and count, as (period, draw, unit)."""
    periods, size, units = mean.shape
    means, cells = (
        UnitMeans(size, periods * units, periods * units, unbounded),
        np.arange(periods * units),
    )
    by_draw = (values.swapaxes(0, 1).reshape(size, -1) for values in (rate, mean))
    means.add(np.arange(size), cells, cells, *by_draw)
    return means.result().reshape(periods, units)


def origin_afresh(posterior: Posterior, model: Model, t: int, size: int) -> Origins:
    """Make the origin of period t alone, by a pass of its own.

    `model` is the posterior's, on a panel that holds it.

    The effects of groups are the fit's. Once there are later counts, they are drawn from their
    normal approximation given all counts before t.
    """
    past, now = (model.on(model.panel.until(stop)) for stop in (t, t + 1))
    rng = posterior.rng(Stream.TRACKING, t)
    theta = past.levels.widened(posterior.theta[posterior.spaced(size)], rng)
    if past.levels.size and past.panel.observed.sum() > posterior.model.panel.observed.sum():
        with one_blas_thread():
            anchor = laplace.anchor_at(past, theta.mean(axis=0), settle=True)
            theta = laplace.with_effects(anchor, theta[:, : past.parameters.size], rng)
    given = Posterior.of_draws(past, theta, posterior.estimate.info).apart(t)

    def at_the_end(batch: Batch) -> tuple[np.ndarray, ...]:
        before = np.ones(batch.weight.shape)
        if model.rule.remembers:
            before = per_unit.run_filter(past, batch.draws)[1].filtered[..., -1]
        earlier = per_unit.log_likelihood(past, batch.draws.theta)
        gain = per_unit.log_likelihood(now, batch.draws.theta) - earlier
        return gain, before, *batch.draws.in_period(t - 1)

    parts = given.of_batches(at_the_end, size, "Held-out periods")
    gain, before, *own = map(np.concatenate, zip(*parts, strict=True))
    draws = model.a_period_on(Draws(*own), rng)
    origins = Origins(
        model,
        range(t, t + 1),
        theta,
        log_score=np.logaddexp.reduce(gain, keepdims=True) - np.log(size),
        mean=np.zeros((1, len(model.start))),
        state=before[None].astype(np.float32),
        own={name: getattr(draws, name)[None].astype(np.float32) for name in model.latent},
    )
    _check_finite(origins)
    mass, rate, _ = origins.predictive(t)
    origins.mean[0] = centre(size * mass * rate, False, float(past.panel.known.max()))
    return origins


def _check_finite(origins: Origins) -> None:
    if (lost := np.isnan(origins.log_score).any(axis=0)).any():
        raise InputError(
            f"The rates of {listing(origins.model.panel.units[lost])} overflow in the held-out "
            "periods. Look for a covariate far outside its earlier range."
        )


def find_origins(posterior: Posterior, model: Model, periods: range, size: int) -> Origins:
    """`model` is the posterior's, on a panel that ends with `periods`. `size` draws are used."""
    theta, units = posterior.theta[posterior.spaced(size)], len(model.start)
    shape = (len(periods), size, units)
    origins = Origins(
        model,
        periods,
        theta,
        log_score=np.zeros((len(periods), units)),
        mean=np.zeros((len(periods), units)),
        state=np.zeros(shape, np.float32),
        own={name: np.zeros(shape, np.float32) for name in model.latent},
    )

    def track(run: slice) -> np.ndarray:
        rng, parts = posterior.rng(Stream.TRACKING, run.start), []
        for first in range(0, size, LANES):
            uniforms = rng.random((run.stop - run.start, 1 + len(periods), LANES))
            parts.append(per_unit.track_units(model, theta[first : first + LANES], run, uniforms))
        return np.concatenate(parts, axis=2)

    runs = streams.runs(units, max(_FEWEST_RUNS, model.coded.size // _CELLS_AT_ONCE))
    for run, out in zip(runs, streams.mapped(track, runs, "Held-out periods"), strict=True):
        with np.errstate(invalid="ignore"):  # NaN is refused below
            scores = np.logaddexp.reduce(out[tracking.LOG_SCORE], axis=1)
        origins.log_score[:, run] = scores - np.log(size)
        origins.mean[:, run] = _mean(
            out[tracking.MEAN_RATE], out[tracking.MEAN], posterior.unbounded
        )
        origins.state[..., run] = out[tracking.STATE]
        for name, values in origins.own.items():
            values[..., run] = out[_DRAWN[name]]
    _check_finite(origins)
    return origins
