"""A date in three columns, named as in ``year,month,day``."""

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..frames import columns
from . import column_names, dates


def in_order(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """Return the columns of the year, the month and the day, however they were named."""
    year = max(names, key=lambda name: (columns.parsed(frame[name]) > 999).sum())
    rest = [name for name in names if name != year]
    months = [name for name in rest if column_names.part_of_year(name) == "month"]
    if len(set(names)) < 3 or (len(months) != 1 and year != names[0]):
        raise InputError(
            f"Cannot tell the year, the month and the day among {listing(names)}. Name them in "
            "that order, as in --period year,month,day."
        )
    return [year, *sorted(rest, key=lambda name: name not in months)]


def _months(column: pd.Series) -> pd.Series:
    """Read months as numbers, also where they are named."""
    texts = [value for value in column.dropna().unique() if isinstance(value, str)]
    names = dates.month_names(texts)
    named = column.astype(object).map({text: names.alone(text) for text in texts})
    return columns.parsed(column).fillna(columns.parsed(named))


def joined(frame: pd.DataFrame, names: list[str]) -> pd.Series:
    """Return each row's date as ``2021-07-31``, or NaN if any of its parts is empty."""
    year, month, day = (columns.plain(frame, name) for name in in_order(frame, names))
    numbers = {"year": columns.parsed(year), "month": _months(month), "day": columns.parsed(day)}
    parts = pd.DataFrame(numbers)
    is_plausible = ((parts % 1 == 0) & (parts >= [1000, 1, 1]) & (parts <= [2999, 12, 31])).all(
        axis=1
    )
    days = pd.to_datetime(parts.where(is_plausible), errors="coerce")
    if (wrong := (days.isna() & year.notna() & month.notna() & day.notna()).to_numpy()).any():
        written = (frame[name].astype(object).map(str) for name in names)
        shown = pd.concat(written, axis=1).agg(",".join, axis=1)
        raise InputError(
            f"The columns {listing(names)} make no date in "
            f"{columns.rows_text(frame.index, wrong, shown)}. Correct those rows, or declare a "
            "code for an unknown value with --missing."
        )
    codes, found = pd.factorize(days)
    return pd.Series(
        np.array([*found.strftime("%Y-%m-%d"), np.nan], object)[codes], frame.index, object
    )
