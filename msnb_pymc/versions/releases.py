"""A table of versions: its releases in order, and what was known at each."""

import contextlib
import datetime as dt
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, option, plural
from ..formulas import expression
from ..formulas.formula import parse_formula
from ..frames import columns
from ..panel import checks, unit_names
from ..panel.building import find_keys
from ..periods import two_columns
from ..periods.steps import Calendar
from ..periods.timing import read_timing, told_format
from .release_dates import read_releases

_ENOUGH_TO_TELL = 5  # counts


@dataclass(frozen=True)
class Versions:
    """A value holds until a later row for its unit and period replaces it.

    So a table of changes and one of whole snapshots mean the same. Arrays are by row of `frame`.
    """

    frame: pd.DataFrame
    response: str
    unit_name: str
    period_name: str
    releases: pd.Index
    days: list[dt.date] | None  # of the releases, if they are dates
    units: pd.Index
    calendar: Calendar
    release: np.ndarray
    moment: np.ndarray  # which also orders the rows of one release
    unit: np.ndarray
    position: np.ndarray
    counts: np.ndarray

    @property
    def cell(self) -> np.ndarray:
        return self.unit * self.calendar.length + self.position

    def one_a_cell(self, keep: Any, among: np.ndarray | bool = True) -> np.ndarray:
        """Return the rows of each cell's "first" or "last" version, in the frame's order."""
        rows = np.flatnonzero(np.broadcast_to(among, len(self.counts)))
        rows = rows[np.argsort(self.moment[rows], kind="stable")]
        return np.sort(rows[~pd.Index(self.cell[rows]).duplicated(keep)])

    def grid(self, rows: np.ndarray) -> np.ndarray:
        """Return their counts as (unit, period), with NaN elsewhere."""
        grid = np.full((len(self.units), self.calendar.length), np.nan)
        grid[self.unit[rows], self.position[rows]] = self.counts[rows]
        return grid

    def known_at(self, release: int) -> np.ndarray:
        """Return the counts, as in `grid`."""
        return self.grid(self.one_a_cell("last", self.release <= release))

    def until(self, release: int) -> pd.DataFrame:
        """Return the table as it was then, with all its earlier versions."""
        return self.frame[self.release <= release]

    @property
    def ends(self) -> np.ndarray:
        """Give, for each release, the first period of which no count had come."""
        ends, counted = np.zeros(len(self.releases), dtype=int), ~np.isnan(self.counts)
        np.maximum.at(ends, self.release[counted], self.position[counted] + 1)
        return np.maximum.accumulate(ends)

    def differences(self) -> pd.DataFrame:
        """List what each release changed in each count. A first version changes it from 0."""
        names = ("unit", "position", "moment", "release", "counts")
        rows = pd.DataFrame({name: getattr(self, name) for name in names}).dropna()
        rows = rows.sort_values(["unit", "position", "moment"], kind="stable")
        rows = rows.drop_duplicates(["unit", "position", "release"], keep="last")
        rows["is_new"] = ~rows.duplicated(["unit", "position"])
        rows["change"] = rows["counts"].diff().mask(rows["is_new"], rows["counts"])
        return rows[rows["is_new"] | (rows["change"] != 0)]


def _too_early(versions: Versions) -> np.ndarray:
    """Return the rows that have a count of a period which had not begun when they were released."""
    calendar, days, counted = versions.calendar, versions.days, ~np.isnan(versions.counts)
    if days is not None and (spans := calendar.days(range(calendar.length))) is not None:
        begins = np.array([first for first, _ in spans], "datetime64[D]")
        return counted & (
            begins[versions.position] > np.array(days, begins.dtype)[versions.release]
        )
    with contextlib.suppress(InputError):
        released = calendar.positions(pd.Series(versions.releases))
        if (released >= versions.ends - 1).any():  # else they only number the releases
            return counted & (versions.position > released[versions.release])
    return np.zeros(len(counted), dtype=bool)


def _check_dates(versions: Versions, as_of: str) -> None:
    if (early := _too_early(versions)).any():
        at = early.argmax()
        [period] = versions.calendar.labels(versions.position[at], versions.position[at] + 1)
        raise InputError(
            f"A count is dated after its own {as_of} in "
            f"{columns.rows_text(versions.frame.index, early)}: that of {period} cannot have been "
            f"known at {versions.releases[versions.release[at]]}. Correct the dates. If it is of "
            "a period that had not ended, leave it out; if the two columns are swapped, swap "
            "--as-of and --period."
        )


