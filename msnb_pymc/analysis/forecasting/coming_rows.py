"""The rows that a forecast runs through: given covariates, or the last ones carried forward."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import columns, limits, pairs
from ...data.panel import Panel
from ...data.schema import Schema, add_sources, place_rows, plain_columns
from ...data.sources import SIDEWAYS, Source, is_plain
from ...errors import InputError, listing, plural
from ...models.feedback import Feed
from ...models.simulation import Script
from ...notes import Kind, Note, of_kind

_KEYS = ["unit", "period"]
_LATEST = "The unit's latest value stands in for it, or a count of 0 for a unit that has none."


class Future(NamedTuple):
    script: Script
    units: pd.Index  # the fitted units, then any new ones
    first: int  # the panel period that is the script's period 0
    wanted: np.ndarray  # which of the script's rows to report
    notes: list[Note]


def _placed(frame: pd.DataFrame, unit: np.ndarray, period: np.ndarray) -> pd.DataFrame:
    loose = {name: object for name, kind in frame.dtypes.items() if kind == "category"}
    return frame.astype(loose).set_axis(pd.MultiIndex.from_arrays([unit, period], names=_KEYS))


def _given_rows(
    panel: Panel, data: pd.DataFrame, horizon: int | None
) -> tuple[pd.DataFrame, pd.Index]:
    schema, end = panel.schema, panel.counts.shape[1]
    names = [name for name in schema.columns if name != schema.response]
    frame = plain_columns(columns.tidy_frame(data), names, "future data")
    codes, labels, positions = place_rows(schema, frame)
    known = panel.units.astype(str).get_indexer(labels.astype(str))
    new = labels[known < 0]
    known[known < 0] = len(panel.units) + np.arange(len(new))
    period = positions - panel.first
    if (past := period < end).any():
        raise InputError(
            f"The future data must begin after the fit's last period, {panel.periods[-1]}, but do "
            f"not in {columns.rows_text(frame.index, past, frame[schema.period])}."
        )
    for factor in schema.factors:  # so that a message names the user's own rows
        keys = [source.key for source in factor.inner.sources]
        if keys and set(keys) <= set(frame):
            factor.values(frame.dropna(subset=keys))
    rows = _placed(frame, known[codes], period)[period < end + (horizon or np.inf)]
    if rows.empty:
        raise InputError("The future data have no row within the horizon.")
    return rows, panel.units.append(new) if len(new) else panel.units


def _spans(first: np.ndarray, stop: np.ndarray) -> pd.MultiIndex:
    """Every (unit, period) with first[unit] <= period < stop[unit]."""
    lengths = (stop - first).clip(0)
    limits.check("cells to forecast", lengths.sum(), limits.PANEL_CELLS, "Shorten the horizon.")
    unit = np.repeat(np.arange(len(first)), lengths)
    period = first[unit] + np.arange(len(unit)) - (lengths.cumsum() - lengths)[unit]
    return pd.MultiIndex.from_arrays([unit, period], names=_KEYS)


def _note_unknown(schema: Schema, rows: pd.DataFrame, notes: list[str]) -> None:
    for source in schema.sources:
        if not is_plain(source) and (lost := int(rows[source.key].isna().sum())):
            stand_in = _LATEST if isinstance(source, Source) else "0 stands in for it."
            notes.append(f"{source.key} is unknown in {plural(lost, 'row')}. {stand_in}")


def _first_fed(panel: Panel) -> int:
    """A unit whose counts end early is simulated from there on, to carry its state forward.

    Where units feed each other, such invented counts would outweigh what its neighbours have really
    reported since. So they stay unknown, as they were to the fit.
    """
    return panel.counts.shape[1] if panel.schema.is_coupled else 0


def _fill(
    panel: Panel, table: pd.DataFrame, everyone: pd.Index, run: pd.MultiIndex, notes: list[str]
) -> tuple[pd.DataFrame, Feed | None]:
    """The rows of `run`, complete but for what simulated counts will fill; and what fills that."""
    schema, response = panel.schema, panel.schema.response
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    coming, first = table.index.isin(run), run.get_level_values("period").min()
    carried = table.groupby(level="unit").ffill()
    known = carried.assign(**{response: table[response].mask(coming)})
    if schema.uses("recent", *SIDEWAYS):  # these skip an empty cell, as they did in the fit
        known = known.mask(table.isna() & ~coming[:, None])
    fed = coming & (period >= _first_fed(panel))
    drawn = known.assign(**{response: known[response].mask(fed, 1)})
    rows = add_sources(schema, drawn, (unit, everyone, period + panel.first)).loc[run]
    _note_unknown(schema, rows, notes)
    for source in schema.sources:
        stand_in = carried.loc[run, source.column] if isinstance(source, Source) else 0.0
        if not is_plain(source) and rows[source.key].isna().any():
            rows[source.key] = rows[source.key].mask(rows[source.key].isna(), stand_in)
    feed = Feed.of(schema, known, everyone, unit, period - first) if schema.feedback else None
    return rows, feed


def _run_the_calendar_on(
    table: pd.DataFrame, period: str, labels: pd.Index, at: np.ndarray
) -> None:
    """The year and week of a period in two columns are not carried forward: they follow from it."""
    halves = [columns.match_name(half, table.columns) for half in columns.halves(period)]
    if not any(halves):
        return
    try:
        numbers = pairs.split(labels)[at]
    except ValueError:  # one column, with a comma in its name
        return
    for name, values in zip(halves, numbers.T, strict=True):
        if name is not None and table[name].dtype.kind in "if":
            table[name] = table[name].fillna(pd.Series(values, table.index))


def plan(panel: Panel, horizon: int | None, data: pd.DataFrame | None) -> Future:
    schema, (fitted, end) = panel.schema, panel.counts.shape
    if schema.unit is None or schema.period is None:
        raise InputError("Forecasts follow units through time: fit with --unit and --period.")
    given, units = (None, panel.units) if data is None else _given_rows(panel, data, horizon)
    row_unit, everyone = panel.everyone(units)
    table = _placed(panel.frame[schema.columns], row_unit, panel.row_period)
    notes: list[str] = []
    if given is None:
        wanted = _spans(np.full(fitted, end), np.full(fitted, end + (horizon or 1)))
    else:
        table, wanted = pd.concat([table.drop(given.index, errors="ignore"), given]), given.index
    bounds = wanted.to_frame(index=False).groupby("unit")["period"].agg(["min", "max"])
    bounds = bounds.reindex(range(len(units)), fill_value=-1)
    stop, arrival = bounds["max"].to_numpy() + 1, bounds["min"].to_numpy()[fitted:]
    left = panel.last < end - 1
    if schema.uses(*SIDEWAYS):  # then each unit's forecast needs those of all that still report
        stop = np.where(np.pad(left, (0, len(arrival))) & (stop == 0), 0, stop.max())
    resume = np.append(panel.last + 1, arrival)
    run = _spans(resume, stop)
    table = table.reindex(table.index.union(run)).sort_index()
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    labels = panel.period_labels(period.min(), period.max() + 1)
    table[schema.unit], table[schema.period] = everyone[unit], labels[period - period.min()]
    _run_the_calendar_on(table, schema.period, labels, period - period.min())
    covariates = [name for name in schema.columns[2:] if name != schema.response]
    absent = table.loc[run if schema.uses(*SIDEWAYS) else wanted, covariates].isna()
    if absent.any(axis=None):
        notes.append(
            f"Each unit's last values of {listing(absent.columns[absent.any()], 20)} were carried "
            f"forward into {plural(int(absent.any(axis=1).sum()), 'row')}. Give future values with "
            "--future (future= in Python)."
        )
    if data is None and left.any():
        notes.append(
            f"{plural(int(left.sum()), 'unit')} had no count in the last period, "
            f"{panel.periods[-1]}, and may have left: {listing(panel.units[left])}. They are "
            "included from their earlier counts; --future (future= in Python) chooses the units."
        )
    if len(units) > fitted:
        notes.append(f"New units, forecast from their covariates alone: {listing(units[fitted:])}.")
    rows, feed = _fill(panel, table, everyone, run, notes)
    unit, period = (run.get_level_values(key).to_numpy() for key in _KEYS)
    for source in schema.sources:
        if source not in schema.feedback and (empty := rows[source.key].isna().to_numpy()).any():
            raise InputError(
                f"Column {source.key!r} is empty for {listing(units[np.unique(unit[empty])])}, "
                "with no earlier value to carry forward."
            )
    first = int(period.min())
    shape = (len(units), int(period.max()) + 1 - first)
    limits.check("cells to forecast", shape[0] * shape[1], limits.PANEL_CELLS, "Check the periods.")
    cells = panel.cells.map(lambda grid: np.zeros(shape + grid.shape[2:]))
    rows = rows.reset_index(drop=True)
    for name, design in schema.designs.items():
        if name not in schema.fed_parts:
            for grid, values in zip(cells[name], design.encode(rows), strict=True):
                grid[unit, period - first] = values
    start = np.append(panel.start, arrival) - first
    resume = np.where(stop > 0, resume - first, shape[1])
    first_fed = _first_fed(panel) - first
    script = Script(
        rows, unit, period - first, cells, start, resume, feed=feed, first_fed=first_fed
    )
    return Future(script, units, first, run.isin(wanted), of_kind(Kind.ASSUMPTION, notes))
