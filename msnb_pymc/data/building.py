"""From a frame to a checked panel."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from . import checks, columns, expression, limits
from .design import Design
from .expression import Source
from .formula import Formula, Term
from .panel import Panel
from .periods import read_calendar
from .schema import Cells, Schema, add_lags, place_rows


def _on_grid(
    design: Design,
    frame: pd.DataFrame,
    unit: np.ndarray,
    period: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The design's matrix and offset for every cell.

    The chain also moves in periods without a count: by that period's own row if it has the
    covariates, else by the unit's last row that does.
    """
    inside = (unit >= 0) & (period >= 0) & (period < shape[1]) & design.usable(frame)
    row = np.full(shape, -1)
    row[unit[inside], period[inside]] = np.arange(inside.sum())
    latest = np.maximum.accumulate(np.where(row >= 0, np.arange(shape[1]), 0), axis=1)
    row = np.take_along_axis(row, latest, axis=1)  # -1 before the unit begins, where any will do
    matrix, offset = design.encode(frame[inside])
    return matrix[row], offset[row]


def arrange(
    schema: Schema, frame: pd.DataFrame, *, learn: bool = False, only: np.ndarray | None = None
) -> Panel:
    """Put rows of plain columns on the grid, and use the counts of `only` those marked.

    With `learn`, the designs first learn from the rows used.
    """
    codes, units, positions = place_rows(schema, frame)
    values = checks.read_counts(frame[schema.response])
    frame = add_lags(frame.assign(**{schema.response: values}), schema.sources, codes, positions)
    used = ~np.isnan(values) & schema.complete(frame) & (True if only is None else only)
    checks.check_counts(schema.response, values[used])
    kept = np.unique(codes[used])
    row_unit = pd.Index(kept).get_indexer(codes)
    first = int(positions[used].min())
    row_period = positions - first
    shape = (len(kept), int(row_period[used].max()) + 1)
    advice = f"That is {shape[0]:,} units by {shape[1]:,} periods: check --unit and --period."
    limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, advice)
    for design in schema.designs:
        if learn:
            design.learn(frame[used], shape[0] * shape[1])
        else:
            design.encode(frame[used])  # refuses an unseen category, or a term that is not finite
    counts = np.full(shape, -1)
    counts[row_unit[used], row_period[used]] = values[used]
    (x, offset), *second = (_on_grid(d, frame, row_unit, row_period, shape) for d in schema.designs)
    cells = Cells(x, offset, second[0][0] if second else x[..., :0])
    return Panel(schema, frame, units[kept], first, row_unit, row_period, used, counts, cells)


def _empty_cells(panel: Panel) -> list[str]:
    frame, notes = panel.frame[panel.schema.columns], []
    empty = frame[~panel.used].isna()
    rows = int(empty.any(axis=1).sum())
    if rows:
        by_column = listing(f"{name}: {size:,}" for name, size in empty.sum().items() if size)
        notes.append(
            f"{plural(rows, 'row')} with an empty cell ({by_column}) "
            f"{'is' if rows == 1 else 'are'} treated as unobserved, not as zero."
        )
    if (lagless := len(empty) - rows) and any(source.lag for source in panel.schema.sources):
        notes.append(f"{plural(lagless, 'row')} with no earlier value for lag() went unmodelled.")
    return notes


def build_panel(
    frame: pd.DataFrame,
    formula: Formula,
    chain: tuple[Iterable[Term], str] | None,
    *,
    unit: str | None,
    period: str | None,
    where: str | None = None,
    period_format: str | None = None,
    known_periods: pd.Series | None = None,
    only: np.ndarray | None = None,
) -> Panel:
    """Check a tidy frame and arrange it.

    `chain` is the second predictor's terms and its name. `known_periods` are those of the whole
    table, if `frame` is only a part of it.
    """
    names = list(frame.columns)
    response = columns.find(formula.response_name, names)
    unit, period = (None if key is None else columns.find(key, names) for key in (unit, period))
    keys = [key for key in (unit, period) if key is not None]
    if len({response, *keys}) <= len(keys):
        raise InputError("The count, the unit and the period must be three different columns.")
    count = Design(formula.count, names, "formula")
    second = None if chain is None else Design(chain[0], names, chain[1])
    schema = Schema(formula, response, unit, period, None, count, second)
    if second is not None and second.offsets:
        raise InputError(f"An offset belongs in the count part, not in the {second.label}.")
    if Source(response) in schema.sources:
        raise InputError(f"{response} cannot explain itself. For its past, write lag({response}).")
    if len(keys) < 2 and any(source.lag for source in schema.sources):
        raise InputError("lag() needs both --unit and --period.")
    if period is not None and known_periods is None:
        known_periods = columns.plain(frame, period).dropna()
    if where is not None:
        frame = frame[expression.select_rows(frame, where)]
    frame = pd.DataFrame({name: columns.plain(frame, name) for name in schema.columns})
    frame = frame[frame[response].notna() | frame[keys].notna().all(axis=1)]
    if empty := [name for name, column in frame.items() if column.isna().all()]:
        raise InputError(f"Column {empty[0]!r} is empty in every row. Fill it, or leave it out.")
    checks.check_counts(response, checks.read_counts(frame[response].dropna()))
    if period is not None:
        try:  # a period that --where leaves out is still a step in time
            calendar = read_calendar(known_periods, period_format)
        except InputError:
            calendar = read_calendar(frame[period].dropna(), period_format)
        schema = replace(schema, calendar=calendar)
    panel = arrange(schema, frame, learn=True, only=only)
    rows, counts = panel.frame[panel.used], panel.at_rows(panel.counts)
    notes = [
        *_empty_cells(panel),
        *checks.missing_codes(rows[[name for name in schema.columns if name not in keys]]),
        *checks.total_units(panel.units),
        *checks.unlogged_offsets(count, rows),
        *(
            note
            for part in schema.designs
            for note in checks.all_zero_categories(part, rows, counts)
        ),
        *([schema.calendar.note] if schema.calendar and schema.calendar.note else []),
    ]
    return replace(panel, warnings=list(dict.fromkeys(notes)))
