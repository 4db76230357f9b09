"""What to advise when a table has several rows for one unit and period."""

from itertools import combinations

import pandas as pd

from ..errors import listing, option
from ..formulas.groups import level_text
from ..frames import columns
from ..periods import column_names, two_columns

_MOST_TRIED = 12  # columns, whose pairs are tried too
_DATE = r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*"


def _telling_columns(table: pd.DataFrame, keys: list[str], count: str | None) -> list[str]:
    """Find one column of categories, or else two, that tells the repeated rows apart.

    A category comes again in other cells, which a stray row's covariates do not.
    """
    cells = pd.DataFrame({key: two_columns.plain(table, key) for key in keys}).dropna()
    cell = cells.groupby(keys, observed=True).ngroup()
    others = table.loc[cells.index, ~table.columns.duplicated()]
    others = others.drop(columns=[*keys, count], errors="ignore").select_dtypes(exclude="float")
    sizes = others.nunique().sort_values(kind="stable")
    is_category = (sizes > 1) & (sizes <= cell.duplicated().sum()) & (2 * sizes <= len(cell))
    for size in (1, 2):
        for names in combinations(sizes.index[is_category][:_MOST_TRIED], size):
            if not pd.concat([cell, others[list(names)]], axis=1).duplicated().any():
                return list(names)
    return []


def advice(table: pd.DataFrame, unit: str | None, period: str, count: str | None) -> str:
    """Name the columns that the unit or the period seems to lack, or else give general advice."""
    unit = None if unit == columns.SERIES else unit
    names = _telling_columns(table, [key for key in (unit, period) if key], count)
    if not names:
        return "Remove or add up the duplicates, or pick one set of rows with --where."
    first = table[names[0]].dropna()
    lead = f"They differ in {listing(map(repr, names))}."
    is_year = column_names.says_year(names[0]) and columns.parsed(first).between(1900, 2100).all()
    if len(names) == 1 and is_year and not columns.parts(period):
        both = option("period", f"{names[0]},{period}")
        return f"{lead} If the periods start again each year, give both columns: {both}."
    if len(names) == 1 and first.astype(str).str.fullmatch(_DATE).all():
        return f"{lead} If that is when each count was released, give {option('as_of', names[0])}."
    whole = option("unit", ",".join([unit, *names] if unit else names))
    row = table[names].dropna().iloc[0]
    one = " and ".join(f"{columns.as_term(name)} == {level_text(row[name])!r}" for name in names)
    return f'{lead} To keep them apart, give {whole}. Or pick one set, as with --where "{one}".'
