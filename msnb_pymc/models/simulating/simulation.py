"""Running any model forward in time, with drawn counts fed back into its terms."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulas.covariates import Cells, Columns
from ...maths import codes, emission
from ...panel.panel import Panel
from ..model import Draws, Model
from .feedback import Feed

_AT_ONCE = 200_000  # draws x units
_PATHS_ROOM = 50  # times as many values


class Script(NamedTuple):
    """The cells to draw. Their rows hold every source but those that `feed` gives."""

    rows: pd.DataFrame
    unit: np.ndarray  # of each row
    period: np.ndarray
    cells: Cells  # (unit, period): complete unless the model has feedback
    start: np.ndarray  # each unit's first period of all
    resume: np.ndarray  # the first period in which each unit's chain is to move
    given: np.ndarray | None = None  # (unit, period): the `codes` of counts that are kept, else -1
    feed: Feed | None = None  # if the model has feedback
    unfed: np.ndarray | None = None  # (unit): whether its drawn counts stay unknown to `feed`


class Step(NamedTuple):
    """One period's rows. Arrays are (draw, row)."""

    rows: np.ndarray  # positions in the script
    probability: np.ndarray  # of the count state; given the earlier counts if `is_filtered`
    rate: np.ndarray
    alpha: np.ndarray
    state: np.ndarray
    counts: np.ndarray
    cells: Cells  # of every unit in this period


def _fed_cells(feed: Feed, script: Script, t: int, rows: np.ndarray, size: int) -> Cells:
    """As (draw, unit, 1), for the parts that read counts."""
    units, schema, cells = script.unit[rows], feed.schema, script.cells.in_period(t)
    fed = feed.values(units, size)
    static = [source.key for source in schema.sources if source.key not in fed]
    frame = script.rows[static].iloc[np.tile(rows, size)].assign(**fed)
    everyone = np.array_equal(units, np.arange(len(script.start)))
    for name in schema.fed_parts:
        grids = []
        for known, values in zip(cells[name], schema.designs[name].encode(frame), strict=True):
            grid = values.reshape(size, len(rows), 1, *values.shape[1:])
            if not everyone:
                own, grid = grid, np.repeat(known[None], size, axis=0)
                grid[:, units] = own
            grids.append(grid)
        cells[name] = Columns(*grids)
    return cells


def panel_feed(panel: Panel) -> Feed | None:
    """From the panel's first period on, with all of its counts known."""
    if not panel.schema.feedback:
        return None
    unit, everyone = panel.everyone(panel.units)
    return Feed.of(panel.schema, panel.frame, everyone, unit, panel.row_period)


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
    """`before` is P(count state) just before each unit resumes, as (draw, unit).

    A wandering level is that of the period in which its unit resumes, unless it has periods.
    """
    shape, feed = draws.p01.shape, script.feed
    probability = np.array(np.broadcast_to(before, shape))
    state = rng.random(shape) < probability
    filtered = feed is not None or script.given is not None
    last = int(script.period.max())
    for t in range(last + 1):
        rows = np.flatnonzero(script.period == t)
        units = script.unit[rows]
        if feed is not None and rows.size:
            cells = _fed_cells(feed, script, t, rows, shape[0])
        else:
            cells = script.cells.in_period(t)
        process = model.process(draws.in_period(t), cells)
        moving, start = t >= script.resume, script.start - t
        if model.spec.wander and draws.unit_effect.ndim == 2:
            level = np.where(moving, model.a_period_on(draws, rng).unit_effect, draws.unit_effect)
            draws = draws._replace(unit_effect=level)
        probability = np.where(moving, process.chain.predict(0, probability, start), probability)
        state = np.where(moving, rng.random(shape) < process.chain.predict(0, state, start), state)
        log_rate = np.minimum(process.log_rate[..., 0], np.log(emission.LARGEST_RATE))
        rate, alpha = np.exp(log_rate[:, units]), np.broadcast_to(process.alpha[..., 0], shape)
        means = rate * state[:, units]
        if feed is not None:
            means = feed.nowcast(units, means, rate * probability[:, units])
        counts = emission.draw(means, alpha[:, units], rng)
        state[:, units] |= counts > 0
        yield Step(
            rows, probability[:, units], rate, alpha[:, units], state[:, units], counts, cells
        )
        if feed is not None and t < last:
            fed = slice(None) if script.unfed is None else ~script.unfed[units]
            feed = feed.with_drawn(units[fed], counts[:, fed])
        if filtered:
            prior = probability[:, units]
            probability[:, units] = _after(prior, counts > 0, log_rate[:, units], alpha[:, units])
        if script.given is not None:
            kept = np.flatnonzero(script.given[:, t] != codes.UNOBSERVED)
            positive = script.given[kept, t] == codes.GIVEN_POSITIVE
            prior = probability[:, kept]
            probability[:, kept] = _after(prior, positive, log_rate[:, kept], alpha[:, kept])
            state[:, kept] = rng.random((shape[0], len(kept))) < probability[:, kept]


def regrouped(
    parts: Iterable[Sequence[np.ndarray]], units: int, repeats: int = 1
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Arrays by draw, each draw `repeats` times, in runs of a good length for `run`.

    Each comes with its draws' numbers. A step costs much the same for few draws as for many.
    """
    length, done = max(1, _AT_ONCE // units), 0
    held: list[Sequence[np.ndarray]] = []
    for part in itertools.chain(parts, [None]):
        held += [] if part is None else [part]
        size = sum(len(one[0]) for one in held) * repeats
        if size and (part is None or size >= length):
            arrays = [np.concatenate(same) for same in zip(*held, strict=True)]
            for at in np.array_split(np.arange(size), max(1, size // length)):
                yield done + at, [array[at // repeats] for array in arrays]
            held, done = [], done + size


def to_replicate(model: Model, parts: Iterable[Draws]) -> Iterator[tuple[np.ndarray, Draws]]:
    """Group the draws for replication, as `regrouped` does.

    Wandering levels take more memory, and so come in shorter runs.
    """
    units, periods = model.coded.shape
    for at, arrays in regrouped(parts, units * (1 + model.spec.wander * periods // _PATHS_ROOM)):
        yield at, Draws(*arrays)


def replicate(model: Model, draws: Draws, rng: np.random.Generator) -> Iterator[Step]:
    """New states and counts for the rows used. All other counts are kept."""
    panel = model.panel
    rows = panel.frame[panel.used]
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    given = np.minimum(model.coded, codes.UNOBSERVED) if panel.given.any() else None
    script = Script(
        rows, unit, period, panel.cells, model.start, model.start, given, panel_feed(panel)
    )
    return run(model, draws, script, np.zeros(()), rng)


def replicate_counts(model: Model, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Counts and states from `replicate`, as (2, draw, row used)."""
    out = np.zeros((2, len(draws.theta), model.panel.used.sum()), dtype=np.int64)
    for step in replicate(model, draws, rng):
        out[:, :, step.rows] = step.counts, step.state
    return out
