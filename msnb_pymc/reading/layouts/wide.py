"""A table with a column for each period, to one with a row for each unit and period."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, option, plural
from ...frames import columns
from ...panel import unit_names
from ...panel.checks import TOTAL
from ...periods import column_names, dates, weeks
from ..options import ReadOptions
from ..tables import values
from . import headings, melt
from .headings import Stems

_BY_UNIT = "If there is a column for each unit, give --wide-units (wide_units=True in Python)"
_UNDATED = re.compile(
    r"\bign|em branco|unknown|not stated|unbekannt|nicht erhoben|desconocid|inconnu", re.IGNORECASE
)
_PROVISIONAL = re.compile(
    r"\bprov(is\w+)?\b|prelim|vorl|par[ct]ial|revised|\bytd\b|[(\[][a-z][)\]]", re.IGNORECASE
)
_LEVEL = re.compile(r"adm(in)?|nuts|lau|itl|gid|id|name|code|level|region|geo", re.IGNORECASE)
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


def _without_ids(table: pd.DataFrame, stems: Stems, count: str, unit: str | None) -> Stems:
    """The digit in admin1 and NUTS3 is a level, and no period."""
    names = list(table.columns)
    ids = {columns.match_name(name, names) for name in (unit, *columns.parts(unit)) if name}
    most = max(map(len, stems.values()), default=0)

    def is_id(stem: str, found: dict[str, int]) -> bool:
        if columns.folded(stem) == columns.folded(count):
            return False
        if ids & {names[at] for at in found.values()}:
            return True
        if any(len(period) > 1 for period in found):
            return False
        cells = table.iloc[:, list(found.values())]
        is_text = cells.map(values.is_word).sum().sum() > cells.count().sum() / 2
        return bool(_LEVEL.fullmatch(stem) or (is_text and len(found) < most))

    return {stem: found for stem, found in stems.items() if not is_id(stem, found)}


def _variables(table: pd.DataFrame, options: ReadOptions) -> Stems:
    """Those with several periods, the count or else the longest first, by their periods' labels."""
    names = list(table.columns)
    count, spelling = options.count or "count", options.period_format
    stems = _without_ids(table, headings.find_stems(names, count), count, options.unit)
    several = {stem: found for stem, found in stems.items() if len(found) > 1}
    if not several:
        raise InputError(
            "--wide needs a column for each period, named like 2019, 2020 or crashes_2019, "
            f"crashes_2020. The columns are {listing(names, 12)}. {_BY_UNIT} instead."
        )
    if len(several) == 1 and headings.is_period_word(min(several)):
        several = {count: several[min(several)]}
    main = columns.match_name(count, several) or max(several, key=lambda stem: len(several[stem]))
    sharing = {main: several[main]} | {
        stem: found for stem, found in several.items() if several[main].keys() & found.keys()
    }
    periods = list(dict.fromkeys(period for found in sharing.values() for period in found))
    label = dict(zip(periods, headings.period_labels(periods, spelling), strict=True))
    own = [label[period] for period in sharing[main]]
    if len(set(own)) < len(own):
        raise InputError(f"Two columns hold {main} in one period, such as 7 and 07. Remove one.")
    # Ten or more numbers in a row may be days, though they are no dates and no years.
    is_run = len(own) >= 10 and (np.diff(columns.parsed(pd.Series(own))) == 1).all()
    if not (is_run or headings.are_credible(own, spelling)):
        raise InputError(
            f"The headers {listing(names[at] for at in sharing[main].values())} look like codes, "
            f"not periods. {_BY_UNIT} in place of --wide. If they are periods, add "
            f"{option('period_format', 'integer')}."
        )
    return {
        stem: {label[period]: at for period, at in found.items()} for stem, found in sharing.items()
    }


def _subtotals(table: pd.DataFrame, found: dict[str, int]) -> dict[str, int]:
    """Columns for whole years that add up those for their months, as TabNet's do."""
    subtotals = {}
    for year, at in found.items():
        if re.fullmatch(r"\d{4}", year):
            parts = [other for label, other in found.items() if year in label and other != at]
            if parts and melt.sum_of(table, parts) == melt.sum_of(table, [at]):
                subtotals[year] = at
    return subtotals


