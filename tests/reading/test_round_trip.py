"""One simulated panel, written in every layout, period spelling and format, reads back the same."""

import datetime as dt
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from support import model_of
from writers import FORMATS, PLAIN_NAMES, read

UNITS = ["Aue", "Bonn", "Celle", "Dorf"]
PERIODS = 8
PORTUGUESE = ["Jan", "Fev", "Mar", "Abr", "Mai", "Jun", "Jul", "Ago", "Set", "Out", "Nov", "Dez"]
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]


def month(start, t):
    year, number = divmod(12 * start + 8 + t, 12)
    return year, number + 1


def quarter(start, t):
    year, number = divmod(4 * start + 2 + t, 4)
    return year, number + 1


def monday(start, t):
    return dt.date.fromisocalendar(start, 49, 1) + dt.timedelta(weeks=t)


def iso_week(start, t):
    return monday(start, t).isocalendar()[:2]


def mmwr_week(start, t):
    """A week from Sunday to Saturday belongs to the year of its Wednesday."""
    wednesday = monday(start, t) + dt.timedelta(2)
    return wednesday.year, (wednesday.timetuple().tm_yday + 6) // 7


class Spelling(NamedTuple):
    parts: Callable  # of the first year and the position
    write: Callable  # of those parts
    period_format: str | None = None
    second_column: str | None = None


def day(start, t):
    return (monday(start, t),)


SPELLINGS = {
    "years": Spelling(lambda start, t: (start + t,), int),
    "2019Q3": Spelling(quarter, "{}Q{}".format),
    "2019-12": Spelling(month, "{}-{:02d}".format),
    "201912": Spelling(month, lambda y, m: 100 * y + m, "month"),
    "2019/Dez": Spelling(month, lambda y, m: f"{y}/{PORTUGUESE[m - 1]}"),
    "Mär 2019": Spelling(month, lambda y, m: f"{GERMAN[m - 1]} {y}"),
    "serial": Spelling(month, lambda y, m: (dt.date(y, m, 1) - dt.date(1899, 12, 30)).days),
    "2019-W07": Spelling(iso_week, "{}-W{:02d}".format),
    "2019-KW07": Spelling(iso_week, "{}-KW{:02d}".format, "isoweek"),
    "mmwr": Spelling(mmwr_week, lambda y, w: 100 * y + w, "mmwr"),
    "mmwr, untold": Spelling(mmwr_week, lambda y, w: 100 * y + w),
    "dates": Spelling(day, dt.date.isoformat),
    "m/d/y": Spelling(day, lambda date: f"{date.month}/{date.day}/{date:%y}", "mdy"),
    "year,week": Spelling(mmwr_week, "{}W{}".format, "mmwr", "week"),
    "year,month": Spelling(month, "{}M{}".format, None, "month"),
    "year,quarter": Spelling(quarter, "{}Q{}".format, None, "quarter"),
}
LAYOUTS = {
    "long": {},
    "blank": {"blank": "zero"},
    "absent": {"absent": "zero"},
    "cumulative": {"cumulative": True},
    "one series": {},
    "wide": {"wide": True},
    "wide, cumulative": {"wide": True, "cumulative": True},
    "wide units": {"wide_units": True},
    "wide units, blank": {"wide_units": True, "blank": "zero"},
}


def simulated_counts(rng):
    """Every unit, and the first and the last period, have a case, so that rows can be left out."""
    counts = rng.poisson(3, (len(UNITS), PERIODS)) * (rng.random((len(UNITS), PERIODS)) < 0.6)
    counts[np.arange(len(UNITS)), [0, -1, 3, 4]] += 1
    return counts


def period_columns(spelling, start):
    parts = [spelling.parts(start, t) for t in range(PERIODS)]
    if spelling.second_column:
        return pd.DataFrame(parts, columns=["year", spelling.second_column])
    return pd.DataFrame({"t": [spelling.write(*one) for one in parts]})


def laid_out(counts, layout, spelling, start, plain_names, rng):
    """The table, and the name of its period."""
    options, periods = LAYOUTS[layout], period_columns(spelling, start)
    cells = counts.cumsum(axis=1) if options.get("cumulative") else counts
    cells = np.where(cells == 0, np.nan, cells) if options.get("blank") else cells
    if options.get("wide"):
        headers = [str(spelling.write(*spelling.parts(start, t))) for t in range(PERIODS)]
        headers = [f"y{start + t}" for t in range(PERIODS)] if plain_names else headers
        return pd.DataFrame({"site": UNITS} | dict(zip(headers, cells.T, strict=True))), "t"
    if options.get("wide_units"):
        return periods.assign(**dict(zip(UNITS, cells, strict=True))), ",".join(periods)
    table = pd.concat(
        periods.assign(site=unit, y=own) for unit, own in zip(UNITS, cells, strict=False)
    )
    table = table[table["y"] > 0] if options.get("absent") else table
    table = table.drop(columns="site") if layout == "one series" else table
    return table.iloc[rng.permutation(len(table))].reset_index(drop=True), ",".join(periods)


def check(seed, layout, spelled, form):
    rng = np.random.default_rng(seed)
    spelling, plain_names = SPELLINGS[spelled], form in PLAIN_NAMES
    start = int(rng.choice([2014, 2015, 2019, 2020, 2025]))  # most have a week 53 of some kind
    counts = simulated_counts(rng)[: 1 if layout == "one series" else None]
    if spelled == "mmwr, untold":  # only weeks that have rows can show which numbering it is
        counts[0] += counts.sum(axis=0) == 0
    table, period = laid_out(counts, layout, spelling, start, plain_names, rng)
    keys = {"unit": None if layout == "one series" else "site", "period": period}
    if not (plain_names and LAYOUTS[layout].get("wide")):
        keys["period_format"] = spelling.period_format
    frame = read(FORMATS[form](table), count="y", **keys, **LAYOUTS[layout])
    panel = model_of(frame, "y ~ 1", model="nb", **keys).panel
    if form in ("rds", "rdata") and LAYOUTS[layout].get("blank"):  # R has no blank, only NA
        assert sorted(panel.counts[panel.observed]) == sorted(counts[counts > 0])
        return
    assert panel.counts.tolist() == counts.tolist(), (layout, spelled, form)
    assert layout == "one series" or list(panel.units) == UNITS


@pytest.mark.parametrize(("turn", "layout"), list(enumerate(LAYOUTS)))
def test_each_layout_with_each_spelling_and_each_format(turn, layout):
    forms = np.roll(list(FORMATS), turn)
    for seed, (spelled, form) in enumerate(zip(SPELLINGS, forms, strict=True), 100 * turn):
        check(seed, layout, spelled, form)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_every_combination(form):
    for seed, (layout, spelled) in enumerate(itertools.product(LAYOUTS, SPELLINGS), 1000):
        check(seed, layout, spelled, form)
