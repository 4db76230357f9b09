"""The rows that a forecast runs through: given covariates, or the last ones carried forward."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import columns, limits, pairs
from ...data.panel import Panel
from ...data.schema import add_lags, place_rows, plain_columns
from ...errors import InputError, listing, plural
from ...models.simulation import Script
from ...notes import Kind, Note, of_kind

_KEYS = ["unit", "period"]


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


def _fill(panel: Panel, table: pd.DataFrame, run: pd.MultiIndex, notes: list[str]) -> pd.DataFrame:
    """The rows of `run`, complete but for the lags that simulated counts will fill."""
    schema = panel.schema
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    carried = table.groupby(level="unit").ffill()
    rows = add_lags(
        carried.assign(**{schema.response: table[schema.response]}), schema.sources, unit, period
    )
    rows = rows.loc[run]
    unit, period = (run.get_level_values(key).to_numpy() for key in _KEYS)
    for source in (source for source in schema.sources if source.lag):
        fed = pd.MultiIndex.from_arrays([unit, period - source.lag]).isin(run)
        lost = rows[source.key].isna().to_numpy() & ~(fed & (source.column == schema.response))
        if lost.any():
            stand_in = carried.loc[run, source.column]
            stand_in = stand_in.fillna(0) if source.column == schema.response else stand_in
            rows[source.key] = rows[source.key].mask(lost, stand_in)
            notes.append(
                f"{source.key} is unknown in {plural(int(lost.sum()), 'row')}. The unit's latest "
                "value stands in for it, or a count of 0 for a unit that has none."
            )
    return rows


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
    own = panel.row_unit >= 0
    table = _placed(
        panel.frame.loc[own, schema.columns], panel.row_unit[own], panel.row_period[own]
    )
    units = panel.units
    notes: list[str] = []
    if data is None:
        wanted = _spans(np.full(fitted, end), np.full(fitted, end + (horizon or 1)))
    else:
        given, units = _given_rows(panel, data, horizon)
        table, wanted = pd.concat([table.drop(given.index, errors="ignore"), given]), given.index
    bounds = wanted.to_frame(index=False).groupby("unit")["period"].agg(["min", "max"])
    bounds = bounds.reindex(range(len(units)), fill_value=-1)
    stop, arrival = bounds["max"].to_numpy() + 1, bounds["min"].to_numpy()[fitted:]
    resume = np.append(panel.last + 1, arrival)
    run = _spans(resume, stop)
    table = table.reindex(table.index.union(run)).sort_index()
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    labels = panel.period_labels(period.min(), period.max() + 1)
    table[schema.unit], table[schema.period] = units[unit], labels[period - period.min()]
    _run_the_calendar_on(table, schema.period, labels, period - period.min())
    covariates = [name for name in schema.columns[2:] if name != schema.response]
    if (absent := table.loc[wanted, covariates].isna()).any(axis=None):
        notes.append(
            f"Each unit's last values of {listing(absent.columns[absent.any()], 20)} were carried "
            f"forward into {plural(int(absent.any(axis=1).sum()), 'row')}. Give future values with "
            "--future (future= in Python)."
        )
    if data is None and (left := panel.last < end - 1).any():
        notes.append(
            f"{plural(int(left.sum()), 'unit')} had no count in the last period, "
            f"{panel.periods[-1]}, and may have left: {listing(panel.units[left])}. They are "
            "included from their earlier counts; --future (future= in Python) chooses the units."
        )
    if len(units) > fitted:
        notes.append(f"New units, forecast from their covariates alone: {listing(units[fitted:])}.")
    rows = _fill(panel, table, run, notes)
    unit, period = (run.get_level_values(key).to_numpy() for key in _KEYS)
    for source in schema.sources:
        if source not in schema.feedback and (empty := rows[source.key].isna().to_numpy()).any():
            raise InputError(
                f"Column {source.column!r} is empty for {listing(units[np.unique(unit[empty])])}, "
                "with no earlier value to carry forward."
            )
    first = int(period.min())
    shape = (len(units), int(period.max()) + 1 - first)
    limits.check("cells to forecast", shape[0] * shape[1], limits.PANEL_CELLS, "Check the periods.")
    cells = panel.cells.map(lambda grid: np.zeros(shape + grid.shape[2:]))
    rows = rows.reset_index(drop=True)
    if not schema.feedback:
        for grid, values in zip(cells.arrays(), schema.encode(rows).arrays(), strict=True):
            grid[unit, period - first] = values
    start = np.append(panel.start, arrival) - first
    script = Script(
        rows, unit, period - first, cells, start, np.where(stop > 0, resume - first, shape[1])
    )
    return Future(script, units, first, run.isin(wanted), of_kind(Kind.ASSUMPTION, notes))
