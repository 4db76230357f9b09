"""From a frame to a checked panel."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing, plural, unknown
from ..formulas import expression
from ..formulas.covariates import Cells, Columns
from ..formulas.design import Design
from ..formulas.formula import Formula
from ..formulas.term_inputs import (
    BACK,
    OF_NEIGHBOURS,
    SIDEWAYS,
    Clock,
    functions,
    is_plain,
    reads_present,
)
from ..frames import columns
from ..notes import Kind, Note, of_kind
from ..periods import two_columns
from ..periods.timing import read_timing
from . import checks, misreading, repeated_cells
from .panel import Panel, Roles
from .schema import RepeatedCells, Schema, add_sources, place_rows

UNUSED_NEIGHBOURS = (
    "The neighbours are not used: no term has neighbour_sum(), neighbour_mean() or spatial()."
)


def _on_grid(
    design: Design,
    frame: pd.DataFrame,
    unit: np.ndarray,
    period: np.ndarray,
    shape: tuple[int, int],
) -> Columns:
    """The design's matrix and offset for every cell.

    The chain also moves in periods without a count: by that period's own row if it has the
    covariates, else by the unit's last row that does. Before its first such row that row serves,
    and the mean of all rows if it has none.
    """
    inside = (unit >= 0) & (period >= 0) & (period < shape[1]) & design.usable(frame)
    row = np.full(shape, -1)
    row[unit[inside], period[inside]] = np.arange(inside.sum())
    latest = np.maximum.accumulate(np.where(row >= 0, np.arange(shape[1]), 0), axis=1)
    latest = np.maximum(latest, (row >= 0).argmax(axis=1)[:, None])
    row = np.take_along_axis(row, latest, axis=1)
    encoded = design.encode(frame[inside])
    grids = Columns(*(values[row] for values in encoded))
    for grid, values in zip(grids, encoded, strict=True):
        grid[row < 0] = values.mean(axis=0)
    return grids


def _with_stand_ins(
    schema: Schema,
    frame: pd.DataFrame,
    places: tuple[np.ndarray, pd.Index, np.ndarray],
    rows: np.ndarray,
) -> pd.DataFrame:
    """In `rows`, present values stand in for unknown earlier ones."""
    if not rows.any():
        return frame
    complete = add_sources(schema, frame, places, stand_in=True)
    keys = [source.key for source in schema.sources if not is_plain(source)]
    return frame.assign(**{k: frame[k].mask(rows & frame[k].isna(), complete[k]) for k in keys})


def completed_rows(panel: Panel) -> pd.DataFrame:
    """Return the panel's frame, with stand-ins in the rows that lack an earlier value."""
    places = place_rows(panel.schema, panel.frame)
    return _with_stand_ins(panel.schema, panel.frame, places, panel.given)


def find_roles(schema: Schema, frame: pd.DataFrame) -> Roles:
    present = [schema.response, *(source.key for source in schema.sources if is_plain(source))]
    counted = frame[present].notna().all(axis=1).to_numpy()
    complete = schema.complete(frame)
    return Roles(used=counted & complete, given=counted & ~complete)


def arrange(
    schema: Schema,
    frame: pd.DataFrame,
    *,
    learn: bool = False,
    roles: Roles | None = None,
    drawing: bool = False,
) -> Panel:
    """Put rows of plain columns on the grid. `roles` are those of an earlier panel of these rows.

    With `learn`, the designs first learn from the rows used. With `drawing`, the counts used are
    stand-ins for those that will be drawn, so terms in their lags are not checked.
    """
    codes, labels, positions = places = place_rows(schema, frame)
    values = checks.read_counts(frame[schema.response])
    frame = add_sources(schema, frame.assign(**{schema.response: values}), places)
    used, given = find_roles(schema, frame) if roles is None else roles
    checks.check_counts(schema.response, values[used])
    seen = used | given
    kept = np.unique(codes[seen])
    row_unit = pd.Index(kept).get_indexer(codes)
    first = int(positions[seen].min())
    row_period = positions - first
    shape = (len(kept), int(row_period[seen].max()) + 1)
    advice = f"That is {shape[0]:,} units by {shape[1]:,} periods: check --unit and --period."
    limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, advice)
    for design in schema.designs.values():
        if learn:
            design.learn(frame[used], shape[0] * shape[1])
            continue
        for factor in design.factors.values():
            if not (drawing and set(factor.inner.sources) & set(schema.feedback)):
                factor.values(frame[used])  # refuses an unseen category, or what is not finite

    def grid_of(rows: np.ndarray) -> np.ndarray:
        grid = np.full(shape, -1)
        grid[row_unit[rows], row_period[rows]] = values[rows]
        return grid

    filled = _with_stand_ins(schema, frame, places, given)
    cells = Cells()
    for name, design in schema.designs.items():
        cells[name] = _on_grid(design, filled, row_unit, row_period, shape)
    return Panel(
        schema=schema,
        frame=frame,
        units=labels[kept],
        first=first,
        row_unit=row_unit,
        row_period=row_period,
        used=used,
        given=given,
        counts=grid_of(used),
        known=grid_of(seen),
        cells=cells,
    )


