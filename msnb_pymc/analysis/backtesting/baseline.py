"""The forecast of no change, against which others are measured."""

import numpy as np

from ..forecasting.quantiles import HUB


def no_change(past: np.ndarray, horizon: int) -> np.ndarray:
    """(unit, level) quantiles at `HUB`, from (unit, period) counts that are NaN where unknown.

    The median is each unit's last count. Around it lie its own past changes over as many periods,
    each both up and down, and nothing is below 0. A unit without a count gets 0.
    """
    known, units = ~np.isnan(past), np.arange(len(past))
    last = np.nan_to_num(past[units, past.shape[1] - 1 - known[:, ::-1].argmax(axis=1)])
    steps = min(horizon, past.shape[1] - 1)
    changes = np.sort(np.abs(past[:, steps:] - past[:, : past.shape[1] - steps]), axis=1)
    number = (~np.isnan(changes)).sum(axis=1, keepdims=True)
    at = (np.ceil(np.abs(2 * HUB - 1) * number - 1e-9) - 1).clip(0).astype(int)
    sizes = np.nan_to_num(np.take_along_axis(changes, at, axis=1))
    return (last[:, None] + np.sign(HUB - 0.5) * sizes).clip(0)
