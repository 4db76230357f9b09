"""A ranking of sites, or of stretches of road: which to look at first."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...analysis.screening.concentration import NETWORK
from ...analysis.screening.one_outcome import is_published
from ...analysis.screening.ranking import Ranking
from ...frames import columns as frame_columns
from ...inference.results.description import is_simulated
from ...panel.along_routes import Places
from .. import model_words, ranking_words, words
from ..maps import subjects
from ..ranking_columns import Wording, ranking_columns
from ..result import Column, Context, Part, Picture, Result, Style, Table, drawn_once, the_map
from . import model

SUBJECT = Ranking
_IN_CONSOLE, _CHARTED, _MARKED, _MOST_DESCRIBING, _ON_A_PAGE = 20, 20, 10, 40, 6
_SHARES_OF_ROAD = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def keys(ranking: Ranking) -> dict[str, Any]:
    return model_words.keys_of(ranking.posterior.model)


def _outcomes(ranking: Ranking) -> list[str]:
    return [] if ranking.several is None else ranking.several.outcomes.names


def _wording(ranking: Ranking, context: Context) -> Wording:
    panel = ranking.posterior.model.panel
    response = "count" if len(_outcomes(ranking)) > 1 else panel.schema.response
    events = measure = words.counted(response, context, "crashes")
    if response.isupper() and not context.outcome:  # a severity, such as KA
        events = measure = f"{response} crashes"
    is_weighted = False
    if ranking.several is not None and (outcomes := ranking.several.outcomes).is_weighted:
        is_weighted = not set(outcomes.weights) <= {0, 1}
        counted = [name for name, one in zip(outcomes.names, outcomes.weights, strict=True) if one]
        if is_weighted:
            measure = f"weighted {events}"
        elif len(counted) < len(outcomes.names):
            measure = f"{' and '.join(counted)} {events}"
    is_large = is_weighted and ranking.table["expected"].median() > 100
    style = Style.AMOUNT if is_large else Style.COUNT
    periods = words.Periods.of(panel)
    span = periods.some(int(panel.seen.any(axis=0).sum()))
    return Wording(events, measure, periods.noun, "site", is_weighted, style, span)


def _describing(ranking: Ranking, context: Context) -> tuple[list[str], list[str]]:
    """Choose the user's columns for the workbook, and the few of those for the page."""
    schema = ranking.posterior.model.panel.schema
    timing = [schema.period, *frame_columns.period_parts(schema.period)]
    named = [schema.response, "count", *_outcomes(ranking), context.units.label]
    named += [*context.units.parts, *timing]
    every = [name for name in context.units.table if name not in named]
    first = [name for name in every if words.is_place(name)]
    first += [name for name in every if name in schema.columns and name not in first]
    return list(dict.fromkeys([*first, *every]))[:_MOST_DESCRIBING], first[:_ON_A_PAGE]


def _figures(ranking: Ranking, rows: pd.DataFrame, known: dict[str, Column]) -> list[Column]:
    """Choose the figures for the page. Of several outcomes, the weightiest has its own."""
    by = ranking.order.by
    names = ["total"]
    if "periods" in rows and (ranking.several is None or rows["periods"].nunique() > 1):
        names.insert(0, "periods")
    main = None
    if ranking.several is not None and len(_outcomes(ranking)) > 1:
        main = _outcomes(ranking)[int(ranking.several.outcomes.weights.argmax())]
        names.append(f"total_{main}")
        if not rows[f"expected_{main}"].equals(rows["expected"]):
            names.append(f"expected_{main}")
    names += [by, f"{by}_lower", "expected_per_100k", f"{by}_p_top"]
    shown = [known[name] for name in names]
    other = "excess" if by == "expected" else "expected"
    if rows[other].any():
        shown.append(known[other]._replace(in_console=main is None))
    if not is_published(ranking.posterior.model):
        shown.append(known[f"eb_{by}"])
    if "last_period" in rows and rows["last_period"].nunique(dropna=False) > 1:
        shown.append(known["last_period"])
    return [column for column in shown if column.name in rows]


