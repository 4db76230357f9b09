"""Counts as units x periods, with the covariates of each cell."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .schema import Cells, Schema, add_lags, place_rows


@dataclass(frozen=True)
class Panel:
    """The grid runs from the first period with a usable count to the last."""

    schema: Schema
    frame: pd.DataFrame  # the rows that passed --where: the columns used, and their lags
    units: pd.Index
    first: int  # the calendar position of the grid's first period
    row_unit: np.ndarray  # each row's place on the grid; it may lie outside, and unit -1 is none
    row_period: np.ndarray
    used: np.ndarray  # whether each row's count is in the likelihood
    counts: np.ndarray  # (unit, period), -1 where unobserved
    cells: Cells  # (unit, period, ...)
    warnings: list[str] = field(default_factory=list)

    @property
    def observed(self) -> np.ndarray:
        return self.counts >= 0

    @property
    def start(self) -> np.ndarray:
        return self.observed.argmax(axis=1)

    @property
    def last(self) -> np.ndarray:
        """Each unit's last observed period."""
        return self.counts.shape[1] - 1 - self.observed[:, ::-1].argmax(axis=1)

    @property
    def unit_name(self) -> str:
        return self.schema.unit or "row"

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

    def source(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """The rows and the known periods from which this panel can be built again."""
        calendar = self.schema.calendar
        return self.frame[self.schema.columns], None if calendar is None else calendar.known

    def until(self, stop: int) -> "Panel":
        """The first `stop` periods, with every unit kept, observed by then or not."""
        return replace(
            self,
            used=self.used & (self.row_period < stop),
            counts=self.counts[:, :stop],
            cells=Cells(*(part[:, :stop] for part in self.cells)),
        )

    def with_history(self, counts: np.ndarray) -> "Panel":
        """With the lags of the response taken from `counts`, one for each row of the frame."""
        codes, _, positions = place_rows(self.schema, self.frame)
        frame = self.frame.assign(**{self.schema.response: counts})
        return replace(self, frame=add_lags(frame, self.schema.feedback, codes, positions))

    def without(self, units: np.ndarray) -> "Panel":
        """The same grid and scaling, with these units' counts unobserved."""
        counts = self.counts.copy()
        counts[units] = -1
        return replace(self, counts=counts, used=self.used & ~np.isin(self.row_unit, units))


def labelled(panel: Panel, units: object, periods: object, values: dict) -> pd.DataFrame:
    """A result table that begins with the user's unit and period columns (unless None).

    A user's column that shares a result's name gets a trailing underscore.
    """
    keys = {panel.unit_name: units, panel.period_name: periods}
    kept = {name + "_" * (name in values): key for name, key in keys.items() if key is not None}
    return pd.DataFrame(kept | values)