def _continuing(names: list[str], labels: list[str], candidates: list[int]) -> set[int]:
    """The columns whose years carry on from the periods', at either end, as in Estimate 2022."""
    years = sorted({int(year) for label in labels for year in _YEAR.findall(label)})
    if not years:
        return set()
    step = int(np.diff(years).min()) if len(years) > 1 else 1
    year_of = {at: int(match[0]) for at in candidates if (match := _YEAR.search(names[at]))}
    further = set()
    for year, way in ((years[0], -step), (years[-1], step)):
        while (year := year + way) in year_of.values():
            further.add(year)
    return {at for at, year in year_of.items() if year in further}


def _unplaced(table: pd.DataFrame, stems: Stems, candidates: list[int]) -> list[int]:
    """Of other columns that could hold counts, those that seem to belong with the count's."""
    names = list(table.columns)
    stem, found = next(iter(stems.items()))
    first, last = min(found.values()), max(found.values())
    in_one_block = len(stems) == 1 and last - first < 1.5 * len(found)
    total = melt.sum_of(table, list(found.values())) if candidates else 0
    alike = [
        at
        for at in candidates
        if not headings.is_population(names[at]) and melt.sum_of(table, [at]) <= 20 * total
    ]
    continuing = _continuing(names, list(found), alike)

    def belongs(at: int) -> bool:
        name = names[at]
        is_provisional = at in alike and _PROVISIONAL.search(name) and re.search(r"\d", name)
        if at in continuing or is_provisional:
            return True
        has_stem = stem.casefold() in name.casefold() and stem.casefold() in names[first].casefold()
        if has_stem and re.search(rf"(?<![^\W_]){re.escape(stem)}(?![^\W\d_])", name, re.I):
            return bool(re.search(r"\d", name)) or melt.sum_of(table, [at]) < total
        is_dated = re.match(r"\W*[xX]?\d{4}|[^\W\d_]{3,9}\W+\d{4}\W*$", name) and len(stems) == 1
        beside = first - 1 <= at <= last + 1
        inside = in_one_block and first < at < last
        return bool(inside or (is_dated and beside) or _UNDATED.search(name))

    return [at for at in candidates if belongs(at)]


def _doubts(labels: list[str], unit: str | None, options: ReadOptions) -> Iterator[str]:
    """Signs that the table was turned the wrong way, or its periods put in the wrong order."""
    if not headings.are_credible(labels, options.period_format):
        yield f"{listing(labels, 3)} were taken for periods, but could be codes. {_BY_UNIT}."
    if unit is not None and options.unit is None and column_names.is_period_name(unit):
        yield f"Column {unit!r} was taken for the units, but is named like a period. {_BY_UNIT}."
    language = dates.month_names(label for label in labels if not re.search(r"\d", label))
    steps = np.array([int(one) if one.isdecimal() else language.alone(one) or 0 for one in labels])
    falls = np.diff(steps) < 0
    if len(steps) > 2 and falls.sum() == 1 and steps[-1] < steps[0] and steps.max() <= 53:
        yield (
            f"The periods run from {labels[0]} through a new year to {labels[-1]}, but have no "
            f"year, so {labels[falls.argmax() + 1]} was put first. Put the year in each header, as "
            "in 2021-W40 or Oct 2021."
        )


def _tells_apart(names: pd.DataFrame, years: pd.DataFrame) -> bool:
    """Say whether every row has a name, and one of its own in its year."""
    rows = pd.concat([names, years], axis=1, ignore_index=True)
    return bool(names.notna().any(axis=1).all() and not rows.duplicated().any())


