"""Finding a frame's columns by name, and reading them as numbers or categories."""

import keyword
import re
import unicodedata
from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option, plural, unknown
from .arrow import to_pandas

# Key in DataFrame.attrs: {column: message}, for columns that the reader left as text because it
# would have had to guess. Using such a column is an error; carrying it along is not.
DOUBTS = "msnb_pymc.doubts"
# Key in DataFrame.attrs: {period: format}, as the reader or a calendar was told.
PERIOD_FORMATS = "msnb_pymc.period_formats"
# Key in DataFrame.attrs: those of "blank" and "absent" whose meaning the reader was told.
HOLES_EXPLAINED = "msnb_pymc.holes_explained"
# Key in DataFrame.attrs: {period: its values before the last were left out}. They show what the
# rest mean: 202501 to 202512 are weeks, if 202513 followed.
ALL_PERIODS = "msnb_pymc.all_periods"
# The name of an index whose labels say where in a wide file each row came from.
PLACE = "msnb_pymc.place"
# The unit column of a table that is one series. Like year,week it is read without being there.
SERIES = "(series)"
_WITH_UNITS = r"[-+<>$]?\s?\d[\d,. ]*(%| \w{1,3})?"  # "1,250" and "12 m" are meant as numbers


def tidy_frame(table: object) -> pd.DataFrame:
    """A frame with text column names, named index levels as columns, and unique row labels."""
    data = to_pandas(table)
    frame = data.set_axis([str(name) for name in data.columns], axis=1)
    for level, name in enumerate(data.index.names):
        if name not in (None, PLACE) and str(name) not in frame.columns:
            frame[str(name)] = data.index.get_level_values(level).array
    plain = not any(data.index.names) and pd.api.types.is_integer_dtype(data.index.dtype)
    if not (plain and data.index.is_unique) and data.index.name != PLACE:
        frame = frame.reset_index(drop=True)
    if frame.empty:
        raise InputError("The data have no rows.")
    return frame


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_midnight(text: str) -> str:
    """Return a label without the time of day that pandas prints after a date."""
    return text.removesuffix(" 00:00:00")


def apart_from(name: str, taken: Container[str]) -> str:
    """Return a column's name, with an underscore after it if another column has taken it."""
    return f"{name}_" if name in taken else name


