"""The changes to a column whose effect is worth giving: a step of 1, a level, or a threshold."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.expression import Source, Switch
from ..data.factors import Factor, level_name
from ..data.schema import Cells, Schema
from ..errors import InputError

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


def _factors(schema: Schema) -> list[Factor]:
    return [factor for design in schema.designs for factor in design.factors.values()]


def _switches(schema: Schema) -> list[Switch]:
    found = {switch.key: switch for f in _factors(schema) for switch in f.switches}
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


def _thresholds(schema: Schema, rows: pd.DataFrame, source: Source) -> Iterator[Contrast]:
    """From the last value in the data below each threshold to the first above it."""
    own = [switch for switch in _switches(schema) if switch.sources == {source}]
    if not own:
        return
    name = source.key
    ordered = rows.drop_duplicates(name).sort_values(name)
    values = ordered[name].tolist()
    sides = np.column_stack([switch(ordered) for switch in own])
    crossings = np.flatnonzero((sides[1:] != sides[:-1]).any(axis=1))
    if len(crossings) > _MOST_THRESHOLDS:
        quartiles = rows[name].quantile([0.25, 0.75], interpolation="nearest").tolist()
        ends = quartiles if quartiles[0] != quartiles[1] else [values[0], values[-1]]
        yield _between(schema, rows, name, *ends)
        return
    for at in crossings:
        yield _between(schema, rows, name, values[at], values[at + 1])


def _smooth(schema: Schema, held: pd.DataFrame, name: str) -> Iterator[Contrast]:
    """A step of 1 and the derivative, unless the column acts through thresholds alone."""
    values = held[name].to_numpy(float)
    step = _STEP * np.where(values == 0, values.std(), np.abs(values))
    sides = _encoded(schema, *(held.assign(**{name: values + sign * step}) for sign in (-1, 1)))
    if sides is not None and all(map(np.array_equal, *sides)):
        return
    ends = _encoded(schema, held, held.assign(**{name: values + 1}))
    yield Contrast(name, "+1", ends, sides and Slope(values, step, *sides))


def contrasts(schema: Schema, rows: pd.DataFrame) -> Iterator[Contrast]:
    switches = _switches(schema)
    held = rows.assign(**{switch.key: switch(rows) for switch in switches})
    for source in schema.sources:
        name, column = source.key, rows[source.key]
        reading = [factor for factor in _factors(schema) if source in factor.inner.sources]
        levels = next((f.levels for f in reading if f.levels and f.inner.is_column), None)
        in_a_switch = any(source in switch.sources for switch in switches)
        if levels or set(column.unique()) == {0, 1} or column.dtype.kind not in "ifM":
            values = sorted(column.unique().tolist())
            if levels:
                values.sort(key=lambda value: levels.index(level_name(value)))
            for value in values[1:]:
                yield _between(schema, rows, name, values[0], value)
            continue
        if column.dtype.kind != "M":
            yield from _smooth(schema, held, name)
        if in_a_switch:
            yield from _thresholds(schema, rows, source)
    for switch in switches:  # a comparison of two columns has no threshold in either
        if len(switch.sources) > 1:
            for old, new in itertools.pairwise(np.unique(held[switch.key])[: _MOST_THRESHOLDS + 1]):
                yield _between(schema, rows, switch.key, old, new)._replace(variable=switch.text)
