"""Drawn counts fed back into the terms that read them, for all units together."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...formulas.back_and_sideways import Evaluation, Grids, Memory, Unknowns, is_logged, shares_key
from ...formulas.shares import Shares
from ...formulas.term_inputs import Derived, Source
from ...panel.schema import Schema, column_grids

EXPLODING_SHARE = 0.025  # of the simulations, which is enough to reach a 95% interval


def explosion_level(known: np.ndarray) -> float:
    """A rate that only runaway feedback reaches, after these counts."""
    return 100.0 * (known.max(initial=0) + 10)


class Feed(NamedTuple):
    """What those terms read, from a script's period 0 on. It may have further units."""

    schema: Schema
    grids: Grids  # (unit, period), with NaN for a count that is to be drawn; counts may have draws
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
        gone = {name: grid[..., :periods] for name, grid in self.grids.items()}
        if drawn is not None:
            gone[self.schema.response] = drawn[..., None]
        latest = self.latest
        for counts in np.moveaxis(gone[self.schema.response], -1, 0):
            latest = np.where(np.isnan(counts), latest, counts)
        evaluation = Evaluation(gone, self.weights, self.memory, Unknowns())
        self._sources(evaluation)
        evaluation.filled(self.schema.response, gone[self.schema.response])  # for `nowcast`
        later = {name: grid[..., periods:] for name, grid in self.grids.items()}
        return self._replace(grids=later, memory=evaluation.after, latest=latest)

    def _sources(self, evaluation: Evaluation) -> dict[str, np.ndarray]:
        """A fit leaves out a row whose lag is unknown. A forecast cannot, so a share stands in."""
        values = {}
        for source in self.schema.feedback:
            value = evaluation.value(source)
            is_lag = not isinstance(source, Derived) or source.function == "lag"
            if is_lag:
                value = evaluation.filled(source.key, value, is_logged(source))
            values[source.key] = value
        return values

    def nowcast(self, units: np.ndarray, means: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the model's (draw, unit) `means`, moved to what others have reported of this
        period.

        `expected` are the means before the states were drawn. The silent units go to their shares
        of the reporters' level, as far as those can be trusted to set it. Their total moves on a
        log scale, since a model that is wrong about an epidemic is wrong by a factor.
        """
        counts = self.grids[self.schema.response][..., 0]
        if np.isnan(counts).all() or not np.isnan(counts[..., units]).any():
            return means
        shares = self.memory.get(shares_key(self.schema.response), Shares())
        values, trust = shares.complete(counts)
        values = values[..., units]
        has_share = ~np.isnan(values)
        by_share, by_model = (
            np.where(has_share, one, 0).sum(axis=-1, keepdims=True).clip(1e-100)
            for one in (values, expected)
        )
        total = np.expm1(trust * np.log1p(by_share) + (1 - trust) * np.log1p(by_model))
        parts = trust * values / by_share + (1 - trust) * means / by_model
        return np.where(has_share, total * parts, means)

    def with_counts(self, unit: np.ndarray, period: np.ndarray, counts: np.ndarray) -> "Feed":
        """Return a feed with (draw, cell) counts in place of the known ones of these cells."""
        known = self.grids[self.schema.response]
        grid = np.repeat(known[None], len(counts), axis=0)
        grid[:, unit, period] = counts + 0 * known[unit, period]
        return self._replace(grids={**self.grids, self.schema.response: grid})

    def blind(self) -> "Feed":
        """With no count known from now on."""
        unknown = np.broadcast_to(np.nan, self.grids[self.schema.response].shape)
        return self._replace(grids={**self.grids, self.schema.response: unknown})

    def with_drawn(self, units: np.ndarray, counts: np.ndarray) -> "Feed":
        """One period later, when these units have these (draw, unit) counts."""
        if not units.size:
            return self.after(1)
        drawn = self.grids[self.schema.response][..., 0] + np.zeros((len(counts), 1))
        drawn[:, units] = counts
        return self.after(1, drawn)

    def values(self, units: np.ndarray, size: int) -> dict[str, np.ndarray]:
        """Each fed source in this period, for `size` draws of these units, as one long column.

        Where no share can, the latest count stands in for a lag of it, and 0 for anything else.
        """
        now = {name: grid[..., :1] for name, grid in self.grids.items()}
        found, filled = self._sources(Evaluation(now, self.weights, self.memory, Unknowns())), {}
        for source in self.schema.feedback:
            value = found[source.key][..., units, 0]
            stand_in = self.latest[..., units] if isinstance(source, Source) else 0.0
            value = np.where(np.isnan(value), stand_in, value)
            filled[source.key] = np.broadcast_to(value, (size, len(units))).ravel()
        return filled
