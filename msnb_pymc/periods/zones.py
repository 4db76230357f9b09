"""Local dates that a program stored as times in UTC, where they can fall on the day before."""

import re

import pandas as pd

_IN_UTC = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|\+00(:?00)?)")


def _is_east(moments: pd.Series, hours: pd.Series) -> bool:
    """Say whether local midnights at these hours of UTC begin the next day.

    New Zealand's fall at noon, and in its summer at 11.
    """
    if not hours.between(11, 12).all():
        return bool((hours > 12).any())
    early = moments[hours < 12].dt.month
    has_summer = 0 < len(early) < len(hours) and not early.between(5, 8).any()
    return has_summer or bool(moments.dt.is_month_end.all())


def as_local(moments: pd.Series, what: str, notes: list[str]) -> pd.Series:
    """Return times in UTC as local ones, if most share a time of day: that is a local midnight."""
    hours = (moments - moments.dt.normalize()) / pd.Timedelta(hours=1)
    if not (hours > 0).any():
        return moments
    usual = hours.mode()[0]
    apart = (hours - usual + 12) % 24 - 12  # by summer time, or a change of zone
    midnight = (apart.abs() <= 2) & (hours % 0.25 == 0)
    if midnight.sum() <= 0.6 * hours.count():
        notes.append(f"took {what} as UTC, which may not be their local day")
        return moments
    is_east = usual > 2 and _is_east(moments[midnight], hours[midnight])
    local = moments + pd.Timedelta(hours=24 * is_east - usual)
    local = local.mask(midnight, local.dt.round("D"))
    first = (midnight & (hours > 0)).idxmax()
    notes.append(
        f"took {what} as local midnights ({moments[first]:%Y-%m-%d %H:%M} UTC as "
        f"{local[first]:%Y-%m-%d})"
    )
    return local


def _in_utc(column: pd.Series) -> pd.Series | None:
    """Return the column's times without their zone, if that is UTC for all of them."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_localize(None) if str(column.dt.tz) == "UTC" else None
    if column.dtype.kind != "O" or column.isna().all():
        return None
    if not all(_IN_UTC.fullmatch(str(value)) for value in column.dropna().unique()):
        return None
    texts = column.astype(object).str.slice(0, 16)  # up to the minute
    moments = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    return moments if moments.count() == column.count() else None


def local_dates(column: pd.Series, notes: list[str]) -> pd.Series | None:
    """Return a column of times in UTC as local dates, or None if no day would change."""
    if (moments := _in_utc(column)) is None:
        return None
    local = as_local(moments, f"the times in {column.name}", notes)
    if local.dt.normalize().equals(moments.dt.normalize()):
        return None
    return local.dt.strftime("%Y-%m-%d").astype(object)
