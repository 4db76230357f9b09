"""The newest counts of a fit, which later releases will change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...inference.results.posterior import Posterior
from ...panel.panel import Panel
from ...versions.completion import Revisions
from ...versions.latest import placed


def newest_counts(posterior: Posterior) -> pd.DataFrame | None:
    """Return the panel's cells of `Latest.newest`, with units and periods as positions."""
    panel, record = posterior.model.panel, posterior.estimate.info.get("newest")
    if record is None:
        return None
    table = placed(record, panel.units, panel.periods)
    return table[panel.seen[table["unit"], table["period"]]]


def corrected(panel: Panel, revisions: Revisions) -> Panel:
    """Put the counts at their means. The values of terms that read them stay as they were."""
    known = panel.known.copy()
    known[revisions.unit, revisions.period] = revisions.completion.mean.round()
    seen, response = panel.used | panel.given, panel.schema.response
    counts = panel.frame[response].to_numpy(float, copy=True)
    counts[seen] = known[panel.row_unit[seen], panel.row_period[seen]]
    return replace(
        panel,
        frame=panel.frame.assign(**{response: counts}),
        counts=np.where(panel.observed, known, -1),
        known=known,
    )