def _empty_cells(panel: Panel) -> list[str]:
    frame, notes = panel.frame[panel.schema.columns], []
    empty = frame[~(panel.used | panel.given)].isna()
    rows = int(empty.any(axis=1).sum())
    if rows:
        by_column = listing(f"{name}: {size:,}" for name, size in empty.sum().items() if size)
        notes.append(
            f"{plural(rows, 'row')} with an empty cell ({by_column}) "
            f"{'is' if rows == 1 else 'are'} treated as unobserved, not as zero."
        )
    if events := int(frame.loc[~(panel.used | panel.given), panel.schema.response].sum()):
        what = "events" if panel.schema.response == "count" else panel.schema.response
        notes.append(
            f"Those rows hold {events:,} of the {what}, which the units' totals, "
            "states and forecasts leave out. Fill in their covariates to use them."
        )
    return notes


def _about_lags(panel: Panel) -> Iterator[Note]:
    """A unit's first counts never have a past. Only those after a gap are worth a warning."""
    if not (given := int(panel.given.sum())):
        return
    back = " or ".join(f"{name}()" for name in BACK if panel.schema.uses(name))
    has_begun = np.logical_or.accumulate(panel.observed, axis=1)
    yield Note(
        Kind.DATA if (panel.seen & ~panel.observed & has_begun).any() else Kind.ROUTINE,
        f"{plural(given, 'row')} with no earlier value for {back} went unmodelled. Their counts "
        "are still used as the past of the periods that follow.",
    )


def _about_neighbours(panel: Panel) -> Iterator[str]:
    schema = panel.schema
    if schema.neighbours is None:
        return
    if not schema.reads_neighbours:
        yield UNUSED_NEIGHBOURS
        return
    sums = schema.uses(*OF_NEIGHBOURS)
    yield from schema.neighbours.findings(panel.everyone(panel.units)[1], sums)


def _about_silences(panel: Panel) -> Iterator[str]:
    begun = np.logical_or.accumulate(panel.seen, axis=1)
    gaps = int((begun & ~panel.seen & panel.seen.any(axis=0)).sum())
    if gaps and panel.schema.uses("recent", *SIDEWAYS):
        yield (
            f"Units that had begun to report lack {plural(gaps, 'count')}. In recent() and terms "
            "over other units, a missing count is estimated from that unit's recent share of all "
            "counts, so that it does not look like a decline."
        )


def _check_sources(schema: Schema) -> None:
    response, term = schema.response, columns.as_term(schema.response)
    for source in schema.sources:
        if reads_present(source, response):
            raise InputError(
                f"{response} cannot explain itself. For its past, write lag({term})."
                if is_plain(source)
                else f"{source.key} would read the counts that it is to explain. The count may "
                f"appear only inside lag() or recent(), as in neighbour_sum(lag({term}))."
            )
        if isinstance(source, Clock) and schema.period is None:
            raise InputError("season() and weekday() need the column of periods: --period.")
        if (name := next(functions(source), None)) and None in (schema.unit, schema.period):
            alone = ", or --period alone for one series" if name in BACK else ""
            raise InputError(f"{name}() needs both --unit and --period{alone}.")
    if schema.uses(*OF_NEIGHBOURS) and schema.neighbours is None:
        raise InputError(
            "neighbour_sum() and neighbour_mean() need --neighbours (neighbours= in Python). For "
            "the mean over all units, write overall()."
        )


