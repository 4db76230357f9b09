"""The last counts before a forecast, which its table carries as text so that it can be plotted."""

import json
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from .panel import Panel


class History(NamedTuple):
    response: str
    unit_name: str
    period_name: str
    units: dict[str, int]  # each one's row in `counts`, with any new ones and sums
    periods: list[str]  # those of `counts`, then those that are forecast
    counts: dict[str, np.ndarray]  # (unit, period), by what they are
    origin: int = 0  # the ``horizon`` that the table would give the last of those periods

    @classmethod
    def of(
        cls,
        panel: Panel,
        newest: pd.DataFrame | None,
        units: pd.Index,
        sums: Collection[np.ndarray],
        horizon: int,
    ) -> "History":
        """`units` end with any new ones and the `sums`, which are masks of the others.

        `newest` has the versions of the latest counts. A sum is unknown in a period that lacks a
        unit which had begun, and has not left.
        """
        grids, (fitted, end) = {"observed": panel.history}, panel.counts.shape
        if newest is not None:
            cells = newest["unit"], newest["period"]
            grids["first report"], grids["corrected"] = np.full((2, fitted, end), np.nan)
            grids["first report"][cells] = newest["first_report"]
            grids["corrected"][cells] = newest["mean"].where(newest["is_unsettled"])
            grids["observed"][cells] = newest["reported"]
        is_due = np.logical_or.accumulate(panel.seen, axis=1) & (
            panel.seen | ~panel.retired[:, None]
        )
        new = np.full((len(units) - len(sums) - fitted, end), np.nan)
        first = max(0, end - max(4 * horizon, 30))
        for name, grid in grids.items():
            summed = [np.where(is_due, grid, 0)[has[:fitted]].sum(axis=0) for has in sums]
            grids[name] = np.vstack([grid, new, *summed])[:, first:]
        periods = panel.period_labels(first, end + horizon)
        names = panel.schema.response, panel.unit_name, panel.period_name
        rows = {str(unit): row for row, unit in enumerate(units)}
        return cls(*names, rows, list(map(str, periods)), grids)

    def to_text(self) -> str:
        """pandas copies a table's ``attrs`` at every step, and only text costs nothing to copy."""
        counts = {name: grid.tolist() for name, grid in self.counts.items()}
        return json.dumps(self._asdict() | {"counts": counts})

    @classmethod
    def from_text(cls, text: str) -> "History":
        saved = cls(**json.loads(text))
        return saved._replace(counts={name: np.array(one) for name, one in saved.counts.items()})
