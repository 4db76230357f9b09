"""The changes to a column whose effect is worth giving: a step of 1, a level, or a threshold."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...formulas.covariates import Cells
from ...formulas.expression import Switch
from ...formulas.factors import level_name
from ...formulas.term_inputs import Derived, is_season
from ...panel.schema import Schema

_STEP = 1e-5
_MOST_THRESHOLDS = 12


class Slope(NamedTuple):
    """A small step in one column, and the cells on either side."""

    values: np.ndarray
    step: np.ndarray
    below: Cells
    above: Cells


class Contrast(NamedTuple):
    variable: str
    change: str
    ends: tuple[Cells, Cells] | None  # all rows before and after; None if outside a term's domain
    slope: Slope | None = None
    step: float = np.nan  # a change of a useful size, in a column that has a slope
    stepped: tuple[Cells, Cells] | None = None  # as `ends`, for that


def _switches(schema: Schema) -> list[Switch]:
    found = {switch.key: switch for factor in schema.factors for switch in factor.switches}
    return list(found.values())


def _encoded(schema: Schema, *frames: pd.DataFrame) -> tuple[Cells, Cells] | None:
    try:
        before, after = map(schema.encode, frames)
    except InputError:
        return None
    return before, after


def _between(schema: Schema, rows: pd.DataFrame, name: str, old: object, new: object) -> Contrast:
    labels = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in (old, new)]
    if labels[0] == labels[1] or "e+" in "".join(labels):
        labels = [level_name(old), level_name(new)]
    ends = _encoded(schema, rows.assign(**{name: old}), rows.assign(**{name: new}))
    return Contrast(name, " → ".join(labels), ends)


def _is_threshold(switch: Switch, rows: pd.DataFrame) -> bool:
    """Whether it splits one column's range into a few runs, as t % 52 < 26 and a > b do not."""
    if len(switch.sources) != 1:
        return False
    [source] = switch.sources
    sides = switch(rows.drop_duplicates(source.key).sort_values(source.key))
    return (sides[1:] != sides[:-1]).sum() <= max(2, len(np.unique(sides)) - 1)


def _thresholds(
    schema: Schema, rows: pd.DataFrame, name: str, switches: list[Switch]
) -> Iterator[Contrast]:
    """From the last value in the data below each threshold to the first above it."""
    ordered = rows.drop_duplicates(name).sort_values(name)
    values = ordered[name].tolist()
    sides = np.column_stack([switch(ordered) for switch in switches])
    crossings = np.flatnonzero((sides[1:] != sides[:-1]).any(axis=1))
    if len(crossings) > _MOST_THRESHOLDS:
        quartiles = rows[name].quantile([0.25, 0.75], interpolation="nearest").tolist()
        ends = quartiles if quartiles[0] != quartiles[1] else [values[0], values[-1]]
        yield _between(schema, rows, name, *ends)
        return
    for at in crossings:
        yield _between(schema, rows, name, values[at], values[at + 1])


def _forced(schema: Schema, rows: pd.DataFrame, switch: Switch) -> Iterator[Contrast]:
    """The switch as a variable of its own, from its first value to each other."""
    first, *others = np.unique(switch(rows)).tolist()
    for value in others:
        contrast = _between(schema, rows, switch.key, first, value)._replace(variable=switch.text)
        if switch.labels:
            contrast = contrast._replace(change=f"{switch.labels[first]} → {switch.labels[value]}")
        yield contrast


def _round_step(values: np.ndarray) -> float:
    """Round the standard deviation down to 1, 2 or 5 times a power of ten; but keep it whole."""
    size = values.std() or 1.0
    power = 10.0 ** np.floor(np.log10(size))
    step = max(first * power for first in (1, 2, 5) if first * power <= size * (1 + 1e-9))
    return max(1.0, step) if (values % 1 == 0).all() else float(f"{step:.1g}")


def _smooth(
    schema: Schema, held: pd.DataFrame, name: str, curved: bool, added: bool, asked: float | None
) -> Iterator[Contrast]:
    """A step of 1 and the derivative, unless the column acts through thresholds alone.

    A `curved` term means nothing far outside its data, so a narrow column takes a smaller step.
    An `added` column is in a spread part's source, or is an average of earlier values.
    """
    values = held[name].to_numpy(float)
    step = _STEP * np.where(values == 0, values.std(), np.abs(values))
    middle = values
    if added:  # it may be 0, or all but, and can go no lower
        step = _STEP * np.maximum(np.abs(values), 0.01 * values.std())
        middle = np.where(values >= 0, np.maximum(values, step), values)
    sides = _encoded(schema, *(held.assign(**{name: middle + sign * step}) for sign in (-1, 1)))
    if sides is not None and all(map(np.array_equal, *(side.arrays() for side in sides))):
        return
    change = (
        min(1.0, 10 ** np.floor(np.log10(values.std()))) if curved and np.ptp(values) < 3 else 1
    )
    ends = _encoded(schema, held, held.assign(**{name: values + change}))
    useful = _round_step(values) if asked is None else asked
    stepped = _encoded(schema, held, held.assign(**{name: values + useful}))
    slope = sides and Slope(values, step, *sides)
    yield Contrast(name, f"+{change:g}", ends, slope, useful, stepped)


def contrasts(schema: Schema, rows: pd.DataFrame, steps: Mapping[str, float]) -> Iterator[Contrast]:
    """`steps` are the user's own, by column."""
    held = rows.assign(**{switch.key: switch(rows) for switch in _switches(schema)})
    switches = [switch for switch in _switches(schema) if switch.is_reported]
    thresholds = [switch for switch in switches if _is_threshold(switch, rows)]
    by_level = set()
    for source in schema.sources:
        if is_season(source):
            continue
        name, column = source.key, rows[source.key]
        reading = [factor for factor in schema.factors if source in factor.inner.sources]
        levels = next(
            (f.levels for f in reading if f.levels and (f.inner.is_column or f.clock)), None
        )
        if levels or set(column.unique()) == {0, 1} or column.dtype.kind not in "ifM":
            by_level.add(source)
            values = sorted(column.unique().tolist())
            if levels:
                values.sort(key=lambda value: levels.index(level_name(value)))
            for value in values[1:]:
                yield _between(schema, rows, name, values[0], value)
            continue
        if column.dtype.kind != "M":
            curved = any(factor.function in ("poly", "bs") for factor in reading)
            added = isinstance(source, Derived) or any(
                design.multiplied in reading for design in schema.designs.values()
            )
            yield from _smooth(schema, held, name, curved, added, steps.get(name))
        if own := [switch for switch in thresholds if source in switch.sources]:
            yield from _thresholds(schema, rows, name, own)
    for switch in switches:
        if switch not in thresholds and not switch.sources <= by_level:
            yield from _forced(schema, rows, switch)
