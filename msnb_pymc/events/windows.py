"""Cutting routes into windows of one length, which are the same in every year.

Window k of a route runs from milepost k × size to (k + 1) × size. An event is first placed on the
inventory's own segments, so one that lies in a gap of the inventory is in no window.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..errors import listing, plural
from ..frames import columns
from ..panel import retired
from ..panel.neighbours import names_of
from .countable import Dating
from .places import Placed, Span, mileposts, segment_names
from .request import Tally, both_names, column_of

UNIT, LENGTH = "segment", "length"
_DIGITS = 9  # of a milepost, beyond which there is only the noise of arithmetic
_NAMES_A_LENGTH = re.compile(
    r"((seg(ment)?|sec(t(ion)?)?|shape|road)[\W_]*)?(len|leng|lng|lngt|lgth|length|miles|km)"
    r"([\W_]*(mi|miles|km|m|ft))?",
    re.IGNORECASE,
)
_NAMES_TRAFFIC = re.compile(r"a?adt|aadf", re.IGNORECASE)
_RATIOS_OF_UNITS = (1, 1.609344, 1 / 1.609344, 5280, 1609.344, 1000, 1 / 1000, 3280.84)


class Windows(NamedTuple):
    """The windows, in place of the inventory's segments."""

    units: pd.DataFrame
    dating: Dating
    placed: Placed
    notes: list[str]


class _Pieces(NamedTuple):
    """Each part of a segment that lies in one window."""

    row: np.ndarray  # of the inventory
    window: np.ndarray  # its number along the route
    length: np.ndarray


def _position(milepost: np.ndarray, size: float) -> np.ndarray:
    return np.round(milepost / size, _DIGITS)


def _cut(span: Span, size: float) -> _Pieces:
    first = np.floor(_position(span.begin, size))
    stop = np.ceil(_position(span.end, size))
    number = np.where(span.begin < span.end, stop - first, 0)
    limits.check("windows", number.sum(), limits.PANEL_CELLS, "Use a longer --window.")
    row = np.arange(len(number)).repeat(number.astype(int))
    window = first[row] + np.arange(len(row)) - (number.cumsum() - number)[row]
    begin = np.maximum(span.begin[row], window * size)
    end = np.minimum(span.end[row], (window + 1) * size)
    return _Pieces(row, window.astype(np.int64), end - begin)


def _is_own_length(column: pd.Series, span: Span) -> bool:
    """Say whether a column holds each segment's length, by its name or in any usual unit."""
    if _NAMES_A_LENGTH.fullmatch(str(column.name)):
        return True
    if column.dtype.kind not in "if":
        return False
    values, length = column.to_numpy(float), span.end - span.begin
    known = ~np.isnan(values) & (length > 0)
    if not known.any():
        return False
    ratios = values[known] / length[known]
    if np.ptp(length[known]) > 0 and np.ptp(values[known]) == 0:
        return False
    return any(np.mean(np.abs(ratios / ratio - 1) < 0.03) > 0.7 for ratio in _RATIOS_OF_UNITS)


