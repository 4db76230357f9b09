"""A file with several series for each unit, such as weekly and running rows: --where picks one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulas import expression
from ...formulas.syntax import hide_names, parse
from ...frames import columns
from ...periods import two_columns
from ..options import ReadOptions


class Picked(NamedTuple):
    frame: pd.DataFrame
    kept: np.ndarray  # which of the rows it has
    absent: np.ndarray  # which of its own rows stand for one that the series lacks


def _groups(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    table = pd.DataFrame({name: two_columns.plain(frame, name) for name in names})
    return table.groupby(names, dropna=False).ngroup().to_numpy()


def _differing(frame: pd.DataFrame, cells: np.ndarray) -> list[str]:
    """The columns that tell rows of one unit and period apart."""
    most = frame.groupby(cells).nunique(dropna=False).max()
    return [str(name) for name in most.index[most > 1]]


def read_by(where: str, frame: pd.DataFrame) -> list[str]:
    condition = expression.Expression(parse(hide_names(where, frame.columns)), frame.columns)
    return list(dict.fromkeys(name for source in condition.sources for name in source.columns))


def wanted(frame: pd.DataFrame, where: str, telling: list[str]) -> np.ndarray:
    """The rows that agree in the `telling` columns with any that `where` keeps."""
    series = _groups(frame, telling)
    return np.isin(series, series[expression.select_rows(frame, where)])


def pick(frame: pd.DataFrame, options: ReadOptions, count: str, notes: list[str]) -> Picked:
    """Every row of the series in which --where keeps any: it may leave periods out only later.

    Under --absent zero, a unit or period that only other series have is still one of the table's.
    """
    nothing = np.zeros(len(frame), dtype=bool)
    if options.where is None or options.period is None:
        return Picked(frame, ~nothing, nothing)
    keys = [columns.find(key, frame.columns) for key in (options.unit, options.period) if key]
    cells = _groups(frame, keys)
    differing = _differing(frame, cells)
    telling = [
        name for name in read_by(options.where, frame) if name in differing and name != count
    ]
    if not telling:
        return Picked(frame, ~nothing, nothing)
    chosen, absent = wanted(frame, options.where, telling), nothing
    notes.append(f"first picked the rows by {' and '.join(telling)}, as --where says")
    if options.absent == "zero" and _groups(frame[chosen], telling).max() == 0:
        absent = ~np.isin(cells, cells[chosen]) & ~pd.Series(cells).duplicated().to_numpy()
        frame = frame.copy()
        for name in differing:
            own = frame[name][chosen]
            is_constant = name != count and own.nunique(dropna=False) == 1
            frame[name] = frame[name].mask(absent, own.iloc[0] if is_constant else np.nan)
    kept = chosen | absent
    return Picked(frame[kept], kept, absent[kept])