def as_term(name: str) -> str:
    """Return a column's name as it must be written in a formula or a condition."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def as_groups(name: str) -> str:
    """Return a unit or a period as it stands after the bar of ``(1|year,week)``."""
    return ",".join(map(as_term, parts(name) or [name]))


def match_name(name: str, names: Iterable[str]) -> str | None:
    """The column called `name`, or the only one that differs from it in case or spacing."""
    names = list(names)
    fitting = [other for other in names if other == name]
    fitting = fitting or [other for other in names if folded(other) == folded(name)]
    if len(fitting) > 1:
        raise InputError(
            f"The name {name!r} fits {len(fitting)} columns ({listing(map(repr, fitting))}). "
            "Give the exact name, or rename one of them."
        )
    return fitting[0] if fitting else None


def parts(name: str | None) -> list[str]:
    """Return the names that one such as state,county joins, or none."""
    names = [part.strip() for part in (name or "").split(",")]
    return names if len(names) > 1 and all(names) else []


def halves(name: str | None) -> list[str]:
    """The two names that one such as year,week joins, or none."""
    return names if len(names := parts(name)) == 2 else []


def period_parts(name: str | None) -> list[str]:
    """Return the names that year,week or year,month,day joins, or none."""
    return names if len(names := parts(name)) <= 3 else []


def can_be_made(name: str, names: Iterable[str]) -> bool:
    """Say whether `two_columns.plain` can make a unit or a period of this name from these
    columns.
    """
    names, both = list(names), period_parts(name)
    return name == SERIES or (bool(both) and all(match_name(half, names) for half in both))


def find(name: str, names: Iterable[str]) -> str:
    """A column whose own name has a comma comes before the two that the name would join."""
    names = list(names)
    found = match_name(name, names)
    if found is None and not can_be_made(name, names):
        lacking = [half for half in period_parts(name) if not match_name(half, names)]
        raise unknown("column", lacking[0] if len(lacking) == 1 else name, names)
    return name if found is None else found


def rows_text(index: pd.Index, chosen: np.ndarray, values: Iterable[object] | None = None) -> str:
    """``rows 3, 8 and 2 more``, or with `values`, ``row 3 (-1)``."""
    labels = index[chosen]
    items = [str(label) for label in labels[:5]]
    if values is not None:
        shown = np.asarray(values, dtype=object)[chosen][:5]
        items = [f"{item} ({_shown(value)})" for item, value in zip(items, shown, strict=True)]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"row{'s' if len(labels) > 1 else ''} {', '.join(items)}{more}"


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else repr(value)[:40]


def plain(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column as float64, int64, datetime, categorical or text, with NaN for empty cells."""
    if doubt := frame.attrs.get(DOUBTS, {}).get(name):
        raise InputError(doubt)
    column, kinds = frame[name], pd.api.types
    if column.dtype == object:
        column = column.infer_objects()
        if kinds.infer_dtype(column) in ("boolean", "integer", "floating", "decimal"):
            column = column.map(float, na_action="ignore").astype("Float64")
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        numeric = kinds.is_numeric_dtype(levels) and not kinds.is_bool_dtype(levels)
        renamed = np.asarray(levels.tolist()) if numeric else [str(level) for level in levels]
        return column.cat.rename_categories(renamed)
    if kinds.is_complex_dtype(column):
        raise InputError(f"Column {name!r} holds complex numbers.")
    if kinds.is_numeric_dtype(column) or kinds.is_bool_dtype(column):
        if column.dtype.kind in "iub" and not column.hasnans:
            return column.astype("int64")
        if column.dtype.kind in "iu" and column.abs().max() > 2**53:
            return column.astype("string").astype(object).where(column.notna(), np.nan)
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=name)
    if column.dtype.kind == "M":
        return pd.to_datetime(column.astype(object)).dt.tz_localize(None).astype("datetime64[us]")
    codes, values = pd.factorize(column.map(str, na_action="ignore"))
    texts = np.array([text.strip() or np.nan for text in values] + [np.nan], dtype=object)
    return pd.Series(texts[codes], column.index, name=name, dtype=object)


def parsed(column: pd.Series) -> pd.Series:
    """Read the column as floats, with NaN for what is no number."""
    return pd.to_numeric(column.astype(object), errors="coerce").astype(float)


def numbers(column: pd.Series) -> np.ndarray:
    """The column as floats, or an error that names the cells that are not numbers."""
    if column.dtype.kind in "ifb":
        return column.to_numpy(float)
    if column.dtype.kind == "M":
        raise InputError(f"Column {column.name!r} holds dates. Make a numeric column from it.")
    values = parsed(column)
    if (stray := (values.isna() & column.notna()).to_numpy()).any():
        raise InputError(
            f"Column {column.name!r} should hold numbers, but has text in "
            f"{rows_text(column.index, stray, column)}. Correct the "
            f"{'cell' if stray.sum() == 1 else plural(int(stray.sum()), 'cell')}, or declare a "
            f"code for an empty cell with {option('missing', str(column[stray].iloc[0]))}. If the "
            f"values are categories, write C({as_term(str(column.name))}) in the formula."
        )
    return values.to_numpy()


def is_category(column: pd.Series) -> bool:
    """Whether a bare column in a formula is a category. Numbers with stray text are an error."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype != object:
        return False
    present = column.dropna()
    is_number = parsed(present).notna()
    if is_number.all():
        return any(re.match(r"0\d", text) for text in present.unique())
    numeric = is_number | present.str.fullmatch(_WITH_UNITS).astype(bool)
    many = max(10, present[~is_number].nunique())
    if numeric.mean() >= 0.5 or present[is_number].nunique() > many:
        numbers(column)
    return True


def narrowed(values: np.ndarray) -> np.ndarray:
    """Floats as integers, if all are whole."""
    is_whole = (np.floor(values) == values).all() and (np.abs(values) < 2**53).all()
    return values.astype(np.int64) if is_whole else values


def labels(column: pd.Series) -> pd.Series:
    """The column as names of things: 7.0 is 7, and a categorical is its values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if column.dtype.kind == "f" and narrowed(column.dropna().to_numpy()).dtype.kind == "i":
        return column.astype("Int64" if column.hasnans else "int64")
    return column