def tell_rows_apart(frame: pd.DataFrame, keys: list[str], where: str | None = None) -> bool:
    """Say whether no values of theirs come twice.

    What cannot be read is left for the fit to report.
    """
    with contextlib.suppress(InputError):
        rows = frame if where is None else frame[expression.select_rows(frame, where)]
        found = [two_columns.plain(rows, columns.find(key, rows.columns)) for key in keys]
        return not pd.concat(found, axis=1, ignore_index=True).dropna().duplicated().any()
    return False


def _response(formula: Formula, names: list[str]) -> str:
    if found := columns.match_name(formula.response_name, names):
        return found
    error = unknown("column", formula.response_name, names)
    raise InputError(
        f"{error} If the counts have a column for each period, give --wide; if for each unit, "
        "--wide-units."
    )


def find_keys(
    frame: pd.DataFrame, formula: Formula, unit: str | None, period: str | None
) -> Schema:
    """Make a schema with the count, unit and period as `frame` names them, and no designs yet."""
    names = list(frame.columns)
    response = _response(formula, names)
    unit, period = (None if key is None else columns.find(key, names) for key in (unit, period))
    if unit is None and period is not None and columns.SERIES in names:
        unit = columns.SERIES
    keys = [key for key in (unit, period) if key is not None]
    if len({response, *keys}) <= len(keys):
        raise InputError("The count, the unit and the period must be three different columns.")
    return Schema(formula, response, unit, period, None, {})


def build_panel(
    frame: pd.DataFrame,
    schema: Schema,
    *,
    where: str | None = None,
    period_format: str | None = None,
    known_periods: pd.Series | None = None,
    roles: Roles | None = None,
) -> Panel:
    """Check a tidy frame and arrange it, while the schema learns its calendar and designs.

    `known_periods` are those of the whole table, if `frame` is only a part of it.
    """
    _check_sources(schema)
    response, period, neighbours = schema.response, schema.period, schema.neighbours
    keys = [key for key in (schema.unit, period) if key is not None]
    table, whole, lost = frame, frame, []
    if where is not None:
        kept = expression.select_rows(whole, where)
        table = whole[kept]
        lost = list(misreading.lost_to_empty_cells(whole, kept, where, response))
    frame = pd.DataFrame({name: two_columns.plain(table, name) for name in schema.columns})
    frame = frame[frame[response].notna() | frame[keys].notna().all(axis=1)]
    if empty := [name for name, column in frame.items() if column.isna().all()]:
        raise InputError(f"Column {empty[0]!r} is empty in every row. Fill it, or leave it out.")
    checks.check_counts(response, checks.read_counts(frame[response].dropna()), *lost)
    if period is not None:
        timing = read_timing(whole, table.loc[frame.index], period, period_format, known_periods)
        frame = frame.assign(**{period: timing.periods})
        schema = replace(schema, calendar=timing.calendar)
    if neighbours is not None and schema.reads_neighbours:
        neighbours.check_matched(pd.Index(frame[schema.unit].dropna().unique()))
    try:
        panel = arrange(schema, frame, learn=True, roles=roles)
    except RepeatedCells as error:
        advice = repeated_cells.advice(table.loc[frame.index], schema.unit, str(period), response)
        raise InputError(f"{error} {advice}") from None
    rows, counts = panel.frame[panel.used], panel.at_rows(panel.counts)
    numbers = {response, *schema.covariates} - set(keys)
    doubts = [
        *lost,
        *_empty_cells(panel),
        *_about_neighbours(panel),
        *_about_silences(panel),
        *misreading.signs(panel, table),
        *checks.missing_codes(rows[[name for name in schema.columns if name in numbers]]),
        *checks.total_units(panel.units),
        *checks.about_costs(response, counts),
    ]
    separated: list[Note] = []
    for design in schema.designs.values():
        doubts += [*checks.unlogged_offsets(design, rows), *checks.alike_categories(design)]
        separated += checks.all_zero_categories(design, rows, counts)
    doubts += checks.unfinished_seasons(schema, panel.counts.shape[1])
    if schema.calendar and schema.calendar.note:
        doubts.append(schema.calendar.note)
    notes = [*of_kind(Kind.DATA, doubts), *_about_lags(panel), *separated]
    return replace(panel, notes=list(dict.fromkeys(notes)))
