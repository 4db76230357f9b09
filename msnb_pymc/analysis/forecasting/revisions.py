"""The newest counts of a fit, which later releases will change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inference.results.posterior import Posterior
from ...panel import unit_names
from ...panel.panel import Panel
from ...versions.completeness import Completion


def newest_counts(posterior: Posterior) -> pd.DataFrame | None:
    """`Latest.newest`, with units and periods as positions in the panel. Else None."""
    panel, record = posterior.model.panel, posterior.estimate.info.get("newest")
    if record is None:
        return None
    table, units = pd.DataFrame(record), panel.units.astype(str)
    spelled = unit_names.matches(pd.Index(table["unit"].unique()), units)
    table["unit"] = units.get_indexer(table["unit"].replace(spelled))
    table["period"] = panel.periods.astype(str).get_indexer(table["period"])
    table = table[(table["unit"] >= 0) & (table["period"] >= 0)]
    return table[panel.seen[table["unit"], table["period"]]].sort_values(["unit", "period"])


class Revisions(NamedTuple):
    """Arrays are by cell."""

    unit: np.ndarray
    period: np.ndarray
    reported: np.ndarray
    completion: Completion

    @classmethod
    def of(cls, newest: pd.DataFrame | None) -> "Revisions | None":
        if newest is None or (cells := newest[newest["is_unsettled"]]).empty:
            return None
        completion = Completion(*(cells[name].to_numpy() for name in Completion._fields))
        unit, period, reported = (cells[name].to_numpy() for name in ("unit", "period", "reported"))
        return cls(unit, period, reported, completion)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Last versions as (draw, cell). A unit that is behind in one period is so in all."""
        mean, own_sd, shared_sd, least = self.completion
        normal = rng.normal(size=(size, self.unit.max() + 2))
        errors = own_sd * normal[:, self.unit] + shared_sd * normal[:, -1:]
        counts = np.maximum(mean * np.exp(errors - (own_sd**2 + shared_sd**2) / 2), least)
        kept = np.floor(np.minimum(counts, self.reported) + rng.random(counts.shape))
        return kept + rng.poisson((counts - self.reported).clip(0))

    def applied(self, panel: Panel) -> Panel:
        """With the counts at their means. The values of terms that read them stay as they were."""
        known = panel.known.copy()
        known[self.unit, self.period] = self.completion.mean.round()
        seen, response = panel.used | panel.given, panel.schema.response
        counts = panel.frame[response].to_numpy(float, copy=True)
        counts[seen] = known[panel.row_unit[seen], panel.row_period[seen]]
        return replace(
            panel,
            frame=panel.frame.assign(**{response: counts}),
            counts=np.where(panel.observed, known, -1),
            known=known,
        )
