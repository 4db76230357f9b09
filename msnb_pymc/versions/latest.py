"""The latest version of each count, with the nowcast of the newest."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import listing, plural
from ..notes import Kind, Note, of_kind
from ..panel import unit_names
from .completeness import Estimates, complete
from .completion import BEFORE_FORMAT_8, Completion
from .releases import Versions, read_versions
from .triangle import Triangle, triangle_of

_SHOWN = 30  # periods whose first reports are kept, for plots
_WORTH_A_NOTE = 0.02
_FEW_REPORTS = 20
_LONG_AFTER = 10  # times the longest gap between earlier releases

ONE_RELEASE = (
    "The releases span less than one period, so nothing shows how complete the newest counts are."
)
_HELD = (
    "Even the oldest periods are still getting many reports, so the data cannot show how long the "
    "delays run. The nowcast assumes that a third of all cases so far have been reported, and the "
    "true share may be far higher. Treat it as a rough guide until more reports have come in."
)


class Latest(NamedTuple):
    """`newest` describes the last periods' counts, if the table had versions.

    Its columns are ``unit``, ``period``, ``first_report``, ``reported``, ``is_unsettled`` and the
    fields of `Completion`. ``reported`` is empty where a unit's count is overdue.
    """

    rows: pd.DataFrame
    newest: pd.DataFrame | None = None
    response: str = ""
    doubts: tuple[Note, ...] = ()  # about the nowcast
    released: str | None = None  # the day of the last release
    row_of_newest: np.ndarray = np.zeros(0, int)  # each one's position in `rows`, or -1

    @property
    def notes(self) -> tuple[Note, ...]:
        """Return what a user who fits a model to the rows should know."""
        if self.newest is None:
            return ()
        counted = self.newest.dropna(subset="reported")
        periods = counted[counted["is_unsettled"]].groupby("period", sort=False)
        sums = periods[["reported", "mean"]].sum()
        changes = (sums["mean"] - sums["reported"]).abs()
        if not (changes > _WORTH_A_NOTE * sums["mean"]).any():
            return self.doubts
        reported, expected = sums.loc[period := changes.idxmax()]
        text = (
            f"By earlier releases, the {reported:,.0f} {self.response} reported for {period} will "
            f"become about {expected:,.0f}. Forecasts correct the last "
            f"{plural(len(sums), 'period')}; all else takes the counts as they stand."
        )
        return (Note(Kind.DATA, text), *self.doubts)

    def corrected(self) -> pd.DataFrame:
        """Return the rows, with the newest counts as they are expected to end."""
        if self.newest is None:
            return self.rows
        counts = pd.to_numeric(self.rows[self.response]).to_numpy(float, copy=True)
        has_row = self.row_of_newest >= 0
        counts[self.row_of_newest[has_row]] = self.newest["mean"][has_row].round()
        return self.rows.assign(**{self.response: counts})

    def record(self) -> dict[str, Any]:
        """Give what `Estimate.info`, and so a saved fit, keeps of the versions."""
        if self.newest is None:
            return {}
        return {"newest": self.newest.to_dict("list"), "released": self.released}


def placed(newest: Mapping[str, Any], units: pd.Index, periods: pd.Index) -> pd.DataFrame:
    """Turn the ``newest`` of a record into a table with positions among these units and periods."""
    table, names = pd.DataFrame({**BEFORE_FORMAT_8, **newest}), units.astype(str)
    spelled = unit_names.matches(pd.Index(table["unit"].unique()), names)
    table["unit"] = names.get_indexer(table["unit"].replace(spelled))
    table["period"] = periods.astype(str).get_indexer(table["period"])
    return table[(table["unit"] >= 0) & (table["period"] >= 0)].sort_values(["unit", "period"])


def _newest(
    versions: Versions, rows: np.ndarray, estimates: Estimates | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return `Latest.newest`, and the position of each of its cells among the `rows`."""
    end, counts = int(versions.ends[-1]), versions.grid(rows)
    start = end - (0 if estimates is None else estimates.is_unsettled.shape[1])
    is_unsettled, is_listed = np.zeros((2, *counts.shape), dtype=bool)
    if estimates is not None:
        is_unsettled[:, start:end] = estimates.is_unsettled
    is_listed[:, max(0, min(start, end - _SHOWN)) : end] = True
    position, unit = np.nonzero((is_unsettled | is_listed & ~np.isnan(counts)).T)
    reported, young = counts[unit, position], is_unsettled[unit, position]
    values = Completion.settled(reported)
    for column, grid in zip(values, estimates.completion if estimates else (), strict=False):
        column[young] = grid[unit[young], position[young] - start]
    first = versions.grid(versions.one_a_cell("first", ~np.isnan(versions.counts)))
    table = {
        "unit": versions.units.astype(str)[unit],
        "period": versions.calendar.labels(0, end).astype(str)[position],
        "first_report": first[unit, position],
        "reported": reported,
        "is_unsettled": young,
    }
    row = pd.Index(versions.cell[rows]).get_indexer(unit * versions.calendar.length + position)
    return pd.DataFrame(table | values._asdict()), np.where(np.isnan(reported), -1, row)


def _doubts(versions: Versions, triangle: Triangle, estimates: Estimates | None) -> Iterator[str]:
    if estimates is None:
        yield f"{ONE_RELEASE} They were taken as they stand."
        return
    if estimates.is_held:
        yield _HELD
    if (reports := triangle.added.size.sum()) < _FEW_REPORTS:
        yield (
            f"The delays are estimated from only {plural(int(reports), 'report')}, so the nowcast "
            "may be far too low, and its intervals too narrow. Treat it as a rough guide."
        )
    if triangle.is_silent.any():
        whose = ""
        if len(versions.units) > 1:
            whose = f" from {listing(versions.units[triangle.is_silent])}"
        yield (
            f"No reports have come{whose} for longer than usual. The newest zeros were taken to be "
            "missing reports, and were estimated from the trend. If they are real, the nowcast is "
            "too high."
        )
    gaps = np.diff(triangle.releases)
    if versions.days and gaps[-1] > _LONG_AFTER * gaps[:-1].max(initial=triangle.step):
        yield (
            f"The last release, {versions.releases[-1]}, came {gaps[-1]:,} days after the one "
            "before, so its counts are taken to be that much older and nearly complete. If that "
            "date is mistyped, correct it."
        )


def latest_of(versions: Versions) -> Latest:
    rows, triangle = versions.one_a_cell("last"), triangle_of(versions)
    estimates = complete(triangle) if triangle.shows_delays else None
    newest, row_of_newest = _newest(versions, rows, estimates)
    return Latest(
        rows=versions.frame.iloc[rows],
        newest=newest,
        response=versions.response,
        doubts=tuple(of_kind(Kind.ESTIMATION, _doubts(versions, triangle, estimates))),
        released=versions.days[-1].isoformat() if versions.days else None,
        row_of_newest=row_of_newest,
    )


def latest(data: pd.DataFrame, as_of: str | None, options: Mapping[str, Any]) -> Latest:
    """`options` are those of `fit`. Without `as_of`, the table has one version."""
    return Latest(data) if as_of is None else latest_of(read_versions(data, as_of, options))
