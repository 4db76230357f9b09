"""Running any model forward in time, with drawn counts fed back into its lags."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.cells import Cells
from ..data.panel import Panel
from ..data.schema import Schema
from ..maths import codes, emission
from .model import Draws, Model


class Script(NamedTuple):
    """The cells to draw. An empty lag of the response is filled from an earlier draw."""

    rows: pd.DataFrame
    unit: np.ndarray  # of each row
    period: np.ndarray
    cells: Cells  # (unit, period): complete unless the model has feedback
    start: np.ndarray  # each unit's first period of all
    resume: np.ndarray  # the first period in which each unit's chain is to move
    given: np.ndarray | None = None  # (unit, period): the `codes` of counts that are kept, else -1


class Step(NamedTuple):
    """One period's rows. Arrays are (draw, row)."""

    rows: np.ndarray  # positions in the script
    probability: np.ndarray  # of the count state; given the earlier counts if `is_filtered`
    rate: np.ndarray
    alpha: np.ndarray
    state: np.ndarray
    counts: np.ndarray
    cells: Cells  # of every unit in this period


def _fed_cells(
    schema: Schema, script: Script, t: int, rows: np.ndarray, drawn: dict, size: int
) -> Cells:
    units = script.unit[rows]
    frame = script.rows.iloc[np.tile(rows, size)]
    for source in schema.feedback:
        if t - source.lag in drawn:
            known = frame[source.key].to_numpy(float)
            fed = np.where(np.isnan(known), drawn[t - source.lag][:, units].ravel(), known)
            frame = frame.assign(**{source.key: fed})
    cells = script.cells.in_period(t).map(lambda grid: np.repeat(grid[None], size, axis=0))
    for grid, values in zip(cells.arrays(), schema.encode(frame).arrays(), strict=True):
        grid[:, units, 0] = values.reshape(size, len(rows), *values.shape[1:])
    return cells


def is_filtered(panel: Panel) -> bool:
    """Whether a step's probability of the count state is given the earlier counts."""
    return bool(panel.schema.feedback) or bool(panel.given.any())


def _after(
    prior: np.ndarray, positive: np.ndarray, log_rate: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    """P(count state), once it is known whether the count is `positive`."""
    quiet = prior * np.exp(emission.log_zero(log_rate, alpha))
    return np.where(positive, 1.0, quiet / (quiet + (1 - prior) + 1e-300))


def run(
    model: Model, draws: Draws, script: Script, before: np.ndarray, rng: np.random.Generator
) -> Iterator[Step]:
    """`before` is P(count state) just before each unit resumes, as (draw, unit)."""
    schema, shape = model.panel.schema, draws.unit_effect.shape
    probability = np.array(np.broadcast_to(before, shape))
    state = rng.random(shape) < probability
    drawn: dict[int, np.ndarray] = {}
    longest = max((source.lag for source in schema.feedback), default=0)
    filtered = bool(longest) or script.given is not None
    for t in range(int(script.resume.min()), int(script.period.max()) + 1):
        rows = np.flatnonzero(script.period == t)
        units = script.unit[rows]
        if longest and rows.size:
            cells = _fed_cells(schema, script, t, rows, drawn, shape[0])
        else:
            cells = script.cells.in_period(t)
        process = model.process(draws, cells)
        moving, start = t >= script.resume, script.start - t
        probability = np.where(moving, process.chain.predict(0, probability, start), probability)
        state = np.where(moving, rng.random(shape) < process.chain.predict(0, state, start), state)
        log_rate = np.minimum(process.log_rate[..., 0], np.log(emission.LARGEST_RATE))
        rate, alpha = np.exp(log_rate[:, units]), np.broadcast_to(process.alpha[..., 0], shape)
        counts = emission.draw(rate * state[:, units], alpha[:, units], rng)
        yield Step(
            rows, probability[:, units], rate, alpha[:, units], state[:, units], counts, cells
        )
        if longest:
            drawn[t] = np.full(shape, np.nan)
            drawn[t][:, units] = counts
            drawn.pop(t - longest, None)
        if filtered:
            prior = probability[:, units]
            probability[:, units] = _after(prior, counts > 0, log_rate[:, units], alpha[:, units])
        if script.given is not None:
            kept = np.flatnonzero(script.given[:, t] != codes.UNOBSERVED)
            positive = script.given[kept, t] == codes.GIVEN_POSITIVE
            prior = probability[:, kept]
            probability[:, kept] = _after(prior, positive, log_rate[:, kept], alpha[:, kept])
            state[:, kept] = rng.random((shape[0], len(kept))) < probability[:, kept]


def replicate(model: Model, draws: Draws, rng: np.random.Generator) -> Iterator[Step]:
    """New states and counts for the rows used. All other counts are kept."""
    panel = model.panel
    rows = panel.frame[panel.used]
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    for source in panel.schema.feedback:
        earlier = period - source.lag
        redrawn = (earlier >= 0) & panel.observed[unit, earlier.clip(0)]
        rows = rows.assign(**{source.key: rows[source.key].mask(redrawn)})
    given = np.minimum(model.coded, codes.UNOBSERVED) if panel.given.any() else None
    script = Script(rows, unit, period, panel.cells, model.start, model.start, given)
    return run(model, draws, script, np.zeros(()), rng)


def replicate_counts(model: Model, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Counts and states from `replicate`, as (2, draw, row used)."""
    out = np.zeros((2, len(draws.theta), model.panel.used.sum()), dtype=np.int64)
    for step in replicate(model, draws, rng):
        out[:, :, step.rows] = step.counts, step.state
    return out
