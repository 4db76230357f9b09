"""Drawn counts fed back into the terms that read them, for all units together."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.derived import Grids, Memory, derive
from ..data.schema import Schema, column_grids
from ..data.sources import Source


class Feed(NamedTuple):
    """What those terms read, from a script's period 0 on. It may have further units."""

    schema: Schema
    grids: Grids  # (unit, period), with NaN for a count that is to be drawn
    weights: Any  # of the neighbours
    memory: Memory
    latest: np.ndarray  # each unit's last count, or 0

    @classmethod
    def of(
        cls,
        schema: Schema,
        frame: pd.DataFrame,
        units: pd.Index,
        unit: np.ndarray,
        period: np.ndarray,
    ) -> "Feed":
        """From rows at these places. Those before period 0 are the past."""
        past = max(0, -int(period.min()))
        grids = column_grids(frame, schema.feedback, len(units), unit, period + past)
        feed = cls(schema, grids, schema.weights(units), {}, np.zeros(len(units)))
        return feed.after(past) if past else feed

    def after(self, periods: int, drawn: np.ndarray | None = None) -> "Feed":
        """So many periods later. `drawn` is the counts of one period, as (draw, unit)."""
        gone = {name: grid[:, :periods] for name, grid in self.grids.items()}
        if drawn is not None:
            gone[self.schema.response] = drawn[..., None]
        latest = self.latest
        for counts in np.moveaxis(gone[self.schema.response], -1, 0):
            latest = np.where(np.isnan(counts), latest, counts)
        return self._replace(
            grids={name: grid[:, periods:] for name, grid in self.grids.items()},
            memory=derive(self.schema.feedback, gone, self.weights, self.memory)[1],
            latest=latest,
        )

    def blind(self) -> "Feed":
        """With no count known from now on."""
        unknown = np.broadcast_to(np.nan, self.grids[self.schema.response].shape)
        return self._replace(grids={**self.grids, self.schema.response: unknown})

    def with_drawn(self, units: np.ndarray, counts: np.ndarray) -> "Feed":
        """One period later, when these units have these (draw, unit) counts."""
        drawn = np.tile(self.grids[self.schema.response][:, 0], (len(counts), 1))
        drawn[:, units] = counts
        return self.after(1, drawn)

    def values(self, units: np.ndarray, size: int) -> dict[str, np.ndarray]:
        """Each fed source in this period, for `size` draws of these units, as one long column.

        The latest count stands in for an unknown lag of it, and 0 for anything else unknown.
        """
        now = {name: grid[:, :1] for name, grid in self.grids.items()}
        found, filled = derive(self.schema.feedback, now, self.weights, self.memory)[0], {}
        for source in self.schema.feedback:
            value = found[source.key][..., units, 0]
            stand_in = self.latest[..., units] if isinstance(source, Source) else 0.0
            value = np.where(np.isnan(value), stand_in, value)
            filled[source.key] = np.broadcast_to(value, (size, len(units))).ravel()
        return filled