def _definitions(figures: list[Column]) -> list[str]:
    return [" ".join(f"{one.heading}: {one.meaning}" for one in figures if not one.upper)]


def _sites(ranking: Ranking, context: Context, wording: Wording) -> tuple[Table, Table]:
    """Make the table of sites for the page, and that for the workbook."""
    every, few = _describing(ranking, context)
    rows = context.units.added_to(ranking.table, 1, ["expected"], every)
    known = ranking_columns(wording, ranking.top, _outcomes(ranking))
    naming = words.unit_columns(rows.columns[0], context)
    describing = [
        Column(frame_columns.apart_from(name, known), name, in_console=False) for name in few
    ]
    figures = _figures(ranking, rows, known)
    placing = [column for column in describing if words.is_place(column.heading)]
    features = [column for column in describing if column not in placing]
    shown = [known[f"{ranking.order.by}_rank"], *naming, *placing, *figures, *features]
    page = Table("The ranking", rows, shown, _definitions(figures), _IN_CONSOLE)
    return page, Table("Sites", rows, [*naming, *known.values()])


def _stretches(ranking: Ranking, rows: pd.DataFrame, wording: Wording) -> tuple[Table, Table]:
    """Make the table of stretches for the page, and that for the workbook."""
    known = ranking_columns(
        wording._replace(place="stretch"), rows.attrs["top"], _outcomes(ranking)
    )
    route, begin, end = rows.columns[:3]
    placing = [
        Column(route, "Route", "The route."),
        Column(begin, "From", "The milepost at which the stretch begins."),
        Column(end, "To", "The milepost at which it ends."),
        Column("length", "Length", "The length of road in it.", Style.RATIO, in_console=False),
    ]
    figures = _figures(ranking, rows, known)
    shown = [known[f"{ranking.order.by}_rank"], *placing, *figures]
    page = Table("The worst stretches", rows, shown, _definitions(figures), _IN_CONSOLE)
    return page, Table("Stretches", rows, [*placing, *known.values()])


def _place_names(rows: pd.DataFrame) -> list[str]:
    places = rows.iloc[:, :3].itertuples(index=False)
    return [f"Route {route}, milepost {begin:g} to {end:g}" for route, begin, end in places]


def _concentration(ranking: Ranking, wording: Wording) -> Table:
    shares = [ranking.concentration.expected_on(share) for share in _SHARES_OF_ROAD]
    rows = pd.DataFrame({"share_of_length": _SHARES_OF_ROAD, "share_of_expected": shares})
    rows.insert(1, "length", rows["share_of_length"] * ranking.concentration.length)
    densest = f"A share of the road's length: that with the most expected {wording.measure}."
    holds = f"The share of all expected {wording.measure} that lies on it."
    columns = [
        Column("share_of_length", "Share of the road", densest, Style.PERCENT),
        Column("length", "Length", "That share's length, in the unit of the data.", Style.COUNT),
        Column("share_of_expected", f"Share of {wording.measure}", holds, Style.PERCENT),
    ]
    note = (
        "To draw a high-injury network, choose a share of the road, and keep the sites whose "
        "network_share, in the workbook and in any map.gpkg, is at most that."
    )
    return Table("Where crashes concentrate", rows, columns, [note], sorts=False)


def _corridors(rows: pd.DataFrame, wording: Wording) -> Table:
    expected = f"The {wording.measure} expected in it next {wording.period}."
    columns = [
        Column(
            "route", "Route", f"The route of a corridor in the worst {NETWORK:.0%} of the road."
        ),
        Column("begin", "From", "The milepost at which the corridor begins."),
        Column("end", "To", "The milepost at which it ends."),
        Column("length", "Length", "The length of road in it.", Style.RATIO),
        Column("expected", "Expected", expected, wording.style),
    ]
    return Table("High-injury network", rows, columns)


