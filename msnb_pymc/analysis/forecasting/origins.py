"""What is known of each unit as each held-out period begins, from one pass through the panel."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError, listing
from ...inference import streams
from ...inference.results.averages import UnitMeans
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...kernels import tracking
from ...kernels.simd import LANES
from ...models.model import Draws, Model
from ...models.per_unit import track_units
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
            parts.append(track_units(model, theta[first : first + LANES], run, uniforms))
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
    if (lost := np.isnan(origins.log_score).any(axis=0)).any():
        raise InputError(
            f"The rates of {listing(model.panel.units[lost])} overflow in the held-out periods. "
            "Look for a covariate far outside its earlier range."
        )
    return origins
