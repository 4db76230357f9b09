"""Likelihoods can be compared only if they are of the same counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import InputError
from ...models.model import Model


def _observations(model: Model, by_row: bool) -> pd.DataFrame:
    """The counts used, each with its unit's position, under a key that identifies it."""
    panel = model.panel
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    keys = [panel.units[unit].astype(str), panel.periods[period].astype(str)]
    index = panel.frame.index[panel.used] if by_row else pd.MultiIndex.from_arrays(keys)
    unit = np.arange(len(unit)) if model.is_of_rows else unit
    return pd.DataFrame({"count": panel.at_rows(panel.counts), "unit": unit}, index).sort_index()


def common_units(models: Mapping[str, Model]) -> dict[str, np.ndarray]:
    """Give, for each fit, the common unit of each unit that it can leave out.

    Refuses different counts.
    """
    schemas = [model.panel.schema for model in models.values()]
    by_row = any(None in (schema.unit, schema.period) for schema in schemas)
    seen = {name: _observations(model, by_row) for name, model in models.items()}
    sizes = {k: len(seen[k] if one.is_of_rows else one.panel.units) for k, one in models.items()}
    coarsest = min(sizes, key=sizes.__getitem__)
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
        groups[name] = np.zeros(sizes[name], dtype=int)
        groups[name][own["unit"]] = numbered
        if (groups[name][own["unit"]] != numbered).any():
            raise InputError(f"{coarsest} and {name} divide the counts into different units.")
    return groups