def _check_agreement(versions: Versions, as_of: str) -> None:
    rows = pd.DataFrame({"moment": versions.moment, "cell": versions.cell})
    distinct = rows[~rows.assign(count=versions.counts).duplicated()]
    if (again := distinct[distinct.duplicated()]).empty:
        return
    at, frame = again.index[0], versions.frame
    same = (rows == rows.iloc[at]).all(axis=1).to_numpy()
    [period] = versions.calendar.labels(versions.position[at], versions.position[at] + 1)
    owner = "the table" if len(versions.units) == 1 else versions.units[versions.unit[at]]
    advice = (
        "Give --unit, or pick" if len(versions.units) == 1 else "Remove the wrong ones, or pick"
    )
    raise InputError(
        f"Versions contradict each other: {owner} has different counts for {period} at the same "
        f"{as_of}, {frame[as_of].iloc[at]}, in "
        f"{columns.rows_text(frame.index, same, versions.counts)}; "
        f"{plural(len(again.drop_duplicates()), 'version')} in all. {advice} one series, such as "
        "a target or an age group, with --where."
    )


def _check_running_totals(versions: Versions, as_of: str) -> None:
    """Refuse a triangle of new reports, in which most counts seem to end far below their peak."""
    rows = versions.differences()
    cells = rows.groupby(["unit", "position"]).agg(
        first=("release", "min"), highest=("counts", "max"), last=("counts", "last")
    )
    is_followed = cells["first"].between(1, len(versions.releases) - 2) & (cells["highest"] > 0)
    has_fallen = (2 * cells["last"] <= cells["highest"])[is_followed]
    if len(has_fallen) < _ENOUGH_TO_TELL or has_fallen.mean() <= 0.5:
        return
    keys = {"unit": versions.unit_name, "period": versions.period_name, "as-of": as_of}
    flags = [f"--{flag} {shlex.quote(key)}" for flag, key in keys.items() if key != columns.SERIES]
    raise InputError(
        f"Most values of {versions.response!r} fall by half or more in later releases, so each row "
        "seems to hold the new reports of its date. --as-of needs the count so far. Add them up "
        f"first, with: msnb-pymc count FILE {' '.join(flags)} --sum "
        f"{shlex.quote(versions.response)} --out versions.csv"
    )


def _units(names: pd.Series, places: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """A name may change its case or spacing between releases, unless one release has both."""
    codes, labels = pd.factorize(columns.labels(names), sort=True)
    alike = pd.factorize(labels.map(unit_names.key))[0]
    spellings = places.assign(name=codes).drop_duplicates()
    if spellings.assign(name=alike[spellings["name"]]).duplicated().any():
        return codes, pd.Index(labels)
    return alike[codes], pd.Index(labels)[~pd.Index(alike).duplicated()]


def read_versions(data: pd.DataFrame, as_of: str, options: Mapping[str, Any]) -> Versions:
    """`options` are those of `fit`. Their `where` chooses the rows first."""
    if options.get("period") is None or options.get("formula") is None:
        raise InputError("--as-of needs --formula and --period, and any --unit.")
    whole = unit_names.with_column(data, options.get("unit"))
    formula = parse_formula(options["formula"], list(whole.columns))
    keys = find_keys(whole, formula, options.get("unit"), options["period"])
    if str(as_of)[:1].isdigit() and not columns.match_name(as_of, whole.columns):
        raise InputError(
            f"--as-of takes the column of release dates, and there is none called {as_of!r}. To go "
            f"back to that day, also give --where \"COLUMN <= '{as_of}'\"."
        )
    as_of, period, unit = columns.find(as_of, whole.columns), str(keys.period), keys.unit
    if as_of in (keys.response, unit, period):
        raise InputError(f"{option('as_of', as_of)} must name the column of the releases' dates.")
    where, spelling = options.get("where"), options.get("period_format")
    frame = whole if where is None else whole[expression.select_rows(whole, where)]
    places = [two_columns.plain(frame, name) for name in (unit or columns.SERIES, period)]
    placed, counts = places[0].notna() & places[1].notna(), columns.plain(frame, keys.response)
    if (lost := (~placed & counts.notna()).to_numpy()).any():
        raise InputError(
            f"A count has no unit or no period in {columns.rows_text(frame.index, lost)}. Fill "
            "them in, or leave those rows out."
        )
    if counts.isna().all():
        raise InputError(f"No row has a count in {keys.response!r}. Check any --where.")
    frame, spelling = frame[placed], spelling or told_format(period, data)
    checks.check_counts(keys.response, checks.read_counts(counts.dropna()))
    releases = read_releases(columns.plain(frame, as_of), spelling)
    timing = read_timing(whole, frame, period, spelling)
    position = timing.positions()
    when = pd.DataFrame({"release": releases.number, "position": position})
    codes, units = _units(places[0][placed], when)
    cells = len(units) * timing.calendar.length
    limits.check("cells", cells, limits.PANEL_CELLS, "Check --unit and --period.")
    versions = Versions(
        frame=frame,
        response=keys.response,
        unit_name=unit or columns.SERIES,
        period_name=period,
        releases=releases.labels,
        days=releases.days,
        units=units,
        calendar=timing.calendar,
        release=releases.number,
        moment=releases.moment,
        unit=codes,
        position=position,
        counts=columns.numbers(counts[placed]),
    )
    _check_dates(versions, as_of)
    _check_agreement(versions, as_of)
    _check_running_totals(versions, as_of)
    return versions