def _averaged(values: np.ndarray, weights: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Average over the road where the value is known. A value that never varies stays exact."""
    known = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(owner, known * np.nan_to_num(values)) / np.bincount(owner, known)
    size = np.abs(mean[np.isfinite(mean)]).max(initial=0) or 1
    mean = mean.round(11 - int(np.log10(size)))  # so that 48.5 is not 48.50000000000001
    groups = pd.Series(values).groupby(owner)
    return columns.narrowed(mean.clip(groups.min().to_numpy(), groups.max().to_numpy()))


def _commonest(values: pd.Series, weights: np.ndarray, owner: np.ndarray) -> pd.Series:
    """Take the value that covers most of each window. In a tie, the first along the road wins."""
    table = pd.DataFrame({"owner": owner, "value": values.to_numpy(), "weight": weights})
    covered = table.groupby(["owner", "value"], sort=False)["weight"].sum().round(_DIGITS)
    ranked = covered.sort_values(ascending=False, kind="stable").reset_index()
    return ranked.drop_duplicates("owner").set_index("owner")["value"].reindex(np.unique(owner))


def _from_nearest_period(values: pd.Series, unit: pd.Series, time: np.ndarray) -> pd.Series:
    """Fill each empty cell from the unit's nearest period that has a value, or else the earlier.

    The rows are in order of unit and then of time.
    """
    known_at = pd.Series(np.where(values.notna(), time, np.nan)).groupby(unit)
    since = (time - known_at.ffill()).fillna(np.inf)
    until = (known_at.bfill() - time).fillna(np.inf)
    by_unit = values.groupby(unit)
    return by_unit.ffill().where(since <= until, by_unit.bfill())


def _fill(table: pd.DataFrame, names: list[str], dating: Dating, time: np.ndarray) -> Iterator[str]:
    """Fill the table's gaps from other periods, and say which."""
    filled = []
    for name in names:
        if not table[name].hasnans:
            continue
        values = _from_nearest_period(table[name], table[UNIT], time)
        changed = table[name].isna() & values.notna()
        table[name] = values
        if changed.any():
            periods = table.loc[changed, dating.dated_by].unique() if dating.dated_by else []
            when = f" of {listing(sorted(periods), 8)}" if len(periods) else ""
            filled.append(f"{name} in {plural(int(changed.sum()), 'row')}{when}")
    if filled:
        yield (
            "Where the inventory lacks a value for a whole window, that of the same window in the "
            f"nearest year was used: {listing(filled, 12)}."
        )
    empty = table[names].isna()
    lacking = [
        f"{name} ({plural(table.loc[empty[name], UNIT].nunique(), 'window')})"
        for name in names
        if empty[name].any()
    ]
    if lacking:
        yield (
            f"Some windows have no value in any year for {listing(lacking, 12)}. A model that uses "
            "such a column cannot rank those windows."
        )


def _order_in_time(dating: Dating) -> np.ndarray:
    """Give each row of the inventory its first period, or put it last if it has none."""
    first = pd.Series(range(len(dating.of_periods))).groupby(dating.of_periods).min()
    steps = first.drop(-1, errors="ignore").rank().reindex(dating.of_rows)
    return steps.fillna(len(first) + 1 + pd.Series(dating.of_rows, steps.index)).to_numpy()


def cut_into_windows(
    inventory: pd.DataFrame, dating: Dating, placed: Placed, tally: Tally
) -> Windows:
    """Make a row for each window and each period of the inventory, and move the events to them."""
    span, size = placed.span, float(tally.window or 0)
    assert span is not None
    route = column_of(inventory, both_names(str(tally.route))[1], "units")
    ends = [str(column_of(inventory, str(name), "units").name) for name in (tally.from_, tally.to)]
    route_codes = pd.factorize(names_of(route))[0]
    time = _order_in_time(dating)
    pieces = _cut(span, size)
    keys = pd.MultiIndex.from_arrays([route_codes[pieces.row], pieces.window, time[pieces.row]])
    owner, windows = keys.factorize(sort=True)
    first_piece = np.unique(owner, return_index=True)[1]
    source, number = pieces.row[first_piece], pieces.window[first_piece]
    own_span = Span(
        span.column, (number * size).round(_DIGITS), ((number + 1) * size).round(_DIGITS)
    )

    routes = route.iloc[source].reset_index(drop=True)
    table = pd.DataFrame({UNIT: segment_names(routes, own_span), str(route.name): routes})
    table[ends[0]] = own_span.begin
    table[ends[1]] = own_span.end
    table[LENGTH] = np.bincount(owner, pieces.length).round(_DIGITS)
    if dating.dated_by is not None:
        periods = column_of(inventory, dating.dated_by, "units")
        table[dating.dated_by] = periods.to_numpy()[source]

    doubts = inventory.attrs.get(columns.DOUBTS, {})
    placing = (route.name, *ends, dating.dated_by, retired.COLUMN)
    lengths, described, notes = [], [], []
    for name in inventory.columns[~inventory.columns.duplicated()]:
        if name in placing:
            continue
        column = inventory[name] if name in doubts else columns.plain(inventory, name)
        if _is_own_length(column, span):
            lengths.append(name)
            continue
        if _NAMES_TRAFFIC.fullmatch(name) and (is_zero := column == 0).any():
            column = column.mask(is_zero)
            notes.append(
                f"{name} is 0 in {plural(int(is_zero.sum()), 'row')} of the inventory. That was "
                "taken to mean that the traffic was not counted."
            )
        described.append(f"inventory_{name}" if columns.folded(name) == UNIT else name)
        values = column.iloc[pieces.row]
        if column.dtype.kind in "if":
            table[described[-1]] = _averaged(values.to_numpy(float), pieces.length, owner)
        else:
            table[described[-1]] = _commonest(values, pieces.length, owner)
    table.attrs = {columns.DOUBTS: doubts} if doubts else {}
    notes += _fill(table, described, dating, time[source])
    if replaced := [name for name in lengths if name != LENGTH]:
        notes.append(
            f"The inventory's {listing(replaced)} was left out, since it is the length of its own "
            f"segments. The column {LENGTH} has the road in each window: use offset(log({LENGTH}))."
        )

    found = placed.rows >= 0
    on = placed.rows[found]
    at = np.floor(_position(mileposts(placed.read[1])[found], size)).astype(np.int64)
    rows = np.full(len(found), -1)
    rows[found] = windows.get_indexer(pd.MultiIndex.from_arrays([route_codes[on], at, time[on]]))
    return Windows(
        units=table,
        dating=dating._replace(of_rows=dating.of_rows[source]),
        placed=placed._replace(rows=rows, ids=table[UNIT], span=own_span),
        notes=notes,
    )
