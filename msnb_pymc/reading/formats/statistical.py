"""Stata, SPSS and SAS files, through pyreadstat."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing
from ..options import ReadOptions
from ..tables.values import not_blank
from .encodings import redecode_frame

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_DAY_ZERO = "1960-01-01"  # of Stata and SAS
_SPSS_DAY_ZERO = "1582-10-14"
_MICROSECONDS = {"millisecond": 1e3, "second": 1e6, "day": 86_400e6}
# pyreadstat converts only the formats that print a whole date, and so not MONYY or %tm.
_SAS_MOMENTS = r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM\w*|EURDFDT|(IS|[EB])8601D[TNZX]"
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|WEEKDAT[EX]|WORDDAT[EX]"
    r"|(YY)?WEEK[UVW]|JULIAN|NLDATE\w*|EURDF\w+|(IS|[EB])8601DA"
)
_SAS_PARTS_OF_DAYS = r"YEAR|QTRR?|MONTH|MONNAME"  # also put on plain years and months, in error
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}


def _moments(column: pd.Series, unit: str, origin: str) -> pd.Series:
    elapsed = (column.to_numpy(float) * _MICROSECONDS[unit]).round()
    if np.nanmax(np.abs(elapsed), initial=0) > 3e17:  # ten thousand years: these are not dates
        return column
    return pd.Series(np.datetime64(origin, "us") + elapsed.astype("timedelta64[us]"), column.index)


def _stata_times(column: pd.Series, form: str) -> pd.Series:
    """A year (%ty) stays a number. A week is spelled as Stata prints it, and its years have 52."""
    match = re.match(r"%-?(?:t([cCdwmqh])|d)", form)
    if match is None:
        return column
    unit = match[1] or "d"
    if unit == "w":
        return column.map(
            lambda weeks: f"{1960 + int(weeks) // 52}w{int(weeks) % 52 + 1}", na_action="ignore"
        )
    if unit in _STATA_MONTHS:
        months = (column.to_numpy(float) * _STATA_MONTHS[unit]).astype("timedelta64[M]")
        starts = np.datetime64(_DAY_ZERO, "M") + months
        return pd.Series(starts.astype("datetime64[us]"), column.index)
    return _moments(column, "day" if unit == "d" else "millisecond", _DAY_ZERO)


def _spss_times(column: pd.Series, form: str) -> pd.Series:
    if not re.match(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", form):
        return column
    moments = _moments(column, "second", _SPSS_DAY_ZERO)
    if form.startswith("WKYR"):  # weeks from 1 January, so the last of a year is short
        return moments.map(
            lambda day: f"{day.year}-W{(day.day_of_year + 6) // 7:02d}", na_action="ignore"
        )
    return moments


def _sas_times(column: pd.Series, form: str) -> pd.Series:
    name = re.sub(r"\d*\.?\d*$", "", form.upper())
    if re.fullmatch(_SAS_MOMENTS, name):
        return _moments(column, "second", _DAY_ZERO)
    is_part = re.fullmatch(_SAS_PARTS_OF_DAYS, name) and column.max() > 3000
    return (
        _moments(column, "day", _DAY_ZERO) if is_part or re.fullmatch(_SAS_DAYS, name) else column
    )


def _labelled(column: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Value labels make a category only where every value has one of its own."""
    values = sorted(column.dropna().unique())
    levels = [labels.get(value) for value in values]
    if not values or None in levels or len(set(levels)) < len(levels):
        return column
    return column.map(labels).astype(pd.CategoricalDtype(levels, ordered=True))


def _counted(column: pd.Series, labels: dict[Any, str], notes: list[str]) -> pd.Series:
    """A count keeps its numbers, unless its labels show them to be codes, as 1 for "0" is."""
    used = {value: labels[value] for value in sorted(column.dropna().unique()) if value in labels}
    stated = {value: re.match(r"\d+", label) for value, label in used.items()}
    if any(match and int(match[0]) != value for value, match in stated.items()):
        return _labelled(column, labels)
    if used:
        shown = listing((f"{value:g} is {label!r}" for value, label in used.items()), 4)
        notes.append(f"took the numbers in {column.name}, not their labels ({shown})")
    return column


def _column(
    column: pd.Series, kind: str, about: Any, options: ReadOptions, notes: list[str]
) -> pd.Series:
    name = column.name
    if about.readstat_variable_types[name] == "string":
        return column
    column = pd.to_numeric(column)
    times = {"Stata": _stata_times, "SPSS": _spss_times}.get(kind, _sas_times)
    column = times(column, about.original_variable_types[name] or "").rename(name)
    if column.dtype.kind == "f" and about.readstat_variable_types[name] == "float":
        column = column.astype(np.float32)  # so that 5.1 does not show as 5.099999904
    if column.dtype.kind not in "if":
        return column
    labels = about.variable_value_labels.get(name, {})
    if options.may_be_count(name):
        return _counted(column, labels, notes)
    return _labelled(column, labels)


def _lettered(raw: bytes, table: pd.DataFrame, about: Any) -> pd.DataFrame:
    """Say which cells of a transport file begin as .A to .Z and ._ do. pyreadstat does not tell."""
    widths = np.array([about.variable_storage_width[name] for name in table.columns])
    start = raw.index(b"HEADER RECORD*******OBS") + 80
    rows = np.frombuffer(raw, np.uint8, len(table) * widths.sum(), start).reshape(len(table), -1)
    first_bytes = rows[:, widths.cumsum() - widths]
    return pd.DataFrame(first_bytes != ord("."), table.index, table.columns)


def _check_transport(raw: bytes) -> None:
    """Nothing in the format counts the rows, so a cut or a second table would pass unseen."""
    if len(raw.rstrip(b"\r\n\x1a")) % 80 and len(raw) % 80:
        raise ValueError("it ends in the middle of a record")
    if raw.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError("The SAS transport file holds several tables. Export the one you need.")


def read_statistical(raw: bytes, kind: str, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    import pyreadstat

    # A transport file names no encoding, and pyreadstat knows few of Python's names for them.
    as_bytes = kind == "SAS transport" or options.encoding is not None

    def read(**settings: bool) -> tuple[pd.DataFrame, Any]:
        return getattr(pyreadstat, _READERS[kind])(
            io.BytesIO(raw),
            encoding="ISO-8859-1" if as_bytes else None,
            disable_datetime_conversion=True,
            **settings,
        )

    if kind == "SAS transport":
        _check_transport(raw)
    try:
        size = read(metadataonly=True)[1]
        limits.check_table(size.number_rows or 0, size.number_columns)
        table, about = read()
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if as_bytes or not re.search("encoding|character set|decode", str(error)):
            raise
        as_bytes = True  # the text is not in the encoding that the file names
        table, about = read()
    typed = [_column(column, kind, about, options, notes) for _, column in table.items()]
    frame = pd.concat(typed, axis=1)
    if options.blank == "zero":  # a value declared as missing, such as Stata's .a, is not a blank
        if kind == "SAS transport":
            filled = _lettered(raw, table, about)
        else:
            filled = read(user_missing=True)[0].notna()
        frame = not_blank(frame, table.isna() & filled, options)
    return redecode_frame(frame, options.encoding, notes) if as_bytes else frame
