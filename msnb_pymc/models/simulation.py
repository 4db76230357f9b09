"""Running any model forward in time, with drawn counts fed back into its lags."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import columns
from ..data.formula import parse_formula
from ..data.schema import Cells, Schema
from ..errors import InputError, check_choice, check_whole, listing
from ..kernels import emission
from .model import Draws, Model, bind
from .spec import make_spec


class Script(NamedTuple):
    """The cells to draw. An empty lag of the response is filled from an earlier draw."""

    rows: pd.DataFrame
    unit: np.ndarray  # of each row
    period: np.ndarray
    cells: Cells  # (unit, period): complete unless the model has feedback
    start: np.ndarray  # each unit's first period of all
    resume: np.ndarray  # the first period in which each unit's chain is to move


class Step(NamedTuple):
    """One period's rows. Arrays are (draw, row)."""

    rows: np.ndarray  # positions in the script
    probability: np.ndarray  # of the count state; given the earlier counts if there is feedback
    rate: np.ndarray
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
    parts = []
    for grid, values in zip(script.cells, schema.encode(frame), strict=True):
        part = np.repeat(grid[None, :, t : t + 1], size, axis=0)
        part[:, units, 0] = values.reshape(size, len(rows), *values.shape[1:])
        parts.append(part)
    return Cells(*parts)


def run(
    model: Model, draws: Draws, script: Script, before: np.ndarray, rng: np.random.Generator
) -> Iterator[Step]:
    """`before` is P(count state) just before each unit resumes, as (draw, unit)."""
    schema, shape = model.panel.schema, draws.effect.shape
    probability = np.array(np.broadcast_to(before, shape))
    state = rng.random(shape) < probability
    drawn: dict[int, np.ndarray] = {}
    longest = max((source.lag for source in schema.feedback), default=0)
    for t in range(int(script.resume.min()), int(script.period.max()) + 1):
        rows = np.flatnonzero(script.period == t)
        units = script.unit[rows]
        if longest and rows.size:
            cells = _fed_cells(schema, script, t, rows, drawn, shape[0])
        else:
            cells = script.cells.in_period(t)
        log_rate, alpha, chain = model.process(draws, cells)
        moving, start = t >= script.resume, script.start - t
        probability = np.where(moving, chain.predict(0, probability, start), probability)
        state = np.where(moving, rng.random(shape) < chain.predict(0, state, start), state)
        log_rate = np.minimum(log_rate[:, units, 0], np.log(emission.LARGEST_RATE))
        rate, alpha = np.exp(log_rate), alpha[..., 0]
        counts = emission.draw(rate * state[:, units], alpha, rng)
        yield Step(rows, probability[:, units], rate, state[:, units], counts, cells)
        if longest:
            drawn[t] = np.full(shape, np.nan)
            drawn[t][:, units] = counts
            drawn.pop(t - longest, None)
            prior = probability[:, units]
            quiet = prior * np.exp(emission.log_pmf(np.zeros((), int), log_rate, alpha))
            probability[:, units] = np.where(
                counts > 0, 1.0, quiet / (quiet + (1 - prior) + 1e-300)
            )


def replicate(model: Model, draws: Draws, rng: np.random.Generator) -> Iterator[Step]:
    """New states and counts for the rows used. Counts that only serve as lags are kept."""
    panel = model.panel
    rows = panel.frame[panel.used]
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    for source in panel.schema.feedback:
        earlier = period - source.lag
        redrawn = (earlier >= 0) & panel.observed[unit, earlier.clip(0)]
        rows = rows.assign(**{source.key: rows[source.key].mask(redrawn)})
    script = Script(rows, unit, period, panel.cells, model.start, model.start)
    return run(model, draws, script, np.zeros(()), rng)


def replicate_counts(model: Model, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Counts and states from `replicate`, as (2, draw, row used)."""
    out = np.zeros((2, len(draws.theta), model.panel.used.sum()), dtype=np.int64)
    for step in replicate(model, draws, rng):
        out[:, :, step.rows] = step.counts, step.state
    return out


def _true_values(model: Model, given: Mapping[str, Any], rng: np.random.Generator) -> Draws:
    names, units = model.parameters.names, len(model.panel.units)
    for name in given:
        check_choice("parameter", name, names + ["p01", "p10"] * model.spec.per_unit)
    if absent := [name for name in names if name not in given]:
        raise InputError(f"Give a value for each parameter. Missing: {listing(absent, 30)}.")
    try:
        values = np.array([float(given[name]) for name in names])
        moves = {
            name: np.broadcast_to(np.asarray(given[name], dtype=float), (1, units))
            for name in ("p01", "p10")
            if name in given and name not in names
        }
    except (TypeError, ValueError) as error:
        raise InputError(
            "Each parameter takes one number; p01 and p10 may take one for each unit."
        ) from error
    if not np.isfinite(values).all() or (values[model.parameters.logged] < 0).any():
        raise InputError("Parameters must be finite, and alpha and sigma_unit not negative.")
    if not all(((value >= 0) & (value <= 1)).all() for value in moves.values()):
        raise InputError("p01 and p10 must lie between 0 and 1.")
    return model.new_units(model.parameters.from_user(values)[None], units, rng)._replace(**moves)


def simulate(
    formula: str,
    data: pd.DataFrame,
    parameters: Mapping[str, Any],
    *,
    seed: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Draw counts from a model with known parameters, on the covariates in `data`.

    Parameters
    ----------
    formula, data, **options
        As for `fit`. The count column need not exist. With ``lag(count)`` the first periods keep
        the counts that `data` has for them, or are zero if it has no such column.
    parameters
        A value for each name that `Fit.summary` would list, in the user's units. Per-unit ``p01``
        and ``p10`` are drawn from their prior unless given: one number, or one for each unit in
        sorted order.

    Returns
    -------
    The rows that pass `where`, with the count column drawn and a ``count_state`` column of true
    states. A row with an empty covariate has neither.
    """
    check_whole("seed", 0 if seed is None else seed, 0, 2**63 - 1)
    spec, rng = make_spec({"formula": formula, **options}), np.random.default_rng(seed)
    frame = columns.tidy_frame(data)
    name = parse_formula(formula, frame.columns).response_name
    response = columns.match_name(name, frame.columns) or name
    given = columns.numbers(columns.plain(frame, response)) if response in frame else 0.0
    # Which rows count only as lags is known once the panel is laid out, on stand-in counts.
    stand_in = np.arange(len(frame)) % 7 + 1 + np.random.default_rng(0).integers(5, size=len(frame))
    model = bind(spec, frame.assign(**{response: stand_in}))
    out = frame.assign(**{response: given}).loc[model.panel.frame.index]
    if model.panel.schema.feedback:
        model = model.on(model.panel.with_history(out[response].fillna(0).to_numpy()))
    counts, states = replicate_counts(model, _true_values(model, parameters, rng), rng)[:, 0]
    used = out.index[model.panel.used]
    kept = out[response] if model.panel.schema.feedback else np.nan
    out[response] = columns.labels(pd.Series(counts, used).reindex(out.index).fillna(kept))
    out["count_state"] = columns.labels(pd.Series(states, used).reindex(out.index))
    out.attrs["simulated"] = True
    return out