def _with_unit(
    fixed: pd.DataFrame, wanted: str | None, year: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """Return the unit's column, which is made if there is none: as from province and country."""
    found = wanted and columns.match_name(wanted, fixed.columns)
    if found or columns.parts(wanted) or (year and wanted is None and fixed.shape[1] == 1):
        return fixed, found or wanted
    is_year = fixed.columns == year
    years, first = fixed.loc[:, is_year], fixed.loc[:, ~is_year].iloc[:, :2]
    if wanted is None and _tells_apart(first.iloc[:, :1], years):
        return fixed, str(first.columns[0])
    unit = wanted or "unit"
    texts = first.columns[2 * first.map(values.is_word).sum() > first.count()]
    if unit not in fixed and texts.nunique() == 2 and _tells_apart(first, years):
        notes.append(f"named the rows by {' and '.join(first.columns)}, as {unit!r}")
        return fixed.assign(**{unit: unit_names.joined(first)}), unit
    notes.append(f"numbered the rows as {unit!r}, having no id column of that name")
    return fixed.assign(**{unit: np.arange(1, len(fixed) + 1)}), unit


def _drop_false_weeks(long: melt.Long, year: str, week: str) -> None:
    """Without week 53 in the years that have none, if nothing was counted in it."""
    table = long.table
    last = table[week].astype(str).str.fullmatch(r"\D*53").to_numpy(bool)
    if not last.any():
        return
    years = np.nan_to_num(melt.rough_numbers(table[year])).astype(int)
    cells: pd.Series = table[next(iter(long.sources))][last]
    has_count = (melt.rough_numbers(cells) > 0) | cells.map(values.is_word).to_numpy(bool)
    counted = set(years[last][has_count].tolist())
    empty = set(years[last].tolist()) - counted
    told, likely = long.options.period_format, column_names.week_systems(f"{year} {week}")
    fitting = [system for system in likely if counted <= weeks.long_years(system)]
    system, *others = [told] if told in weeks.SYSTEMS else fitting or likely[:1]
    false = empty - weeks.long_years(system)
    for other in others:
        if disputed := (empty - false) - weeks.long_years(other):
            long.cautions.append(
                f"Week 53 of {listing(sorted(disputed))} has no count, and was kept. Confirm that "
                f"it exists with --period-format {system}, or give "
                f"{option('period_format', other)}."
            )
    if false:
        long.notes.append(f"skipped the empty week 53 of {listing(sorted(false))}, which had none")
        long.keep(~(last & np.isin(years, list(false))))


def to_long(long: melt.Long) -> None:
    """With a period such as year,month, the year is a column and the headers are the months."""
    table, options, notes = long.table, long.options, long.notes
    names = list(table.columns)
    stems = _variables(table, options)
    main = next(iter(stems))
    subtotals = _subtotals(table, stems[main])
    stems[main] = {label: at for label, at in stems[main].items() if label not in subtotals}
    melted = {at for found in stems.values() for at in found.values()}
    totals = [at for at, name in enumerate(names) if at not in melted and TOTAL.fullmatch(name)]
    skipped = [*subtotals.values(), *totals]
    rest = [at for at in range(len(names)) if at not in melted and at not in skipped]
    fixed = table.iloc[:, rest]
    period = new_period = options.period or "period"
    halves = columns.halves(period)
    year = columns.match_name(halves[0], fixed.columns) if halves else None
    if year is not None:
        new_period = halves[1]
    fixed, unit = _with_unit(fixed, options.unit, year, notes)
    if clash := [name for name in (new_period, *stems) if name in fixed.columns]:
        advice = f" {_BY_UNIT} instead." if clash[0] == new_period else ""
        raise InputError(
            f"The wide table already has a column called {clash[0]!r}. Rename it.{advice}"
        )
    count = options.count or (main if len(stems) == 1 else None)
    long.options = replace(options, unit=unit, period=period, count=count)
    labels = melt.melt(long, fixed, stems, new_period)

    notes += [f"skipped the total column {names[at]!r}" for at in skipped]
    notes.append(
        f"made {listing(stems)} long over {plural(len(labels), 'period')} "
        f"({labels[0]} to {labels[-1]})"
    )
    others = [at for at in rest if names[at] not in (unit, year, *columns.parts(unit))]
    whole = [at for at in others if melt.could_be_counts(table.iloc[:, at])]
    unplaced = _unplaced(table, stems, whole)
    if kept := [names[at] for at in whole if at not in unplaced]:
        notes.append(f"kept {listing(kept, 12)} as the same in every period")
    long.cautions += _doubts(labels, unit, options)
    if unplaced:
        named = listing((repr(names[at]) for at in unplaced), 24)
        long.cautions.append(
            f"--wide found no period for the counts in {named}, which add up to "
            f"{melt.sum_of(table, unplaced):,.0f}, and left them out of {main!r}. If they have "
            "one, spell it as the other headers do."
        )
    elif len(stems) == 1:
        long.totals = table.iloc[:, totals]
    if year is not None:
        _drop_false_weeks(long, year, new_period)
