"""Checks on what the numbers in a panel mean. Some refuse the data; the rest return warnings."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing, option
from ..formulas.design import Design
from ..frames import columns
from ..notes import Kind, Note
from .schema import Schema

TOTAL = re.compile(
    r"(.*\s)?((sub-?)?totals?|総数|総計|合計|总计|合计|總計|합계)(\s.*|:)?"
    r"|(sum|summe|soma|suma|gesamt|insgesamt|totale|totaal|all|all ages|both sexes|mean|average):?",
    re.IGNORECASE,
)
_NAMES_A_COST = re.compile(r"(?<![a-z])(costs?|dollars?|usd|epdo)(?![a-z])", re.IGNORECASE)
_CODES = (-9999999, -999999, -99999, -9999, -999, -99, 999, 9999, 99999, 999999, 9999999)


def read_counts(column: pd.Series) -> np.ndarray:
    """The response as floats, with NaN where it is empty."""
    values = columns.numbers(column)

    def refuse(bad: np.ndarray, kind: str, advice: str) -> None:
        if bad.any():
            rows = columns.rows_text(column.index, bad, values)
            raise InputError(f"Column {column.name!r} has {kind} in {rows}. {advice}")

    lowest = f"{np.nanmin(values, initial=0):g}"
    refuse(
        values < 0,
        "a negative count",
        f"If that is a code for a missing count, empty those cells or read the file with "
        f"{option('missing', lowest)}.",
    )
    refuse(values > limits.COUNT, f"a count above {limits.COUNT:,}", "Correct those cells.")
    refuse(
        np.abs(values - values.round()) > 1e-9,
        "a fractional count",
        "These models need whole counts, not rates or averages. Put the count before the ~ and "
        "the denominator in offset(log(exposure)).",
    )
    return values.round()


def check_counts(name: str, counts: np.ndarray, *causes: str) -> None:
    if not counts.size:
        raise InputError(f"No row has both a count in {name!r} and all of the formula's columns.")
    if not counts.any():
        fault = f"Every count in {name!r} is zero, so there is no rate to estimate."
        raise InputError(" ".join([fault, *causes]))


def missing_codes(frame: pd.DataFrame) -> Iterator[str]:
    """Values such as -999 or 9999 that stand far outside the rest of their column."""
    for name, column in frame.items():
        if column.dtype.kind not in "if":
            continue
        coded = column.isin(_CODES).to_numpy()
        rest = column[~coded].abs().max()
        suspect = coded & ((column.abs() > 5 * rest) | ((column < 0) & (column[~coded].min() >= 0)))
        if suspect.any() and column[~coded].nunique() > 1:
            rows = columns.rows_text(column.index, suspect.to_numpy(), column)
            yield (
                f"Column {name!r} has what looks like a code for a missing value in {rows}. It was "
                f"used as a number; if it is a code, give "
                f"{option('missing', f'{column[suspect].iloc[0]:.0f}')}."
            )


def about_costs(name: str, values: np.ndarray) -> Iterator[str]:
    """Warn of a count that is really money or a weighted sum, by its name or its round values."""
    is_round = np.count_nonzero(values) >= 20 and np.gcd.reduce(values.astype(np.int64)) >= 10
    if is_round or _NAMES_A_COST.search(name):
        yield (
            f"{name} looks like a cost or a weighted sum, and not a count. A model takes each "
            "dollar or point for one event, so its ranking would depend on the unit of money. "
            "Count each severity with count --kind, then use screen with mvbind(KA, B, C, O) and "
            "--weight."
        )


def total_units(units: pd.Index) -> Iterator[str]:
    if len(units) < 2 or units.dtype.kind in "ifM":
        return
    if found := [unit for unit in units if TOTAL.fullmatch(str(unit))]:
        yield (
            f"{listing(map(repr, found))} was fitted as a unit but looks like a total. If it is "
            "one, leave it out with --where."
        )


def unlogged_offsets(design: Design, frame: pd.DataFrame) -> Iterator[str]:
    for factor in design.offsets:
        values = factor.values(frame)
        advice = f"An offset is added to a logarithm: write offset(log({factor.inner.text}))"
        if np.abs(values).max() > 50 and not factor.inner.has_log:
            raise InputError(
                f"{factor.name} reaches {np.abs(values).max():,.6g}, so it was not logged. "
                f"{advice}."
            )
        named_log = re.search(r"log|(?<![a-z])ln(?!g)|^l_", factor.inner.text, re.IGNORECASE)
        if not named_log and values.min() >= 0 and np.ptp(values) > 0:
            yield (
                f"{factor.name} is never negative and may not be logged. {advice} unless the "
                "column already holds logarithms."
            )


def alike_categories(design: Design) -> Iterator[str]:
    named = {factor.name: factor.levels or [] for factor in design.factors.values()}
    named |= {str(one.term): one.names for one in design.groups if not one.term.is_spatial}
    for name, categories in named.items():
        levels = pd.Series(categories, dtype=object)
        folded = levels.map(lambda level: columns.folded(level).rstrip("."))
        if (alike := folded.duplicated(keep=False)).any():
            yield (
                f"{name} has categories that differ only in case or form, and they were "
                f"kept apart: {listing(map(repr, levels[alike]))}."
            )


def all_zero_categories(design: Design, frame: pd.DataFrame, counts: np.ndarray) -> Iterator[Note]:
    """Levels, and sides of a 0/1 column, in which nothing was ever counted."""
    for factor in design.factors.values():
        if factor.levels is not None:
            codes, levels = factor.codes(frame), factor.levels
        elif factor.function is None:
            codes, values = pd.factorize(factor.values(frame))
            if len(values) != 2:
                continue
            levels = [f"{value:g}" for value in values]
        else:
            continue
        empty = np.flatnonzero(np.bincount(codes, counts, len(levels)) == 0)
        if empty.size:
            text = (
                f"Every count is zero where {factor.name} is {listing(levels[i] for i in empty)} "
                f"(separation), so the data do not determine its coefficient in the "
                f"{design.label}: maximum likelihood has none to give, and MCMC reflects the "
                "prior. Merge the category with another, or leave those rows out."
            )
            yield Note(Kind.UNINFORMED, text, factor.name)


def unfinished_seasons(schema: Schema, periods: int) -> Iterator[str]:
    for factor in schema.factors:
        if factor.clock and periods < int(cycle := schema.cycle(factor.clock)):
            yield (
                f"{factor.name} has a cycle of {cycle:.0f} periods, and the data cover only "
                f"{periods}. It cannot be told from a trend, and may carry forecasts far off."
            )
