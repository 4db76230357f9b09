"""Signs, in a finished panel, that its table means something else. Each names the remedy."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option, plural
from ..formulas import expression
from ..frames import columns
from ..periods import new_year, zones
from . import checks, margins, retired, unit_names
from .panel import Panel

_FEWEST_RISES = 6  # with no fall: 1 in 64 by chance
_RISES_FOR_A_FALL = 20  # running totals are corrected downwards now and then

_LARGE, _COLLAPSE = 30, 0.25  # a count that cannot fall by chance to this part of itself


def _alike(label: str) -> str:
    """Drop a label's case, width, spaces, full stops and leading zeros, but keep 1.10 from 110."""
    text = re.sub(r"(?<=[^\W\d])[.\s]+|[.\s]+(?![.\s]*\d)", "", columns.folded(label))
    return text.lstrip("0") if text.isdecimal() else text


def alike_units(column: str | None, units: pd.Index) -> Iterator[str]:
    if column is None or units.dtype.kind != "O":
        return
    names = pd.Series(units.astype(str))
    keys = names.map(_alike)
    twice = keys.duplicated(keep=False)
    if twice.any():
        groups = names[twice].groupby(keys[twice]).agg(lambda same: " and ".join(map(repr, same)))
        yield (
            f"Units in {column!r} differ only in case, width, spacing, a full stop or leading "
            f"zeros, and were kept apart: {listing(groups, 3)}. If they are one, spell it one way."
        )


def summed_unit(panel: Panel) -> Iterator[str]:
    counts = panel.known.clip(0)
    totals = counts.sum(axis=1)
    largest = int(totals.argmax())
    own, others = counts[largest], counts.sum(axis=0) - counts[largest]
    busy = own + others > 0
    is_sum = np.mean(own[busy] == others[busy]) >= 0.75  # the newest may have been corrected
    if is_sum and (totals > 0).sum() > 2 and ((own == others) & busy).sum() > 3:
        yield (
            f"The counts of {panel.unit_name} {panel.units[largest]} are the sum of all the "
            "others' in most periods. If it is a total, leave it out with --where, or any --total "
            "counts each event twice."
        )


def totals_in_parts(panel: Panel, table: pd.DataFrame) -> Iterator[str]:
    """Look for a unit that sums the others, in each of the columns that name a unit together."""
    schema = panel.schema
    parts = unit_names.named_columns(schema.unit or "", table.columns)
    if not parts or schema.period is None:
        return
    keys = table.loc[panel.frame.index, parts].assign(**{schema.period: panel.row_period})
    if found := margins.find_margins(keys, keys[parts], panel.frame[schema.response].to_numpy()):
        condition = " and ".join(margin.exclusion for margin in found)
        yield (
            f"The counts of {' and of '.join(map(str, found))} are the sum of the others', so each "
            f'event is counted more than once. Leave such totals out with --where "{condition}".'
        )
    for name in set(parts) - {margin.column for margin in found}:
        yield from checks.total_units(pd.Index(keys[name].dropna().unique()))


def periods_in_utc(panel: Panel, table: pd.DataFrame) -> Iterator[str]:
    name = panel.schema.period
    if name in table and zones.local_dates(table[name], []) is not None:
        yield (
            f"The times in {name!r} look like local midnights in UTC, and each was taken for the "
            "day before. Convert them to local dates, as read_table does when it is given period=."
        )


def collapses(last: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return what each unit's count should have been, where it fell far below that; else NaN.

    That is its count before, changed as the middle one of the large units' did.
    """
    large = (before >= _LARGE) & ~np.isnan(last)
    change = np.median(last[large] / before[large]) if large.sum() > 2 else 1.0
    expected = before * min(change, 1)
    return np.where((expected >= _LARGE) & (last < _COLLAPSE * expected), expected, np.nan)


def holes_without_zeros(panel: Panel, explained: list[str]) -> Iterator[str]:
    """`explained` has blank or absent, if the user has said what such a hole means."""
    schema = panel.schema
    counts = panel.frame[schema.response]
    if (counts == 0).any():
        return
    lead = f"No count in {schema.response!r} is zero, yet"
    if counts.hasnans and "blank" not in explained:
        yield (
            f"{lead} it is empty in {plural(int(counts.isna().sum()), 'row')}. If empty means "
            f"zero, the fitted rate is too high: read the file with {option('blank', 'zero')}."
        )
    if schema.unit is None or schema.period is None or "absent" in explained:
        return
    periods = panel.counts.shape[1]
    inside = (panel.row_unit >= 0) & (panel.row_period >= 0) & (panel.row_period < periods)
    if absent := panel.counts.size - int(inside.sum()):
        yield (
            f"{lead} there is no row for {absent:,} of the {panel.counts.size:,} units and "
            "periods. If rows of zero were left out, the fitted rate is too high: read the file "
            f"with {option('absent', 'zero')}."
        )


def running_totals(panel: Panel) -> Iterator[str]:
    if panel.schema.unit is None or panel.schema.period is None:
        return
    unit, period = np.nonzero(panel.seen)
    changes = np.diff(panel.known[unit, period])[np.diff(unit) == 0]
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if rises >= _FEWEST_RISES + _RISES_FOR_A_FALL * falls:
        yield (
            f"The counts in {panel.schema.response!r} rise {rises:,} times and "
            f"{f'fall only {falls:,}' if falls else 'never fall'}. If they are running totals, "
            "read the file with --cumulative (cumulative=True in Python)."
        )


def periods_out_of_order(panel: Panel, table: pd.DataFrame) -> Iterator[str]:
    schema, placed = panel.schema, panel.row_unit >= 0
    if schema.calendar is None:
        return
    rows = table.loc[panel.frame.index[placed]]
    positions = panel.first + panel.row_period[placed]
    series = panel.row_unit[placed]
    yield from new_year.doubts(rows, str(schema.period), schema.calendar, positions, series)


def lost_to_empty_cells(
    table: pd.DataFrame, kept: np.ndarray, where: str, response: str
) -> Iterator[str]:
    """``flag != 'N'`` also leaves out the rows that have no flag."""
    if not re.search(r"!=|\bnot\b", where):
        return
    try:
        refused = expression.select_rows(table, f"not ({where})")
    except InputError:
        refused = np.zeros(len(table), dtype=bool)
    if lost := int((~kept & ~refused & table[response].notna().to_numpy()).sum()):
        yield (
            f"--where left out {plural(lost, 'count')} only because a cell that it compares is "
            'empty. To keep such rows, write it as "isna(x) or x != ...".'
        )


def signs(panel: Panel, table: pd.DataFrame) -> Iterator[str]:
    """`table` has the panel's rows, with all their columns."""
    yield from periods_out_of_order(panel, table)
    if not columns.match_name(retired.COLUMN, table.columns):  # whose holes are the inventory's
        yield from holes_without_zeros(panel, table.attrs.get(columns.HOLES_EXPLAINED, []))
    yield from running_totals(panel)
    yield from alike_units(panel.schema.unit, panel.units)
    yield from summed_unit(panel)
    yield from totals_in_parts(panel, table)
    yield from periods_in_utc(panel, table)
