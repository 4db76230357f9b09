"""Which rows are treated: from a 0/1 column, a condition, or the period of the works."""

import ast
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...formulas import expression, r_spellings, syntax
from ...formulas.groups import level_text
from ...frames import columns
from ...models.spec import Spec
from ...notes import Kind, Note
from ...periods import two_columns
from ...periods.timing import read_timing
from ...process import muted


class Treatment(NamedTuple):
    flags: pd.Series  # 1, 0 or empty, named as its column. It lacks any rows of the works
    notes: list[Note]


def _of_column(data: pd.DataFrame, name: str) -> pd.Series:
    column = columns.plain(data, name)
    values = pd.to_numeric(column.astype(object), errors="coerce")
    if (bad := (column.notna() & ~values.isin((0, 1))).to_numpy()).any():
        raise InputError(
            f"Column {name!r} must be 1 in treated rows and 0 in all others, and is not in "
            f"{columns.rows_text(column.index, bad, column)}. If it holds the period of the works, "
            "give it as --built."
        )
    return values.astype(float)


def _of_condition(data: pd.DataFrame, text: str) -> pd.Series:
    """A comparison with an empty cell is not met."""
    r_spellings.check_spellings(text, data.columns)
    condition = expression.Condition(text, data.columns)
    read = {name: two_columns.plain(data, name) for name in condition.reads}
    values = pd.Series(columns.numbers(condition(pd.DataFrame(read, data.index))), data.index)
    if not values.dropna().isin((0, 1)).all():
        raise InputError(
            f"--treated takes a column or a condition such as 'year > built', not {text!r}."
        )
    return values.fillna(0.0)


def _by_site(data: pd.DataFrame, spec: Spec, name: str) -> pd.Series:
    """Return a site's value in each of its rows, though only some of them hold it."""
    sites = columns.plain(data, columns.find(str(spec.unit), data.columns))
    of_sites = columns.labels(two_columns.plain(data, name)).groupby(sites, observed=True)
    if (several := of_sites.nunique() > 1).any():
        raise InputError(
            f"Column {name!r} must hold one period for each site, and holds more for "
            f"{listing(several.index[several], 3)}. Give the first works alone."
        )
    return of_sites.transform("first")


def _refuse(built: pd.Series, bad: pd.Series, example: object) -> None:
    if bad.any():
        raise InputError(
            f"Column {built.name!r} must name one period of the works, such as {example}, and does "
            f"not in {columns.rows_text(built.index, bad.to_numpy(), built)}. Leave it empty where "
            "there were none. For works that span periods, give a 0/1 column that is empty in them."
        )


def _years(built: pd.Series) -> pd.Series:
    """Read the years of numbers, dates, or text that names one year. 9999 is as good as never."""
    text = built.astype(str)
    found = text.str.findall(r"(?<![\d.])(1[89]\d\d|2[01]\d\d|9999)(?:[01]\d[0-3]\d)?(?!\d)")
    years = found.map(lambda own: int(own[0]) if len(set(own)) == 1 else np.nan)
    ending = text.str.extract(r"\d{4} ?[-/–] ?(\d\d)$")[0].astype(float)  # as in 2008/09
    _refuse(built, years.isna() | (ending == (years + 1) % 100), 2019)
    return years


def _times(data: pd.DataFrame, spec: Spec, built: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the period of each row and that of its works, as numbers on one scale."""
    period = columns.find(str(spec.period), data.columns)
    own = columns.labels(two_columns.plain(data, period)).dropna()
    built = columns.labels(built.dropna())
    if own.dtype.kind == "i" and own.between(1800, 2200).all():
        return own, _years(built)
    if own.dtype.kind == "i" and built.dtype.kind in "if":
        return own, np.floor(built)
    timing = read_timing(data, data.loc[own.index], period, spec.period_format)
    calendar, (codes, values) = timing.calendar, pd.factorize(built)
    for pattern, most in ((r"\d{4}", 1), (r"(?i).*q\d.*", 4)):  # coarser than the periods
        if (calendar.year_length or 0) > most:
            _refuse(built, built.astype(str).str.fullmatch(pattern), own.iloc[0])
    try:
        ticks = calendar.ticks(values, built)
    except InputError as error:
        raise InputError(
            f"{error} Write the works as the periods are written, such as {own.iloc[0]}, and leave "
            "the cell empty where there were none."
        ) from error
    with muted():
        dates = pd.to_datetime(pd.Series(own.unique()).astype(str), errors="coerce")
    to_end = (calendar.step - 1) * dates.dt.is_month_end.all()  # a label that is a period's end
    works = (ticks[codes] - calendar.origin + to_end) // calendar.step
    return pd.Series(timing.positions(), own.index), pd.Series(works, built.index)


def _after_works(data: pd.DataFrame, spec: Spec, name: str) -> pd.Series:
    times = _times(data, spec, _by_site(data, spec, name))
    period, works = (one.astype(float).reindex(data.index) for one in times)
    return (period > works).astype(float).mask(period == works)


def _works_in(condition: str, data: pd.DataFrame, spec: Spec) -> str | None:
    """Return the column in ``PERIOD > column``, which says what --built does."""
    tree = syntax.parse(syntax.hide_names(condition, data.columns))
    if not (isinstance(tree, ast.Compare) and len(tree.ops) == 1):
        return None
    order = {ast.Gt: 1, ast.Lt: -1}.get(type(tree.ops[0]))
    later, earlier = map(syntax.dotted_name, [tree.left, *tree.comparators][:: order or 1])
    is_period = later is not None and columns.folded(later) == columns.folded(str(spec.period))
    return earlier if order and is_period else None


def read_treatment(
    data: pd.DataFrame, spec: Spec, treated: str | None, built: str | None
) -> Treatment:
    if (treated is None) == (built is None) or not isinstance(treated or built, str):
        raise InputError(
            "Give one of --treated, a 0/1 column or a condition, and --built, the column with the "
            "period of each site's works (treated= or built= in Python)."
        )
    notes, given = [], str(treated or built)
    name = "treated"
    while columns.match_name(name, data):
        name += "_"
    if treated is not None and (
        columns.match_name(treated, data) or not set("<>=&|( ") & set(treated)
    ):
        name = columns.find(treated, data.columns)
        flags = _of_column(data, name)
    elif works := built or _works_in(given, data, spec):
        flags = _after_works(data, spec, columns.find(works, data.columns))
        during = two_columns.plain(data[flags.isna()], columns.find(str(spec.period), data.columns))
        periods, flags = map(level_text, during.sort_values().unique()), flags.dropna()
        rows = plural(len(during), "row")
        text = f"Counts during construction are left out: {rows}, in {listing(periods)}."
        if len(during):
            notes.append(Note(Kind.DATA, text))
    else:
        flags = _of_condition(data, given)
    if not (flags == 1).any():
        raise InputError(
            f"{given!r} makes no row treated. In a condition, check that text is spelled as in the "
            "data, with any leading zeros. Some rows must be treated, and some untreated."
        )
    if flags.nunique() < 2:
        raise InputError(
            f"{given!r} must make a site's rows treated after its treatment, and untreated before "
            "it and at other sites. It has only one of the two."
        )
    return Treatment(flags.rename(name), notes)
