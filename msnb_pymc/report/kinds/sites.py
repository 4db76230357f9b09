"""A ranking of sites: which to look at first."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...analysis.screening.ranking import Ranking
from ...frames import columns as frame_columns
from ...inference.results.description import is_simulated
from .. import model_words, words
from ..maps import subjects
from ..result import Column, Context, Picture, Result, Style, Table, drawn_once, interval, the_map

SUBJECT = Ranking
_IN_CONSOLE, _CHARTED, _MARKED, _MOST_DESCRIBING, _ON_A_PAGE = 20, 20, 10, 40, 6
_METHOD = (
    "The estimates come from {model} A site's expected count weighs its own record against that "
    "of sites like it, so that a run of bad luck does not put it at the top. Its excess is that "
    "count less the one expected of a typical site with the same features. Intervals are for the "
    "expected count, not for the count that will happen. Empirical Bayes is the Highway Safety "
    "Manual's method, with the same formula."
)


def keys(ranking: Ranking) -> dict[str, Any]:
    return model_words.keys_of(ranking.posterior.model)


def _describing(ranking: Ranking, context: Context) -> tuple[list[str], list[str]]:
    """Choose the user's columns for the workbook, and the few of those for the page."""
    schema = ranking.posterior.model.panel.schema
    timing = [schema.period, *frame_columns.period_parts(schema.period)]
    named = [schema.response, context.units.label, *context.units.parts, *timing]
    every = [name for name in context.units.table if name not in named]
    first = [name for name in every if words.is_place(name)]
    first += [name for name in every if name in schema.columns and name not in first]
    return list(dict.fromkeys([*first, *every]))[:_MOST_DESCRIBING], first[:_ON_A_PAGE]


def _columns(what: str, noun: str, top: int) -> dict[str, Column]:
    expected = Column(
        "expected", "Expected", f"The {what} expected at the site next {noun}.", Style.COUNT
    )
    excess = Column(
        "excess",
        "Excess",
        f"Expected {what}, less those of a typical site with the same features.",
        Style.COUNT,
    )
    found = [
        Column(
            "periods",
            words.capital(f"{noun}s"),
            f"The {noun}s with a count.",
            Style.WHOLE,
            in_console=False,
        ),
        Column("total", "Observed", f"The {what} observed in all those {noun}s.", Style.WHOLE),
        Column("last_period", f"Last {noun}", f"The last {noun} with a count."),
        Column("expected_per_100k", "Per 100,000", "Expected, per 100,000 people.", Style.COUNT),
    ]
    for one in (expected, excess):
        name, chance = one.name, f"The chance that the site is truly among the top {top:,}."
        found += [one, interval(one, f"{name}_lower", f"{name}_upper")]
        found += [
            Column(f"{name}_rank", "Rank", f"The rank by {name}. The highest is 1.", Style.WHOLE),
            Column(f"{name}_p_top", f"Chance of top {top:,}", chance, Style.CHANCE),
            Column(
                f"eb_{name}",
                "Empirical Bayes",
                f"The {name} {what} by the Highway Safety Manual's method.",
                Style.COUNT,
            ),
            Column(f"eb_{name}_rank", "", f"The rank by eb_{name}.", Style.WHOLE),
        ]
    return {column.name: column for column in found}


def _answer(ranking: Ranking, name: str, what: str, noun: str) -> Iterator[str]:
    table, by, panel = ranking.table, ranking.by, ranking.posterior.model.panel
    first, top = table.iloc[0], table.head(ranking.top)
    ends = (
        f"95% interval {words.count(first[f'{by}_lower'])} to {words.count(first[f'{by}_upper'])}"
    )
    size = words.count(first[by])
    claim = f"about {size} {what} are expected there next {noun}"
    if by == "excess":
        claim = f"about {size} more {what} are expected next {noun} than at sites like it"
    yield f"{name} ranks first: {claim} ({ends})."
    if pd.notna(first["last_period"]) and first["last_period"] != panel.periods[-1]:
        yield f"Its counts end in {first['last_period']}, so check that it is still a site."
    everyone = words.units(len(table), panel.unit_name, "site")
    share = top["expected"].sum() / table["expected"].sum()
    yield (
        f"The top {ranking.top:,} of {everyone} are expected "
        f"to have about {words.about(top['expected'].sum())} {what}, which is {share:.0%} of the "
        f"{words.about(table['expected'].sum())} expected at all of them."
    )


def describe(ranking: Ranking, context: Context) -> Result:
    posterior, by, units = ranking.posterior, ranking.by, context.units
    panel, unit = posterior.model.panel, ranking.table.columns[0]
    what = words.counted(panel.schema.response, context, "crashes")
    noun = words.Periods.of(panel).noun
    every, few = _describing(ranking, context)
    rows = units.added_to(ranking.table, 1, ["expected"], every)
    known, names = _columns(what, noun, ranking.top), units.names(rows[unit].head(_CHARTED))
    describing = [Column(name + "_" * (name in known), name, in_console=False) for name in few]
    other = "excess" if by == "expected" else "expected"
    shown = [known[f"{by}_rank"], *words.unit_columns(unit, context), *describing]
    shown += [
        known[name]
        for name in ("periods", "total", by, f"{by}_lower", "expected_per_100k", f"{by}_p_top")
    ]
    if rows[other].any():
        shown.append(known[other])
    shown.append(known[f"eb_{by}"]._replace(in_console=False))
    if rows["last_period"].nunique(dropna=False) > 1:
        shown.append(known["last_period"])
    explained = [one for one in shown if one.name in known and one.name in rows and not one.upper]
    notes = [" ".join(f"{one.heading}: {one.meaning}" for one in explained[1:])]

    def pictures() -> Iterator[Picture]:
        from ..ranking_plot import draw_ranking
        from ..rendering import render

        label = f"{words.capital(by)} {what} next {noun}"
        png = render(
            draw_ranking, rows.head(_CHARTED), by, names, label, simulated=is_simulated(posterior)
        )
        yield Picture(
            "top", "The highest sites. Where intervals overlap, the order is unsure.", png
        )

    def mapped() -> subjects.Subject:
        subjects.check_has_units(panel)
        table: pd.DataFrame = units.added_to(ranking.table, 1, ["expected"])
        titles = {
            "expected": f"Expected {what} next {noun}",
            "excess": f"Excess {what} over a typical site",
        }
        ranked = {by: titles[by]} | {name: one for name, one in titles.items() if table[name].any()}
        top = table.head(_MARKED)
        marks = dict(zip(top[unit], top[f"{by}_rank"].map(str), strict=True))
        subject = subjects.of_result(table).drawing(table, ranked, marks)
        return subject._replace(about_marks=f"Numbers mark the top {len(top)} by rank.")

    [coming] = panel.period_labels(len(panel.periods), len(panel.periods) + 1)
    title = f"Sites ranked by {by} {what} in {words.Periods.of(panel).one(coming)}"
    sheet = [*words.unit_columns(unit, context), *known.values()]
    method = _METHOD.format(model=model_words.fitted(posterior))
    first = names[0] if units.label else f"{words.capital(unit)} {names[0]}"
    return Result(
        name="sites",
        title=title,
        answer=list(_answer(ranking, first, what, noun)),
        parts=[
            the_map,
            Table("The ranking", rows, shown, notes, _IN_CONSOLE),
            drawn_once(pictures),
        ],
        sheets=[Table("Sites", rows, sheet)],
        data=words.about_panel(panel, "site"),
        method=[" ".join([method, *model_words.routine(ranking.notes)])],
        simulated=is_simulated(posterior),
        mapped=mapped,
    )
