"""A file with several series for each unit, such as weekly and running rows: --where picks one."""

import numpy as np
import pandas as pd

from ...formulas import expression
from ...formulas.syntax import hide_names, parse
from ...frames import columns
from ...periods import two_columns
from ..layouts.melt import Long
from . import unit_list


def groups(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Number the rows by their values in these columns."""
    table = pd.DataFrame({name: two_columns.plain(frame, name) for name in names})
    return table.groupby(names, dropna=False).ngroup().to_numpy()


def read_by(long: Long, among: pd.Index) -> list[str]:
    """Pick those of these columns that --where reads."""
    if not (where := long.options.where):
        return []
    names = [
        *long.frame.columns,
        *(() if long.listed is None else long.listed.columns.difference(long.frame.columns)),
    ]
    condition = expression.Expression(parse(hide_names(where, names)), names)
    read = dict.fromkeys(name for source in condition.sources for name in source.columns)
    return [name for name in read if name in among]


def wanted(long: Long, telling: list[str]) -> np.ndarray:
    """Return the rows that agree in the `telling` columns with any that --where keeps."""
    if not telling:
        return np.ones(len(long.frame), dtype=bool)
    series = groups(long.frame, telling)
    kept = expression.select_rows(unit_list.described(long), str(long.options.where))
    return np.isin(series, series[kept])


def pick(long: Long) -> None:
    """Keep every row of the series in which --where keeps any: it may leave periods out later.

    Under --absent zero, a unit or period that only other series have is still one of the table's.
    """
    frame, options = long.frame, long.options
    if options.where is None or options.period is None:
        return
    keys = [columns.find(key, frame.columns) for key in (options.unit, options.period) if key]
    cells = groups(frame, keys)
    differing = frame.columns[frame.groupby(cells).nunique(dropna=False).max() > 1]
    if not (telling := read_by(long, differing.difference([long.count]))):
        return
    chosen = wanted(long, telling)
    long.notes.append(f"first picked the rows by {' and '.join(telling)}, as --where says")
    if options.absent == "zero" and groups(frame[chosen], telling).max() == 0:
        long.lacking = ~np.isin(cells, cells[chosen]) & ~pd.Series(cells).duplicated().to_numpy()
        long.frame = frame = frame.copy()
        for name in differing:
            own = frame[name][chosen]
            is_constant = name != long.count and own.nunique(dropna=False) == 1
            frame[name] = frame[name].mask(long.lacking, own.iloc[0] if is_constant else np.nan)
    long.keep(chosen | long.lacking)
