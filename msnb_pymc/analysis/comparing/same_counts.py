"""Likelihoods can be compared only if they are of the same counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data.panel import Panel
from ...errors import InputError


def _observations(panel: Panel, by_row: bool) -> pd.DataFrame:
    """The counts used, each with its unit's position, under a key that identifies it."""
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    keys = [panel.units[unit].astype(str), panel.periods[period].astype(str)]
    index = panel.frame.index[panel.used] if by_row else pd.MultiIndex.from_arrays(keys)
    return pd.DataFrame({"count": panel.at_rows(panel.counts), "unit": unit}, index).sort_index()


def common_units(panels: Mapping[str, Panel]) -> dict[str, np.ndarray]:
    """For each fit, which common unit each of its own belongs to. Refuses different counts."""
    by_row = any(None in (p.schema.unit, p.schema.period) for p in panels.values())
    seen = {name: _observations(panel, by_row) for name, panel in panels.items()}
    coarsest = min(panels, key=lambda name: len(panels[name].units))
    groups, common = {}, seen[coarsest]
    # A unit whose counts are all given has a likelihood of 1, so any group may take it.
    numbered = np.unique(common["unit"], return_inverse=True)[1]
    for name, own in seen.items():
        if not own["count"].equals(common["count"]):
            raise InputError(
                f"{coarsest} and {name} were fitted to different observations ({len(common):,} and "
                f"{len(own):,} counts), so their likelihoods cannot be compared. Fit them to the "
                "same rows: --where, empty cells and lag() can each drop some. To set a model "
                "with a lag against one without, use backtest."
            )
        groups[name] = np.zeros(len(panels[name].units), dtype=int)
        groups[name][own["unit"]] = numbered
        if (groups[name][own["unit"]] != numbered).any():
            raise InputError(f"{coarsest} and {name} divide the counts into different units.")
    return groups
