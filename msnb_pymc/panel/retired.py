"""Units that an inventory no longer lists, such as segments whose limits moved.

Other units now cover the same ground, so forecasting both would count it twice. Nothing in the
counts tells such a unit from one that merely stopped reporting, so `count` marks it in a column.
"""

import numpy as np
import pandas as pd

from ..frames import columns
from .neighbours import names_of

COLUMN = "left_inventory"


def marks(unit: np.ndarray, period: np.ndarray) -> np.ndarray:
    """Return 1 for each row in a run of a unit's periods that ends before the panel does.

    The rows are in order of unit and then of period, and both are given as numbers.
    """
    step = np.unique(period, return_inverse=True)[1]
    is_first = np.append(True, (np.diff(unit) != 0) | (np.diff(step) != 1))
    last_of_run = pd.Series(step).groupby(is_first.cumsum()).transform("max")
    return (last_of_run < step.max()).to_numpy(np.int64)


def marked_units(table: pd.DataFrame, units: pd.Series, positions: np.ndarray) -> tuple[str, ...]:
    """Name the units whose latest row is marked, and is not in the table's last period.

    `units` and `positions` are those of some of the table's rows, under the same labels.
    """
    name = columns.match_name(COLUMN, table.columns)
    if name is None:
        return ()
    is_marked = columns.numbers(columns.plain(table, name).loc[units.index]) == 1
    rows = pd.DataFrame({"unit": units.to_numpy(), "position": positions, "is_marked": is_marked})
    latest = rows.sort_values("position").drop_duplicates("unit", keep="last")
    has_left = latest["is_marked"] & (latest["position"] < positions.max())
    return tuple(sorted(names_of(latest["unit"][has_left])))
