"""A before-after study of several outcomes: a CMF for each, and the value of what was prevented."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...analysis.evaluating.evaluation import origin_of
from ...analysis.evaluating.outcome import Outcome
from ...analysis.evaluating.several import Evaluations, outcomes_of
from ...errors import plural
from .. import words
from ..maps import subjects
from ..result import (
    Column,
    Context,
    Picture,
    Result,
    Style,
    Table,
    Text,
    drawn_once,
    interval,
    the_map,
)
from . import study

SUBJECT = Evaluations
_METHOD = (
    "Each outcome is evaluated by itself, with the formula {formula}. What the treated sites would "
    "have had is predicted from the untreated sites and periods, by a model with a level for each "
    "site. A site's untreated counts of the other outcomes also inform its level, so the study "
    "allows for sites that were chosen for all their crashes."
)


def keys(evaluations: Evaluations) -> dict[str, Any]:
    return study.keys(next(iter(evaluations.values())))


def _answer(evaluations: Evaluations, what: str) -> Iterator[str]:
    outcomes, value = outcomes_of(evaluations), evaluations.value
    yield from (one.verdict[0] for one in evaluations.values())
    estimate, lower, upper = (words.amount(value[name]) for name in ("estimate", "lower", "upper"))
    if outcomes.is_weighted:
        claim = f"With the weights {outcomes.sum_in_words()}, the {what} prevented are worth"
    else:
        claim = f"The number of {what} prevented, of all these kinds, is"
    first = next(iter(evaluations.values()))
    periods = first.sites["periods_after"].mean()
    noun = words.Periods.of(origin_of(first).model.panel).noun
    yield (
        f"{claim} about {estimate}, with a 95% interval of {lower} to {upper}. That is for all "
        f"{plural(len(first.sites), 'treated site')} and all their {noun}s after the treatment, or "
        f"about {words.amount(value['estimate'] / periods)} in a {noun}. Below 0, it is a loss."
    )


def _cmfs(evaluations: Evaluations, what: str) -> Table:
    cmf = Column(
        "estimate", "CMF", f"The {what} with the treatment, over those without.", Style.RATIO
    )
    prevented = Column("prevented", "Prevented", f"The {what} prevented.", Style.COUNT)
    columns = [
        Column("outcome", "Outcome", "The column of counts."),
        Column(
            "count_before",
            "Observed before",
            f"The treated sites' {what} before the treatment.",
            Style.WHOLE,
            None,
            False,
        ),
        Column("count_after", "Observed after", f"Their {what} after it.", Style.WHOLE),
        Column(
            "expected",
            "Expected without",
            f"The {what} expected after, without the treatment.",
            Style.COUNT,
        ),
        cmf,
        interval(cmf, "lower", "upper"),
        Column(
            "sd", "Standard error", "The standard error of the CMF.", Style.FINE, in_console=False
        ),
        Column(
            "p_reduction",
            "Chance of a reduction",
            "The chance that the CMF is below 1.",
            Style.CHANCE,
        ),
        Column("empirical_bayes", "Empirical Bayes", "The CMF by empirical Bayes.", Style.RATIO),
        prevented,
        interval(prevented, "prevented_lower", "prevented_upper")._replace(in_console=False),
        Column(
            "weight",
            "Weight",
            "What one crash of that outcome is worth.",
            Style.COUNT,
            in_console=False,
        ),
        Column("value", "Value", f"The {what} prevented, times the weight.", Style.AMOUNT),
    ]
    note = (
        f"A crash modification factor (CMF) of 0.8 means 20% fewer {what} of that kind. The CMF "
        "and the number prevented allow that a small count is partly chance, so they need not "
        "follow exactly from the observed and expected counts. Among several outcomes, one "
        "interval may exclude 1 by chance alone."
    )
    rows = evaluations.table.reset_index()
    return Table("The CMF of each outcome", rows, columns, [note], len(rows), False)


def _stacked(tables: dict[str, Table], title: str) -> Table:
    rows = pd.concat({name: one.rows for name, one in tables.items()}, names=["outcome_", None])
    rows = rows.reset_index(level=0)
    if "outcome" not in rows:
        rows = rows.rename(columns={"outcome_": "outcome"})
    first = Column(rows.columns[0], "Outcome", "The column of counts.")
    return Table(title, rows, [first, *next(iter(tables.values())).columns])


def describe(evaluations: Evaluations, context: Context) -> Result:
    first, what = next(iter(evaluations.values())), context.outcome or "crashes"
    one_result, outcomes = study.describe(first, context), outcomes_of(evaluations)

    def pictures() -> Iterator[Picture]:
        from ..rendering import render
        from ..treatment_plot import plot_evaluation

        for at, one in enumerate(evaluations.values(), 1):
            png = render(plot_evaluation, one, simulated=origin_of(one).simulated)
            caption = (
                f"The treated sites' mean {one.outcome}, and those expected without treatment."
            )
            yield Picture(f"evaluation_{at}", caption, png)

    def mapped() -> subjects.Subject:
        subject = subjects.of_result(first)
        by_outcome = {name: one.sites["prevented"] for name, one in evaluations.items()}
        prevented = pd.DataFrame(by_outcome)
        table = first.sites.iloc[:, :1].assign(prevented=prevented @ outcomes.weights)
        table = table.join(prevented.add_prefix("prevented_"))
        measure = f"Value of the {what}" if outcomes.is_weighted else words.capital(what)
        titles = {"prevented": f"{measure} prevented at each treated site"}
        return subject._replace(layers={"sites": table}).drawing(table, titles, {})

    cmfs = _cmfs(evaluations, what)
    of_any = Outcome(f"{what} of that outcome")
    each = {name: study.sheets_of(one, context, of_any) for name, one in evaluations.items()}
    sheets = [
        _stacked({name: own[at] for name, own in each.items()}, sheet.title)
        for at, sheet in enumerate(one_result.sheets)
    ]
    checks = [
        f"{words.capital(one.outcome)}: {sentence}"
        for one in evaluations.values()
        for sentence in one.verdict[2:]
        if not sentence.startswith("This assumes")
    ]
    assumed = [sentence for sentence in first.verdict if sentence.startswith("This assumes")]
    return Result(
        name="evaluation",
        title=f"Before-after study: what the treatment did to {what} of each kind",
        answer=[*_answer(evaluations, what), one_result.answer[-1]],
        parts=[
            cmfs,
            *(one._replace(in_console=40) for one in sheets[2:]),
            Text("What this assumes", assumed, in_console=True),
            Text("What happened, and what would have"),
            drawn_once(pictures),
            the_map,
            Text("Checks", checks),
        ],
        sheets=[cmfs._replace(title="Outcomes"), *sheets],
        data=words.about_panel(origin_of(first).model.panel, "site", outcomes.names),
        method=[_METHOD.format(formula=outcomes.as_written)],
        simulated=one_result.simulated,
        heading="The answer",
        leads_with_warnings=True,
        mapped=mapped,
    )
