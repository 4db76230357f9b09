"""Counts as units x periods, with the covariates of each cell."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..formulas.covariates import Cells
from ..formulas.shares import Shares, fill_silences
from ..frames.columns import SERIES, apart_from, labels
from ..notes import Note
from .neighbours import names_of
from .schema import Schema

LATEST_REPORT = 3  # periods that a report may lag; a unit that is silent for longer has closed


class Roles(NamedTuple):
    """What each row's count does. A count in neither role can still serve as a lag."""

    used: np.ndarray  # it is in the likelihood
    given: np.ndarray  # a lag in its row is unknown, so it informs the state and no more


@dataclass(frozen=True)
class Panel:
    """The grid runs from the first period with a known count to the last."""

    schema: Schema
    frame: pd.DataFrame  # the rows that passed --where: the columns used, and their lags
    units: pd.Index
    first: int  # the calendar position of the grid's first period
    row_unit: np.ndarray  # each row's place on the grid; it may lie outside, and unit -1 is none
    row_period: np.ndarray
    used: np.ndarray  # whether each row's count is in the likelihood
    given: np.ndarray  # see `Roles`
    counts: np.ndarray  # (unit, period): the counts used, and -1 elsewhere
    known: np.ndarray  # (unit, period): the counts used or given, and -1 elsewhere
    cells: Cells  # (unit, period, ...)
    notes: list[Note] = field(default_factory=list)

    @property
    def observed(self) -> np.ndarray:
        """The cells in the likelihood."""
        return self.counts >= 0

    @property
    def seen(self) -> np.ndarray:
        """The cells with a known count."""
        return self.known >= 0

    @property
    def history(self) -> np.ndarray:
        """Return the known counts, and NaN elsewhere."""
        return np.where(self.seen, self.known, np.nan)

    @cached_property
    def totals(self) -> np.ndarray:
        """Add up each period's known counts."""
        return self.known.clip(0).sum(axis=0)

    @cached_property
    def completed_totals(self) -> np.ndarray:
        """Return the same, with each unit that did not report at its share; NaN if none
        reported.
        """
        filled = fill_silences(self.history, Shares())[0]
        return np.where(self.seen.any(axis=0), np.nansum(filled, axis=0), np.nan)

    @property
    def described(self) -> np.ndarray:
        """The cells that have a known count, or at least covariates of their own."""
        usable = np.all(
            [design.usable(self.frame) for design in self.schema.designs.values()], axis=0
        )
        inside = (self.row_unit >= 0) & (self.row_period >= 0)
        rows = usable & inside & (self.row_period < self.counts.shape[1])
        grid = self.seen
        grid[self.row_unit[rows], self.row_period[rows]] = True
        return grid

    @property
    def roles(self) -> Roles:
        return Roles(self.used, self.given)

    @property
    def start(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @property
    def last(self) -> np.ndarray:
        """Each unit's last period with a known count."""
        return self.counts.shape[1] - 1 - self.seen[:, ::-1].argmax(axis=1)

    @property
    def retired(self) -> np.ndarray:
        """Say which units have left their inventory."""
        if not self.schema.retired:
            return np.zeros(len(self.units), dtype=bool)
        return names_of(self.units).isin(self.schema.retired)

    @property
    def unit_name(self) -> str:
        return "series" if self.schema.unit == SERIES else self.schema.unit or "row"

    @property
    def period_name(self) -> str:
        return self.schema.period or "period"

    @property
    def periods(self) -> pd.Index:
        return self.period_labels(0, self.counts.shape[1])

    def period_labels(self, first: int, stop: int) -> pd.Index:
        if self.schema.calendar is None:
            return pd.RangeIndex(first + 1, stop + 1)
        return self.schema.calendar.labels(self.first + first, self.first + stop)

    def at_rows(self, grid: np.ndarray) -> np.ndarray:
        """The values of a (..., unit, period) array at the rows used, in the frame's order."""
        return grid[..., self.row_unit[self.used], self.row_period[self.used]]

    def everyone(self, units: pd.Index) -> tuple[np.ndarray, pd.Index]:
        """Each row's position among `units` and then the units with no count here, and all those.

        `units` begin with the panel's. The others can still be somebody's neighbours.
        """
        outside, codes = self.row_unit < 0, self.row_unit.copy()
        if self.schema.unit is None or not outside.any():
            return codes, units
        names = labels(self.frame[self.schema.unit])[outside]
        others = pd.Index(names.unique())
        everyone = units.append(others[~others.astype(str).isin(units.astype(str))])
        codes[outside] = everyone.astype(str).get_indexer(names.astype(str))
        return codes, everyone

    def source(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """The rows and the known periods from which this panel can be built again."""
        calendar = self.schema.calendar
        return self.frame[self.schema.columns], None if calendar is None else calendar.known

    def until(self, stop: int) -> "Panel":
        """The first `stop` periods, with every unit kept, observed by then or not."""
        return replace(
            self,
            used=self.used & (self.row_period < stop),
            given=self.given & (self.row_period < stop),
            counts=self.counts[:, :stop],
            known=self.known[:, :stop],
            cells=self.cells.at(np.s_[:, :stop]),
        )

    def only(self, units: np.ndarray) -> "Panel":
        """The same periods and scaling, for these units alone."""
        row_unit = pd.Index(units).get_indexer(self.row_unit)
        return replace(
            self,
            units=self.units[units],
            row_unit=row_unit,
            used=self.used & (row_unit >= 0),
            given=self.given & (row_unit >= 0),
            counts=self.counts[units],
            known=self.known[units],
            cells=self.cells.at(units),
        )

    def by_row(self) -> "Panel":
        """Return the counts used, each as a unit of its own with one period."""
        places = self.row_unit[self.used], self.row_period[self.used]
        counts = self.counts[places][:, None]
        return replace(
            self,
            schema=replace(self.schema, unit=None, period=None, calendar=None),
            units=self.frame.index[self.used],
            row_unit=np.where(self.used, np.cumsum(self.used) - 1, -1),
            row_period=np.zeros(len(self.used), dtype=int),
            given=np.zeros(len(self.used), dtype=bool),
            counts=counts,
            known=counts,
            cells=self.cells.at(places).at(np.s_[:, None]),
        )

    def without(self, units: np.ndarray) -> "Panel":
        """The same grid and scaling, with these units' counts unobserved."""
        counts, known = self.counts.copy(), self.known.copy()
        counts[units] = known[units] = -1
        kept = ~np.isin(self.row_unit, units)
        used, given = self.used & kept, self.given & kept
        return replace(self, counts=counts, known=known, used=used, given=given)


def labelled(panel: Panel, units: object, periods: object, values: dict) -> pd.DataFrame:
    """A result table that begins with the user's unit and period columns (unless None)."""
    return labelled_as({panel.unit_name: units, panel.period_name: periods}, values)


def labelled_as(keys: dict[str, object], values: dict) -> pd.DataFrame:
    """A user's column that shares a result's name gets a trailing underscore."""
    kept = {apart_from(name, values): key for name, key in keys.items() if key is not None}
    return pd.DataFrame(kept | values)