def _mapped(ranking: Ranking, context: Context, wording: Wording) -> subjects.Subject:
    subjects.check_has_units(ranking.posterior.model.panel)
    by, unit = ranking.order.by, ranking.table.columns[0]
    every = _describing(ranking, context)[0]
    table = context.units.added_to(ranking.table, 1, ["expected"], every)
    titles = {
        "expected": f"Expected {wording.measure} at each site next {wording.period}",
        "excess": f"Excess {wording.measure} over a typical site",
    }
    drawn = {by: titles[by]} | {name: one for name, one in titles.items() if table[name].any()}
    shown = table
    if ranking.several is not None and ranking.corridors is not None:
        in_network = table["network_share"] <= NETWORK + 1e-9
        shown = table.assign(network=in_network.map({True: "in the network", False: "other road"}))
        drawn = {by: titles[by], "network": f"High-injury network: the worst {NETWORK:.0%} of road"}
    rank, noun = f"{by}_rank", "sites"
    top = table.head(_MARKED)
    if ranking.stretches is not None:
        rank, noun = "stretch_rank", "stretches"
        top = table.dropna(subset=rank).drop_duplicates(rank).nsmallest(_MARKED, rank)
    marks = dict(zip(top[unit], map(str, top[rank]), strict=True))
    subject = subjects.of_result(table).drawing(shown, drawn, marks)
    return subject._replace(about_marks=f"Numbers mark the top {len(top)} {noun} by rank of {by}.")


def describe(ranking: Ranking, context: Context) -> Result:
    posterior, by, wording = ranking.posterior, ranking.order.by, _wording(ranking, context)
    panel, simulated = posterior.model.panel, is_simulated(posterior)
    page, sheet = _sites(ranking, context, wording)
    sheets, places, unit = [sheet], "Sites", page.rows.columns[0]
    names = context.units.names(page.rows[unit].head(_CHARTED))
    first = names[0] if context.units.label else f"{words.capital(unit)} {names[0]}"
    if ranking.several is not None and ranking.places is not None and not context.units.label:
        located = ranking.places.at(page.rows[unit].head(_CHARTED))
        if located.notna().all(axis=None) and Places.of_names(located.index):
            names = _place_names(located)
            first = names[0]
    if ranking.stretches is not None:
        page, sheet = _stretches(ranking, ranking.stretches, wording)
        sheets.insert(0, sheet)
        places, names = "Stretches of road", _place_names(page.rows.head(_CHARTED))
        first = names[0]

    def top() -> Iterator[Picture]:
        from ..ranking_plot import draw_ranking
        from ..rendering import render

        label = f"{words.capital(by)} {wording.measure} next {wording.period}"
        png = render(draw_ranking, page.rows.head(_CHARTED), by, names, label, simulated=simulated)
        caption = f"The highest {places.lower()}. Where intervals overlap, the order is unsure."
        yield Picture("top", caption, png)

    def curve() -> Iterator[Picture]:
        from ..ranking_plot import draw_concentration
        from ..rendering import render

        png = render(
            draw_concentration, ranking.concentration, wording.measure, simulated=simulated
        )
        caption = f"How much of the expected {wording.measure} lies on how much of the road."
        yield Picture("concentration", caption, png)

    chart = drawn_once(top)
    parts: list[Part] = [the_map, page, chart]
    if ranking.concentration.has_lengths:
        sheets.append(_concentration(ranking, wording))
        parts += [sheets[-1], drawn_once(curve)]
    if ranking.corridors is not None:
        sheets.append(_corridors(ranking.corridors, wording))
    answer = list(ranking_words.answer(ranking, page.rows.iloc[0], first, wording))
    if is_published(posterior.model):
        checks = model.checks_of(posterior, {})
        answer.append(model.about_cure(checks))
        parts += model.cure_parts(posterior, checks)
    [coming] = panel.period_labels(len(panel.periods), len(panel.periods) + 1)
    return Result(
        name="sites",
        title=f"{places} ranked by {by} {wording.measure} in {words.Periods.of(panel).one(coming)}",
        answer=answer,
        parts=parts,
        sheets=sheets,
        data=words.about_panel(panel, "site", _outcomes(ranking)),
        method=ranking_words.method(ranking),
        simulated=simulated,
        mapped=lambda: _mapped(ranking, context, wording),
        files=lambda: {"top.png": chart()[0].png},
    )
